"""The memory that a request needs, against the limit and against what this machine has."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from .._util.errors import TooLarge
from ..boundary import Drive
from .request import Request

MAX_MEMORY = 20.0  # GB
# The bytes that count against that limit: for a triangle or a tetrahedron, and for each pair on it.
_PER_CELL, _PER_PAIR = {2: 2000, 3: 5000}, 600
_FURTHER = {2: 2700, 3: 0}  # on each cell, that a fit on one thread takes beyond those
_PER_PROCESS = 0.4  # GB, for a worker's libraries and compiled code

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller's name, which version 2 leaves empty: the files of the limit and of the usage,
# and the lines of memory.stat that count cached files, which the kernel gives up on demand.
_CONTROLLERS = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def require_memory(request: Request) -> None:
    """Refuse at once a fit under the edge prior that is past the limit or past this machine."""
    require_limit(request)
    if _fits_edges(request):
        free, holder = min([*_shared_room(), *_own_room()])
        cause = f"only {free:.2g} GB are free {holder}"
        _require(request.inputs, _needed(request.inputs), free, cause, "Make room, or use")


def require_limit(request: Request) -> None:
    """Refuse at once a fit under the edge prior that is past the limit on any machine."""
    if _fits_edges(request):
        cause = f"the limit is {MAX_MEMORY:.0f} GB"
        _require(request.inputs, _counted(request.inputs), MAX_MEMORY, cause, "Use")


def workers_that_fit(inputs: Drive, workers: int) -> int:
    """The most processes, from 1 to `workers`, that have the memory for a fit each."""
    free = min(_shared_room())[0]
    return max(1, min(workers, int(free / (_needed(inputs) + _PER_PROCESS))))


def _fits_edges(request: Request) -> bool:
    """Whether the request is fitted under the edge prior.

    Given levels do without that fit, unless a gain or contacts must be estimated.
    """
    inputs = request.inputs
    calibrates = request.voltages is not None or inputs.has_unknown_contacts
    return request.method != "analytic" and (request.levels is None or calibrates)


def _counted(inputs: Drive) -> float:
    """The GB of a fit under the edge prior that count against the limit."""
    mesh = inputs.mesh
    return mesh.num_cells * (_PER_CELL[mesh.dimension] + _PER_PAIR * len(inputs.pairs)) / 1e9


def _needed(inputs: Drive) -> float:
    """About the least memory of such a fit, in GB."""
    return _counted(inputs) + inputs.mesh.num_cells * _FURTHER[inputs.mesh.dimension] / 1e9


def _require(inputs: Drive, needed: float, room: float, cause: str, remedy: str) -> None:
    if needed > room:
        raise TooLarge(
            f"{inputs.mesh.num_cells:,} cells with {len(inputs)} input(s) need about "
            f"{needed:{'.0f' if needed >= 10 else '.2g'}} GB of memory; {cause}. {remedy} a "
            "coarser mesh or fewer inputs."
        )


def _shared_room() -> Iterator[tuple[float, str]]:
    """The GB that this process and its workers may still take together, with what limits them."""
    yield psutil.virtual_memory().available / 1e9, "on this machine"
    for folder, (limit, usage, cached) in _control_groups():
        with suppress(OSError, ValueError, KeyError):  # no such group here, or its limit is "max"
            free = int((folder / limit).read_text()) - int((folder / usage).read_text())
            words = (folder / "memory.stat").read_text().split()
            counts = dict(zip(words[::2], words[1::2], strict=True))
            free += sum(int(counts[name]) for name in cached)
            yield max(free, 0) / 1e9, "within the limit of this container or job (its cgroup)"


def _own_room() -> Iterator[tuple[float, str]]:
    """The GB that a limit on this process's address space leaves. Each worker has its own."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = limit - process.memory_info().vms
            yield max(free, 0) / 1e9, "within the limit on the address space (ulimit -v)"


def _control_groups() -> Iterator[tuple[Path, tuple[str, str, tuple[str, ...]]]]:
    """The folders of this process's cgroups and of those above them, each with its names."""
    try:
        lines = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:  # not Linux
        return
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in _CONTROLLERS:
            own = PurePosixPath(group.lstrip("/"))
            for path in (own, *own.parents):
                yield _CGROUPS / controller / path, _CONTROLLERS[controller]
