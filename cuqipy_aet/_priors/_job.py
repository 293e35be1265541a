"""The records that pass between `reconstruct` and a prior."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import cuqi
import numpy as np

from .._optimise import Curvature, Descent
from .._types import Array, Levels
from ..distribution import ResidualNoise
from ..geometry import MaternKL, MeshGeometry
from ..model import ConductivityModel
from ..statistics import Summary


@dataclass(frozen=True, eq=False)
class Job:
    """Data with their model and their noise, ready to be fitted under any prior."""

    model: ConductivityModel  # of the conductivity on cells
    noise: ResidualNoise
    data: Array
    typical: float  # the uniform conductivity that draws the same power
    field: MaternKL  # for priors that expand a Gaussian field
    levels: Levels | None  # if they are given
    progress: bool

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


class Approximation(NamedTuple):
    """A Gaussian in place of a posterior."""

    centre: Array
    curvature: Curvature


class Fit(NamedTuple):
    """What a prior makes of a job."""

    posterior: cuqi.distribution.Posterior
    descent: Descent
    approximation: Approximation
    summary: Summary
    log_evidence: float  # by Laplace's formula, up to a constant


class Audit(NamedTuple):
    """What the data say of a reconstruction, with no regard for its prior."""

    shift: Array  # the smooth change of log σ that the residual still asks for
    error: Array  # the standard deviation of that change
    local_misfit: Array
    misfit_ratio: float
    pattern: float  # how much of `misfit_ratio` the change would remove, beyond chance
