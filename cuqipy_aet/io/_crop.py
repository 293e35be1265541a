"""Crop a scan to the body, unless the body that it shows is not that of the mesh.

Dropping whatever lies outside the mesh would hide wrong units, a shift or a transposition. So
the scan must show the body's edge at the mesh's outline, with no signal spilling over it and no
background reaching in; or show no edge anywhere, and frame the mesh.
"""

import numpy as np
from scipy import ndimage

from .._util.errors import MeshMismatch, Message, Option, message_of
from .._util.types import Array
from ..mesh import Location, Mesh, PixelGrid, locate, require_inside, steps
from ._pixels_on_mesh import Overlay, blank, border, joined, overlay

_STRAYS = 0.05  # of the pixels along the outline: this many may be hot, dead or noisy
_CONTINUED = 0.6  # of the signal within: a blurred edge has fallen below this beyond the rim
_DARK = 0.25  # of the signal nearby: less is background
_NOISE, _JUMP = 4, 20  # deviations of the background: what stands out, and what is a sharp edge
_FAINT = 0.02  # of the body's bright parts: less outside it does not matter
_SMOOTH = 0.1  # of the background's roughness: noise is seldom smoother
_WIDEST = 1.6  # times the mesh: a wider scan that shows no edge may be in other units
_FORCE = Message(" If the scan is right as it is, ", Option("crop", True), " crops it to the mesh.")
_SIGNED = 0.1  # of the energy in the body, in negative values: noise gives less
_PULSE = 0.2  # of the body's radius: how far a pulse may carry the signal beyond the outline


def cropped(mesh: Mesh, grid: PixelGrid, images: Array, force: bool, notes: list[str]) -> Array:
    """The pixels to keep, of images that are NaN where nothing was measured."""
    measured = ~np.isnan(images).all(axis=0)
    trimmed = not measured.all() and not (measured & blank(images)).any()
    if trimmed and locate(mesh, grid.points()[measured]).cells.min() >= 0:
        return measured  # without the cost of locating all other pixels
    over = overlay(mesh, grid)
    fill = joined(blank(images), ~over.inside)
    beyond = measured & (over.cells < 0)
    if not (beyond | (measured & fill & ~over.inside)).any():
        zeros = (measured & joined(blank(images), border(measured.shape))).sum()
        if zeros > max(3, _STRAYS * measured.sum()):
            text = (
                f"{zeros:,} zeros around the scan lie within the mesh, and are taken for "
                "measurements. If they are padding, write NaN for them, and check "
            )
            notes.append(Message(text, Option("length_scale"), "."))
        return measured
    support, deep = measured & ~fill, over.depth(over.inside) > 1
    if (over.inside & support).sum() < 4:
        shown = support if support.any() else measured
        cause = "Hardly any pixel with a signal lies in the mesh. "
        raise MeshMismatch(Message(cause, _misfit(mesh, grid, over, shown)))
    signal = np.nansum(images, axis=0)  # no cross term outweighs its own two inputs
    if np.sum(np.minimum(signal[deep], 0) ** 2) > _SIGNED * np.sum(signal[deep] ** 2):
        return _by_outline(mesh, grid, over, np.nansum(images**2, axis=0), support, force, notes)
    far = beyond & support & (over.depth(~over.inside) > 1)
    level, noise = _background(signal, far, support)
    contrast = np.where(support, np.abs(signal - level), 0)
    fault = _reaches_in(over, np.where(measured, contrast, np.nan), deep, noise)
    # A signal that fades to zero over much of the body is a measurement, and no padding.
    faded = not fault and _many(over, (measured & fill & deep).sum())
    kept = measured & (over.cells >= 0) & (support | (deep & faded))
    doubt = ""
    if far.any():
        within = _within(over, contrast, support)
        kept &= over.inside
        if _has_edge(over, signal, contrast, within, far, fill, noise):
            dark = (contrast < _DARK * within) & (contrast <= _NOISE * noise)
            kept &= deep | ~(dark & (within > 2 * _NOISE * noise))
        elif _frames(mesh, grid) and not _has_outline(over, fill):
            doubt = " It shows no edge at the outline, so check that it lies where it should."
        else:
            fault = fault or "The scan shows no edge at the mesh's outline."
        fault = fault or _spills(over, signal - level, within, far, noise)
    if fault and not force:
        raise MeshMismatch(Message(fault, " ", _misfit(mesh, grid, over, support), _FORCE))
    notes.append(
        f"The scan is cropped to the body: {(measured & ~kept).sum():,} of {measured.sum():,} "
        "pixels lie outside the mesh or hold only background at its outline, and are left out."
        + doubt
    )
    return kept


def _by_outline(
    mesh: Mesh,
    grid: PixelGrid,
    over: Overlay,
    energy: Array,
    support: Array,
    force: bool,
    notes: list[str],
) -> Array:
    """Cross terms and band-passed scans show no bright body, only where their signal lies."""
    reach = _PULSE * over.depth(over.inside).max()
    if energy[over.depth(~over.inside) > 1 + reach].sum() > energy.sum() / 2 and not force:
        cause = "Most of the scan's signal lies far outside the mesh. "
        raise MeshMismatch(Message(cause, _misfit(mesh, grid, over, support), _FORCE))
    kept = support & over.inside & (over.cells >= 0)
    notes.append(
        f"The scan is cropped to the mesh: {(support & ~kept).sum():,} pixels lie outside, and are "
        "left out. Its values change sign, so check yourself that it lies where it should."
    )
    return kept


def _background(signal: Array, far: Array, support: Array) -> tuple[float, float]:
    """The level and the deviation of what lies outside, farthest from the body."""
    if not far.any():
        return 0.0, 0.0
    outermost = far & ~ndimage.binary_erosion(support, iterations=2)
    values = signal[outermost if outermost.any() else far]
    level = float(np.median(values))
    noise = float(np.quantile(np.abs(values - level), 0.8) / 1.28)
    # Noise that is clipped at zero shows only its upper half, in specks.
    specks = (far & ~ndimage.binary_erosion(support, border_value=1)).sum() > 0.75 * far.sum()
    return level, max(noise, abs(level) * specks * (2 * far.sum() > (~support).sum()))


def _within(over: Overlay, contrast: Array, support: Array) -> Array:
    """For each pixel, the contrast at the nearest one that is well within the body."""
    core = support & (over.depth(over.inside) > 1)
    core = core if core.any() else support & over.inside
    nearest = ndimage.distance_transform_edt(~core, return_distances=False, return_indices=True)
    return _smoothed(contrast, core)[tuple(nearest)]


def _smoothed(values: Array, region: Array) -> Array:
    """Means over the neighbours in a region, and 0 outside it."""
    weights = ndimage.uniform_filter(region.astype(float), 3)
    return region * ndimage.uniform_filter(values * region, 3) / np.maximum(weights, 1e-9)


def _has_outline(over: Overlay, fill: Array) -> bool:
    """Whether the values end in zeros or NaN of their own, and do not fill the rectangle."""
    return bool(ndimage.binary_erosion(fill, border_value=1)[~over.inside].mean() > 0.1)


def _has_edge(
    over: Overlay,
    signal: Array,
    contrast: Array,
    within: Array,
    far: Array,
    fill: Array,
    noise: float,
) -> bool:
    """Whether the signal drops to the background across the outline."""
    ring = far & ndimage.binary_dilation(~far & ~fill)
    ring = ring if ring.any() else far
    inner, outer = within[ring], contrast[ring]
    if _has_outline(over, fill):
        outer, inner = signal[ring], _within(over, signal, ~fill)[ring]
        return bool(outer @ outer <= _DARK**2 * (inner @ inner))
    return bool(
        np.mean(inner**2) > (2 * noise) ** 2 and outer @ inner < _CONTINUED * (inner @ inner)
    )


def _spills(over: Overlay, excess: Array, within: Array, far: Array, noise: float) -> str:
    """The fault, if the signal goes on beyond the outline."""
    outer = np.abs(_smoothed(excess, far))
    averaged = np.clip(3**far.ndim * ndimage.uniform_filter(far.astype(float), 3), 1, 4)
    faint = _FAINT * np.quantile(within[over.inside], 0.9)
    least = np.maximum(_NOISE * noise / np.sqrt(averaged), faint)
    bright = far & (outer > _CONTINUED * within) & (outer > least)
    # Amid noise as strong as the signal, the body shows by being smooth.
    bends = [np.abs(ndimage.convolve1d(excess, [1, -2, 1], k)) for k in range(excess.ndim)]
    rough = np.max(bends, axis=0)
    if (usual := np.median(rough[far])) > noise and np.median(rough[over.inside]) < _SMOOTH * usual:
        bright |= far & (rough < _SMOOTH * usual) & (np.abs(excess) > _DARK * noise)
    count = joined(bright, ndimage.binary_dilation(~far)).sum()
    return f"The signal goes on for {count:,} pixels beyond the mesh." * _many(over, count)


def _reaches_in(over: Overlay, contrast: Array, deep: Array, noise: float) -> str:
    """The fault, if the background meets a sharp edge well within the mesh."""
    dark = joined(~(contrast > _NOISE * noise), ~over.inside | border(contrast.shape))
    body = over.inside & ~dark
    if not body.any():
        return ""
    sharp = max(_JUMP * noise, _DARK * np.quantile(contrast[body], 0.9))
    beside = ndimage.maximum_filter(np.nan_to_num(contrast), 3) > sharp
    count = (dark & deep & beside & ~np.isnan(contrast)).sum()
    return "The body in the scan ends well within the mesh." * _many(over, count)


def _many(over: Overlay, count: int) -> bool:
    outline = over.inside & ~ndimage.binary_erosion(over.inside)
    return bool(count > max(3, _STRAYS * outline.sum()))


def _frames(mesh: Mesh, grid: PixelGrid) -> bool:
    """Whether the grid holds the whole mesh, and is not much larger."""
    low, high = (grid.length_scale * np.array(list(map(end, grid.centres))) for end in (min, max))
    least, most = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    slack = 1.01 * steps(grid).max()
    covers = np.all(low - slack <= least) and np.all(most <= high + slack)
    return bool(covers and (high - low).max() <= _WIDEST * (most - least).max())


def _misfit(mesh: Mesh, grid: PixelGrid, over: Overlay, support: Array) -> Message:
    """Where some pixels lie beside the mesh, and the remedy."""
    points, cells = grid.points()[support], over.cells[support]
    try:
        require_inside(mesh, points, Location(cells, np.empty(0)))
    except MeshMismatch as error:
        return message_of(error)
    ratio = np.ptp(points, axis=0).max() / np.ptp(mesh.vertices, axis=0).max()
    cause = (
        f"The pixels with a signal span {ratio:.3g} times the mesh. Check that both share one "
        "origin, write NaN for pixels that were not measured, or, for other length units, give "
    )
    return Message(cause, Option("length_scale"), ".")
