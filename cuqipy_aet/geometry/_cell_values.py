"""Numbers, arrays, functions and dolfin's objects, as values on cells."""

import numpy as np

from .._util.checks import evaluate, real_array
from .._util.types import Array, Field
from ..fenics import cell_means
from ..mesh import Mesh


def cell_values(mesh: Mesh, field: Field, name: str = "The conductivity") -> Array:
    """One value per cell from an array, a number, a function of position or a dolfin object."""
    if hasattr(field, "ufl_shape"):
        return cell_means(mesh, field)
    if callable(field):
        return evaluate(field, mesh.centroids)
    values = real_array(field, name)
    if values.ndim == 0:
        return np.full(mesh.num_cells, values)
    if values.shape != (mesh.num_cells,):
        raise ValueError(
            f"{name} must have one value per cell, {mesh.num_cells} in the order of mesh.cells, "
            f"but has shape {values.shape}. Evaluate it at mesh.centroids."
        )
    return values
