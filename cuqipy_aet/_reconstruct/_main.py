"""`reconstruct`: checks the request, runs the method and assembles the result."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._checks import choice, integer, positive
from .._storage import require_writable
from .._types import PathLike
from .._version import __version__
from ..boundary._inputs import Inputs, require_inputs
from ..geometry._modes import unknowns
from ..mesh._mesh import Mesh, as_mesh
from ..sampler._parallel import worker_count
from ..statistics._reconstruction import Reconstruction
from ._data import Data
from ._methods import Running, analytic, bayesian

METHODS = ("laplace", "mcmc", "pcn", "analytic")
PRIORS = ("auto", "levels", "smooth")
_LENGTHS = {"laplace": (1, 0, 500), "mcmc": (4, 100, 300), "pcn": (1, 1000, 20_000)}
_MAX_JACOBIAN = 600_000_000  # values; a few arrays of this size are held at once


def reconstruct(
    mesh: Mesh,
    inputs: Inputs,
    data: Any,
    *,
    points: Any = None,
    levels: tuple[float, float] | None = None,
    method: str = "laplace",
    prior: str = "auto",
    noise_std: Any = None,
    num_terms: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    n_jobs: int = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Reconstruction:
    """Recover the conductivity, its uncertainty and where it can be trusted.

    Parameters
    ----------
    mesh : Mesh
    inputs : Inputs
    data : array_like
        The power densities, flat, pair after pair; NaN marks a missing value. Given the result
        of `acoustics.recover_power_density`, the Bayesian methods fit the signals behind it.
    points : None, "vertices" or array_like of shape (n, 2), optional
        Where the data lie; by default there is one value per cell.
    levels : (float, float), optional
        The conductivity of the background and of the inclusions; estimated by default. The analytic
        method takes the background's for the boundary.
    method : {"laplace", "mcmc", "pcn", "analytic"}
        "laplace" fits a Gaussian to the posterior, in seconds. "mcmc" samples that posterior
        exactly. "pcn" is the paper's method: L1 misfit, sigmoid prior and pCN. "analytic" needs
        two inputs, gives no deviation, and ignores the options of priors and chains.
    prior : {"auto", "levels", "smooth"}
        Two levels, or a log-Gaussian field for smooth and many-valued bodies. "auto" takes
        two levels if `levels` is given, and otherwise the prior that the data favour.
    noise_std : float or array_like, optional
        The noise's standard deviation, for all values or for each pair; estimated by default.
    num_terms : int, optional
        The terms of the prior's expansion; by default 300, or a third of the vertices.
    chains, warmup, draws : int, optional
        By default 4 chains of 100 + 300 steps for "mcmc", and 1 of 1,000 + 20,000 for "pcn".
    seed : int
    n_jobs : int
        The most chains to run at once; -1 is one per core. It does not change the result.
    checkpoint : path, optional
        A folder in which chains are saved as they run, and from which they resume.
    progress : bool
        Whether long work shows progress bars.

    Returns
    -------
    Reconstruction
        With `mean`, `std` and `trusted` on the cells.

    Warns
    -----
    solver.ModelFitWarning
        If the result does not explain the data. Then no cell is trusted.
    statistics.ConvergenceWarning
        If chains or the solver have not converged.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(view=1 / 2, rings=20, num_terms=10, points=None)
    >>> result = aet.reconstruct(problem.mesh, problem.inputs, problem.data, levels=(4, 8))
    >>> aet.phantom.relative_error(problem.mesh, result.mean, problem.exactSolution) < 0.1
    True
    """
    mesh = as_mesh(mesh)
    require_inputs(inputs, mesh)
    method, prior = choice(method, "method", METHODS), choice(prior, "prior", PRIORS)
    levels = _checked_levels(levels)
    if prior == "smooth" and (levels is not None or method == "pcn"):
        raise ValueError('prior="smooth" goes with neither levels nor method="pcn". Leave one out.')
    settings: dict[str, Any] = {
        "version": __version__,
        "method": method,
        "prior": prior,
        "levels": None if levels is None else list(levels),
        "seed": integer(seed, "seed", 0),
    }
    observed = Data(inputs, data, points, noise_std)
    settings["noise_std"] = (
        None if noise_std is None else np.ravel(noise_std).astype(float).tolist()
    )
    with threadpool_limits(1):  # small products gain little from threads, and results stay alike
        if method == "analytic":
            result, alerts = analytic(observed, levels)
        else:
            settings |= _sizes(observed, method, num_terms, chains, warmup, draws)
            worker_count(n_jobs, 1)
            if checkpoint is not None and method != "laplace":
                require_writable(checkpoint, "checkpoints")
            result, alerts = bayesian(
                observed, levels, settings, Running(n_jobs, checkpoint, progress)
            )
    for alert in alerts:
        warnings.warn(alert, stacklevel=2)
    info = result.info | {"warnings": [str(alert) for alert in alerts]}
    return replace(result, settings=settings, info=info)


def _checked_levels(levels: Any) -> tuple[float, float] | None:
    if levels is None:
        return None
    if np.shape(levels) != (2,):
        raise ValueError(f"levels must be two numbers, (background, inclusion), not {levels!r}.")
    background, inclusion = (positive(level, "Each of the levels") for level in levels)
    if background == inclusion:
        raise ValueError(f"Both levels are {background:g}. Give two different levels, or None.")
    return background, inclusion


def _sizes(data: Data, method: str, num_terms: int | None, *lengths: int | None) -> dict[str, int]:
    """The number of terms and the chains' lengths, checked before any long work."""
    mesh = data.mesh
    if num_terms is None:
        num_terms = min(300, mesh.num_vertices // 3, len(unknowns(mesh, "dirichlet")))
    sizes = {"num_terms": integer(num_terms, "num_terms")}
    rows = max(len(data.values), len(data.inputs.pairs) * mesh.num_cells)
    if rows * num_terms > _MAX_JACOBIAN:
        raise ValueError(
            f"{rows:,} values and {num_terms} terms exceed the limit of {_MAX_JACOBIAN:,} on their "
            "product. Use a coarser mesh, fewer inputs or fewer terms."
        )
    names = {"chains": 1, "warmup": 0, "draws": 2}
    for (name, least), given, default in zip(names.items(), lengths, _LENGTHS[method], strict=True):
        sizes[name] = integer(default if given is None else given, name, least)
    return sizes
