"""Acousto-electric tomography for CUQIpy."""

from . import (
    acoustics,
    boundary,
    distribution,
    geometry,
    likelihood,
    mesh,
    model,
    noise,
    pde,
    phantom,
    plotting,
)
from ._version import __version__

__all__ = [
    "__version__",
    "acoustics",
    "boundary",
    "distribution",
    "geometry",
    "likelihood",
    "mesh",
    "model",
    "noise",
    "pde",
    "phantom",
    "plotting",
]
