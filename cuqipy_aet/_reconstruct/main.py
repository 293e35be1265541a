"""`reconstruct` and its stages: the request, the measurements, the job and the result."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._inference import Job
from .._util.checks import noise_per_pair
from .._util.errors import IgnoredOption, Message, Option
from .._util.storage import require_writable
from .._util.types import Field, Levels, PathLike, Points
from .._version import __version__
from ..boundary import Drive
from ..mesh import Mesh
from ..statistics import Reconstruction
from .measurements import Measurements, measure
from .memory import require_memory
from .methods import Outcome, analytic, bayesian, make_job
from .request import Request, checked_terms
from .unknowns import Stated, coupling_status


def reconstruct(
    mesh: Mesh,
    inputs: Drive,
    data: ArrayLike,
    *,
    points: Points = None,
    pixel: ArrayLike | None = None,
    blur: float = 0.0,
    psf: ArrayLike | None = None,
    coupling: str | Field = "auto",
    voltages: ArrayLike | None = None,
    voltage_pairs: ArrayLike | None = None,
    voltage_std: float | None = None,
    gain: float | None = None,
    electrode_std: float | None = None,
    outline_std: float | None = None,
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
        that is all NaN is unmeasured, as the h_ii may be. Given the result of
        `acoustics.recover_power_density`, the Bayesian methods fit the signals behind it.
    points : None, "vertices" or array_like of shape (n, dimension), optional
        Where the data lie; by default there is one value per cell.
    pixel : float, optional
        The side of the pixel over which each value is a mean, or one for each axis. By default,
        the spacing if the points lie on a grid. 0 stands for values at the points themselves.
    blur : float or False
        The standard deviation of the instrument's Gaussian blur, in the mesh's unit. With 0, a blur
        is estimated if the data ask for one; False rules that out.
    psf : array_like, optional
        The instrument's response on the data's grid, with odd sides, its origin in the middle and
        the rising indices (y, x) or (z, y, x). The data are its convolution with the pixels'
        means, which count zero outside the body. It may change sign, and is not normalised.
        `acoustics.point_spread` makes one from a transducer's data sheet.
    coupling : {"auto", "uniform", "free"}, array_like or callable
        The factor by which pressure and tissue scale the power densities, or its known value on
        each cell. "auto" frees it if the data of several inputs ask for it, and always for three
        or more behind a band-pass pulse.
    voltages : array_like of shape (inputs, electrodes), optional
        Measured on the electrodes, against any ground; NaN marks a missing one.
    voltage_pairs : array_like of shape (n, 2), optional
        Electrodes, from 0. Each of the n columns of `voltages` is then U[first] - U[second].
    voltage_std : float, optional
        Their noise, if it is above 5% of their root mean square. Less is found from the fit.
    gain : float, optional
        The data over the true power densities. By default it is estimated if `voltages` are
        given, and is 1 otherwise.
    electrode_std, outline_std : float, optional
        How far each electrode, and the outline, may lie from those given, in the mesh's unit. What
        is given is carried into the intervals; 0 says that they are exact. By default, errors of
        about 5% and 2% of the body's radius are allowed for if the data show them.
    levels : (float, float), optional
        The conductivity of the background and of the inclusions; estimated by default. The analytic
        method takes the background's for the boundary. With levels, `blur`, `coupling` and the
        set-up are taken as exact unless they are given.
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
    request = Request(**locals()).checked()
    require_memory(request)
    with threadpool_limits(1):  # small products gain little from threads, and results stay alike
        measured = take_measurements(request)
        job = prepare_job(request, measured)
        result, alerts = infer(request, measured, job)
    for alert in alerts:
        warnings.warn(alert, stacklevel=2)
    return result


def make_request(mesh: Mesh, inputs: Drive, data: ArrayLike, **options: Any) -> Request:
    """The checked request of ``reconstruct(mesh, inputs, data, **options)``."""
    defaults = reconstruct.__kwdefaults__ or {}
    if unknown := [name for name in options if name not in defaults]:
        raise TypeError(f"There is no option {unknown[0]!r}. See help(aet.reconstruct) for all.")
    return Request(mesh, inputs, data, **defaults | options).checked()


def take_measurements(request: Request, like: Measurements | None = None) -> Measurements:
    """Check the data, and build the model that predicts them.

    `like` may be the measurements of another scan under the same inputs, whose set-up is reused.
    """
    stated, coupling = request.stated, request.coupling
    measured = measure(
        request.inputs,
        request.data,
        request.points,
        request.pixel,
        like,
        blur=request.blur or 0.0,
        psf=request.psf,
        coupling=None if isinstance(coupling, str) else coupling,
    )
    if measured.recovered is not None:
        if stated.noise_std is not None:
            cause = " has no effect on recovered power densities. Give it to recover_power_density."
            warnings.warn(Message(Option("noise_std"), cause), IgnoredOption, stacklevel=3)
        _require_signals_alone(stated, request.psf)
    elif stated.noise_std is not None:
        noise_per_pair(stated.noise_std, len(request.inputs.pairs))
    return measured


def prepare_job(request: Request, measured: Measurements) -> Job:
    """Gather what is fitted: the model, the data, their noise and the nuisance parameters."""
    is_analytic = request.method == "analytic"
    exact = is_analytic or request.levels is not None
    return replace(
        make_job(request.inputs, measured, request.stated, exact),
        num_terms=0 if is_analytic else checked_terms(request.inputs.mesh, request.num_terms),
        seed=request.seed,
        n_jobs=request.n_jobs,
        progress=request.progress,
    )


def infer(request: Request, measured: Measurements, job: Job) -> Outcome:
    """Fit the job, find the uncertainty and check it. Return the result and its warnings."""
    settings, gain = _settings(request, measured), request.gain or 1.0
    if request.method == "analytic":
        result, alerts = analytic(measured, job, gain)
    else:
        run = request.sampling()
        if run.checkpoint is not None:
            require_writable(run.checkpoint, "checkpoints")
        result, alerts = bayesian(measured, job, gain, request.method, request.prior, run)
        settings |= {"num_terms": job.num_terms, "chains": run.chains, "warmup": run.warmup}
        settings["draws"] = result.chains[0].Ns
    info = {"coupling": coupling_status(request.stated, job.held)} | result.info
    info["warnings"] = [str(alert) for alert in alerts]
    info["pixel"] = measured.model.range_geometry.pixel.tolist()
    return replace(result, settings=settings, info=info), alerts


def _settings(request: Request, measured: Measurements) -> dict[str, object]:
    """What the result of every method records of the request."""
    stated = request.stated
    noise_std = stated.noise_std if measured.recovered is None else None
    return {
        "version": __version__,
        "method": request.method,
        "prior": "auto" if request.method == "analytic" else request.prior,
        "levels": stated.levels and list(stated.levels),
        "seed": request.seed,
        "noise_std": None if noise_std is None else np.ravel(noise_std).astype(float).tolist(),
        "blur": float(stated.blur or 0),
        "gain": None if stated.gain is None else float(stated.gain),
        "coupling": stated.coupling,
        "electrode_std": stated.electrode_std,
        "outline_std": stated.outline_std,
    }


def _require_signals_alone(stated: Stated, psf: ArrayLike | None) -> None:
    """Refuse options of a scanner for power densities that were recovered from signals.

    There the acoustic waves take the place of the instrument.
    """
    given = {"psf": psf is not None, "coupling": stated.coupling in ("free", "given")}
    given |= {"electrode_std": bool(stated.electrode_std), "outline_std": bool(stated.outline_std)}
    if names := [name for name in given if given[name]]:
        cause = (
            " is for scanned power densities, but these were recovered from signals. Leave it out, "
            "or pass the values as a plain array."
        )
        raise ValueError(Message(Option(names[0]), cause))
