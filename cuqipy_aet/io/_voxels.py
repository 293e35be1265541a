"""Tell which coordinate runs along which index of an array of voxels.

Three orders are in common use, so none is assumed: it follows from the lengths of the axes, or
from the body's shape, or is given.
"""

from itertools import permutations

import numpy as np

from .._errors import MeshMismatch, Message, Option
from .._types import Array
from ..mesh import locate
from ._frame import spread_axes
from ._request import Request
from ._table import Table

ORDERS = tuple(map("".join, permutations("xyz")))
_CLEARLY = 4  # times as many voxels outside the body rule an order out
_TRIED = 20_000  # voxels; enough to find the sides on which an order leaves the body


def place_voxels(table: Table, request: Request, filled: Array) -> None:
    """Give a table of voxels its columns x, y and z; `filled` marks the rows of the body."""
    if table.voxels is None:
        return
    shape, centres, order, form = table.voxels
    axes, mesh = dict(zip("xyz", centres, strict=True)), request.mesh
    if mesh is not None and mesh.dimension != 3:
        raise MeshMismatch(
            f"The values are three-dimensional, with shape {shape}, but the mesh is planar. Give "
            "a mesh of tetrahedra, or keep one slice."
        )
    fitting = [
        each
        for each in ([order] if order else ORDERS)
        if tuple(len(axes[name]) for name in each) == shape
    ]
    if not fitting:
        lengths = "{}, {} and {}".format(*map(len, axes.values()))
        cause = f"The grid has shape {shape}, but x, y and z have {lengths} entries. "
        check = (", and check ", Option("axes")) if order else ()
        raise ValueError(
            Message(cause, "Give the centres of the voxels, not their edges", *check, ".")
        )

    def points(order: str, rows: Array) -> Array:
        indices = dict(zip(order, np.unravel_index(rows, shape), strict=True))
        return np.column_stack([axis[indices[name]] for name, axis in axes.items()])

    if not all(np.isfinite(axis).all() for axis in axes.values()):
        raise ValueError("The axes x, y and z must be finite. Give the centre of every voxel.")
    if len(fitting) > 1:
        if mesh is None:
            raise _undecided(f"The voxels' indices could be in the order {' or '.join(fitting)}.")
        rows = np.random.default_rng(0).permutation(np.flatnonzero(filled))[:_TRIED]
        tried = request.length_scale * np.vstack([points(each, rows) for each in fitting])
        outside = (locate(mesh, tried).cells < 0).reshape(len(fitting), -1).sum(axis=1)
        fitting = [_within_body(table, fitting, outside)]
    spread_axes(table, centres, fitting[0], request, form)
    table.columns |= {name: table.columns[name].ravel() for name in "xyz"}


def _within_body(table: Table, orders: list[str], outside: Array) -> str:
    """The only order that leaves no value outside, or far fewer than any other."""
    inside = [
        order
        for order, count in zip(orders, outside, strict=True)
        if count <= _CLEARLY * outside.min()
    ]
    if len(inside) > 1 and outside.min():
        raise _undecided(
            "Values lie outside the mesh in every order of the voxels' indices, so the body does "
            "not tell the order."
        )
    if len(inside) > 1:
        listed = " or ".join(inside)
        raise _undecided(f"The voxels fit the body with their indices in the order {listed}.")
    text = (
        f"The voxels' indices are taken in the order {inside[0]}, which alone fits the body. Give "
    )
    table.notes.append(Message(text, Option("axes", inside[0]), " to confirm it."))
    return inside[0]


def _undecided(cause: str) -> ValueError:
    ways = (
        *(Option("axes", "xyz"), " if h11[i, j, k] lies at (x[i], y[j], z[k]), "),
        *(Option("axes", "yxz"), " for meshgrid's default, or "),
        *(Option("axes", "zyx"), " for a stack of images."),
    )
    return ValueError(Message(cause, " Save x, y and z as meshgrids, or give ", *ways))
