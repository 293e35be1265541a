"""Tell which coordinate runs along which index of an array of voxels.

Three orders are in common use, so none is assumed: it follows from the lengths of the axes, or
from the body's shape, or is given.
"""

from itertools import permutations

import numpy as np

from .._errors import MeshMismatch, Message, Option
from .._types import Array
from ..mesh import Mesh, locate
from ._table import Table

ORDERS = tuple(map("".join, permutations("xyz")))
_TRIED = 20_000  # voxels; enough to find the sides on which an order leaves the body


def take_axes(
    columns: dict[str, Array], shape: tuple[int, ...]
) -> tuple[tuple[int, ...], list[Array]] | None:
    """Take x, y and z from the columns if they are axes. Meshgrids stay."""
    if not set("xyz") <= columns.keys():
        raise ValueError(
            f"The values have shape {shape}, a grid of voxels, which needs arrays x, y and z: the "
            "centres, as axes or as meshgrids. If it holds several quantities, save each as a "
            "grid or a vector of its own."
        )
    if any(columns[name].ndim > 1 for name in "xyz"):
        return None
    return shape, [columns.pop(name) for name in "xyz"]


def place_voxels(
    table: Table, mesh: Mesh, measured: Array, length_scale: float, order: str | None
) -> None:
    """Give a table of voxels its columns x, y and z; `measured` marks the rows with values."""
    if table.voxels is None:
        return
    shape, axes = table.voxels[0], dict(zip("xyz", table.voxels[1], strict=True))
    if mesh.dimension != 3:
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
        rows = np.random.default_rng(0).permutation(np.flatnonzero(measured))[:_TRIED]
        tried = length_scale * np.vstack([points(each, rows) for each in fitting])
        outside = (locate(mesh, tried).cells < 0).reshape(len(fitting), -1).sum(axis=1)
        fitting = [_within_body(table, fitting, outside)]
    table.columns |= dict(zip("xyz", points(fitting[0], np.arange(len(table))).T, strict=True))


def _within_body(table: Table, orders: list[str], outside: Array) -> str:
    """The only order that leaves no value outside; or the best, whose error comes later."""
    inside = [order for order, count in zip(orders, outside, strict=True) if not count]
    if len(inside) > 1:
        cause = (
            f"The voxels fit the body with their indices in the order {' or '.join(inside)}. "
            "Save x, y and z as meshgrids, or give "
        )
        ways = (
            *(Option("axes", "xyz"), " if h11[i, j, k] lies at (x[i], y[j], z[k]), "),
            *(Option("axes", "yxz"), " for meshgrid's default, or "),
            *(Option("axes", "zyx"), " for a stack of images."),
        )
        raise ValueError(Message(cause, *ways))
    best = orders[outside.argmin()]
    text = f"The voxels' indices are taken in the order {best}, which alone fits the body. Give "
    table.notes.append(Message(text, Option("axes", best), " to confirm it."))
    return best
