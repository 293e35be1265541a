"""Scans as real instruments record them, from set-ups that are not exact.

Finite volumes give the power densities on a fine image, and SciPy's image filters do the rest, so
no code of the observation is shared with the fit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from _scans import body, truth_on
from _segmentations import VOLTAGE_NOISE, nearest, slice_image, solve, truth_of
from scipy import ndimage, signal

import cuqipy_aet as aet
from cuqipy_aet.mesh import locate

IMPEDANCE, GAIN = 0.1, 1.3
SOURCES = {1: [0], 2: [0, 4], 3: [0, 3, 5], 4: [0, 2, 4, 6]}  # each with the electrode opposite


class Faults(NamedTuple):
    """How the instrument and the set-up differ from the ideal. Lengths are in radii."""

    inputs: int = 2
    cross: bool = False  # whether the cross terms alone are measured
    noise: float = 0.01  # of each pair's root mean square, away from the outline
    coupling: float = 0.0  # by tissue, either way
    shading: float = 0.0
    pulse: float = 0.0  # the width of a Ricker pulse along y, which is told
    whole: bool = False  # whether the pulse sees pixels at the outline as all in or all out
    blur: float = 0.0
    degrees: float = 0.0  # by which each electrode is off, as a root mean square
    outline: float = 0.0  # likewise
    warp: float = 0.0
    anisotropy: float = 1.0  # of the commonest tissue, along x over along y


class Subject(NamedTuple):
    image: np.ndarray  # of the conductivity, with the indices (x, y); zero outside
    tissues: np.ndarray  # an image that is constant on each
    centres: np.ndarray
    across: int  # values of the image in one pixel of the data
    mesh: aet.mesh.Mesh
    truth: object  # a function of a mesh


def phantom(name, rings=50):
    function, across = body(name), 3
    count = across * (round(2.56 * rings) + 4)
    axis = (np.arange(count) - (count - 1) / 2) * 2 / (count - 4 * across)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    image, tissues = function(x, y) * (np.hypot(x, y) < 1), replace(function, slope=(0, 0))(x, y)
    mesh, centres = aet.mesh.unit_disc(rings), np.stack([x, y], axis=-1)
    return Subject(image, tissues, centres, across, mesh, lambda mesh: truth_on(mesh, function))


def segmentation(folder, name, axis, index, size=0.015):
    image = np.pad(slice_image(folder, name, axis, index), 6)
    step, middle = np.sqrt(np.pi / np.count_nonzero(image)), ndimage.center_of_mass(image > 0)
    axes = [step * (np.arange(n) - c) for n, c in zip(image.shape, middle, strict=True)]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    mesh = aet.mesh.from_mask(image > 0, *axes, size=size, axes="xy")
    return Subject(
        image, image, centres, 2, mesh, lambda m: truth_of(m, image, centres[0, 0], step)
    )


def drive(mesh, count, shifts=0.0):
    patterns, rows = np.zeros((count, 16)), np.arange(count)
    patterns[rows, SOURCES[count]], patterns[rows, np.add(SOURCES[count], 8)] = 1, -1
    electrodes = aet.boundary.electrodes_by_angle(
        mesh, np.arange(16) * np.pi / 8 + shifts, np.pi / 16
    )
    return aet.boundary.Currents(electrodes, patterns)


def ricker(width, pixel):
    """With the indices (y, x), and a beam as wide as the pulse is long."""
    steps = np.arange(-(reach := int(np.ceil(4 * width / pixel))), reach + 1) * pixel / width
    pulse = (1 - steps**2) * (bell := np.exp(-(steps**2) / 2))
    return np.outer(pulse - bell * pulse.sum() / bell.sum(), bell) / bell.sum() ** 2


def _waves(centres, rng):
    """A smooth field with a root mean square of 1 in the unit disc."""
    field = np.cos(centres @ rng.normal(0, 2, (2, 4)) + rng.uniform(0, 2 * np.pi, 4)).sum(axis=-1)
    return field / np.sqrt(np.mean(field[np.linalg.norm(centres, axis=-1) < 1] ** 2))


def _coupling(subject, faults, rng):
    values, which = np.unique(subject.tissues.round(9), return_inverse=True)
    factors = 1 + faults.coupling * rng.permutation(np.linspace(-1, 1, len(values)))
    direction = 2.5 * np.exp(2j * np.pi * rng.random())
    phase = subject.centres @ [direction.real, direction.imag] + 2 * np.pi * rng.random()
    return factors[which].reshape(phase.shape) * (1 + faults.shading * np.sin(phase))


def _wrong_outline(mesh, size, rng):
    """With harmonics up to the fourth in its radius."""
    places = mesh.vertices @ [1, 1j]
    terms = rng.standard_normal(5) * np.exp(2j * np.pi * rng.random(5))
    change = np.polyval(terms, places).real
    change *= size / np.sqrt(np.mean(change[mesh.boundary_vertices] ** 2))
    return aet.mesh.Mesh(mesh.vertices * (1 + change[:, None]), mesh.cells)


class Scan(NamedTuple):
    inputs: aet.boundary.Currents  # as the user believes them, with unknown contacts
    data: np.ndarray
    told: dict  # the other arguments of `reconstruct`
    truth: tuple
    coupling: np.ndarray  # times the gain, at the cells' centroids


def scan(subject, faults, seed=0):
    rng, (image, _, centres, across, mesh, _) = np.random.default_rng([seed, 20]), subject
    step, inside = centres[1, 0, 0] - centres[0, 0, 0], image > 0
    shifts = rng.uniform(-1, 1, 16)
    shifts *= np.radians(faults.degrees) / np.sqrt(np.mean(shifts**2))
    for _ in range(20):  # neighbours must not touch
        crowding = np.maximum(shifts - np.roll(shifts, -1) - 0.9 * np.pi / 16, 0) / 2
        shifts += np.roll(crowding, 1) - crowding
    values, counts = np.unique(subject.tissues[inside], return_counts=True)
    stretch = np.where(subject.tissues == values[counts.argmax()], faults.anisotropy**0.5, 1)
    true = drive(mesh, faults.inputs, shifts)
    power, voltages = solve(image, centres, step, true, IMPEDANCE, [stretch, 1 / stretch])
    coupling = GAIN * _coupling(subject, faults, rng)
    fine = np.concatenate([coupling * power, [inside]])
    if faults.warp:
        moves = [faults.warp / np.sqrt(2) / step * _waves(centres, rng) for _ in range(2)]
        places = np.indices(image.shape) + moves
        fine = np.array([ndimage.map_coordinates(each, places, order=1) for each in fine])

    def pixels(images):
        rows, columns = np.array(images.shape[1:]) // across
        return images.reshape(-1, rows, across, columns, across).mean(axis=(2, 4))

    shares, points = pixels(fine[-1:])[0], np.moveaxis(pixels(np.moveaxis(centres, -1, 0)), 0, -1)
    images = pixels(ndimage.gaussian_filter(fine, (0, *[faults.blur / step] * 2)))
    told = {}
    if faults.pulse:
        told["psf"] = ricker(faults.pulse, across * step)
        if faults.whole:
            images *= (shares > 0.7) / np.maximum(shares, 0.7)
        images = signal.fftconvolve(images[:-1], told["psf"].T[None], "same", axes=(1, 2))
    else:
        images = images[:-1] / np.maximum(images[-1], 1e-9)
    if faults.outline:
        mesh = _wrong_outline(mesh, faults.outline, rng)
    kept = ndimage.binary_erosion(shares >= 0.5) & (shares > 0.999)
    kept[kept] = locate(mesh, points[kept]).cells >= 0
    deep = ndimage.distance_transform_edt(inside)[::across, ::across] * step > 0.1
    std = faults.noise * np.sqrt(np.mean(images[:, deep] ** 2, axis=1, keepdims=True))
    data = images[:, kept] + std * rng.standard_normal((len(images), kept.sum()))
    data[[faults.cross and i == j for i, j in true.pairs]] = np.nan
    voltages += VOLTAGE_NOISE * voltages.std() * rng.standard_normal(voltages.shape)
    told |= {"points": points[kept], "voltages": voltages}
    at = ((mesh.centroids - centres[0, 0]) / step).T
    coupling = ndimage.map_coordinates(nearest(coupling, inside), at, order=0, mode="nearest")
    return Scan(drive(mesh, faults.inputs), data.ravel(), told, subject.truth(mesh), coupling)
