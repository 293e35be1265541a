"""How far a reconstruction is from the truth."""

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import number, real_array
from .._util.types import Array
from ..mesh import Mesh, as_mesh


def _cell_values(mesh: Mesh, *fields: ArrayLike) -> list[Array]:
    arrays = [real_array(field, "The conductivity") for field in fields]
    if any(array.shape != (mesh.num_cells,) for array in arrays):
        raise ValueError(
            f"estimate and truth must each hold {mesh.num_cells} values, one per cell."
        )
    return arrays


def relative_error(mesh: Mesh, estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the L2 norm of ``estimate - truth``, divided by that of `truth`.

    Parameters
    ----------
    mesh : Mesh
        The body. Its cells count by their area or volume.
    estimate, truth : array_like
        The conductivities, with one value for each cell.

    Examples
    --------
    >>> aet.phantom.relative_error(aet.mesh.unit_disc(1), np.full(6, 6.0), np.full(6, 4.0))
    0.5
    """
    mesh = as_mesh(mesh)
    estimate, truth = _cell_values(mesh, estimate, truth)
    return float(np.sqrt(mesh.areas @ (estimate - truth) ** 2 / (mesh.areas @ truth**2)))


def log_error(mesh: Mesh, estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the mean of ``abs(log(estimate / truth))`` over the body.

    Unlike `relative_error`, it weighs poor conductors as much as good ones.

    Parameters
    ----------
    mesh : Mesh
        The body. Its cells count by their area or volume.
    estimate, truth : array_like
        The conductivities, with one value for each cell.

    Examples
    --------
    >>> round(aet.phantom.log_error(aet.mesh.unit_disc(1), np.full(6, 1.1), np.ones(6)), 3)
    0.095
    """
    mesh = as_mesh(mesh)
    estimate, truth = _cell_values(mesh, estimate, truth)
    return float(np.average(np.abs(np.log(estimate / truth)), weights=mesh.areas))


def dice(mesh: Mesh, estimate: ArrayLike, truth: ArrayLike, levels: tuple[float, float]) -> float:
    """Return the Dice overlap of the inclusions in two conductivities: 1 if perfect, 0 if none.

    A cell counts as inclusion when it is nearer to ``levels[1]`` than to ``levels[0]``.

    Parameters
    ----------
    mesh : Mesh
        The body. Its cells count by their area or volume.
    estimate, truth : array_like
        The conductivities, with one value for each cell.
    levels : (float, float)
        The conductivities of the background and of the inclusions.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(1)
    >>> round(aet.phantom.dice(mesh, [8, 8, 4, 4, 4, 4], [8, 4, 8, 4, 4, 4], levels=(4, 8)), 3)
    0.5
    """
    mesh = as_mesh(mesh)
    background, inclusion = (number(level, "levels") for level in levels)
    found, true = (
        np.abs(field - inclusion) < np.abs(field - background)
        for field in _cell_values(mesh, estimate, truth)
    )
    total = mesh.areas @ found + mesh.areas @ true
    return float(2 * (mesh.areas @ (found & true)) / total) if total else 1.0
