"""Acousto-electric tomography for CUQIpy."""

from . import boundary, mesh, phantom
from ._version import __version__

__all__ = ["__version__", "boundary", "mesh", "phantom"]
