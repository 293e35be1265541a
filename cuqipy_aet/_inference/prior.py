"""The interface of a kind of prior: how its posterior is fitted, approximated and checked."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import cuqi
import numpy as np

from .._util.progress import progress_bar
from .._util.types import Array, Levels
from ..distribution import as_residual_noise
from ..mesh import smooth_cells
from ..model import ConductivityModel
from ..statistics import Summary
from .curvature import Curvature
from .descent import Descent, descend
from .job import Approximation, Check, EdgeFit, Fit, Job
from .objective import OUTLIER, Objective
from .settings import SETTINGS

_STAGES = 5  # of continuation: fewer risk a wrong minimum, and each costs two Hessians
_FULL_WEIGHT = 0.55  # the share of the path after which the data have their full weight
_CHAINS = (cuqi.distribution.GMRF, cuqi.distribution.LMRF, cuqi.distribution.CMRF)


class Prior(ABC):
    """A posterior's prior, with its geometry. Defining a subclass makes it known by its `name`."""

    kinds: ClassVar[dict[str, type["Prior"]]] = {}
    name: ClassVar[str]  # as `reconstruct` and the command line take it
    duration: ClassVar[float] = 2.0  # of Hamiltonian trajectories
    default_draws: ClassVar[int] = 500
    mean: Array  # where searches start
    spread: Array  # the typical size of each parameter

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            if "accepts" not in vars(cls):  # it would claim every posterior of its base
                raise TypeError(f"{cls.__name__} has a name, so it must define accepts.")
            Prior.kinds[cls.name] = cls

    def __setstate__(self, state: dict[str, object]) -> None:
        Prior.kinds.setdefault(self.name, type(self))  # a script's class is new to a worker
        vars(self).update(state)

    def __init__(self, posterior: cuqi.distribution.Posterior) -> None:
        self.posterior, self.geometry = posterior, posterior.geometry

    @classmethod
    @abstractmethod
    def accepts(cls, posterior: cuqi.distribution.Posterior) -> bool:
        """Whether the posterior's prior is of this kind. Later kinds are asked first."""

    @abstractmethod
    def energy(self, x: Array) -> tuple[float, Array]:
        """The negative log-density up to a constant, and its gradient."""

    @abstractmethod
    def curvature(self, objective: Objective, x: Array) -> Curvature:
        """The Gauss-Newton Hessian of the prior and the data together."""

    @abstractmethod
    def marginals(self, approximation: Approximation, percent: float) -> Summary:
        """The statistics of the conductivity when the parameters are Gaussian."""

    @classmethod
    @abstractmethod
    def fit(cls, job: Job, reference: EdgeFit | None = None) -> Fit:
        """Approximate the posterior under this kind's default prior.

        `reference` is the fit under the edge prior, if there is one.
        """

    @abstractmethod
    def check(
        self, job: Job, fit: Fit | None, summary: Summary, reference: EdgeFit | None
    ) -> Check:
        """Check a summary of the posterior against the data, and against any `reference`."""

    def trusted(self, summary: Summary, check: Check, centre: Array) -> Array:
        """The cells of which the posterior is sure, and on which the check agrees."""
        return is_close(np.hypot(check.regional * summary.std / summary.mean, check.systematic))

    def draws(self, job: Job, fit: Fit, count: int) -> Array:
        """Independent draws of the parameters, as columns."""
        centre, curvature = fit.approximation
        return centre[:, None] + curvature.draw(count, np.random.default_rng(job.seed))

    def samples(self, draws: Array) -> cuqi.samples.Samples:
        """Draws of the conductivity's parameters, from draws that may hold nuisances too."""
        return cuqi.samples.Samples(draws, self.geometry)

    def monitored(self, draws: Array) -> Array:
        """The quantities by which chains are judged to have converged."""
        return draws

    def objection(self, summary: Summary, check: Check, centre: Array) -> str | None:
        """Why this prior does not suit the data at all, or None if it does."""
        return None

    def deviation(self, rng: np.random.Generator) -> Array:
        """A random offset from `mean`, of about the prior's size."""
        return self.spread * rng.standard_normal(len(self.mean))

    def levels(self, x: Array) -> Levels | None:
        """The two levels, if the prior has any."""
        return None

    def objective(self) -> Objective:
        """The negative log-posterior, from the posterior's present data and noise."""
        posterior = self.posterior
        noise, data = as_residual_noise(posterior.likelihood), np.array(posterior.data, dtype=float)
        return Objective(posterior.model, noise, data.ravel(), self)

    def eased(self, objective: Objective, done: float) -> Objective:
        """The objective under an easier prior, when the share `done` of the path lies behind."""
        return objective

    def descend(
        self, objective: Objective, x: Array, max_iterations: int, tolerance: float
    ) -> Descent:
        """Minimise from a start that is close."""
        return descend(objective, x, max_iterations, tolerance)

    def approach(self, objective: Objective, start: Array, progress: bool) -> Descent:
        """Come close to the mode through easier problems. The path is the same in any units."""
        noise, count, heat = objective.noise, _STAGES, 1.0
        if noise.loosened(1) is None:  # at first the misfit should weigh about as much as the prior
            misfit = noise.misfit(objective.linearize(start)[1]) - objective.present.sum() / 2
            heat = max(misfit / len(start), 1.0)
            count = max(_STAGES, int(1.5 * np.log10(heat)))
        found = Descent(start, np.inf, 0, 0, "")
        with progress_bar("Gauss-Newton", count, progress) as bar:
            for done in np.linspace(0, 1, count, endpoint=False):
                remaining = max(1 - done / _FULL_WEIGHT, 0)
                looser = noise.loosened(remaining) or noise
                stage = replace(objective, noise=looser, temperature=heat**remaining)
                found = self.descend(self.eased(stage, done), found.x, 2, 3.0).after(found)
                bar.update()
        return found

    def mode(
        self,
        start: Array | None = None,
        *,
        continuation: bool = True,
        max_iterations: int = 50,
        tolerance: float = 0.1,
        progress: bool = False,
    ) -> Descent:
        """Minimise the objective, by default after an `approach`."""
        objective = self.objective()
        found = Descent(self.mean if start is None else start, np.inf, 0, 0, "")
        if continuation:
            found = self.approach(objective, found.x, progress)
        return self.descend(objective, found.x, max_iterations, tolerance).after(found)

    def approximate(self, mode: Array, average: bool) -> Approximation:
        """The Laplace approximation. With `average`, a kind may average it over its spread."""
        return Approximation(mode, self.objective().curvature(mode))


def is_close(deviation: Array | float) -> Array:
    """Whether deviations of log σ are small enough for trust."""
    return SETTINGS.margin * np.asarray(deviation) < SETTINGS.tolerance


def local_misfit(model: ConductivityModel, squares: Array) -> tuple[Array, float]:
    """The mean of squared errors within a few cells of each cell, and the mean over all data.

    `squares` has one value for each datum, and NaN for a missing one.
    """
    present, squares = ~np.isnan(squares), np.minimum(np.nan_to_num(squares), OUTLIER)
    total, count = (
        smooth_cells(model.mesh, model.onto_cells(v), 6) for v in (squares, 1.0 * present)
    )
    return total / np.maximum(count, 0.2), float(squares[present].mean())


def prior_of(posterior: cuqi.distribution.Posterior) -> Prior:
    """The prior of a posterior, as the kind that accepts it."""
    if not isinstance(posterior, cuqi.distribution.Posterior):
        raise TypeError(
            f"Expected a posterior, not {type(posterior).__name__}. Pass problem.posterior, "
            "after the data are set; it must have one unknown and one likelihood."
        )
    model = posterior.model
    if isinstance(model, ConductivityModel) and model.domain_geometry != posterior.geometry:
        raise ValueError("The model's geometry is not the posterior's. Build a new posterior.")
    name, mesh = type(posterior.prior).__name__, getattr(posterior.geometry, "mesh", None)
    if isinstance(posterior.prior, _CHAINS) and mesh is not None:
        sizes = (size() if callable(size) else size for size in (mesh.num_cells, mesh.num_vertices))
        if posterior.dim in sizes:
            warnings.warn(
                f"CUQIpy's {name} couples each value with the next in the mesh's numbering, not "
                "with its neighbours in the body. Use aet.distribution.EdgePrior instead.",
                stacklevel=3,
            )
    for kind in reversed(Prior.kinds.values()):
        if kind.accepts(posterior):
            return kind(posterior)
    raise TypeError(f"The prior must be Gaussian, Normal, GMRF or an EdgePrior, not {name}.")
