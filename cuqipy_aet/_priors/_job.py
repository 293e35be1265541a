"""The records that pass between `reconstruct` and a prior."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cuqi
import numpy as np

from .._optimise import Curvature, Descent
from .._types import Array, Levels
from ..distribution import PointwiseNoise, ResidualNoise
from ..geometry import MaternKL, MeshGeometry
from ..model import ConductivityModel, PowerDensityModel
from ..statistics import Summary
from ._instrument import Calibration, Instrument
from ._mesh_error import Disturbance, MeshError
from ._pooling import coarse_form, fine_errors

_TAU = 60.0  # of the default field: correlated over an eighth of the radius
_MAX_JACOBIAN = 600_000_000  # values; a few arrays of this size are held at once


class Evidence(NamedTuple):
    """Data, with the model of a conductivity on cells and the distribution of their errors."""

    model: ConductivityModel
    data: Array
    noise: ResidualNoise

    def posterior(self, x: cuqi.distribution.Distribution) -> cuqi.distribution.Posterior:
        """The posterior of this prior."""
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
    """A request to `reconstruct`, ready to be fitted under any prior."""

    model: ConductivityModel  # of the conductivity on cells
    data: Array
    disturbance: Disturbance
    typical: float  # the uniform conductivity that draws the same power
    levels: Levels | None  # if they are given
    num_terms: int
    seed: int
    n_jobs: int
    progress: bool
    instrument: Instrument = Instrument()  # noqa: RUF009 (it is frozen)

    def calibrated(self, calibration: Calibration) -> Job:
        """The same request, for an instrument of which all is then known."""
        gain, noise = calibration.gain, self.disturbance
        return replace(
            self,
            model=calibration.model(self.model),
            data=self.data / gain,
            disturbance=noise._replace(std=noise.std / gain, white=noise.white / gain),
            instrument=Instrument(),
        )

    @cached_property
    def errors(self) -> MeshError | None:
        """For power densities. The noise of signals holds the mesh's error already."""
        if isinstance(self.model, PowerDensityModel):
            return fine_errors(self.model, self.data, self.disturbance)
        return None

    @cached_property
    def coarse(self) -> Evidence:
        """The data in the form that suits a prior of a few hundred terms."""
        if isinstance(self.model, PowerDensityModel):
            return Evidence(*coarse_form(self.model, self.data, self.disturbance))
        noise = PointwiseNoise(self.model, self.disturbance.std, model_error=0, dof=None, name="y")
        return Evidence(self.model, self.data, noise.settled(self.data))

    @cached_property
    def field(self) -> MaternKL:
        """Neumann modes, so that inclusions may touch the boundary."""
        self.require_expansion()
        return MaternKL(self.model.mesh, self.num_terms, tau=_TAU, boundary="neumann")

    @property
    def _rows(self) -> int:
        return max(len(self.data), len(self.model.inputs.pairs) * self.model.mesh.num_cells)

    def expands(self, share: float = 1.0) -> bool:
        """Whether the Jacobian by an expansion's terms takes at most this share of the limit."""
        return self._rows * self.num_terms <= share * _MAX_JACOBIAN

    def require_expansion(self) -> None:
        if not self.expands():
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


class Doubt(NamedTuple):
    """Deviations of log σ on each cell that a fit finds beside those of its posterior."""

    regional: Array  # from the prior's pull, from other minima, and from the instrument
    at_edges: Array
    draws: Array  # of the errors of log σ that `Fit.summary` describes, as columns
    amplitude: float  # of the random bodies behind them
    mesh_error: float  # typically, as a share of the power density
    strength: float
    determined: float  # the number of parameters that the data determine
    calibration: Calibration
    defect: Array | float  # what the fit took off the data, for the mesh's systematic error


class Fit(NamedTuple):
    """What a prior makes of a job."""

    posterior: cuqi.distribution.Posterior
    descent: Descent
    approximation: Approximation
    summary: Summary
    log_evidence: float = np.nan  # by Laplace's formula, up to a constant
    doubt: Doubt | None = None

    @property
    def deviation(self) -> Array:
        """That of log σ in all, away from edges."""
        own = self.summary.std / self.summary.mean
        return own if self.doubt is None else np.hypot(own, self.doubt.regional)


class Audit(NamedTuple):
    """What the data say of a reconstruction, with no regard for its prior."""

    systematic: Array  # the deviation of log σ that the posterior does not know of
    local_misfit: Array
    misfit_ratio: float
    shift: Array | float = 0.0  # the smooth change of log σ that the residual still asks for
    error: Array | float = 0.0  # the standard deviation of that change
    pattern: float = 0.0  # how much of `misfit_ratio` the change would remove, beyond chance
    dissent: Array | float = 0.0  # how far off the fit under the edge prior says that it may be
