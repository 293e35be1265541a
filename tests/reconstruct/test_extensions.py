"""A new drive, map, prior or nuisance is one class: those of docs/architecture.md, and others."""

import pickle
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet._inference import DenseCurvature, Fit, Nuisance, Prior, prior_of, smooth_check
from cuqipy_aet._inference.marginals import gaussian_summary
from cuqipy_aet._linalg import gram
from cuqipy_aet._reconstruct import methods
from cuqipy_aet._reconstruct.measurements import measure, typical_conductivity

MESH = aet.mesh.unit_disc(8)
PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


@pytest.fixture
def manual(monkeypatch):
    """The manual's classes, which no other test sees."""
    monkeypatch.setattr(Prior, "kinds", dict(Prior.kinds))
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S))
    names = {"__name__": "manual"}
    exec("\n".join(re.findall(r"^(?:import|from|class) .*\n(?:(?: .*)?\n)*", code, re.M)), names)
    return SimpleNamespace(**names)


def slope(x, y):
    return 4 + x


def assert_stored_and_drawn(result, folder):
    assert len(aet.io.write_outputs(folder, result)) == 4
    loaded = aet.io.load_result(folder / "result.nc")
    assert type(loaded.inputs) is type(result.inputs)
    assert loaded.inputs == result.inputs
    assert loaded.samples.geometry == result.samples.geometry
    assert loaded.info["prior"] == result.info["prior"]


def test_a_new_drive_gives_the_exact_power_and_the_typical_conductivity(manual):
    flow = manual.Flow(MESH, [[1, 0], [1, 2]])
    data = aet.testproblem.simulate(MESH, 40.0, flow)
    assert data == pytest.approx(np.repeat([1, 1, 5], MESH.num_cells) / 40)
    measured = measure(flow, data, None, None)
    assert typical_conductivity(measured.model, measured.values) == pytest.approx(40)


def test_a_new_drive_map_and_prior_work_from_simulation_to_files(manual, tmp_path):
    flow = manual.Flow(MESH, [[1, 0], [0, 1]])
    data = aet.testproblem.simulate(MESH, slope, flow)
    result = aet.reconstruct(MESH, flow, data, prior="floored", num_terms=20)
    assert result.info["prior"] == "floored"
    assert result.trusted_share > 0.9
    assert result.mean == pytest.approx(slope(*MESH.centroids.T), rel=0.1)
    assert_stored_and_drawn(result, tmp_path)
    axes = aet.plotting.plot_reconstruction(result).axes[0]
    assert "current" in [each.get_label() for each in axes.collections]
    with pytest.raises(ValueError, match="voltage on the whole boundary"):
        aet.reconstruct(MESH, flow, data, method="analytic")


def test_a_new_drive_works_under_two_unknown_levels(manual):
    flow, phantom = (
        manual.Flow(MESH, [[1, 0]]),
        aet.phantom.Phantom(40, [aet.phantom.Inclusion(0.2, 0, 0.45, 80)]),
    )
    data = aet.testproblem.simulate(MESH, phantom, flow)
    result = aet.reconstruct(MESH, flow, data, prior="levels", num_terms=30)
    assert result.levels == pytest.approx((40, 80), rel=0.2)


class Background(Nuisance):
    mean, std = np.zeros(1), np.ones(1)

    def adjust(self, instrument, values):
        return replace(instrument, background=instrument.background + values[0])

    def derivative(self, prediction, values):
        return np.ones((len(prediction.data), 1))

    def report(self, values, draws):
        return {"background": float(values[0])}

    def freed(self, prediction, values):
        return self if abs(values[0]) > 0.05 else None


def reconstruct_with(monkeypatch, nuisance, role, spoil=lambda h: h, **options):
    """Reconstruct a slope from data on cells, with one more nuisance that is fitted or held."""
    listed = methods.list_unknowns

    def with_it(*arguments):
        unknowns = listed(*arguments)
        return unknowns._replace(**{role: (*getattr(unknowns, role), nuisance)})

    monkeypatch.setattr(methods, "list_unknowns", with_it)
    inputs = aet.boundary.limited_view(MESH, count=2)
    data = spoil(np.reshape(aet.testproblem.simulate(MESH, slope, inputs), (3, -1)))
    return aet.reconstruct(MESH, inputs, data, n_jobs=1, **options)


@pytest.mark.parametrize("role", ["fitted", "held"])
def test_a_new_nuisance_that_multiplies_the_data_is_estimated(manual, monkeypatch, role):
    drift = np.exp(0.2 * MESH.centroids[:, 0])
    result = reconstruct_with(monkeypatch, manual.Drift(), role, lambda h: drift * h)
    assert result.info["drift"] == pytest.approx(0.2, rel=0.2)
    assert result.mean == pytest.approx(slope(*MESH.centroids.T), rel=0.1)


@pytest.mark.parametrize(("role", "prior"), [("fitted", "smooth"), ("held", "edges")])
def test_a_new_nuisance_that_adds_to_the_data_is_estimated(monkeypatch, role, prior):
    result = reconstruct_with(monkeypatch, Background(), role, lambda h: h + 0.8, prior=prior)
    assert result.info["background"] == pytest.approx(0.8, rel=0.1)
    assert result.mean == pytest.approx(slope(*MESH.centroids.T), rel=0.1)
    assert result.trusted_share > 0.9


@pytest.mark.parametrize(
    ("members", "error", "message"),
    [
        ({"adjust": Nuisance.adjust}, NotImplementedError, "Faulty is fitted, so it must define"),
        ({"derivative": lambda *_: np.ones((5, 1))}, ValueError, "Faulty.derivative has 5 rows"),
    ],
)
def test_an_incomplete_nuisance_is_refused(monkeypatch, members, error, message):
    with pytest.raises(error, match=message):
        reconstruct_with(monkeypatch, type("Faulty", (Background,), members)(), "fitted")


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.filterwarnings("ignore::cuqipy_aet.statistics.ConvergenceWarning")
def test_a_prior_that_is_not_gaussian_works_too(method, monkeypatch, tmp_path):
    monkeypatch.setattr(Prior, "kinds", dict(Prior.kinds))

    class Heavy(Prior):
        name = "heavy"

        def __init__(self, posterior):
            super().__init__(posterior)
            self.mean, self.spread = np.zeros(posterior.dim), np.ones(posterior.dim)

        @classmethod
        def accepts(cls, posterior):
            return isinstance(posterior.prior, cuqi.distribution.Cauchy)

        def energy(self, x):
            return np.log1p(x**2).sum(), 2 * x / (1 + x**2)

        def curvature(self, objective, x):
            state, residual = objective.linearize(x)
            by_data = gram(state.jacobian(), objective.weights(residual))
            return DenseCurvature(by_data + np.diag(2 / (1 + x**2)))

        def marginals(self, approximation, percent):
            return gaussian_summary(self.geometry, approximation, percent)

        def check(self, job, fit, summary, reference):
            return smooth_check(job, summary.mean)

        def trusted(self, summary, check, centre):
            return MESH.centroids[:, 0] > 0

        @classmethod
        def fit(cls, job, reference=None):
            sigma = aet.geometry.Exp(job.field, 0, job.typical)
            x = cuqi.distribution.Cauchy(np.zeros(sigma.par_dim), 1, geometry=sigma, name="x")
            prior = cls(job.coarse.posterior(x))
            descent = prior.mode()
            found = prior.approximate(descent.x, average=False)
            return Fit(prior.posterior, descent, found, prior.marginals(found, 95), 0.0)

    inputs = aet.boundary.limited_view(MESH, count=2)
    options = {"chains": 2, "warmup": 5, "draws": 10, "n_jobs": 1} if method == "mcmc" else {}
    data = aet.testproblem.simulate(MESH, slope, inputs)
    result = aet.reconstruct(
        MESH, inputs, data, prior="heavy", method=method, num_terms=10, **options
    )
    assert result.mean == pytest.approx(slope(*MESH.centroids.T), rel=0.1)
    assert np.array_equal(result.trusted, MESH.centroids[:, 0] > 0)
    assert_stored_and_drawn(result, tmp_path)


def test_a_prior_is_known_wherever_it_is_unpickled(monkeypatch):
    posterior = aet.testproblem.AET2D(rings=4, num_terms=3).posterior
    sent = pickle.dumps(prior_of(posterior))
    monkeypatch.setattr(Prior, "kinds", {})
    pickle.loads(sent)
    assert prior_of(posterior).name == "levels"


def test_a_prior_cannot_claim_the_posteriors_of_its_base(manual):
    with pytest.raises(TypeError, match="must define accepts"):
        type("Other", (manual.GaussianPrior,), {"name": "other"})


def test_a_drive_with_arrays_of_the_wrong_shape_is_refused(manual):
    flow = manual.Flow(MESH, [[1, 0]])
    system = flow.system()
    flow.system = lambda: system._replace(loads=system.loads.T)
    with pytest.raises(ValueError, match=r"loads must have shape.*transposed"):
        aet.pde.ConductivityPDE(flow)
    flow.system = lambda: system._replace(fixed=np.array([0, 0]))
    assert aet.pde.ConductivityPDE(flow).power_density(2.0) == pytest.approx(0.5)


def test_only_what_can_be_built_again_is_stored(tmp_path):
    class Hidden(aet.geometry.FieldMap):
        def __init__(self, field, floor=1):
            super().__init__(field)
            self._floor = floor

        def map(self, field):
            return self._floor + field**2

    class Quarter(aet.boundary.Inputs):
        def __init__(self, mesh):
            inputs = aet.boundary.limited_view(mesh, 1 / 4)
            super().__init__(inputs.arc, inputs.values)

    ones = np.ones(MESH.num_cells)
    result = aet.Reconstruction(Quarter(MESH), ones, ones, ones > 0)
    aet.io.save_result(tmp_path / "a.nc", result)
    assert aet.io.load_result(tmp_path / "a.nc").inputs == result.inputs
    chain = cuqi.samples.Samples(np.eye(3), Hidden(aet.geometry.MaternKL(MESH, 3), floor=2))
    with pytest.raises(ValueError, match="cannot be stored"):
        aet.io.save_result(tmp_path / "b.nc", replace(result, chains=[chain]))
