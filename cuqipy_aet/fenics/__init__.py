"""Meshes and fields to and from dolfin, which is imported only when one of these is called."""

from ._convert import from_dolfin, to_dolfin, to_function

__all__ = ["from_dolfin", "to_dolfin", "to_function"]
