"""Mesh files: `_read` picks the module of a format, and `_cells` makes a mesh of its blocks."""

from ._read import read
from ._values import VALUE_SUFFIXES, read_values
