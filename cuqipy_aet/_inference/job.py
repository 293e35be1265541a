"""The records that pass between `reconstruct` and a prior."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import cuqi
import numpy as np

from .._util.types import Array, Levels
from ..distribution import PointwiseNoise, ResidualNoise
from ..geometry import MaternKL, MeshGeometry
from ..model import ConductivityModel, PowerDensityModel
from ..noise import NoiseEstimator, NoiseStructure
from ..statistics import Summary
from .curvature import Curvature
from .descent import Descent
from .errors import Voltages
from .experiment import Instrument, Nuisance
from .pooling import FineForm, coarse_form, fine_form

_TAU = 60.0  # of the default field: correlated over an eighth of the radius
_MAX_JACOBIAN = 600_000_000  # values; a few arrays of this size are held at once


class Observations(NamedTuple):
    """Data, with the model of a conductivity on cells and the distribution of their errors."""

    model: ConductivityModel
    data: Array
    noise: ResidualNoise

    def posterior(self, x: cuqi.distribution.Distribution) -> cuqi.distribution.Posterior:
        """The posterior of these data under the prior x."""
        y = copy(self.noise)
        y.mean = self.model.with_geometry(x.geometry)(x)
        return cuqi.distribution.Posterior(y.to_likelihood(self.data), x, name="x")

    def normal(
        self, geometry: MeshGeometry, variances: Array | float = 1
    ) -> cuqi.distribution.Posterior:
        """The posterior of independent normal parameters."""
        mean = np.zeros(geometry.par_dim)
        return self.posterior(
            cuqi.distribution.Gaussian(mean, variances, geometry=geometry, name="x")
        )


@dataclass(frozen=True, eq=False)
class Job:
    """A request to `reconstruct`, ready to be fitted under any prior.

    `nuisances` are fitted together with the conductivity. `held` ones stay at their means until the
    data ask for them.
    """

    model: ConductivityModel  # of the conductivity on cells
    data: Array
    noise: NoiseStructure
    typical: float  # the uniform conductivity that draws the same power
    estimator: NoiseEstimator | None = None  # which revises the noise of power densities
    nuisances: tuple[Nuisance, ...] = ()
    voltages: Voltages | None = None
    held: tuple[Nuisance, ...] = ()  # at their means, until the data ask for more
    likely_causes: str = ""  # what the user should check if the model does not fit
    levels: Levels | None = None  # if they are given
    num_terms: int = 0
    seed: int = 0
    n_jobs: int = 1
    progress: bool = False

    def freeing(self, asked: Mapping[Nuisance, Nuisance]) -> Job:
        """The same job with some held nuisances freed.

        `asked` gives each of them its replacement, which is fitted if it can be and held otherwise.
        """
        held = [each for each in self.held if each not in asked]
        held += [each for each in asked.values() if not each.can_fit]
        fitted = (each for each in asked.values() if each.can_fit)
        return replace(self, nuisances=(*self.nuisances, *fitted), held=tuple(held))

    def calibrated(self, instrument: Instrument, noise: NoiseStructure) -> Job:
        """The same job, with this instrument and this noise taken as known."""
        model, factors = instrument.model, instrument.factors
        known = replace(self, estimator=None, nuisances=(), voltages=None, held=())
        noise = noise.over(float(np.median(factors)))
        data = (self.data - instrument.background) / factors
        return replace(known, model=model, data=data, noise=noise)

    def for_inputs(self, settings: tuple[int, int]) -> int:
        """The first of two settings for one input, and the second for several."""
        return settings[len(self.model.inputs) > 1]

    @property
    def has_power_densities(self) -> bool:
        """Whether the data are power densities, and not acoustic signals."""
        return isinstance(self.model, PowerDensityModel)

    @cached_property
    def fine(self) -> FineForm:
        """The data in the form that suits a parameter on every cell."""
        return fine_form(self.model, self.data, self.noise)

    @cached_property
    def coarse(self) -> Observations:
        """The data in the form that suits a prior of a few hundred terms."""
        if isinstance(self.model, PowerDensityModel):
            return Observations(*coarse_form(self.model, self.data, self.noise))
        noise = PointwiseNoise(self.model, self.noise.std, model_error=0, dof=None, name="y")
        return Observations(self.model, self.data, noise.settled(self.data))

    @cached_property
    def field(self) -> MaternKL:
        """The smooth and level-set priors' field. Its modes let inclusions touch the boundary."""
        self.require_expansion()
        return MaternKL(self.model.mesh, self.num_terms, tau=_TAU, boundary="neumann")

    @property
    def _rows(self) -> int:
        return max(len(self.data), len(self.model.inputs.pairs) * self.model.mesh.num_cells)

    def affords_expansion(self, share: float = 1.0) -> bool:
        """Whether the Jacobian by an expansion's terms takes at most this share of the limit."""
        return self._rows * self.num_terms <= share * _MAX_JACOBIAN

    def require_expansion(self) -> None:
        """Refuse a job whose Jacobian by an expansion's terms would be too large."""
        if not self.affords_expansion():
            raise ValueError(
                f"{self._rows:,} values and {self.num_terms} terms exceed the limit of "
                f"{_MAX_JACOBIAN:,} on their product. Use the edge prior, a coarser mesh, fewer "
                "inputs or fewer terms."
            )

    def normal(
        self, geometry: MeshGeometry, variances: Array | float = 1
    ) -> cuqi.distribution.Posterior:
        """The posterior of independent normal parameters."""
        return self.coarse.normal(geometry, variances)


class Approximation(NamedTuple):
    """A Gaussian in place of a posterior."""

    centre: Array
    curvature: Curvature


@dataclass(frozen=True, eq=False)
class Fit:
    """A job's posterior under one prior, with its mode and its Gaussian approximation."""

    posterior: cuqi.distribution.Posterior
    descent: Descent
    approximation: Approximation
    summary: Summary
    log_evidence: float = np.nan  # by Laplace's formula, up to a constant

    def report(self) -> dict[str, object]:
        """Entries for the result's `info`."""
        descent = self.descent
        return {"reason": descent.reason, "nit": descent.iterations, "nfev": descent.evaluations}


@dataclass(frozen=True, eq=False, kw_only=True)
class EdgeFit(Fit):
    """The fit under the edge prior, which also starts and checks those under the others."""

    instrument: Instrument  # for the data as given, with the nuisances as they were found
    noise: NoiseStructure
    correction: Array | float  # the known part of the discretisation error, once calibrated
    is_plain: bool  # whether the instrument has no unknowns but a few that the data pin down
    carried_effect: Array | float  # the part of the calibrated data that carried nuisances explain
    freed: tuple[Nuisance, ...]  # those that were held until the data asked for them
    level_std: float  # the posterior's deviation of the mean of log σ, which nuisances widen
    determined: float  # the number of parameters that the data determine
    draws: Array  # from the posterior, less the mode, as columns
    guards: dict[str, Array]  # deviations of log σ that the posterior does not know of
    check: Check
    objection: str | None  # why the set-up does not fit, under any prior
    findings: dict[str, object]  # entries for the result's `info` about the fit
    nuisance_findings: dict[str, object]  # and those about the nuisance parameters

    def report(self) -> dict[str, object]:
        return super().report() | self.findings

    @cached_property
    def deviation(self) -> Array:
        """The deviation of log σ with all guards but the one for cells on an edge."""
        guards = (each for name, each in self.guards.items() if name != "edges")
        return np.linalg.norm([self.summary.std / self.summary.mean, *guards], axis=0)


@dataclass(frozen=True, eq=False)
class Check:
    """A posterior predictive check: what the data say of a reconstruction."""

    systematic: Array  # the deviation of log σ that the posterior does not know of
    local_misfit: Array  # the squared residual over the expected one, within a few cells of each
    misfit_ratio: float  # the same over all data
    # The share of the posterior's deviation that remains in the mean over a few cells.
    regional: Array | float = field(default=1.0, kw_only=True)
