"""Users' maps: not monotone, in place, nested, overridden, and CUQIpy's own."""

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.geometry import Exp, FieldMap, Sigmoid

MESH = aet.mesh.unit_disc(4)
INPUTS = aet.boundary.limited_view(MESH)
FIELD = aet.geometry.MaternKL(MESH, 4, cache=False)


class Square(FieldMap):
    def map(self, field):
        return 1 + field**2

    def derivative(self, field):
        return 2 * field


class InPlace(FieldMap):
    def map(self, field):
        return np.exp(field, out=field)

    derivative = map


class Tilted(Sigmoid):
    def map(self, field):
        return super().map(field) + np.sin(3 * field) ** 2


class Arctan(Sigmoid):
    def inclusion_share(self, field):
        field *= 5
        return 0.5 + np.arctan(field) / np.pi


class Doubled(Exp):
    def map(self, field):
        return 2 * super().map(field)


class Foreign(cuqi.geometry.Continuous1D):
    """Nonlinear, in place, and with no mesh."""

    par_shape = (4,)

    def par2fun(self, par):
        par *= 2
        return 1 + FIELD.par2fun(par) ** 2

    def gradient(self, direction, wrt):
        wrt *= 2
        return 4 * FIELD.gradient(direction * FIELD.par2fun(wrt), wrt)


def square(f):
    return 1 + f**2


def logistic(f, sharpness=5):
    return 1 / (1 + np.exp(-sharpness * f))


def between(share, z=(0, 0)):
    low, high = 4 * np.exp(0.2 * z[0]), 8 * np.exp(0.2 * z[1])
    return low + (high - low) * share


# Each geometry, with its formula in the field f and the parameters z of the levels.
CASES = {
    "not monotone": (Square(FIELD), lambda f, z: square(f)),
    "in place": (InPlace(FIELD), lambda f, z: np.exp(f)),
    "nested": (Square(InPlace(FIELD)), lambda f, z: square(np.exp(f))),
    "sigmoid of a map": (
        Sigmoid(Square(FIELD), sharpness=5, threshold=1.2),
        lambda f, z: between(logistic(square(f) - 1.2)),
    ),
    "map of unknown levels": (
        Square(Sigmoid(FIELD, sharpness=5, level_spread=0.2)),
        lambda f, z: square(between(logistic(f), z)),
    ),
    "overridden exp": (Doubled(FIELD), lambda f, z: 6 + 4 * np.exp(f)),
    "overridden sigmoid": (
        Tilted(FIELD, sharpness=5),
        lambda f, z: between(logistic(f)) + np.sin(3 * f) ** 2,
    ),
    "overridden, unknown levels": (
        Tilted(FIELD, sharpness=5, level_spread=0.2),
        lambda f, z: between(logistic(f), z) + np.sin(3 * f) ** 2,
    ),
    "overridden share": (
        Arctan(FIELD, level_spread=0.2),
        lambda f, z: between(0.5 + np.arctan(5 * f) / np.pi, z),
    ),
    "foreign": (Foreign(MESH.num_cells), lambda f, z: square(2 * f)),
}
each_case = pytest.mark.parametrize(("geometry", "formula"), CASES.values(), ids=CASES)


@each_case
def test_the_model_and_its_derivatives_follow_the_formula(geometry, formula):
    model, pde = aet.model.PowerDensityModel(geometry, INPUTS), aet.pde.ConductivityPDE(INPUTS)
    x, direction = 0.5 * np.random.default_rng(0).standard_normal((2, geometry.par_dim))
    given, weights = x.copy(), np.cos(np.arange(model.range_dim))

    def exact(x):
        return pde.power_density(formula(FIELD.par2fun(x[:4]), x[4:]))

    slope = (exact(x + 1e-5 * direction) - exact(x - 1e-5 * direction)) / 2e-5
    for _ in range(2):  # the second time from the caches
        assert model(x) == pytest.approx(exact(given))
        assert model.gradient(weights, x) @ direction == pytest.approx(weights @ slope, rel=1e-4)
        assert model.jacobian(x) @ direction == pytest.approx(slope, rel=1e-4, abs=1e-4)
    assert np.array_equal(x, given)


@each_case
def test_laplace_intervals_hold_their_share_of_the_draws(geometry, formula, seed):
    model = aet.model.PowerDensityModel(geometry, INPUTS)
    centre = np.full(geometry.par_dim, 0.05)
    x = cuqi.distribution.Gaussian(centre, 1, geometry=geometry, name="x")
    y = cuqi.distribution.Gaussian(model(x), 1e5, name="y")
    posterior = cuqi.distribution.JointDistribution(y, x)(y=model(centre))
    laplace = aet.solver.LaplaceApproximation(posterior, centre)
    summary, draws = laplace.summarize(80), laplace.sample(3000, rng=seed).samples
    fields = formula(FIELD.par2fun(draws[:4]), draws[4:]).T
    assert (fields < summary.lower).mean(axis=0) == pytest.approx(0.1, abs=0.04)
    assert (fields > summary.upper).mean(axis=0) == pytest.approx(0.1, abs=0.04)
    assert np.abs((summary.mean - fields.mean(axis=0)) / summary.std).max() < 0.15
    assert (summary.inclusion_probability is not None) == isinstance(geometry, Sigmoid)
