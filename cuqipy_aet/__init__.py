"""Acousto-electric tomography for CUQIpy: conductivity, with its uncertainty, from power densities.

`reconstruct` does the whole job. The subpackages hold its parts, named as in CUQIpy.
"""

from . import _startup  # noqa: F401

# isort: split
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
from ._reconstruct import reconstruct
from ._version import __version__
from .statistics import Reconstruction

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
    "sampler",
    "solver",
    "statistics",
    "testproblem",
]
