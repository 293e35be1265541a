"""`reconstruct`: checks the request, runs the method and assembles the result."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._checks import choice, integer, positive
from .._errors import Advice, IgnoredOption, Message, Option
from .._inference import Prior
from .._parallel import worker_count
from .._storage import require_writable
from .._types import Levels, PathLike, Points
from .._version import __version__
from ..boundary import Drive, require_inputs, require_voltages
from ..mesh import Mesh, as_mesh
from ..statistics import Reconstruction
from ._instrument import checked_voltages
from ._measurements import measure
from ._methods import analytic, bayesian, make_job
from ._settings import Running, chain_lengths, checked_levels, checked_terms, require_memory

METHODS = ("laplace", "mcmc", "pcn", "analytic")
PRIORS = ("auto", *sorted(Prior.kinds))
_UNUSED = {
    "laplace": ("chains", "warmup", "checkpoint"),
    "analytic": ("prior", "num_terms", "chains", "warmup", "draws", "checkpoint"),
}


def reconstruct(
    mesh: Mesh,
    inputs: Drive,
    data: ArrayLike,
    *,
    points: Points = None,
    pixel: ArrayLike | None = None,
    blur: float = 0.0,
    voltages: ArrayLike | None = None,
    voltage_std: float | None = None,
    gain: float | None = None,
    levels: Levels | None = None,
    method: str = "laplace",
    prior: str = "auto",
    noise_std: ArrayLike | None = None,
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
    inputs : Inputs, Currents or CurrentDensity
        Contact impedances that the electrodes leave out are estimated.
    data : array_like
        The power densities, flat, pair after pair; NaN marks a missing value, and a pair
        that is all NaN is unmeasured. Given the result of
        `acoustics.recover_power_density`, the Bayesian methods fit the signals behind it.
    points : None, "vertices" or array_like of shape (n, dimension), optional
        Where the data lie; by default there is one value per cell.
    pixel : float, optional
        The side of the pixel over which each value is a mean, or one for each axis. By default,
        the spacing if the points lie on a grid. 0 stands for values at the points themselves.
    blur : float
        The standard deviation of the instrument's Gaussian point spread, in the mesh's unit.
    voltages : array_like of shape (inputs, electrodes), optional
        Measured on the electrodes, against any ground; NaN marks a missing one.
    voltage_std : float, optional
        Their noise, if it is above 5% of their root mean square. Less is found from the fit.
    gain : float, optional
        The data over the true power densities. By default it is estimated if `voltages` are
        given, and is 1 otherwise.
    levels : (float, float), optional
        The conductivity of the background and of the inclusions; estimated by default. The analytic
        method takes the background's for the boundary.
    method : {"laplace", "mcmc", "pcn", "analytic"}
        "laplace" fits a Gaussian to the posterior, in seconds. "mcmc" samples that posterior
        exactly. "pcn" is the paper's method: L1 misfit, sigmoid prior and pCN. "analytic" needs
        two inputs and gives no deviation. An option that the method cannot use gets a warning.
    prior : {"auto", "edges", "levels", "smooth"}
        Any number of tissues at the mesh's resolution; two levels; or a log-Gaussian field.
        "auto" takes two levels if `levels` is given. Otherwise it starts from "edges", and moves
        to one of the others if that explains the data as well.
    noise_std : float or array_like, optional
        The noise's standard deviation, for all values or for each pair; estimated by default.
        For signals, give it to `acoustics.recover_power_density` instead.
    num_terms : int, optional
        The terms of the expansion of "levels" and "smooth"; by default 300, or a third of the
        vertices.
    chains, warmup, draws : int, optional
        By default 4 chains of 100 + 300 steps for "mcmc", and 1 of 1,000 + 20,000 for "pcn".
        "laplace" makes 500 independent draws, or 16 under the edge prior.
    seed : int
    n_jobs : int
        The most fits, draws or chains at once; -1 is one per core. The result stays the same.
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
    inputs = require_inputs(inputs, as_mesh(mesh))
    method, prior = (
        choice(method, "method", METHODS),
        choice(prior, "prior", ["auto", *Prior.kinds]),
    )
    levels, seed = checked_levels(levels), integer(seed, "seed", 0)
    if prior not in ("auto", "levels") and (levels is not None or method == "pcn"):
        rest = " nor ", Option("method", "pcn"), ". Leave one out."
        raise ValueError(
            Message(
                Advice(f'prior="{prior}"', f'--prior "{prior}"'),
                " goes with neither ",
                Option("levels"),
                *rest,
            )
        )
    given: dict[str, object] = {
        "num_terms": num_terms,
        "chains": chains,
        "warmup": warmup,
        "draws": draws,
    }
    given |= {"checkpoint": checkpoint, "prior": None if prior == "auto" else prior}
    for name in _UNUSED.get(method, ()):
        if given.pop(name) is not None:
            unused = Message(Option(name), " has no effect with ", Option("method", method), ".")
            warnings.warn(unused, IgnoredOption, stacklevel=2)
    if prior == "edges" and method != "analytic" and num_terms is not None:
        unused = Message(Option("num_terms"), " has no effect with ", Option("prior", prior), ".")
        warnings.warn(unused, IgnoredOption, stacklevel=2)
    if method == "analytic" and (blur or (pixel is not None and np.any(pixel))):
        cause = "The analytic method takes values at points. For blur or pixels, use "
        raise ValueError(Message(cause, Option("method", "laplace"), "."))
    if method == "analytic":
        require_voltages(inputs)
    if gain is not None:
        positive(gain, "gain")
    measured_voltages = checked_voltages(inputs, voltages, voltage_std)
    if method != "analytic" and (
        levels is None or voltages is not None or inputs.guessed(1.0) is not inputs
    ):
        require_memory(inputs)
    measured = measure(inputs, data, points, pixel, blur)
    if measured.recovered is not None and noise_std is not None:
        cause = " has no effect on recovered power densities. Give it to recover_power_density."
        warnings.warn(Message(Option("noise_std"), cause), IgnoredOption, stacklevel=2)
        noise_std = None
    settings: dict[str, object] = {
        "version": __version__,
        "method": method,
        "prior": prior if "prior" in given else "auto",
        "levels": levels and list(levels),
        "seed": seed,
        "noise_std": None if noise_std is None else np.ravel(noise_std).astype(float).tolist(),
        "blur": float(blur),
        "gain": None if gain is None else float(gain),
    }
    with threadpool_limits(1):  # small products gain little from threads, and results stay alike
        job = make_job(inputs, measured, noise_std, measured_voltages, gain)
        job = replace(job, levels=levels, seed=seed, n_jobs=n_jobs, progress=progress)
        if method == "analytic":
            result, alerts = analytic(measured, job, gain or 1.0)
        else:
            chains, warmup = (None, None) if method == "laplace" else (chains, warmup)
            checkpoint = None if method == "laplace" else checkpoint
            run = Running(*chain_lengths(method, chains, warmup, draws), checkpoint)
            worker_count(n_jobs, 1)
            if checkpoint is not None:
                require_writable(checkpoint, "checkpoints")
            job = replace(job, num_terms=checked_terms(inputs.mesh, num_terms))
            result, alerts = bayesian(measured, job, gain or 1.0, method, prior, run)
            settings |= {"num_terms": job.num_terms, "chains": run.chains, "warmup": run.warmup}
            settings["draws"] = result.chains[0].Ns
    for alert in alerts:
        warnings.warn(alert, stacklevel=2)
    info = result.info | {"warnings": [str(alert) for alert in alerts]}
    info["pixel"] = measured.model.range_geometry.pixel.tolist()
    return replace(result, settings=settings, info=info)
