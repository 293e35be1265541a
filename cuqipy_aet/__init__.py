"""Acousto-electric tomography for CUQIpy: conductivity, with its uncertainty, from power densities.

`reconstruct` does the whole job. The subpackages hold its parts, named as in CUQIpy.
"""

import warnings

with warnings.catch_warnings():
    # ArviZ announces its next major version on import. CUQIpy pins the current one.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import cuqi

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

del cuqi, warnings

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
