"""The geometry of the data: power densities on cells, at vertices or at points."""

from collections.abc import Hashable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.collections import Collection
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .._checks import choice, coordinates, digest, frozen, integer, real_array
from .._linalg import aligned_zeros, multiply
from .._types import Array, Points
from .._upstream import register_identity_geometry
from ..mesh import (
    Mesh,
    as_mesh,
    cells_to_vertices,
    interpolation_matrix,
    locate,
    mass_matrix,
    require_inside,
    vertex_areas,
)
from ..plotting import draw_field, panels
from ._base import KeyedGeometry
from ._footprint import checked_blur, checked_pixel, footprint


class PowerDensityField(KeyedGeometry):
    """Power densities as one flat vector, pair after pair: h11, h12, ..., h22, ...

    This is the range geometry of `model.PowerDensityModel`, which builds it.

    Parameters
    ----------
    mesh : Mesh
    num_inputs : int
    points : None, "vertices" or array_like of shape (n, 2)
        Where each pair is observed: on the cells, at the vertices, or at points in the body.
        A vertex sees the area-weighted mean of its cells. Between centroids and vertices
        the values are interpolated linearly.
    pixel : float or array_like
        The side of a pixel, or one for each axis. Each value is then the mean over the part of
        the body in the pixel about its point.
    blur : float
        The standard deviation of a Gaussian point spread, which weights that mean.

    Attributes
    ----------
    location : {"cells", "vertices", "points"}
    points : ndarray, shape (n, 2)
        The positions of the values; centroids for cells.
    pairs : list of (int, int)
        The zero-based pairs of inputs.

    Examples
    --------
    >>> field = aet.geometry.PowerDensityField(aet.mesh.unit_disc(2), 2, points="vertices")
    >>> field.split(np.zeros(field.par_dim)).shape
    (3, 19)
    """

    _FIXED = ("num_inputs", "pairs", "location", "points", "cells", "pixel", "blur")

    def __init__(
        self,
        mesh: Mesh,
        num_inputs: int = 1,
        *,
        points: Points = None,
        pixel: ArrayLike = 0.0,
        blur: float = 0.0,
    ) -> None:
        self._mesh = mesh = as_mesh(mesh)
        self.num_inputs = integer(num_inputs, "num_inputs")
        self.pairs = list(combinations_with_replacement(range(self.num_inputs), 2))
        self.blur = checked_blur(mesh, blur)
        means = self.blur > 0 or np.any(pixel)
        if points is None or isinstance(points, str):
            self.location = choice(points or "cells", "points", ("cells", "vertices"))
            on_cells = self.location == "cells"
            self.points = mesh.centroids if on_cells else mesh.vertices
            self.cells = np.arange(mesh.num_cells * on_cells)  # of each point; none for vertices
            factors = [] if on_cells else [cells_to_vertices(mesh)]
        else:
            self.location, self.points = "points", frozen(coordinates(points, mesh.dimension))
            found = locate(mesh, self.points)
            require_inside(mesh, self.points, found)
            self.cells, factors = found.cells, [] if means else [interpolation_matrix(mesh, found)]
        self.pixel = frozen(checked_pixel(mesh, pixel))
        if means:
            cells = self.cells if self.cells.size else locate(mesh, self.points).cells
            factors = footprint(mesh, self.points, cells, self.pixel, self.blur)
        self._factors = factors  # from one pair's cell values to its data, one after another
        self._points_digest = digest(self.points, self.pixel, self.blur)

    @property
    def _key(self) -> tuple[Hashable, ...]:
        return (self.num_inputs, self.location, self._points_digest)

    @property
    def par_shape(self) -> tuple[int]:
        """Pairs times points."""
        return (len(self.pairs) * len(self.points),)

    @property
    def fun_shape(self) -> tuple[int]:
        """Pairs times points."""
        return self.par_shape

    def fun2par(self, funvals: Array) -> Array:
        """The values themselves."""
        return funvals

    @cached_property
    def weights(self) -> Array:
        """The area that each point stands for; the weights sum to the body's area."""
        mesh = self.mesh
        if self.location != "points":
            return mesh.areas if self.location == "cells" else vertex_areas(mesh)
        held = np.bincount(self.cells, minlength=mesh.num_cells)
        weights = mesh.areas[self.cells] / held[self.cells]
        nearest = cKDTree(self.points).query(mesh.centroids[held == 0])[1]
        return weights + np.bincount(nearest, mesh.areas[held == 0], len(weights))

    @cached_property
    def mass(self) -> sp.csr_matrix:
        """M, such that one pair's squared L2 norm is fᵀ M f."""
        if self.location == "vertices":
            return mass_matrix(self.mesh)
        return sp.diags(self.weights, format="csr")

    def split(self, values: ArrayLike) -> Array:
        """Flat values as an array of shape (pairs, points), after checking their number."""
        array = real_array(values, "The data")
        shape = (len(self.pairs), len(self.points))
        if array.shape in (self.par_shape, shape) or (shape[0] == 1 and array.shape[::-1] == shape):
            return array.reshape(shape)
        raise ValueError(
            f"The data have shape {array.shape}, but {self.num_inputs} input(s) observed at "
            f"{shape[1]} {self.location} give a length of {self.par_dim}: {shape[0]} pair(s), one "
            "after the other (h11, h12, ..., h22, ...). Check the inputs and the points."
        )

    def norm(self, values: ArrayLike, order: int = 2) -> Array:
        """The L1 or L2 function norm of each pair; missing values count as zero.

        L1 norms use `weights`, as do L2 norms except at vertices, which use the mass matrix.
        """
        pairs = self.split(values)
        pairs = np.where(np.isnan(pairs), 0, pairs)
        if order == 1:
            return np.abs(pairs) @ self.weights
        if order == 2:
            return np.sqrt(np.einsum("pn,np->p", pairs, self.mass @ pairs.T))
        raise ValueError(f"order must be 1 or 2, not {order!r}.")

    def observe(self, on_cells: Array) -> Array:
        """From shape (pairs, cells) to flat values; a further axis holds several of either."""
        return _each_pair(self._factors, on_cells).reshape(-1, *on_cells.shape[2:])

    def observe_adjoint(self, values: Array) -> Array:
        """The transpose of `observe`."""
        pairs = values.reshape(len(self.pairs), len(self.points), *values.shape[1:])
        return _each_pair(self._transposes, pairs)

    @cached_property
    def _transposes(self) -> list[sp.csr_matrix]:
        return [factor.T.tocsr() for factor in reversed(self._factors)]

    def _plot(self, values: ArrayLike, **style: Any) -> list[Collection]:
        fields = np.asarray(values, dtype=float).T.reshape(-1, len(self.points))
        points = self.points if self.location == "points" else None
        images, inputs = [], self.marked_inputs()
        for k, (ax, field) in enumerate(zip(panels(len(fields)), fields, strict=True)):
            i, j = self.pairs[k % len(self.pairs)]
            options = {"label": f"$h_{{{i + 1},{j + 1}}}$", **style}
            images.append(draw_field(ax, self.mesh, field, inputs=inputs, points=points, **options))
        return images

    def __repr__(self) -> str:
        return f"PowerDensityField[{len(self.pairs)} pair(s) at {len(self.points)} {self.location}]"


def _each_pair(factors: list[sp.csr_matrix], pairs: Array) -> Array:
    for matrix in factors:
        out = aligned_zeros(len(pairs), matrix.shape[0], *pairs.shape[2:])
        for pair, onto in zip(pairs, out, strict=True):
            multiply(matrix, pair, onto)
        pairs = out
    return pairs


def as_field(geometry: object) -> PowerDensityField:
    """The geometry of power densities, from itself or from a model."""
    field = getattr(geometry, "range_geometry", geometry)
    if not isinstance(field, PowerDensityField):
        raise TypeError(
            f"Expected the data's geometry, not {type(geometry).__name__}. Pass the model, or "
            "aet.geometry.PowerDensityField(mesh, num_inputs, points=points)."
        )
    return field


register_identity_geometry(PowerDensityField)
