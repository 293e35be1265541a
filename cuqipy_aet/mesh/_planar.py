"""From valid loops to a mesh, with vertices at given places and with named stretches."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import coordinates, frozen, real_array
from .._util.errors import Message
from .._util.types import Array
from ._curve import Curve, smoothed
from ._loops import encloses, find_contact, planar
from ._mesh import Mesh
from ._sizes import SIZE
from ._triangles import triangulate

Ends = ArrayLike | Mapping[str, ArrayLike] | None
TOUCHING = 1e-4  # of the size: no cells fit through a narrower gap
_ASTRAY = 0.1  # of the outline's extent: an end that is farther from it is a mistake
_ATTEMPTS = 12  # to keep the sides of narrow gaps apart


def mesh_loops(loops: Sequence[Array], kept: Sequence[Array], size: float, ends: Ends) -> Mesh:
    """Mesh an outline and its holes, all counter-clockwise; `kept` marks points to keep."""
    points, names = _read_ends(ends)
    kept = [each.copy() for each in kept]
    for attempt in range(_ATTEMPTS):
        curves = [smoothed(loop, size, each) for loop, each in zip(loops, kept, strict=True)]
        owners, marks = _snapped(curves, points, size)
        rims = [curve.divided(marks[owners == k]) for k, curve in enumerate(curves)]
        contact = find_contact(rims, TOUCHING * size / 2)
        strays = [rim[0] for rim in rims[1:] if not encloses(rims[0], rim[0])]
        if contact is None and not strays:
            break
        # Edges have cut across a narrow gap, so there they must follow the given points.
        place = strays[0] if contact is None else contact.place
        for loop, each in zip(loops, kept, strict=True):
            each |= np.abs(loop - place) < size * 2.0 ** (attempt - 1)
    else:
        cause = (
            f"The boundary nearly touches itself at ({place.real:.6g}, {place.imag:.6g}). "
            "Widen or close the gap there, or give a smaller "
        )
        raise ValueError(Message(cause, SIZE, "."))
    mesh = Mesh(*triangulate(rims, size))
    firsts = mesh.vertex_map[np.cumsum([0, *map(len, rims[:-1])])]
    starting = {vertex: loop for loop in mesh.boundary_loops for vertex in loop.tolist()}
    paths = [starting[first][:: -1 if k else 1] for k, first in enumerate(firsts.tolist())]
    for k, path in enumerate(paths):
        mesh.groups[f"hole{k}" if k else "outline"] = _edges(np.append(path, path[0]))
    for k, name in enumerate(names):
        if owners[2 * k] != owners[2 * k + 1]:
            raise ValueError(
                f"The ends of {name!r} lie on different boundaries. Put both on the outline, or "
                "both on one hole."
            )
        pair = curves[owners[2 * k]].at(marks[2 * k : 2 * k + 2])
        mesh.groups[name] = _stretch(mesh, paths[owners[2 * k]], pair, name)
    return mesh


def _read_ends(ends: Ends) -> tuple[Array, list[str]]:
    """All the points, and the name of each pair of them if they have names."""
    names = []
    if isinstance(ends, Mapping):
        names, pairs = list(map(str, ends)), [real_array(each, "ends") for each in ends.values()]
        for name, pair in zip(names, pairs, strict=True):
            if pair.shape != (2, 2):
                raise ValueError(
                    f"The ends of {name!r} must be two points, ((x, y), (x, y)), where it starts "
                    f"and stops counter-clockwise, not an array of shape {pair.shape}."
                )
        ends = np.array(pairs)
    points = real_array([] if ends is None else ends, "ends")
    if points.size == 0:
        return np.empty(0, dtype=complex), []
    points = points.reshape(-1, 2) if points.shape[-1:] == (2,) else points
    return coordinates(points, 2, "ends") @ [1, 1j], names


def _snapped(curves: Sequence[Curve], points: Array, size: float) -> tuple[Array, Array]:
    """The curve that is nearest to each point, and the mark on it."""
    found = np.array([[curve.nearest(point) for curve in curves] for point in points])
    found = found.reshape(len(points), len(curves), 2)
    owners = found[..., 0].argmin(axis=1)
    distances, marks = found[np.arange(len(points)), owners].T
    reach = max(size, _ASTRAY * np.ptp(planar(curves[0].points), axis=0).max())
    if (far := np.flatnonzero(distances > reach)).size:
        point = points[far[0]]
        raise ValueError(
            f"The end ({point.real:.6g}, {point.imag:.6g}) lies {distances[far[0]]:.3g} from the "
            "boundary. Give points on it, in the same unit of length."
        )
    return owners, marks


def _stretch(mesh: Mesh, path: Array, pair: Array, name: str) -> Array:
    first, last = np.abs(mesh.vertices[path] @ [1, 1j] - pair[:, None]).argmin(axis=1)
    if first == last:
        raise ValueError(f"{name!r} starts where it stops. Move its ends apart.")
    return _edges(np.roll(path, -first)[: (last - first) % len(path) + 1])


def _edges(path: Array) -> Array:
    return frozen(np.column_stack([path[:-1], path[1:]]))
