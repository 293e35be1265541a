"""Triangle meshes of planar bodies."""

from ._disc import unit_disc
from ._mesh import Mesh
from ._readers._read import read

__all__ = ["Mesh", "read", "unit_disc"]
