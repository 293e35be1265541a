"""The mesh class."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import digest, frozen
from .._types import Array
from ._clean import boundary_edges, clean, signed_areas


class Mesh:
    """A connected triangle mesh of a planar body, in any unit of length.

    The order of the cells is kept. Unused vertices are dropped, repeated ones merged and
    clockwise cells turned. Meshes with the same vertices and cells compare equal.

    Parameters
    ----------
    vertices : array_like, shape (n, 2) or (n, 3)
        Coordinates. A third column must be nearly constant, and is dropped.
    cells : array_like, shape (m, 3)
        The corners of each triangle, numbered from 0 or from 1.
    groups : mapping of str to array_like, optional
        Named sets of edges, each of shape (k, 2) and numbered like `cells`, from which
        `boundary.arc_by_group` takes Γ1.

    Attributes
    ----------
    vertices, cells : ndarray
        Read-only; cells are zero-based and counter-clockwise.
    vertex_map : ndarray
        For each vertex given, its index in `vertices`, or -1 if no cell uses it.
    groups : dict of str to ndarray
        The named edges, numbered like `cells`.

    Examples
    --------
    >>> square = aet.mesh.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[1, 2, 3], [1, 3, 4]])
    >>> square.areas
    array([0.5, 0.5])
    """

    def __init__(
        self, vertices: Any, cells: Any, *, groups: Mapping[str, Any] | None = None
    ) -> None:
        cleaned = clean(vertices, cells)
        self.vertices = frozen(cleaned.vertices)
        self.cells = frozen(cleaned.cells)
        self.vertex_map = frozen(cleaned.vertex_map)
        self.groups: dict[str, Array] = {}
        for name, edges in (groups or {}).items():
            ends = np.asarray(edges, dtype=np.int64).reshape(-1, 2) - cleaned.base
            if ends.size and not 0 <= ends.min() <= ends.max() < len(self.vertex_map):
                raise ValueError(f"Group {name!r} refers to a vertex that the mesh does not have.")
            ends = self.vertex_map[ends]
            self.groups[str(name)] = frozen(ends[(ends >= 0).all(axis=1)])
        self._digest = digest(self.vertices, np.sort(self.cells, axis=1))

    @property
    def num_vertices(self) -> int:
        """The number of vertices."""
        return len(self.vertices)

    @property
    def num_cells(self) -> int:
        """The number of cells."""
        return len(self.cells)

    @cached_property
    def centroids(self) -> Array:
        """The centre of each cell, shape (m, 2)."""
        return frozen(self.vertices[self.cells].mean(axis=1))

    @cached_property
    def areas(self) -> Array:
        """The area of each cell."""
        return frozen(signed_areas(self.vertices, self.cells))

    @cached_property
    def center(self) -> Array:
        """The body's centre of area."""
        return frozen(self.areas @ self.centroids / self.areas.sum())

    @cached_property
    def radius(self) -> float:
        """The radius of a disc of the same area: the body's own unit of length."""
        return float(np.sqrt(self.areas.sum() / np.pi))

    @cached_property
    def boundary_loops(self) -> tuple[Array, ...]:
        """Vertex indices along each boundary: first the outer, counter-clockwise, then holes."""
        following = dict(boundary_edges(self.num_vertices, self.cells).tolist())
        loops = []
        while following:
            loop = [min(following)]
            while (vertex := following.pop(loop[-1])) != loop[0]:
                loop.append(vertex)
            loops.append(frozen(np.array(loop)))

        def enclosed(loop: Array) -> float:
            x, y = (self.vertices[loop] - self.center).T
            return float(x @ np.roll(y, -1) - y @ np.roll(x, -1))

        return tuple(sorted(loops, key=enclosed, reverse=True))

    @cached_property
    def boundary_vertices(self) -> Array:
        """The indices of all boundary vertices, loop after loop."""
        return frozen(np.concatenate(self.boundary_loops))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        holes = len(self.boundary_loops) - 1
        note = f", {holes} hole{'s' * (holes > 1)}" if holes else ""
        return f"Mesh({self.num_vertices} vertices, {self.num_cells} cells{note})"


def as_mesh(mesh: Any) -> Mesh:
    """Accept our meshes, and dolfin's without importing dolfin."""
    if isinstance(mesh, Mesh):
        return mesh
    if callable(getattr(mesh, "coordinates", None)) and callable(getattr(mesh, "cells", None)):
        return Mesh(mesh.coordinates(), mesh.cells())
    raise TypeError(
        f"Expected a mesh, not {type(mesh).__name__}. Make one with aet.mesh.unit_disc(rings), "
        "aet.mesh.Mesh(vertices, cells) or aet.mesh.read(path)."
    )
