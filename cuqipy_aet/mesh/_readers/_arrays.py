"""Find a mesh among the named arrays of a MAT or NPZ file."""

from contextlib import suppress

import numpy as np

from ..._arrays import describe
from ..._checks import real_array
from ..._types import Array
from .._clean import check_size, is_flat
from .._mesh import Mesh
from ._cells import from_blocks, volume_error

# Single letters count only where no full name is found: t may as well be a time.
_VERTICES = (
    "vertices verts vertex nodes node points pts coordinates coords coord xy",
    "p v g",
)
_CELLS = (
    "cells triangles elements elements3 elems elem element faces tri tris simplices "
    "connectivity connectivitylist",
    "t f h",
)


def from_arrays(arrays: dict[str, Array]) -> tuple[Mesh, list[str]]:
    """The mesh, and notes on what had to change."""
    points, cells = _find(arrays, _VERTICES), _find(arrays, _CELLS)
    if points is None:
        x, y, z = (_find(arrays, (name,), matrix=False) for name in "xyz")
        if x is not None and y is not None and x.size == y.size:
            axes = [x, y] if z is None or z.size != x.size else [x, y, z]
            points = np.column_stack([axis.ravel(order="F") for axis in axes])
    if points is None or cells is None:
        raise ValueError(
            f"The file has no matrix of {'vertices' if points is None else 'cells'}. Name the "
            f"arrays vertices and cells, nodes and elements, or p and t. {describe(arrays)}"
        )
    check_size(max(points.shape), max(cells.shape))
    if points.shape[1] not in (2, 3) or len(points) < 3:
        points, cells = points.T, cells.T
    if points.shape[1] not in (2, 3):
        raise ValueError(f"The vertices have shape {points.T.shape}; expected (n, 2) or (2, n).")
    if cells.shape[1] in (4, 8, 10) or len(cells) in (4, 8, 10):
        finite = points[np.isfinite(points).all(axis=1)]
        if 3 not in cells.shape and len(finite) and not is_flat(finite):
            raise volume_error("hexahedron" if min(cells.shape) == 8 else "tetra")
    errors = []
    for layout in (cells, cells.T):  # in a tiny mesh the shape alone does not tell
        if layout.shape[1] in (3, 4, 6, 7):
            try:
                return _build(points, layout)
            except ValueError as error:
                errors.append(error)
    if errors:
        raise errors[0]
    raise ValueError(f"The cells have shape {cells.shape}; expected (m, 3) or (3, m).")


def _find(arrays: dict[str, Array], tiers: tuple[str, ...], *, matrix: bool = True) -> Array | None:
    for names in tiers:
        found = {
            name: real_array(array, name)
            for name, array in arrays.items()
            if name.rpartition(".")[2].lower() in names.split()
            and (not matrix or (array.ndim == 2 and array.size >= 3))
        }
        if found:
            first = next(iter(found.values()))
            if not all(np.array_equal(first, other, equal_nan=True) for other in found.values()):
                raise ValueError(
                    f"The arrays {' and '.join(found)} differ, and each could be part of the "
                    "mesh. Save one mesh in a file of its own."
                )
            return first
    return None


def _build(points: Array, cells: Array) -> tuple[Mesh, list[str]]:
    """Columns after the third are a fourth corner, midpoints or a subdomain number."""
    width = cells.shape[1]
    if width == 4 and np.array_equal(cells, np.rint(cells)) and np.diff(np.sort(cells)).all():
        # With a subdomain number taken for a corner, cells would overlap.
        with suppress(ValueError):
            base = int(cells.min() > 0)
            return from_blocks(points, [("quad", cells - base)], {})
    note = f"{len(cells)} cells are of higher order; only their corner vertices are used."
    return Mesh(points, cells[:, :3]), [note] * (width > 4)
