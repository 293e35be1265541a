"""What an instrument averages over: its pixels, its blur and its point spread."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import product
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import brentq
from scipy.signal import convolve

from .._linalg import EachRow
from .._util.arrays import frozen
from .._util.checks import positive, real_array
from .._util.errors import Message, Option
from .._util.types import Array
from ..mesh import Grid, Mesh, equal_weight_rule, grid_spacing, overlaps

_SPACING_PER_BLUR = 0.7  # a finer grid adds cost, and a coarser one aliasing of over 1%
_MAX_PIXELS = 100_000_000
_MAX_SPLITS = 24  # of a facet's edges, when it is sampled to find the pixels that it crosses
_REACH = 4.0  # standard deviations, beyond which a Gaussian is cut off
_MAX_KERNEL = 20_000_000  # values


def checked_blur(mesh: Mesh, blur: float) -> float:
    """Return `blur` as a standard deviation between zero and the body's radius."""
    try:
        blur = positive(blur, "blur", or_zero=True)
    except ValueError:
        rule = f" is the deviation of the point spread, so it must be 0 or more, not {blur!r}."
        raise ValueError(Message(Option("blur"), rule)) from None
    if blur > mesh.radius:
        cause = (
            f" is {blur:g}, so the point spread is wider than the body, whose radius is "
            f"{mesh.radius:.3g}. Give its standard deviation in the mesh's unit of length."
        )
        raise ValueError(Message(Option("blur"), cause))
    return blur


def checked_pixel(mesh: Mesh, pixel: ArrayLike) -> Array:
    """Return a pixel's side along each axis. All sides are zero for values at points."""
    sides = real_array(pixel, "pixel").ravel()
    valid = np.all((sides > 0) & (sides <= 2 * mesh.radius)) or not sides.any()
    if sides.size not in (1, mesh.dimension) or not valid:
        rule = (
            f" must be the side of a pixel, one length or {mesh.dimension}, within the size of "
            f"the body; or 0 for values at points. It is {pixel!r}."
        )
        raise ValueError(Message(Option("pixel"), rule))
    return np.broadcast_to(sides, mesh.dimension).copy()


def checked_psf(psf: ArrayLike, dimension: int) -> Array:
    """Return `psf` as a read-only kernel with odd sides, which is finite and not all zero."""
    kernel, indices = real_array(psf, "psf"), ", ".join("zyx"[-dimension:])
    if kernel.ndim != dimension:
        cause = (
            f" has shape {kernel.shape}, but the data's grid has the {dimension} indices "
            f"({indices}). Give it as many, with a side of 1 along any that it does not spread."
        )
    elif not np.all(np.mod(kernel.shape, 2)):
        cause = (
            f" has shape {kernel.shape}, so no pixel is its middle. Pad or crop it to odd sides, "
            "with the origin of the response in the middle."
        )
    elif kernel.size > _MAX_KERNEL:
        cause = f" has {kernel.size:,} values; the limit is {_MAX_KERNEL:,}. Crop it."
    elif not np.isfinite(kernel).all():
        cause = " holds NaN or infinity. Give 0 where the instrument does not respond."
    elif not kernel.any():
        cause = " holds only zeros, so the data would show nothing. Check it, or leave it out."
    else:
        return frozen(kernel)
    raise ValueError(Message(Option("psf"), cause))


def psf_spacing(points: Array, pixel: Array) -> Array:
    """Return the spacing of the grid on which a point spread acts. The points must lie on it."""
    own = grid_spacing(points)
    spacing = pixel if pixel.any() else own
    if own is not None and pixel.any() and not np.allclose(pixel, own, rtol=0.03, atol=0):
        cause = f" acts on the data's own grid, whose spacing is {own.min():.4g}. Leave out "
        raise ValueError(Message(Option("psf"), cause, Option("pixel"), "."))
    if spacing is None or not _on_grid(points, spacing):
        cause = (
            " is a response on the data's grid, but the points do not lie on a grid of pixels. "
            "Give the pixels' centres, or for a Gaussian spread at any points give "
        )
        raise ValueError(Message(Option("psf"), cause, Option("blur"), "."))
    return spacing


class Convolution:
    """Convolves images of a given `shape`, zero outside it, with a centred kernel, by FFT."""

    def __init__(self, kernel: Array, shape: tuple[int, ...]) -> None:
        middle = np.array(kernel.shape) // 2
        reach = np.minimum(middle, np.subtract(shape, 1))  # farther values meet no pixel
        self._kernel = kernel[tuple(map(slice, middle - reach, middle + reach + 1))]
        self._shape = shape
        self._padded = [fft.next_fast_len(int(size), True) for size in reach + shape]
        placed = np.pad(self._kernel, [(0, extra) for extra in self._padded - 2 * reach - 1])
        self._spectrum = fft.rfftn(np.roll(placed, -reach, range(len(shape))))

    @property
    def T(self) -> "Convolution":
        return Convolution(np.flip(self._kernel), self._shape)

    def __call__(self, images: Array) -> Array:
        """Convolve an array of shape (images, pixels) or (images, pixels, columns)."""
        out, axes = np.zeros(images.shape), range(len(self._shape))
        inner, spectrum = tuple(map(slice, self._shape)), self._spectrum[..., None]
        for image, onto in zip(images, out, strict=True):
            if image.any():  # unmeasured pairs have no weight
                waves = fft.rfftn(image.reshape(*self._shape, -1), self._padded, axes)
                waves *= spectrum
                filtered = fft.irfftn(waves, self._padded, axes, overwrite_x=True)
                onto[:] = filtered[inner].reshape(image.shape)
        return out


Stage: TypeAlias = sp.spmatrix | EachRow | Convolution


class Footprint:
    """A linear map from each pair's values on cells to its data, as a sequence of stages.

    The result of `bypass` is added. It takes cell values straight to points that the stages miss.
    """

    def __init__(self, stages: Sequence[Stage] = (), bypass: Stage | None = None) -> None:
        self._stages = [EachRow(each) if sp.issparse(each) else each for each in stages]
        self._bypass = EachRow(bypass) if sp.issparse(bypass) else bypass

    def __call__(self, pairs: Array) -> Array:
        """Map shape (pairs, cells) to (pairs, points). A third axis of columns is kept."""
        values = reduce(lambda values, stage: stage(values), self._stages, pairs)
        return values if self._bypass is None else values + self._bypass(pairs)

    @cached_property
    def adjoint(self) -> "Footprint":
        return Footprint([each.T for each in self._stages[::-1]], self._bypass and self._bypass.T)


def _on_grid(points: Array, pixel: Array) -> bool:
    """Whether the points are centres of pixels with these sides."""
    position = (points - points[0]) / np.where(pixel > 0, pixel, np.nan)
    return bool(np.abs(position - np.rint(position)).max() < 0.1)


class Raster:
    """The regular grid on which pixel means and convolutions are computed.

    Its spacing suits the blur that it is built for, but it also gives footprints for other blurs.
    """

    def __init__(self, mesh: Mesh, points: Array, cells: Array, pixel: Array, blur: float) -> None:
        """`cells` gives the cell in which each point lies."""
        # The data's own pixels serve as the grid, unless they are irregular or needlessly fine.
        own, spacing = pixel.min() > _SPACING_PER_BLUR * blur and _on_grid(points, pixel), pixel
        if not own:
            least = max(_SPACING_PER_BLUR * blur, float(np.median(mesh.widths)) / 2)
            spacing = np.maximum(pixel / 3, least)
        self._grid = grid = Grid.around(np.vstack([mesh.vertices, points]), spacing, points[0])
        if grid.size > _MAX_PIXELS:
            rest = " is tiny beside the body. Give 0 for points."
            raise ValueError(Message(Option("pixel"), rest))
        self._mesh, self._cells, self._shares = mesh, cells, overlaps(mesh, grid) / spacing.prod()
        self._reading = _pixel_selection(grid, points) if own else _interpolation(grid, points)
        # Taking the mean over the grid's own pixels, and interpolating, already blur a little.
        self._missing_variance = (not own) * (pixel**2 / 12 - spacing**2 / 4)

    def kernel(self, blur: float, psf: Array | None = None) -> Array:
        """The blur's kernel on this grid, convolved with `psf` if given, indexed by (x, y, z)."""
        kernel = _gaussian_kernel(
            (blur**2 + self._missing_variance) / self._grid.spacing**2, self._grid.shape
        )
        return kernel if psf is None else convolve(psf.T, kernel)

    def filtered(self, kernel: Array) -> Footprint:
        """The footprint that convolves the pixel means, taken as zero outside the body."""
        return Footprint(self._stages(self._normalised_shares, kernel, self._reading))

    def means(self, kernel: Array) -> Footprint:
        """The footprint that averages over the body alone, with the kernel as weights."""
        totals, (count, cells) = self.coverage(kernel), (len(self._cells), self._shares.shape[1])
        outside, bypass = totals <= 1e-9 * totals.max(), None
        if outside.any():  # a point whose kernel misses the body takes its own cell's value
            bypass = sp.csr_matrix(
                (1.0 * outside, self._cells, np.arange(count + 1)), (count, cells)
            )
        reading = sp.diags(~outside / (totals + outside)) @ self._reading
        return Footprint(self._stages(self._shares, kernel, reading), bypass)

    def coverage(self, kernel: Array) -> Array:
        """The share of each point's kernel that lies within the body."""
        stages = self._stages(self._shares, kernel, self._reading)
        return Footprint(stages)(np.ones((1, self._mesh.num_cells)))[0]

    def _stages(self, shares: sp.csr_matrix, kernel: Array, reading: sp.csr_matrix) -> list[Stage]:
        if kernel.size == 1:
            return [sp.csr_matrix(kernel.item() * reading @ shares)]
        return [shares, Convolution(kernel, self._grid.shape), reading]

    @cached_property
    def _normalised_shares(self) -> sp.csr_matrix:
        """The cells' shares of each pixel, scaled to sum to 1 unless the outline crosses it.

        Quadrature misses that sum a little, in a moiré that a band-pass filter would pick out.
        """
        mesh, grid = self._mesh, self._grid
        corners = mesh.vertices[mesh.facets.outer]
        splits = min(int(4 * (np.ptp(corners, axis=1) / grid.spacing).max()) + 2, _MAX_SPLITS)
        outline = equal_weight_rule(mesh.dimension - 1, splits) @ corners
        totals = self._shares @ np.ones(mesh.num_cells)
        totals[grid.pixels(outline.reshape(-1, mesh.dimension))] = 1
        return sp.diags(1 / np.where(totals > 0.5, totals, 1)) @ self._shares


def _pixel_selection(grid: Grid, points: Array, weights: Array | float = 1.0) -> sp.csr_matrix:
    rows, values = np.arange(len(points) + 1), np.ones(len(points)) * weights
    return sp.csr_matrix((values, grid.pixels(points), rows), shape=(len(points), grid.size))


def _interpolation(grid: Grid, points: Array) -> sp.csr_matrix:
    """The matrix of multilinear interpolation from the grid's pixels to the points."""
    below, part = np.divmod((points - grid.origin) / grid.spacing, 1)
    return sum(
        _pixel_selection(
            grid,
            grid.origin + (below + corner) * grid.spacing,
            np.where(corner, part, 1 - part).prod(axis=1),
        )
        for corner in product((0, 1), repeat=points.shape[1])
    )


def typical_response(kernel: Array) -> float:
    """Estimate the factor by which a kernel scales detail that is a few pixels wide.

    It is the geometric mean of its greatest response to any wave and its response to white noise.
    """
    peak = np.abs(fft.rfftn(kernel, [2 * size for size in kernel.shape])).max()
    return float(np.sqrt(peak * np.linalg.norm(kernel)))


def _gaussian_kernel(variances: Array, shape: tuple[int, ...]) -> Array:
    """A Gaussian with these variances, in squared pixels, along the axes of an image."""
    return reduce(np.multiply.outer, map(_gaussian_taps, variances, shape))


def _gaussian_taps(variance: float, size: int) -> Array:
    if variance < 1e-3:
        return np.ones(1)
    reach = min(int(np.ceil(_REACH * np.sqrt(variance))), size)
    squares = np.arange(-reach, reach + 1) ** 2

    def taps(width: float) -> Array:
        values = np.exp(-squares / (2 * width))
        return values / values.sum()

    if variance > 1:
        return taps(variance)
    # Samples of a narrow Gaussian have too little variance, so a wider one is sampled.
    return taps(brentq(lambda width: taps(width) @ squares - variance, 0.01, 2))
