"""Kernels on a grid of pixels, and convolutions with them."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import brentq

from .._util.checks import frozen, real_array
from .._util.errors import Message, Option
from .._util.types import Array

_REACH = 4.0  # deviations of a Gaussian that are kept
_MAX_KERNEL = 20_000_000  # values


class Convolution:
    """Of images that are zero beyond their `shape`, with a kernel whose origin is its middle."""

    def __init__(self, kernel: Array, shape: tuple[int, ...]) -> None:
        middle = np.array(kernel.shape) // 2
        reach = np.minimum(middle, np.subtract(shape, 1))  # farther values meet no pixel
        self._kernel, self._shape = (
            kernel[tuple(map(slice, middle - reach, middle + reach + 1))],
            shape,
        )
        self._padded = [fft.next_fast_len(int(size), True) for size in reach + shape]
        placed = np.pad(self._kernel, [(0, extra) for extra in self._padded - 2 * reach - 1])
        self._spectrum = fft.rfftn(np.roll(placed, -reach, range(len(shape))))

    @property
    def T(self) -> "Convolution":
        return Convolution(np.flip(self._kernel), self._shape)

    def __call__(self, images: Array) -> Array:
        """They have the shape (count, pixels); a further axis holds several of each."""
        out, axes = np.zeros(images.shape), range(len(self._shape))
        inner, spectrum = tuple(map(slice, self._shape)), self._spectrum[..., None]
        for image, onto in zip(images, out, strict=True):
            if image.any():  # unmeasured pairs have no weight
                waves = fft.rfftn(image.reshape(*self._shape, -1), self._padded, axes)
                waves *= spectrum
                filtered = fft.irfftn(waves, self._padded, axes, overwrite_x=True)
                onto[:] = filtered[inner].reshape(image.shape)
        return out


def typical_response(kernel: Array) -> float:
    """About the factor by which a kernel passes detail a few pixels wide.

    It is the geometric mean of its greatest response to any wave and its response to white noise.
    """
    peak = np.abs(fft.rfftn(kernel, [2 * size for size in kernel.shape])).max()
    return float(np.sqrt(peak * np.linalg.norm(kernel)))


def gaussian(variances: Array, shape: tuple[int, ...]) -> Array:
    """A kernel with these variances along the axes of an image, in squared pixels."""
    return reduce(np.multiply.outer, map(_bell, variances, shape))


def _bell(variance: float, size: int) -> Array:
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


def checked_psf(psf: ArrayLike, dimension: int) -> Array:
    """A kernel with odd sides, of finite values that are not all zero."""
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
