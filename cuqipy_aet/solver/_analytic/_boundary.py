"""Boundary values of the angle and the conductivity: given, or read from the data."""

import numpy as np

from ..._util.checks import coordinates, evaluate, real_array
from ..._util.types import Array, Field
from ...boundary import Inputs, require_flat, require_voltages
from ...mesh import Mesh, as_mesh, cells_to_vertices
from ...pde import ConductivityPDE
from ._conditions import electric_fields
from ._frame import Frame


def gradient_angle(mesh: Mesh, conductivity: Field, inputs: Inputs) -> Array:
    """The direction of ∇u for the first input on each cell, in radians from the x-axis.

    This is the angle that `AnalyticSolver` takes as `boundary_angle` and reports as "angle".

    Parameters
    ----------
    mesh : Mesh
    conductivity : float, array_like or callable
    inputs : Inputs

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.from_functions(mesh, lambda x, y: x + y)
    >>> np.allclose(aet.solver.gradient_angle(mesh, 3.0, inputs), np.pi / 4)
    True
    """
    require_flat(mesh := as_mesh(mesh))
    pde = ConductivityPDE(require_voltages(inputs, mesh)[0])
    return np.angle(electric_fields(pde, conductivity)[0])


def given_values(mesh: Mesh, field: Field, name: str, *, is_angle: bool = False) -> Array:
    """A user's number, function or array at the boundary vertices; NaN where unknown."""
    loop = mesh.boundary_vertices
    if callable(field):
        values = evaluate(field, mesh.vertices[loop])
    elif (values := real_array(field, name)).ndim == 0:
        values = np.full(len(loop), values)
    elif values.shape == (mesh.num_cells,):
        mean = cells_to_vertices(mesh)[loop]
        values = np.angle(mean @ np.exp(1j * values)) if is_angle else mean @ values
    elif values.shape == (mesh.num_vertices,):
        values = values[loop]
    elif values.shape != loop.shape:
        raise ValueError(
            f"{name} must be a number, a function of (x, y), or one value per cell "
            f"({mesh.num_cells}), per vertex ({mesh.num_vertices}) or per entry of "
            f"mesh.boundary_vertices ({len(loop)}), but has shape {values.shape}."
        )
    if np.isinf(values).any() or np.isnan(values).all() or (not is_angle and (values <= 0).any()):
        raise ValueError(
            f"{name} must be finite{'' if is_angle else ' and positive'}. Mark single unknown "
            "values with NaN, or give None to take all from the data."
        )
    return values


def anchor_index(inputs: Inputs, anchor: object, conductivity: Array | None) -> int:
    """The place among ``mesh.boundary_vertices`` of the vertex nearest to a user's point."""
    point = coordinates(real_array(anchor, "anchor").reshape(1, -1), 2, "anchor")
    outline = inputs.mesh.vertices[inputs.mesh.boundary_vertices]
    distances = np.hypot(*(outline - point).T)
    index = int(distances.argmin())
    if distances[index] > np.hypot(*(np.roll(outline, 1, axis=0) - outline).T).max():
        raise ValueError(
            f"anchor must lie on the boundary, whose nearest vertex is {outline[index]}."
        )
    known = tangential_slopes(inputs).any(axis=0) if conductivity is None else conductivity > 0
    if not known[index]:
        raise ValueError(
            "The conductivity at anchor is not known, and the data tell it only on Γ1. "
            "Give boundary_conductivity there, or move the anchor."
        )
    return index


def tangential_slopes(inputs: Inputs) -> Array:
    """Each input's derivative along the boundary at its vertices, shape (inputs, vertices)."""
    loop = inputs.mesh.boundary_vertices
    points, voltages = inputs.mesh.vertices[loop], inputs.vertex_values()[:, loop]
    chords = np.hypot(*(np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)).T)
    rises = np.roll(voltages, -1, axis=1) - np.roll(voltages, 1, axis=1)
    return np.where(np.abs(rises) > 1e-12 * np.ptp(voltages, axis=1)[:, None], rises, 0) / chords


def from_data(mesh: Mesh, slopes: Array, frame: Frame, uniform: Frame) -> tuple[Array, Array]:
    """θ and log σ at the boundary vertices, each less its value in a uniform body.

    Where the voltages vary, the tangential parts of s_1 and s_2 are √σ times their `slopes`,
    which gives θ and σ. Elsewhere both fields are normal to the boundary, which gives θ alone,
    and log σ is NaN. Taking the difference cancels the tangent, and most of the mesh error.
    """
    loop = mesh.boundary_vertices
    driven = slopes.any(axis=0)
    slope = np.where(driven, slopes[0] - 1j * slopes[1], 1)

    def along_tangent(source: Frame) -> Array:
        """exp(iθ) / √σ, divided by the unit tangent."""
        nu = source.distortion[loop]
        return (slope - np.conj(nu * slope)) / (source.size[loop] * (1 - np.abs(nu) ** 2))

    ratio = along_tangent(frame) / along_tangent(uniform)
    normal = np.angle(uniform.distortion[loop] * frame.distortion[loop].conj()) / 2
    return (
        np.where(driven, np.angle(ratio), normal),
        np.where(driven, -2 * np.log(np.abs(ratio)), np.nan),
    )
