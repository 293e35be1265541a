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

from .._util.arrays import digest, frozen
from .._util.checks import choice, coordinates, integer, real_array
from .._util.errors import Message, Option
from .._util.types import Array, Field, Points
from .._util.upstream import register_identity_geometry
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
from ._base import KeyedGeometry, cell_values
from ._drawing import draw_field, panels
from ._footprint import (
    Footprint,
    Raster,
    checked_blur,
    checked_pixel,
    checked_psf,
    psf_spacing,
    typical_response,
)


class PowerDensityField(KeyedGeometry):
    """The geometry of the data: where the power densities lie, and what each value averages.

    The data are one flat vector, pair after pair: h11, h12, ..., h22, ... NaN marks a missing
    value. `model.PowerDensityModel` builds this geometry as its `range_geometry`.

    Parameters
    ----------
    mesh : Mesh
        The mesh of the body.
    num_inputs : int
        The number of inputs. Every pair i ≤ j of them has a power density.
    points : None, "vertices" or array_like of shape (n, dimension)
        Where each pair is observed: on the cells, at the vertices, or at points in the body.
        A vertex sees the area-weighted mean of its cells. Between centroids and vertices
        the values are interpolated linearly.
    pixel : float or array_like
        The side of a pixel, or one side for each axis. Each value is then the mean over the part
        of the body that lies in the pixel about its point.
    blur : float
        The standard deviation of a Gaussian point spread, which weights that mean.
    psf : array_like, optional
        The instrument's response on the grid of the points. It has odd sides, its origin in the
        middle, and the rising indices (y, x) or (z, y, x). The data are its convolution with the
        pixel means, which are zero outside the body. It is not normalised.
    coupling : array_like or callable, optional
        A positive factor on each cell. It multiplies the power densities before they are averaged.

    Attributes
    ----------
    location : str
        Where the values lie: "cells", "vertices" or "points".
    points : ndarray
        The position of each value of one pair, a row for each. For cells these are the centroids.
    pairs : list of tuple
        The pairs (i, j) of inputs, counted from zero, in the order of the data.

    Examples
    --------
    >>> field = aet.geometry.PowerDensityField(aet.mesh.unit_disc(2), 2, points="vertices")
    >>> field.split(np.zeros(field.par_dim)).shape
    (3, 19)
    """

    _FIXED = (
        *("num_inputs", "pairs", "location", "points", "cells"),
        *("pixel", "blur", "psf", "coupling"),
    )

    def __init__(
        self,
        mesh: Mesh,
        num_inputs: int = 1,
        *,
        points: Points = None,
        pixel: ArrayLike = 0.0,
        blur: float = 0.0,
        psf: ArrayLike | None = None,
        coupling: Field | None = None,
    ) -> None:
        self._mesh = mesh = as_mesh(mesh)
        self.num_inputs = integer(num_inputs, "num_inputs")
        self.pairs = list(combinations_with_replacement(range(self.num_inputs), 2))
        self.blur = checked_blur(mesh, blur)
        self.psf = None if psf is None else checked_psf(psf, mesh.dimension)
        self.coupling = None if coupling is None else checked_coupling(mesh, coupling)
        averaged = self.is_filtered or np.any(pixel)
        if points is None or isinstance(points, str):
            self.location = choice(points or "cells", "points", ("cells", "vertices"))
            on_cells = self.location == "cells"
            self.points = mesh.centroids if on_cells else mesh.vertices
            self.cells = np.arange(mesh.num_cells * on_cells)  # each point's cell, if it has one
            stages = [] if on_cells else [cells_to_vertices(mesh)]
        else:
            self.location, self.points = "points", frozen(coordinates(points, mesh.dimension))
            found = locate(mesh, self.points)
            require_inside(mesh, self.points, found)
            self.cells = found.cells
            stages = [] if averaged else [interpolation_matrix(mesh, found)]
        pixel = checked_pixel(mesh, pixel)
        self.pixel = frozen(pixel if psf is None else psf_spacing(self.points, pixel))
        self._rasters: list[Raster] = []  # holds one after its first use, which copies share
        self._footprint = self._means = Footprint(stages)
        self._amplification = 1.0
        if averaged:
            self.__dict__.update(self._blur_attributes(self.blur))

    def _blur_attributes(self, blur: float) -> dict[str, Any]:
        """The attributes that depend on the blur, for this value of it."""
        if not self._rasters:
            cells = self.cells if self.cells.size else locate(self.mesh, self.points).cells
            finest = self.blur * (self.psf is None)
            self._rasters.append(Raster(self.mesh, self.points, cells, self.pixel, finest))
        kernel = (raster := self._rasters[0]).kernel(blur, self.psf)
        footprint = means = raster.means(np.abs(kernel))
        own: dict[str, Any] = {"blur": blur, "_means": means}
        if self.psf is not None:
            footprint, own["_amplification"] = raster.filtered(kernel), typical_response(kernel)
        return own | {"_footprint": footprint}

    def _with(self, **attributes: Any) -> "PowerDensityField":
        other = self._copy_with(**attributes)
        other.__dict__.pop("_digest", None)
        return other

    def blurred(self, blur: float) -> "PowerDensityField":
        """Return a copy with another blur. This is cheap after the first call."""
        return self._with(**self._blur_attributes(blur))

    def coupled(self, coupling: Array) -> "PowerDensityField":
        """Return a copy with another coupling, given as one value per cell."""
        return self._with(coupling=coupling)

    def at(self, points: Points) -> "PowerDensityField":
        """Return a field of the same pairs and coupling at `points`, with no pixel or filter."""
        return PowerDensityField(self.mesh, self.num_inputs, points=points, coupling=self.coupling)

    @property
    def is_filtered(self) -> bool:
        """Whether a blur or a point spread mixes the values of several pixels."""
        return self.blur > 0 or self.psf is not None

    @cached_property
    def _digest(self) -> str:
        others = [self.psf, self.coupling] * (self.psf is not None or self.coupling is not None)
        return digest(self.points, self.pixel, self.blur, *others)

    @property
    def _key(self) -> tuple[Hashable, ...]:
        return (self.num_inputs, self.location, self._digest)

    @property
    def par_shape(self) -> tuple[int]:
        """The shape of the flat data: the number of pairs times the number of points."""
        return (len(self.pairs) * len(self.points),)

    @property
    def fun_shape(self) -> tuple[int]:
        """The shape of the function values, which is `par_shape`."""
        return self.par_shape

    def fun2par(self, funvals: Array) -> Array:
        """Return the values unchanged."""
        return funvals

    @cached_property
    def weights(self) -> Array:
        """The area or volume that each point stands for. The weights sum to that of the body."""
        mesh = self.mesh
        if self.location != "points":
            return mesh.areas if self.location == "cells" else vertex_areas(mesh)
        held = np.bincount(self.cells, minlength=mesh.num_cells)
        weights = mesh.areas[self.cells] / held[self.cells]
        nearest = cKDTree(self.points).query(mesh.centroids[held == 0])[1]
        return weights + np.bincount(nearest, mesh.areas[held == 0], len(weights))

    @cached_property
    def mass(self) -> sp.csr_matrix:
        """The sparse matrix M for which the squared L2 norm of one pair's values f is fᵀ M f."""
        if self.location == "vertices":
            return mass_matrix(self.mesh)
        return sp.diags(self.weights, format="csr")

    def split(self, values: ArrayLike) -> Array:
        """Check the number of values, and return them in the shape (pairs, points)."""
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
        """Return the L1 or L2 function norm of each pair. Missing values count as zero.

        At vertices the L2 norm uses the mass matrix. All other norms use `weights`.
        """
        pairs = self.split(values)
        pairs = np.where(np.isnan(pairs), 0, pairs)
        if order == 1:
            return np.abs(pairs) @ self.weights
        if order == 2:
            return np.sqrt(np.einsum("pn,np->p", pairs, self.mass @ pairs.T))
        raise ValueError(f"order must be 1 or 2, not {order!r}.")

    def observe(self, on_cells: Array) -> Array:
        """Return the flat data for power densities of shape (pairs, cells).

        An array of shape (pairs, cells, k) gives k columns of data.
        """
        return self._footprint(self._coupled(on_cells)).reshape(-1, *on_cells.shape[2:])

    def observe_adjoint(self, values: Array) -> Array:
        """Apply the transpose of `observe` to flat values."""
        return self._coupled(self._footprint.adjoint(self._by_pair(values)))

    def around(self, on_cells: Array) -> Array:
        """Average values of shape (pairs, cells) over the cells that each datum sees.

        The weights are positive and sum to 1. Without a `psf` or a `coupling`, this is `observe`.
        """
        return self._means(on_cells).reshape(-1, *on_cells.shape[2:])

    def around_adjoint(self, values: Array) -> Array:
        """Apply the transpose of `around` to flat values."""
        return self._means.adjoint(self._by_pair(values))

    @property
    def sensitivity(self) -> Array | float:
        """The approximate factor from fine detail in the power density to the data.

        It is the point spread's typical response times the coupling: a number, or one per cell.
        """
        return self._amplification * (1.0 if self.coupling is None else self.coupling)

    def sizes(self, power: Array) -> Array:
        """Return the magnitude √(h_ii h_jj) near each datum, in the data's unit.

        `power` holds the power densities on the cells, in the shape (pairs, cells).
        """
        return pair_sizes(self, self.around(power * self.sensitivity))

    def coverage(self) -> Array:
        """Return the share of each point's blurred pixel that lies within the body."""
        if not (self.is_filtered or self.pixel.any()):
            return np.ones(len(self.points))
        return self._rasters[0].coverage(self._rasters[0].kernel(self.blur))

    def _coupled(self, pairs: Array) -> Array:
        if self.coupling is None:
            return pairs
        return self.coupling.reshape(-1, *[1] * (pairs.ndim - 2)) * pairs

    def _by_pair(self, values: Array) -> Array:
        return values.reshape(len(self.pairs), len(self.points), *values.shape[1:])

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


def pair_sizes(field: PowerDensityField, values: Array) -> Array:
    """Return √(h_ii h_jj) for each datum h_ij, from flat values of all pairs."""
    roots = np.sqrt(np.abs(field.split(values)[[i == j for i, j in field.pairs]]))
    return np.concatenate([roots[i] * roots[j] for i, j in field.pairs])


def checked_coupling(mesh: Mesh, coupling: Field) -> Array:
    """Return `coupling` as one positive factor per cell."""
    values = cell_values(mesh, coupling, "coupling")
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))).size:
        cause = (
            f" must be positive and finite, but is not in {bad.size} cell(s): cell {bad[0]} has "
            f"{values[bad[0]]:g}. Give the factor itself, and not its logarithm or its change."
        )
        raise ValueError(Message(Option("coupling"), cause))
    return frozen(values)


def as_field(geometry: object) -> PowerDensityField:
    """Return `geometry`, or a model's range geometry, if that is a `PowerDensityField`."""
    field = getattr(geometry, "range_geometry", geometry)
    if not isinstance(field, PowerDensityField):
        raise TypeError(
            f"Expected the data's geometry, not {type(geometry).__name__}. Pass the model, or "
            "aet.geometry.PowerDensityField(mesh, num_inputs, points=points)."
        )
    return field


register_identity_geometry(PowerDensityField)


def error_magnitude(geometry: PowerDensityField, data: Array) -> Array:
    """Return the magnitude to which each datum's discretisation error is proportional.

    For h_ii it combines the mean of the 12 nearest values with their change over 10 cells, since
    linear elements err most where the field is steep. For h_ij it is the geometric mean of the
    magnitudes for h_ii and h_jj.
    """
    mesh, sizes = geometry.mesh, {}
    width = mesh.widths[cKDTree(mesh.centroids).query(geometry.points)[1]]
    rows = zip(geometry.pairs, geometry.split(data), strict=True)
    measured = {pair: values for pair, values in rows if not np.isnan(values).all()}
    for (i, j), values in measured.items():
        if i == j or all(k != m for k, m in measured):  # cross terms only if there is no h_ii
            points, values = geometry.points[~np.isnan(values)], values[~np.isnan(values)]
            count = list(range(1, min(12, len(values)) + 1))
            nearest = cKDTree(points).query(geometry.points, count)[1]
            offsets = points[nearest] / width[:, None, None]
            offsets -= offsets.mean(axis=1, keepdims=True)
            moments = np.einsum("nkd,nke->nde", offsets, offsets) + 0.1 * np.eye(mesh.dimension)
            trend = np.einsum("nkd,nk->nd", offsets, values[nearest])
            change = np.linalg.norm(np.linalg.solve(moments, trend[..., None]), axis=(1, 2))
            sizes[i, j] = np.hypot(values[nearest].mean(axis=1), 10 * change)
    other = np.mean([*sizes.values()] or [0 * width], axis=0)  # for an unmeasured h_ii
    roots = [np.sqrt(sizes.get((i, i), other)) for i in range(geometry.num_inputs)]
    return np.concatenate([roots[i] * roots[j] for i, j in geometry.pairs])
