"""Hyperparameters, CUQIpy's own noise and samplers, and plain models."""

import cuqi
import numpy as np
import pytest
from cuqi.distribution import Gamma, Gaussian, JointDistribution
from scipy.stats import multivariate_normal

import cuqipy_aet as aet

MESH = aet.mesh.unit_disc(4)
INPUTS = aet.boundary.limited_view(MESH, 1 / 2)
SIGMA = aet.geometry.Exp(aet.geometry.MaternKL(MESH, 3, cache=False))
A = aet.model.PowerDensityModel(SIGMA, INPUTS)
DATA = A(np.array([0.5, -1, 0.3])) + 0.1 * np.random.default_rng(0).standard_normal(A.range_dim)
UNSOLVABLE = np.full(3, 1e4)


def standard_prior():
    return Gaussian(np.zeros(3), 1, geometry=SIGMA, name="x")


def gaussian_problem():
    x = standard_prior()
    return cuqi.problem.BayesianProblem(Gaussian(A(x), 0.01, name="y"), x).set_data(y=DATA)


class FreshMH(cuqi.sampler.MH):
    """As in the manual: `HybridGibbs` would leave it the density under the previous target."""

    def step(self):
        self.current_target_logd = self.target.logd(self.current_point)
        return super().step()


@pytest.mark.parametrize(
    ("name", "noise", "has_target"),
    [  # every two choices meet once
        ("PCN", "aet", True),
        ("PCN", "cuqi", False),
        ("LaplaceHMC", "aet", False),
        ("LaplaceHMC", "cuqi", True),
    ],
)
def test_gibbs_finds_the_known_posterior_of_a_noise_precision(
    name, noise, has_target, seed, seeded_cuqipy
):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((30, 1))
    data = 0.7 * matrix[:, 0] + 0.2 * rng.standard_normal(30)
    # With x integrated out the data are normal, which leaves a quadrature over the precision s.
    grid, column = np.linspace(1, 150, 150), matrix[:, 0]
    weights = np.exp(-0.01 * grid) * [
        multivariate_normal.pdf(data, cov=matrix @ matrix.T + np.eye(30) / s) for s in grid
    ]
    weights /= weights.sum()
    variances = 1 / (1 + grid * (column @ column))
    means = variances * grid * (column @ data)
    exact = {
        "s": (weights @ grid, np.sqrt(np.cov(grid, aweights=weights, ddof=0))),
        "x": (weights @ means, np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)),
    }

    x, s = Gaussian(np.zeros(1), 1, name="x"), Gamma(1, 0.01, name="s")
    mean = cuqi.model.LinearModel(matrix)(x)
    if noise == "aet":
        y = aet.distribution.PointwiseNoise(
            mean, lambda s: np.sign(s) / np.sqrt(abs(s)), model_error=0, dof=None, name="y"
        )
        second = FreshMH(scale=2.4 * exact["s"][1], initial_point=np.array([20.0]))
    else:
        y, second = Gaussian(mean, cov=lambda s: 1 / s, name="y"), cuqi.sampler.Conjugate()
    joint = JointDistribution(y, x, s)(y=data)
    target = joint(s=np.array([1.0])) if has_target else None  # with six times the deviation
    first = getattr(aet.sampler, name)(
        target, seed=seed, initial_point=[0.7] if has_target else None
    )
    if name == "LaplaceHMC":
        first.step_size = 0.8
    steps = {"x": 8 if name == "PCN" else 1, "s": 3 if noise == "aet" else 1}
    gibbs = cuqi.sampler.HybridGibbs(joint, {"x": first, "s": second}, steps)
    if noise == "aet":
        second.tune = lambda **_: None  # which would cap its steps at 1
    draws = gibbs.warmup(20).sample(130).get_samples()
    # With an effective sample size of 60, each bound is five Monte Carlo errors.
    for key, (centre, deviation) in exact.items():
        chain = draws[key].samples[0, 20:]
        assert chain.mean() == pytest.approx(centre, abs=0.7 * deviation)
        assert chain.std() == pytest.approx(deviation, rel=0.45)


@pytest.mark.parametrize("kind", ["PointwiseNoise", "L1Noise", "L2Noise"])
def test_the_conditional_of_a_scale_is_normalised_and_zero_unless_it_is_positive(kind):
    x, s = standard_prior(), Gaussian(0, 100, name="s")
    options = {"model_error": 0, "dof": None} if kind == "PointwiseNoise" else {}
    y = getattr(aet.distribution, kind)(A(x), lambda s: s, name="y", **options)
    point = np.array([0.5, -1, 0.3])
    conditional = JointDistribution(y, x, s)(y=DATA, x=point)
    assert [conditional.logd(np.array([value])) for value in (0.0, -1.0)] == [-np.inf] * 2

    def exact(scale):
        residual = (DATA - A(point)) / scale
        misfit = {
            "PointwiseNoise": residual @ residual / 2,
            "L1Noise": MESH.areas @ np.abs(residual),
            "L2Noise": MESH.areas @ residual**2 / 2,
        }[kind]
        return -misfit - len(DATA) * np.log(scale) - scale**2 / 200

    gain = conditional.logd(np.array([0.3])) - conditional.logd(np.array([0.05]))
    assert gain == pytest.approx(exact(0.3) - exact(0.05))
    with pytest.raises(ValueError, match="must be positive"):
        getattr(aet.distribution, kind)(A(x), -1.0, name="y")


@pytest.mark.filterwarnings("ignore:Conversion of an array:DeprecationWarning:cuqi")  # its NUTS
@pytest.mark.parametrize("how", ["sample_posterior", "UQ", "NUTS", "MALA", "MH"])
def test_cuqipys_samplers_reject_failed_solves_under_its_gaussian(how, monkeypatch, seeded_cuqipy):
    failures, solution = [], type(A.pde).solution

    def counting(pde, conductivity=None):
        try:
            return solution(pde, conductivity)
        except aet.pde.ConductivityError:
            failures.append(conductivity)
            raise

    monkeypatch.setattr(type(A.pde), "solution", counting)
    problem = gaussian_problem()
    if how in ("sample_posterior", "UQ"):
        draws = getattr(problem, how)(4, 4)
    else:
        options = {"step_size": 50.0} if how == "NUTS" else {"scale": 1e3}
        draws = getattr(cuqi.sampler, how)(problem.posterior, **options).sample(8).get_samples()
    assert failures
    assert all(np.isfinite(A(x)).all() for x in draws.samples.T)


def test_a_failed_solve_is_neither_a_start_nor_a_source_of_data():
    with pytest.raises(ValueError, match="zero at the start"):
        aet.sampler.PCN(gaussian_problem().posterior, initial_point=UNSOLVABLE).sample(1)
    with pytest.raises(aet.pde.ConductivityError):
        gaussian_problem().model(UNSOLVABLE)
    with pytest.raises(aet.pde.ConductivityError):
        aet.distribution.PointwiseNoise(A(standard_prior()), 0.1, name="y")(x=UNSOLVABLE).sample()


@pytest.mark.parametrize("derivative", ["gradient", "jacobian"])
def test_hmc_samples_a_plain_nonlinear_model(derivative, assert_means, seed):
    options = {
        "gradient": lambda direction, x: np.exp(x) * np.sum(direction),
        "jacobian": lambda x: np.full((2, 1), np.exp(x)),
    }
    model = cuqi.model.Model(
        lambda x: np.repeat(np.exp(x), 2), 2, 1, **{derivative: options[derivative]}
    )
    x = Gaussian(np.zeros(1), 1, name="x")
    posterior = JointDistribution(Gaussian(model(x), 1, name="y"), x)(y=np.array([1.0, 2.0]))
    draws = aet.sampler.LaplaceHMC(posterior, seed=seed).run(30, 300).samples
    grid = np.linspace(-6, 4, 500)
    weights = np.exp(-(grid**2 + (np.exp(grid) - 1) ** 2 + (np.exp(grid) - 2) ** 2) / 2)
    centre = np.average(grid, weights=weights)
    found, exact = (np.vstack([x, np.abs(x - centre)]) for x in (draws, grid))
    deviations = np.sqrt(np.cov(exact, aweights=weights, ddof=0).diagonal())
    assert_means(found, np.average(exact, 1, weights), deviations, 0.1)


@pytest.mark.parametrize("kind", ["GMRF", "LMRF", "CMRF"])
@pytest.mark.parametrize("user", [aet.solver.GaussNewton, aet.sampler.PCN, aet.sampler.LaplaceHMC])
def test_markov_random_fields_on_cells_get_a_warning(kind, user):
    cells, level = aet.geometry.CellField(MESH), np.full(MESH.num_cells, 5.0)
    x = getattr(cuqi.distribution, kind)(level, 1.0, geometry=cells, name="x")
    model = A.with_geometry(cells)
    y = aet.distribution.PointwiseNoise(model(x), 0.1, name="y")
    posterior = JointDistribution(y, x)(y=model(level))
    with pytest.warns(UserWarning, match=f"{kind} couples each value with the next"):
        if kind == "GMRF":
            user(posterior)
        else:
            with pytest.raises(TypeError, match="must be Gaussian"):
                user(posterior)


def test_a_markov_random_field_on_coefficients_gets_none():
    x = cuqi.distribution.GMRF(np.zeros(3), 1.0, geometry=SIGMA, name="x")
    posterior = JointDistribution(Gaussian(A(x), 0.01, name="y"), x)(y=DATA)
    aet.solver.GaussNewton(posterior)  # a warning would be an error
