"""Priors on the jumps of log σ between cells, each as its energy: the negative log-density.

The edge prior is a normal distribution of each jump whose variance is random. `HierarchicalPrior`
estimates those variances at a fit, which leaves a `GaussianEnergy`.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import cuqi
import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from .._linalg import LANES, Operator
from .._util.types import Array
from ..distribution import EdgePrior
from .curvature import Linearizer, OperatorCurvature, data_loads
from .experiment import Experiment
from .objective import Objective
from .preconditioner import CellSystems
from .settings import SETTINGS


class FreeSlope(NamedTuple):
    """How the last parameters, the body's slope, act. Each array has a row for each of them."""

    jumps: Array  # that it makes by itself
    directions: Array  # along which it changes with the cells, so that no jump does


@dataclass(frozen=True, eq=False)
class GaussianEnergy:
    """A Gaussian prior that is quadratic in the jumps and in the parameters.

    `springs` are the precisions of the jumps about zero. `anchors` are those of the parameters
    about their `mean`.
    """

    systems: CellSystems
    jumps: sp.csr_matrix  # from the parameters, of which the cells' come first
    springs: Array
    anchors: Array
    mean: Array
    slope: FreeSlope | None = None

    @property
    def spread(self) -> Array:
        return np.ones(len(self.mean))

    def energy(self, x: Array) -> tuple[float, Array]:
        jumps, offsets = self.jumps @ x, x - self.mean
        forces, pulls = self.springs * jumps, self.anchors * offsets
        return float(forces @ jumps + pulls @ offsets) / 2, self.jumps.T @ forces + pulls

    def curvature(
        self, objective: Objective, x: Array, probes: Array | None = None
    ) -> OperatorCurvature:
        """The Gauss-Newton Hessian of the objective under this prior, with its preconditioner.

        `probes` may be those of an earlier Hessian whose data's part was about the same.
        """
        state, residual = objective.linearize(x)
        weights, model, mesh = objective.weights(residual), objective.model, self.systems.mesh
        probes = data_loads(state, weights, LANES) if probes is None else probes
        by_field = self.springs.reshape(-1, len(mesh.facets.inner))
        fields = [slice(k * mesh.num_cells, (k + 1) * mesh.num_cells) for k in range(len(by_field))]
        cut, slow = fields[-1].stop, None
        information = np.concatenate(
            [
                *(self.systems.information(probes[own]) for own in fields),
                np.mean(probes[cut:] ** 2, 1),
            ]
        )
        diagonal = information + self.anchors
        inverse, *others = map(self.systems.inverse, (diagonal[own] for own in fields), by_field)
        if isinstance(model, Experiment):
            rest, slow = self._few_parameters(model, fields, probes)
            inverse = _Blocks([inverse, *others], rest)
        return OperatorCurvature(
            Linearizer(model, x, state),
            weights,
            self.jumps,
            self.springs,
            self.anchors,
            probes,
            information,
            inverse,
            slow=slow,
        )

    def _few_parameters(
        self, model: Experiment, fields: list[slice], probes: Array
    ) -> tuple[Array, Array]:
        """A preconditioner for the parameters after the `fields`, and the slow directions as rows.

        Those directions are the level of each field, whatever mimics a level, and the slope.
        """
        cut = fields[-1].stop
        few = {each: rows for each, rows in model.rows.items() if rows.start >= cut}
        block = block_diag(*(each.precision(probes[rows]) for each, rows in few.items()))
        levels = [*fields, *(rows.start for each, rows in few.items() if each.mimics_level)]
        slow = np.zeros((len(levels), len(probes)))
        for level, rows in zip(slow, levels, strict=True):
            level[rows] = 1
        if self.slope is not None:
            tilts, d = self.slope.jumps, len(self.slope.jumps)
            block[-d:, -d:] += (self.springs * tilts) @ tilts.T
            slow = np.vstack([slow, self.slope.directions])
        return np.linalg.inv(block + np.diag(self.anchors[cut:])), slow


class HierarchicalPrior:
    """The default prior, from which each state of the fit takes its `GaussianEnergy`.

    Jumps are counted from those of the body's slope, whose parameters come last.
    """

    def __init__(self, experiment: Experiment, typical: float) -> None:
        mesh, nuisances = experiment.mesh, experiment.nuisances
        self._edges, self._systems = EdgePrior(experiment.field, name="x"), CellSystems(mesh)
        level = np.full(mesh.num_cells, np.log(typical))
        self.mean = np.concatenate([level, *(each.mean for each in nuisances)])
        shares = mesh.areas / mesh.areas.sum() / SETTINGS.level_std**2
        self._anchors = np.concatenate([shares, *(each.std**-2.0 for each in nuisances)])
        places, d = (mesh.centroids - mesh.center) / mesh.radius, mesh.dimension
        between, plain = len(self.mean) - len(level) - d, self._edges.jumps
        self._fields = len(experiment.fields)
        unused = sp.csr_matrix((0, between - self._fields * len(level)))
        sloped = sp.vstack([sp.csr_matrix(-plain @ places), *[plain[:, :d] * 0] * self._fields])
        self.jumps = sp.hstack(
            [sp.block_diag([*[plain] * (1 + self._fields), unused]), sloped], "csr"
        )
        directions = np.hstack([places.T, np.zeros((d, between)), np.eye(d)])
        self._slope = FreeSlope(sloped.T.toarray("C"), directions)

    def _costs(
        self, x: Array, strength: float, knee: float, rounding: float
    ) -> tuple[Array, Array]:
        """Each jump's energy under the edge prior, and its expected precision."""
        edges, (own, *others) = copy(self._edges), (self.jumps @ x).reshape(1 + self._fields, -1)
        edges.strength, edges.knee, edges.rounding = strength, knee, rounding
        terms = [edges.costs(own), *(self._of_field(edges, each, own) for each in others)]
        costs, springs = np.hstack(terms)
        return costs, springs

    def _of_field(self, edges: EdgePrior, jumps: Array, own: Array) -> tuple[Array, Array]:
        """The same for the `jumps` of a nuisance field, beside σ's `own`.

        The field may be smooth within a tissue, and jumps freely where σ does.
        """
        beside = np.hypot(SETTINGS.coupling_rounding, own)
        costs, springs = edges.costs(np.hypot(jumps, beside))
        return costs - edges.costs(beside)[0], springs

    def cost(self, x: Array, strength: float, knee: float) -> float:
        """The negative log-density with the jumps' variances integrated out, up to a constant."""
        edges = self._costs(x, strength, knee, SETTINGS.rounding)[0].sum()
        return float(edges + self._anchors @ (x - self.mean) ** 2 / 2)

    def near(self, x: Array, strength: float, knee: float, rounding: float) -> GaussianEnergy:
        """The Gaussian prior with each jump's precision at its mean, given x."""
        return self.given(self._costs(x, strength, knee, rounding)[1])

    def holding_slope(self, energy: GaussianEnergy, x: Array) -> GaussianEnergy:
        """Fix the slope at x's, or loose data let it stand in for organs."""
        held = np.arange(len(x)) >= len(x) - len(self._slope.jumps)
        anchors, mean = np.where(held, 1e9, energy.anchors), np.where(held, x, energy.mean)
        return replace(energy, anchors=anchors, mean=mean, slope=None)

    def given(self, springs: Array) -> GaussianEnergy:
        """The Gaussian prior with these precisions of the jumps."""
        fields = self._systems, self.jumps, springs, self._anchors, self.mean, self._slope
        return GaussianEnergy(*fields)


@dataclass(frozen=True)
class _Blocks:
    """A preconditioner for each field on the cells, and one for the few parameters after them."""

    fields: list[Operator]
    rest: Array

    def __call__(self, right: Array, /) -> Array:
        cut = len(right) - len(self.rest)
        parts = zip(
            self.fields, right[:cut].reshape(len(self.fields), -1, *right.shape[1:]), strict=True
        )
        return np.concatenate([*(solve(part) for solve, part in parts), self.rest @ right[cut:]])


class MarkovField(cuqi.distribution.Distribution):
    """A `GaussianEnergy` as a CUQIpy distribution."""

    def __init__(self, energy: GaussianEnergy) -> None:
        super().__init__(name="x", geometry=len(energy.mean))
        self.gaussian = energy

    def get_mutable_variables(self) -> list[str]:
        return []

    def logpdf(self, x: Array) -> float:
        """Up to a constant."""
        return -self.gaussian.energy(np.asarray(x))[0]

    def _gradient(self, x: Array) -> Array:
        return -self.gaussian.energy(np.asarray(x))[1]

    def _sample(self, N: int = 1, rng: object = None) -> Array:
        raise RuntimeError("This prior is conditional on a fit. Sample its posterior.")


@dataclass(frozen=True, eq=False)
class EdgeEnergy:
    """The energy of an `EdgePrior`. Its curvature is that of the parabolas above its costs."""

    distribution: EdgePrior
    systems: CellSystems

    @property
    def mean(self) -> Array:
        return np.zeros(self.distribution.dim)

    @property
    def spread(self) -> Array:
        return np.ones(self.distribution.dim)

    def energy(self, x: Array) -> tuple[float, Array]:
        jumps = self.distribution.jumps @ x
        costs, stiffness = self.distribution.costs(jumps)
        return float(costs.sum()), self.distribution.jumps.T @ (stiffness * jumps)

    def curvature(self, objective: Objective, x: Array) -> OperatorCurvature:
        jumps, zeros = self.distribution.jumps, np.zeros(len(x))
        springs = self.distribution.costs(jumps @ x)[1]
        return GaussianEnergy(self.systems, jumps, springs, zeros, zeros).curvature(objective, x)
