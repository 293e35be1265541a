"""Acousto-electric tomography for CUQIpy: conductivity, with its uncertainty, from power densities.

`reconstruct` does the whole job. The subpackages hold its parts, named as in CUQIpy.
Each is imported on first use, so that the command line can answer without CUQIpy.
"""

import importlib as _importlib
import typing as _typing

from ._util import startup as _startup
from ._version import __version__

__all__ = [
    "Reconstruction",
    "__version__",
    "acoustics",
    "boundary",
    "distribution",
    "fenics",
    "geometry",
    "io",
    "likelihood",
    "mesh",
    "model",
    "noise",
    "pde",
    "phantom",
    "plotting",
    "reconstruct",
    "reconstruct_series",
    "sampler",
    "solver",
    "statistics",
    "testproblem",
]
_HOMES = {  # the subpackage of each public name that is not a module itself
    "Reconstruction": "statistics",
    "reconstruct": "_reconstruct",
    "reconstruct_series": "_reconstruct",
}

if _typing.TYPE_CHECKING:
    from . import (
        acoustics,
        boundary,
        distribution,
        fenics,
        geometry,
        io,
        likelihood,
        mesh,
        model,
        noise,
        pde,
        phantom,
        plotting,
        sampler,
        solver,
        statistics,
        testproblem,
    )
    from ._reconstruct import reconstruct, reconstruct_series
    from .statistics import Reconstruction
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _startup.without_announcements():
            module = _importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
        return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
