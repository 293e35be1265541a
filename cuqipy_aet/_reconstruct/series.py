"""A series of scans on one set-up: which are done, their workers, and what became of each."""

import errno
import shutil
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .. import io
from .._util.checks import coordinates
from .._util.errors import Message, Option, message_of
from .._util.parallel import as_finished, on_cluster, worker_count
from .._util.progress import progress_bar
from .._util.storage import remove_leftovers
from .._util.types import PathLike
from .._version import __version__
from ..boundary import Drive
from ..mesh import Mesh
from ..noise import NoisyData
from ..statistics import Reconstruction
from .main import infer, make_request, prepare_job, take_measurements
from .measurements import Measurements, data_values, digest_of, if_recovered
from .memory import require_limit, require_memory, workers_that_fit
from .request import Request

RESULT = "result.nc"
_DIGEST = "request"  # its key in the settings of a stored result
_NO_EFFECT = ("mesh", "n_jobs", "checkpoint", "progress")  # on a result; inputs hold the mesh
_DIED = Message(
    "Its worker died, also when it ran alone; most likely it ran out of memory. Use a coarser "
    "mesh, or fewer inputs or ",
    Option("draws"),
    ".",
)


def _save(folder: Path, result: Reconstruction) -> None:
    remove_leftovers(folder / RESULT)
    io.save_result(folder / RESULT, result, overwrite=True)


class Scan(NamedTuple):
    """One request of a series, and where and how its result is stored."""

    name: str
    request: Request
    folder: Path | None  # absolute, since a worker may have another working directory
    files: Sequence[str] = (RESULT,)  # that `store` replaces in the folder
    store: Callable[[Path, Reconstruction], object] = _save


class Finished(NamedTuple):
    """What became of a scan. It has both a result and an error if the result was not stored."""

    result: Reconstruction | None
    error: Exception | None = None
    alerts: Sequence[Warning] = ()
    is_reused: bool = False  # whether the result is that of an earlier run
    trace: str = ""  # the error's traceback, which does not come back from a worker with it


def reconstruct_series(
    mesh: Mesh,
    inputs: Drive,
    scans: Iterable[ArrayLike | io.PowerDensities],
    *,
    voltages: Iterable[ArrayLike | None] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    n_jobs: int = -1,
    progress: bool = True,
    **options: Any,
) -> list[Reconstruction | Exception]:
    """Reconstruct several scans of one set-up, across cores and at one cost for that set-up.

    Each result equals that of `reconstruct` on its scan alone, whatever the number of workers.
    Within ``joblib.parallel_config(backend="dask")`` the scans run on a Dask cluster.

    Parameters
    ----------
    mesh : Mesh
    inputs : Inputs, Currents or CurrentDensity
    scans : iterable of array_like or of io.PowerDensities
        The data of each scan. Those from `io.read_data` bring their own points.
    voltages : iterable of array_like, optional
        The measured voltages of each scan, or None for a scan without any.
    out : path, optional
        A folder in which each result is stored as it finishes, as scan-1/result.nc and so on. The
        same call then loads those that are done, and resumes the chains of the others.
    overwrite : bool
        Whether to replace stored results of other data, another set-up, other options or another
        release. Results that match are kept in any case.
    n_jobs : int
        The most scans at once; -1 is one per core. Fewer run if memory is short. A Dask cluster
        uses all that it has.
    progress : bool
        Whether to show a bar over the scans.
    **options
        Those of `reconstruct`, for all scans; `out` takes the place of `checkpoint`.

    Returns
    -------
    list of Reconstruction or Exception
        In the order of the scans. One that fails has its error in its place, and gives a warning.

    Raises
    ------
    ValueError
        Before any fit, for a fault of the set-up or the options. A cause for which each of several
        scans is refused counts as such.
    FileExistsError
        Before any fit, if `out` holds a result that does not match and `overwrite` is false.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=12, num_terms=10, points=None)
    >>> scans = [problem.data, 2 * problem.data]
    >>> results = aet.reconstruct_series(problem.mesh, problem.inputs, scans, n_jobs=1)
    >>> round(float(np.median(results[1].mean / results[0].mean)), 1)
    2.0
    """
    if "checkpoint" in options:
        raise TypeError("A series takes no checkpoint. Give out, which holds its chains too.")
    shared = make_request(mesh, inputs, (), n_jobs=n_jobs, **options)
    series, root = [], None if out is None else Path(out).expanduser().absolute()
    for number, request in enumerate(_requests(shared, scans, voltages), 1):
        series.append(Scan(name := f"scan-{number}", request, root and root / name))
    results: dict[int, Reconstruction | Exception] = {}

    def keep(index: int, finished: Finished) -> None:
        if (result := finished.result) is not None:
            settings = {key: value for key, value in result.settings.items() if key != _DIGEST}
            results[index] = replace(result, settings=settings)
        if (error := finished.error) is not None:
            outcome = "failed" if result is None else "is returned, but could not be stored"
            warnings.warn(f"{series[index].name} {outcome}: {error}", stacklevel=4)
            results.setdefault(index, error)
        for alert in finished.alerts:
            warnings.warn(alert, stacklevel=4)

    run_series(series, keep, n_jobs, overwrite, progress)
    return [results[index] for index in range(len(series))]


def _requests(
    shared: Request, scans: Iterable[Any], voltages: Iterable[ArrayLike | None] | None
) -> list[Request]:
    """The shared request with each scan's data and voltages."""
    several = isinstance(scans, Iterable) and not isinstance(scans, str | dict | NoisyData)
    listed = list(scans) if several else []
    if not several or (listed and all(np.isscalar(e) or isinstance(e, Path) for e in listed)):
        raise TypeError(
            "scans must be a list with the data of each scan: arrays, or what aet.io.read_data "
            "returns. For one scan, use aet.reconstruct."
        )
    measured = [None] * len(listed) if voltages is None else list(voltages)
    if len(measured) != len(listed):
        raise ValueError(
            f"There are {len(listed)} scan(s), but voltages has the length {len(measured)}. Give "
            "the voltages of each scan, or None for a scan without any."
        )
    if shared.points is not None and any(isinstance(each, io.PowerDensities) for each in listed):
        raise ValueError("Scans from aet.io.read_data bring their own points. Leave out points.")
    if shared.points is not None and not isinstance(shared.points, str):
        coordinates(shared.points, shared.inputs.mesh.dimension)
    requests = []
    for data, own in zip(listed, measured, strict=True):
        is_read = isinstance(data, io.PowerDensities)
        values, points = (data.values, data.points) if is_read else (data, shared.points)
        request = replace(shared, data=_portable(values), points=points, voltages=_portable(own))
        requests.append(request)
    return requests


def _portable(values: Any) -> Any:
    """An array in place of what no worker could be sent, such as a dataset of an open file."""
    if values is None or isinstance(values, np.ndarray):
        return values
    try:
        return data_values(values)
    except ValueError:  # that is this scan's error, once its turn comes
        return values


def run_series(
    scans: Sequence[Scan],
    report: Callable[[int, Finished], None],
    n_jobs: int,
    overwrite: bool,
    progress: bool,
) -> None:
    """Call `report` with each scan's index and outcome, as it finishes. All have the same inputs.

    Faults of the folders, the set-up and the options are raised before the first report.
    """
    cores = worker_count(n_jobs, sys.maxsize)
    done = [index for index, scan in enumerate(scans) if _is_stored(scan, overwrite)]
    waiting = sorted(set(range(len(scans))) - set(done))
    for index in waiting:
        _require_free(scans[index], overwrite)
    like, workers, spare = None, min(cores, len(waiting)), 1
    if requests := [scans[index].request for index in waiting]:
        (require_limit if on_cluster() else require_memory)(requests[0])
        like = _first_measurements(requests, is_proven=bool(done))
        if not on_cluster():
            workers = workers_that_fit(requests[0].inputs, workers)
            spare = cores // workers  # the cores for each scan's own pieces
    tasks = [partial(_finish, scans[index], overwrite, like, spare) for index in waiting]
    for index in done:
        report(index, _finish(scans[index], overwrite, None, 1))
    with (
        progress_bar("Scans", len(scans), progress, initial=len(done), delay=0) as bar,
        closing(as_finished(tasks, workers)) as outcomes,
    ):
        for place, finished in outcomes:
            bar.update()
            with bar.external_write_mode():
                report(waiting[place], finished or Finished(None, ChildProcessError(_DIED)))


def _digest(request: Request) -> str:
    """A hash of all that shapes the result, but for the release."""
    given = vars(request) | {"inputs": request.inputs.digest, "seed": str(request.seed)}
    given["data"] = data_values(request.data).ravel()
    shaping = {f.name: given[f.name] for f in fields(request) if f.name not in _NO_EFFECT}
    if (recovered := if_recovered(request.data)) is not None:
        shaping["signal_noise"] = recovered.signal_noise
    return digest_of(shaping)


def _is_stored(scan: Scan, overwrite: bool) -> bool:
    """Whether the folder holds the result of this very request; if `overwrite`, of this release."""
    if scan.folder is None or not (scan.folder / RESULT).is_file():
        return False
    try:
        settings = io.stored_settings(scan.folder / RESULT)
        matches = settings.get(_DIGEST) == _digest(scan.request)
    except ValueError:  # a damaged or newer file, or data that are no numbers
        return False
    return matches and (settings["version"] == __version__ or not overwrite)


def _require_free(scan: Scan, overwrite: bool) -> None:
    """Raise an OSError unless the scan's folder, if it has one, can take a new result."""
    if scan.folder is None:
        return
    if (scan.folder / RESULT).is_file() and not overwrite:
        cause = Message(
            "This result is of other data, another set-up or other options, or it is damaged or "
            "of a newer format. Write to another folder, or give ",
            Option("overwrite", True),
            ", which keeps the results that match",
        )
        raise FileExistsError(errno.EEXIST, cause, str(scan.folder / RESULT))
    io.require_free(scan.folder, scan.files, overwrite)
    io.require_unlocked(scan.folder / name for name in scan.files)


def _first_measurements(requests: Sequence[Request], is_proven: bool) -> Measurements | None:
    """The measurements of the first scan that passes the checks. The others share their model.

    If none passes, an error that names an option or that all scans have is a fault of the set-up.
    It is raised, unless the set-up `is_proven` by stored results.
    """
    errors = []
    for request in requests:
        try:
            with threadpool_limits(1):
                return take_measurements(request)
        except ValueError as error:
            errors.append(error)
    unanimous = len(errors) > 1 and len(set(map(str, errors))) == 1
    for each in () if is_proven else errors:
        if unanimous or isinstance(message_of(each).parts[0], Option):
            raise each
    return None


def _finish(scan: Scan, overwrite: bool, like: Measurements | None, n_jobs: int) -> Finished:
    """Load or compute the scan's result, and store what its folder lacks. No error gets out."""
    finished, folder = Finished(None), scan.folder
    try:
        request = replace(scan.request, n_jobs=n_jobs, progress=False)
        if folder is None:
            finished = _compute(request, like, {})
        else:
            digest = _digest(request)
            chains = folder / f"checkpoints-{digest[:12]}"  # so that no other request meets them
            if _is_stored(scan, overwrite):
                finished = _load(folder / RESULT)
            else:
                finished = _compute(replace(request, checkpoint=chains), like, {_DIGEST: digest})
            if not (finished.is_reused and all((folder / name).exists() for name in scan.files)):
                scan.store(folder, cast(Reconstruction, finished.result))
            shutil.rmtree(chains, ignore_errors=True)
    except Exception as error:
        finished = finished._replace(error=error, trace=traceback.format_exc())
        traceback.clear_frames(error.__traceback__)  # or the error would hold on to the fit
    alerts = [type(each)(Message(f"{scan.name}: ", message_of(each))) for each in finished.alerts]
    return finished._replace(alerts=alerts)


def _compute(request: Request, like: Measurements | None, settings: dict[str, str]) -> Finished:
    """Run the stages of `reconstruct`. The result also records `settings`."""
    require_memory(request)
    measured = take_measurements(request, like)
    result, alerts = infer(request, measured, prepare_job(request, measured))
    return Finished(replace(result, settings=result.settings | settings), alerts=alerts)


def _load(path: Path) -> Finished:
    """A stored result, with the warnings that it was made with."""
    result = io.load_result(path)
    texts = list(result.info["warnings"])
    if (release := result.settings["version"]) != __version__:
        cause = f"The stored result was made by release {release}. To make it anew, give "
        texts.append(Message(cause, Option("overwrite", True), "."))
    return Finished(result, alerts=list(map(UserWarning, texts)), is_reused=True)
