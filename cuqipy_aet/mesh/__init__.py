"""Triangle meshes of planar bodies."""

from ._disc import unit_disc
from ._mesh import Mesh

__all__ = ["Mesh", "unit_disc"]
