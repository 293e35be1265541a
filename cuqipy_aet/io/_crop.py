"""Crop a scan to the body, unless the body that it shows is not that of the mesh.

Dropping whatever lies outside the mesh would hide wrong units, a shift or a transposition. So
the scan must show the body's edge at the mesh's outline, with no signal spilling over it and no
background reaching in; or show no edge anywhere, and frame the mesh.
"""

import numpy as np
from scipy import ndimage

from .._util.errors import MeshMismatch, Message, Option, message_of
from .._util.types import Array
from ..mesh import Location, Mesh, PixelGrid, locate, pixel_steps, require_inside
from ._pixels_on_mesh import Overlay, blank_pixels, border, connected_to, overlay

_STRAYS = 0.05  # this share of the pixels along the outline may be hot, dead or noisy
_CONTINUED = 0.6  # beyond the rim, a blurred edge has fallen below this share of the signal within
_DARK = 0.25  # a pixel below this share of the signal nearby is background
_NOISE = 4  # a signal stands out if it is this many deviations of the background
_JUMP = 20  # and an edge is sharp if it is this many
_FAINT = 0.02  # outside the body, less than this share of its bright parts does not matter
_SMOOTH = 0.1  # noise is seldom smoother than this share of the background's roughness
_WIDEST = 1.6  # a scan without an edge may be in other units if it is this many times the mesh
_NEGATIVE_SHARE = 0.1  # noise puts less than this share of the body's energy in negative values
_PULSE_REACH = 0.2  # a pulse may carry the signal this share of the body's radius past the outline
_FORCE_ADVICE = Message(
    " If the scan is right as it is, ", Option("crop", True), " crops it to the mesh."
)


def pixels_in_body(
    mesh: Mesh, grid: PixelGrid, images: Array, force: bool, notes: list[str]
) -> Array:
    """Mark the pixels of a scan to keep, and add a note on those that are left out.

    `images` has one image for each pair, with NaN where nothing was measured. A scan that does not
    fit the mesh raises a `MeshMismatch`, unless `force` is given.
    """
    measured = ~np.isnan(images).all(axis=0)
    trimmed = not measured.all() and not (measured & blank_pixels(images)).any()
    if trimmed and locate(mesh, grid.points()[measured]).cells.min() >= 0:
        return measured  # without the cost of locating all other pixels
    over = overlay(mesh, grid)
    fill = connected_to(blank_pixels(images), ~over.inside)
    beyond = measured & (over.cells < 0)
    if not (beyond | (measured & fill & ~over.inside)).any():
        zeros = (measured & connected_to(blank_pixels(images), border(measured.shape))).sum()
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
        raise MeshMismatch(Message(cause, _placement_advice(mesh, grid, over, shown)))
    signal = np.nansum(images, axis=0)  # no cross term outweighs its own two inputs
    if np.sum(np.minimum(signal[deep], 0) ** 2) > _NEGATIVE_SHARE * np.sum(signal[deep] ** 2):
        return _crop_signed(mesh, grid, over, np.nansum(images**2, axis=0), support, force, notes)
    far = beyond & support & (over.depth(~over.inside) > 1)
    level, noise = _background(signal, far, support)
    contrast = np.where(support, np.abs(signal - level), 0)
    fault = _inner_edge_fault(over, np.where(measured, contrast, np.nan), deep, noise)
    # A signal that fades to zero over much of the body is a measurement, and no padding.
    faded = not fault and _exceeds_strays(over, (measured & fill & deep).sum())
    kept = measured & (over.cells >= 0) & (support | (deep & faded))
    caveat = ""
    if far.any():
        within = _nearest_inner_value(over, contrast, support)
        kept &= over.inside
        if _has_edge(over, signal, contrast, within, far, fill, noise):
            dark = (contrast < _DARK * within) & (contrast <= _NOISE * noise)
            kept &= deep | ~(dark & (within > 2 * _NOISE * noise))
        elif _frames_mesh(mesh, grid) and not _is_masked(over, fill):
            caveat = " It shows no edge at the outline, so check that it lies where it should."
        else:
            fault = fault or "The scan shows no edge at the mesh's outline."
        fault = fault or _spill_fault(over, signal - level, within, far, noise)
    if fault and not force:
        raise MeshMismatch(
            Message(fault, " ", _placement_advice(mesh, grid, over, support), _FORCE_ADVICE)
        )
    notes.append(
        f"The scan is cropped to the body: {(measured & ~kept).sum():,} of {measured.sum():,} "
        "pixels lie outside the mesh or hold only background at its outline, and are left out."
        + caveat
    )
    return kept


def _crop_signed(
    mesh: Mesh,
    grid: PixelGrid,
    over: Overlay,
    energy: Array,
    support: Array,
    force: bool,
    notes: list[str],
) -> Array:
    """Crop a scan whose values change sign, as cross terms and band-passed scans do.

    Such a scan shows no bright body. So it is checked only that most of its energy lies near the
    mesh.
    """
    reach = _PULSE_REACH * over.depth(over.inside).max()
    if energy[over.depth(~over.inside) > 1 + reach].sum() > energy.sum() / 2 and not force:
        cause = "Most of the scan's signal lies far outside the mesh. "
        raise MeshMismatch(
            Message(cause, _placement_advice(mesh, grid, over, support), _FORCE_ADVICE)
        )
    kept = support & over.inside & (over.cells >= 0)
    notes.append(
        f"The scan is cropped to the mesh: {(support & ~kept).sum():,} pixels lie outside, and are "
        "left out. Its values change sign, so check yourself that it lies where it should."
    )
    return kept


def _background(signal: Array, far: Array, support: Array) -> tuple[float, float]:
    """The level and the noise of the signal outside the body, from the outermost pixels."""
    if not far.any():
        return 0.0, 0.0
    outermost = far & ~ndimage.binary_erosion(support, iterations=2)
    values = signal[outermost if outermost.any() else far]
    level = float(np.median(values))
    noise = float(np.quantile(np.abs(values - level), 0.8) / 1.28)
    # Noise that is clipped at zero shows only its upper half, in specks.
    specks = (far & ~ndimage.binary_erosion(support, border_value=1)).sum() > 0.75 * far.sum()
    return level, max(noise, abs(level) * specks * (2 * far.sum() > (~support).sum()))


def _nearest_inner_value(over: Overlay, contrast: Array, support: Array) -> Array:
    """For each pixel, the contrast at the nearest one that is well within the body."""
    core = support & (over.depth(over.inside) > 1)
    core = core if core.any() else support & over.inside
    nearest = ndimage.distance_transform_edt(~core, return_distances=False, return_indices=True)
    return _smoothed(contrast, core)[tuple(nearest)]


def _smoothed(values: Array, region: Array) -> Array:
    """Each pixel's mean over its neighbours within a region, and 0 outside the region."""
    weights = ndimage.uniform_filter(region.astype(float), 3)
    return region * ndimage.uniform_filter(values * region, 3) / np.maximum(weights, 1e-9)


def _is_masked(over: Overlay, fill: Array) -> bool:
    """Whether the scan has been masked, so that zeros or NaN fill a part of what lies outside."""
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
    if _is_masked(over, fill):
        outer, inner = signal[ring], _nearest_inner_value(over, signal, ~fill)[ring]
        return bool(outer @ outer <= _DARK**2 * (inner @ inner))
    return bool(
        np.mean(inner**2) > (2 * noise) ** 2 and outer @ inner < _CONTINUED * (inner @ inner)
    )


def _spill_fault(over: Overlay, excess: Array, within: Array, far: Array, noise: float) -> str:
    """A sentence for the error if the signal goes on beyond the outline, and otherwise none."""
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
    count = connected_to(bright, ndimage.binary_dilation(~far)).sum()
    if _exceeds_strays(over, count):
        return f"The signal goes on for {count:,} pixels beyond the mesh."
    return ""


def _inner_edge_fault(over: Overlay, contrast: Array, deep: Array, noise: float) -> str:
    """A sentence for the error if the scan's body ends sharply well within the mesh."""
    dark = connected_to(~(contrast > _NOISE * noise), ~over.inside | border(contrast.shape))
    body = over.inside & ~dark
    if not body.any():
        return ""
    sharp = max(_JUMP * noise, _DARK * np.quantile(contrast[body], 0.9))
    beside = ndimage.maximum_filter(np.nan_to_num(contrast), 3) > sharp
    count = (dark & deep & beside & ~np.isnan(contrast)).sum()
    return "The body in the scan ends well within the mesh." if _exceeds_strays(over, count) else ""


def _exceeds_strays(over: Overlay, count: int) -> bool:
    """Whether `count` pixels are more than could be strays along the outline."""
    outline = over.inside & ~ndimage.binary_erosion(over.inside)
    return bool(count > max(3, _STRAYS * outline.sum()))


def _frames_mesh(mesh: Mesh, grid: PixelGrid) -> bool:
    """Whether the grid holds the whole mesh, and is not much larger."""
    low, high = (grid.length_scale * np.array(list(map(end, grid.centres))) for end in (min, max))
    least, most = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    slack = 1.01 * pixel_steps(grid).max()
    covers = np.all(low - slack <= least) and np.all(most <= high + slack)
    return bool(covers and (high - low).max() <= _WIDEST * (most - least).max())


def _placement_advice(mesh: Mesh, grid: PixelGrid, over: Overlay, support: Array) -> Message:
    """The part of an error that says where the `support` lies beside the mesh, and the remedy."""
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
