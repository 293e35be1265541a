"""The point spread of a focused pulse, from a transducer's data sheet."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._util.checks import positive, real_array
from .._util.errors import Message, Option
from .._util.types import Array

_FWHM = np.sqrt(8 * np.log(2))  # a Gaussian's full width at half its height, in deviations
_REACH = 4.0  # deviations of the envelope that are kept
_MAX_SIZE = 20_000_000  # values


def point_spread(
    frequency: float,
    bandwidth: float,
    beam_width: float,
    pixel: ArrayLike,
    *,
    direction: ArrayLike = (0.0, 1.0),
    speed: float = 1500.0,
) -> Array:
    """Compute the response of a scan with a focused pulse, for the `psf` of `aet.reconstruct`.

    The pulse is a cosine under a Gaussian envelope, with no constant part, and the beam is
    Gaussian. The kernel is scaled so that waves at the centre frequency pass unchanged, which
    leaves the size of the pressure to the instrument's gain.

    Parameters
    ----------
    frequency : float
        The centre frequency, in Hz.
    bandwidth : float
        The width of the pressure's spectrum at half its height (-6 dB), divided by `frequency`.
    beam_width : float
        The width of the focus at half the pressure (-6 dB), in the mesh's unit.
    pixel : float or array_like
        The spacing of the data's grid, or its spacings along x, y (and z).
    direction : array_like
        The direction of the beam: (x, y), or (x, y, z) for a solid.
    speed : float
        The speed of sound, in the mesh's unit per second. The default is that in water, in m/s.

    Returns
    -------
    ndarray
        The kernel, with odd sides, its origin in the middle, and the indices (y, x) or (z, y, x).

    Examples
    --------
    >>> kernel = aet.acoustics.point_spread(0.5e6, 0.8, beam_width=3e-3, pixel=0.5e-3)
    >>> kernel.shape, bool(abs(kernel.sum()) < 1e-12)
    ((25, 23), True)
    """
    wavelength = positive(speed, "speed") / positive(frequency, "frequency")
    along, sides = _checked_axes(direction, pixel)
    if positive(bandwidth, "bandwidth") > 2:
        raise ValueError(
            f"The bandwidth is {bandwidth:g}, but it is a share of the frequency. Give 0.8 for 80%."
        )
    shortest = wavelength / (1 + bandwidth / 2)
    if (step := np.abs(along * sides).max()) > shortest / 2:
        raise ValueError(
            f"Pixels {step:.3g} apart cannot sample a pulse with waves as short as {shortest:.3g}. "
            "Scan more finely along the beam, or check the units: the frequency is in Hz, and the "
            "speed in the mesh's unit per second."
        )
    length = _FWHM * wavelength / (2 * np.pi * bandwidth)  # the envelope's deviations
    width = positive(beam_width, "beam_width") / _FWHM
    reach = np.ceil(_REACH * np.sqrt(width**2 + (length**2 - width**2) * along**2) / sides)
    if (size := np.prod(2 * reach + 1)) > _MAX_SIZE:
        raise ValueError(
            f"The point spread would have {size:,.0f} values; the limit is {_MAX_SIZE:,}. Check "
            "the units: the frequency is in Hz, and the beam's width in the mesh's unit."
        )
    cycles = np.meshgrid(*(fft.fftfreq(2 * int(n) + 1) for n in reach), indexing="ij", sparse=True)
    numbers = [2 * np.pi * each / side for each, side in zip(cycles, sides, strict=True)]
    axial = sum(each * share for each, share in zip(numbers, along, strict=True))
    lateral = sum(each**2 for each in numbers) - axial**2
    centre = 2 * np.pi / wavelength

    def pulse(number: Array | float) -> Array:
        up, down, own, level = (
            np.exp(-((length * k) ** 2) / 2)
            for k in (number - centre, number + centre, number, centre)
        )
        return up + down - 2 * level * own

    # The kernel acts on the pixels' means, which have already damped each wave by a sinc.
    damping = reduce(np.multiply, map(np.sinc, cycles))
    spectrum = pulse(axial) / pulse(centre) * np.exp(-(width**2) * lateral / 2) / damping
    return fft.fftshift(fft.ifftn(spectrum).real).T


def _checked_axes(direction: ArrayLike, pixel: ArrayLike) -> tuple[Array, Array]:
    """Return the beam's unit vector and the pixel's sides."""
    along, sides = real_array(direction, "direction"), real_array(pixel, "pixel").ravel()
    if along.shape not in ((2,), (3,)) or not 0 < np.linalg.norm(along) < np.inf:
        rule = f" must be a vector (x, y) or (x, y, z) that is not zero. It is {direction!r}."
        raise ValueError(Message(Option("direction"), rule))
    if sides.size not in (1, along.size) or not np.all((sides > 0) & (sides < np.inf)):
        rule = (
            f" must be one positive length, or {along.size} for a direction with {along.size} "
            f"components. It is {pixel!r}."
        )
        raise ValueError(Message(Option("pixel"), rule))
    return along / np.linalg.norm(along), np.broadcast_to(sides, along.size)
