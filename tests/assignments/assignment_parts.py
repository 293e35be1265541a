"""The form of a case, and the small problem from which the cases are built."""

import pickle
from copy import copy
from typing import NamedTuple

import cuqi
import numpy as np

import cuqipy_aet as aet
from cuqipy_aet.geometry import Exp, MaternKL
from cuqipy_aet.model import PowerDensityModel

MESH = aet.mesh.unit_disc(4)
INPUTS, OTHER_INPUTS = (aet.boundary.limited_view(MESH, view) for view in (1, 1 / 2))
FIELD, OTHER_FIELD = (MaternKL(MESH, 3, tau=tau, cache=False) for tau in (25, 2))
X = np.array([0.3, -0.2, 0.1])
WIGGLE = np.cos(np.arange(MESH.num_cells) ** 2)
PRESSURE = np.cos(np.outer(range(4), MESH.centroids[:, 0]))


class Case(NamedTuple):
    """Any attribute that is in neither `changes` nor `notes` must refuse an assignment."""

    build: object  # takes each of `changes` as a keyword, and gives it to the constructor
    changes: dict = {}  # noqa: RUF012
    observe: object = None  # all that the object computes, as a list
    notes: tuple = ()  # labels and reports, from which nothing is computed ahead
    prepare: object = None  # fills the caches; by default `observe` does


def model(domain_geometry=None, pde=None):
    inputs, points = (pde.inputs, pde.observation.location) if pde else (INPUTS, None)
    return PowerDensityModel(domain_geometry or Exp(FIELD), inputs, points=points)


def prior(A, variance=1.0):
    return cuqi.distribution.Gaussian(np.zeros(3), variance, geometry=A.domain_geometry, name="x")


def mean(**options):
    A = model(**options)
    return A(prior(A))


DATA = model()(X) + 0.3 * WIGGLE


def posterior(likelihood=None, data=DATA):
    likelihood = likelihood or aet.likelihood.PointwiseLikelihood(mean(), data, 3.0)
    return cuqi.distribution.Posterior(likelihood, prior(likelihood.model), name="x")


def of_model(A):
    x, weights = np.resize(X, A.domain_dim), np.cos(np.arange(A.range_dim))
    found = []
    for each in (A, copy(A), pickle.loads(pickle.dumps(A))):
        found += [each(x), each.gradient(weights, x), repr(each.range_geometry)]
    return [*found, A.linearize(x).value, A.jacobian(x)]


def of_likelihood(likelihood):
    mode = aet.solver.GaussNewton(posterior(likelihood), continuation=False, warn=False).solve()[0]
    return [likelihood.logd(X), likelihood.gradient(X), mode]


def belt(impedance=0.05):
    return aet.boundary.belt(MESH, 4, contact_impedance=impedance)


TWO = aet.boundary.limited_view(MESH, count=2)


def agree(first, second):
    def same(a, b):
        if isinstance(a, str | dict):
            return a == b
        return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-7, atol=1e-12)

    return len(first) == len(second) and all(map(same, first, second))
