"""Convert meshes and fields to and from dolfin, which is imported only on first use."""

from ._convert import (
    assemble_sparse,
    assign,
    cell_means,
    entity_dofs,
    entity_numbers,
    from_dolfin,
    to_dolfin,
    to_function,
)
from ._load import load_dolfin

__all__ = ["from_dolfin", "to_dolfin", "to_function"]
