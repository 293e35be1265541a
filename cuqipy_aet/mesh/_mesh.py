"""The mesh class, and the check that an argument is a mesh."""

from collections.abc import Mapping
from functools import cached_property
from math import gamma

import numpy as np
from numpy.typing import ArrayLike

from .._formats import FRAMES
from .._util.arrays import digest, frozen
from .._util.checks import choice
from .._util.guard import Guarded
from .._util.types import Array
from ._clean import clean
from ._simplex import Facets, hat_gradients, signed_areas


class Mesh(Guarded):
    """A connected mesh of triangles in a plane or of tetrahedra, in any unit of length.

    The order of the cells is kept. Unused vertices are dropped, repeated ones merged and
    mirrored cells turned. Meshes with the same vertices and cells compare equal.

    Parameters
    ----------
    vertices : array_like, shape (n, 2) or (n, 3)
        The coordinates. For triangles, a third column must be nearly constant, and is dropped.
    cells : array_like, shape (m, 3) or (m, 4)
        The corners of each triangle or tetrahedron, numbered from 0 or from 1.
    groups : mapping of str to array_like, optional
        Named sets of facets, numbered like `cells`: edges (k, 2) in a plane, and triangles (k, 3)
        on a solid. `boundary.arc_by_group` and `boundary.Electrodes` take their names.
    frame : {"LPS", "RAS"}, optional
        The anatomical coordinate system of the vertices. The readers of medical images convert
        their coordinates to it.

    Attributes
    ----------
    vertices : ndarray, shape (num_vertices, dimension)
        The coordinates. Like all arrays of a mesh, they are read-only.
    cells : ndarray, shape (num_cells, dimension + 1)
        The corners of each cell, numbered from 0, in counter-clockwise or right-handed order.
    facets : named tuple
        The edges of triangles or the faces of tetrahedra, as rows of vertices. ``facets.outer``
        are those on the boundary, and ``facets.owners`` their cells. ``facets.inner`` are the
        others, and ``facets.neighbours`` the two cells at each.
    vertex_map : ndarray
        For each vertex given, its index in `vertices`, or -1 if no cell uses it.
    groups : dict of str to ndarray
        The named sets of facets, as rows of indices into `vertices`.
    digest : str
        A hash of the vertices and cells, which is the same in every process.

    Examples
    --------
    >>> square = aet.mesh.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[1, 2, 3], [1, 3, 4]])
    >>> square.areas
    array([0.5, 0.5])
    """

    _FIXED = ("vertices", "cells", "facets", "digest")
    _frame: str | None = None

    def __init__(
        self,
        vertices: ArrayLike,
        cells: ArrayLike,
        *,
        groups: Mapping[str, ArrayLike] | None = None,
        frame: str | None = None,
    ) -> None:
        self.frame = frame
        cleaned = clean(vertices, cells)
        self.vertices = frozen(cleaned.vertices)
        self.cells = frozen(cleaned.cells)
        self.facets = Facets(*map(frozen, cleaned.facets))
        self.vertex_map = frozen(cleaned.vertex_map)
        self.groups: dict[str, Array] = {}
        for name, facets in (groups or {}).items():
            ends = np.asarray(facets, dtype=np.int64)
            width = ends.shape[-1] if ends.size and ends.ndim > 1 else self.dimension
            if ends.size % self.dimension or width != self.dimension:
                raise ValueError(
                    f"Group {name!r} must have shape (k, {self.dimension}), with the corners of "
                    f"one facet in each row, not {ends.shape}."
                )
            ends = ends.reshape(-1, self.dimension) - cleaned.base
            if ends.size and not 0 <= ends.min() <= ends.max() < len(self.vertex_map):
                raise ValueError(f"Group {name!r} refers to a vertex that the mesh does not have.")
            ends = self.vertex_map[ends]
            self.groups[str(name)] = frozen(ends[(ends >= 0).all(axis=1)])
        self.digest = digest(self.vertices, np.sort(self.cells, axis=1))

    @property
    def frame(self) -> str | None:
        """The anatomical coordinate system of the vertices: "LPS", "RAS", or None if unknown."""
        return self._frame

    @frame.setter
    def frame(self, value: str | None) -> None:
        self._frame = None if value is None else choice(value, "frame", FRAMES)

    @property
    def dimension(self) -> int:
        """The number of coordinates: 2 for triangles and 3 for tetrahedra."""
        return self.vertices.shape[1]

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
        """The centre of each cell, with shape (num_cells, dimension)."""
        return frozen(self.vertices[self.cells].mean(axis=1))

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle, or the volume of each tetrahedron."""
        return frozen(signed_areas(self.vertices, self.cells))

    @cached_property
    def widths(self) -> Array:
        """The width of each cell: the short side of a right isosceles cell of the same measure."""
        return frozen((gamma(self.dimension + 1) * self.areas) ** (1 / self.dimension))

    @cached_property
    def gradients(self) -> Array:
        """The gradient of each corner's hat function, shape (cells, corners, dimension)."""
        return frozen(hat_gradients(self.vertices, self.cells))

    @cached_property
    def center(self) -> Array:
        """The body's centre of area or of volume."""
        return frozen(self.areas @ self.centroids / self.areas.sum())

    @cached_property
    def radius(self) -> float:
        """The radius of a disc or ball of the same measure: the body's own unit of length."""
        half = self.dimension / 2
        return float((self.areas.sum() * gamma(half + 1) / np.pi**half) ** (1 / self.dimension))

    @cached_property
    def boundary_loops(self) -> tuple[Array, ...]:
        """The vertices along each closed boundary of a planar mesh, as arrays of indices.

        The outer boundary comes first and runs counter-clockwise. The holes follow, clockwise.
        """
        if self.dimension != 2:
            raise ValueError(
                "A solid's boundary is a surface, so it has no arcs or angles. Use electrodes, "
                "mesh groups or functions of (x, y, z)."
            )
        following = dict(self.facets.outer.tolist())
        loops = []
        while following:
            loop = [min(following)]
            while (vertex := following.pop(loop[-1])) != loop[0]:
                loop.append(vertex)
            loops.append(frozen(np.array(loop, dtype=np.int64)))

        def enclosed(loop: Array) -> float:
            x, y = (self.vertices[loop] - self.center).T
            return float(x @ np.roll(y, -1) - y @ np.roll(x, -1))

        return tuple(sorted(loops, key=enclosed, reverse=True))

    @cached_property
    def boundary_vertices(self) -> Array:
        """The indices of all boundary vertices; on a planar mesh, in `boundary_loops`' order."""
        if self.dimension != 2:
            return frozen(np.unique(self.facets.outer))
        return frozen(np.concatenate(self.boundary_loops))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        holes = len(self.boundary_loops) - 1 if self.dimension == 2 else 0
        note = f", {holes} hole{'s' * (holes > 1)}" if holes else ""
        return f"Mesh({self.num_vertices} vertices, {self.num_cells} cells{note})"


def as_mesh(mesh: object) -> Mesh:
    """Return a `Mesh` as it is, or convert a dolfin mesh without importing dolfin."""
    if isinstance(mesh, Mesh):
        return mesh
    vertices, cells = getattr(mesh, "coordinates", None), getattr(mesh, "cells", None)
    if callable(vertices) and callable(cells):
        return Mesh(vertices(), cells())
    raise TypeError(
        f"Expected a mesh, not {type(mesh).__name__}. Make one with aet.mesh.unit_disc(rings), "
        "aet.mesh.Mesh(vertices, cells) or aet.mesh.read(path)."
    )


def same_cells(mesh: Mesh, vertices: Array, cells: Array) -> bool:
    """Tell whether arrays hold the mesh's cells in the same order, with corners in any order."""
    if cells.shape != mesh.cells.shape or vertices.shape[1] != mesh.dimension:
        return False
    distances = np.abs(vertices[cells].mean(axis=1) - mesh.centroids)
    return bool(distances.max() <= 1e-9 * mesh.radius)
