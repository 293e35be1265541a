"""Mesh files: `_read` picks the module of a format, and `_cells` makes a mesh of its blocks."""

from ._arrays import from_arrays as arrays_mesh
from ._arrays import holds_mesh
from ._read import read
from ._values import VALUE_SUFFIXES, read_values
