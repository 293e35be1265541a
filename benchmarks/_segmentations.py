"""Scans of segmented bodies through electrodes, from finite volumes on the image's own grid.

The simulator shares only the electrodes' places with the inversion.
"""

from itertools import combinations_with_replacement
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import ndimage
from scipy.sparse.linalg import cg, splu
from scipy.spatial import cKDTree

import cuqipy_aet as aet

# Label by label from 1, in S/m. Air in the head takes the nearest tissue's value.
FILES = {
    "head": ("colin27.nii.gz", [0.465, 0.01, 1.65, 0.276, 0.126, np.nan]),
    "abdomen": (
        "abdomen.nii.gz",
        [0.04, 0.35, 0.03, 0.12, 0.15, 0.2, 0.7, 0.5, 0.1, 0.22, 0.53, 0.01],
    ),
}
NOISE, VOLTAGE_NOISE = 0.01, 0.002  # of the median of h11, and of the voltages' deviation


class Scan(NamedTuple):
    inputs: aet.boundary.Currents  # with unknown contacts
    points: np.ndarray
    data: np.ndarray
    voltages: np.ndarray
    noise_std: float
    truth: np.ndarray  # the geometric mean on each cell
    calm: np.ndarray  # the cells that no edge crosses


def nearest(values, known):
    return values[tuple(ndimage.distance_transform_edt(~known, None, False, True))]


def one_piece(conductivity):
    """The largest piece, with its holes filled; zero outside. NaN marks a value to fill."""
    conductivity = np.pad(conductivity, 2)
    pieces = ndimage.label(conductivity != 0)[0]
    body = ndimage.binary_fill_holes(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax())
    return nearest(conductivity, body & (conductivity > 0)) * body


def volume(folder, name):
    import nibabel

    file, values = FILES[name]
    labels = np.asarray(nibabel.load(Path(folder, file)).dataobj).astype(int)
    return np.append(0, values)[labels]


def smoothed(image):
    """On a grid twice as fine, on which the edges are rounded."""
    values = np.unique(image)
    shares = [ndimage.gaussian_filter(np.kron(image == v, np.ones((2, 2))), 1.0) for v in values]
    inside = shares[0] < 0.5
    return one_piece(values[1:][np.argmax(shares[1:], axis=0)] * inside)[2:-2, 2:-2]


def _contacts(inside, centres, step, electrodes, impedance):
    """The voxel, the electrode and the conductance of each face that an electrode covers."""
    mesh, found = electrodes.mesh, []
    corners = mesh.vertices[mesh.facets.outer]
    weights = np.random.default_rng(0).dirichlet(np.ones(mesh.dimension), 12)
    tree = cKDTree((weights @ corners).reshape(-1, mesh.dimension))
    for axis, side in np.ndindex(mesh.dimension, 2):
        where = inside & ~np.roll(inside, 1 - 2 * side, axis)
        places = centres[where] + (side - 0.5) * step * np.eye(mesh.dimension)[axis]
        shares = electrodes.shares[:, tree.query(places)[1] // len(weights)]
        which, face = np.nonzero(shares)
        found.append([np.flatnonzero(where)[face], which, shares[which, face]])
    voxels, which, shares = map(np.concatenate, zip(*found, strict=True))
    areas = shares * (electrodes.sizes / np.bincount(which, shares))[which]  # less the staircase
    return voxels, which, areas / impedance


def solve(conductivity, centres, step, inputs, impedance, anisotropy=None):
    """Each pair's power density in each voxel, and the electrodes' voltages.

    `anisotropy` holds an image for each axis, which multiplies the conductivity along it.
    """
    inside, d = conductivity > 0, conductivity.ndim
    number, count = np.cumsum(inside).reshape(inside.shape) - 1, inside.sum()
    resistance = 0.5 * step ** (2 - d) / conductivity[inside]  # of half a voxel
    voxels, which, contact = _contacts(inside, centres, step, inputs.electrodes, impedance)
    pairs = [(inside & np.roll(inside, -1, k), np.roll(number, -1, k)) for k in range(d)]
    first = np.concatenate([*(number[both] for both, _ in pairs), number.ravel()[voxels]])
    second = np.concatenate([*(other[both] for both, other in pairs), count + which])
    size, faces = count + len(inputs.electrodes), np.arange(len(first))
    drops = sp.csr_matrix((np.ones(len(faces)), (faces, first)), (len(faces), size))
    drops -= sp.csr_matrix((np.ones(len(faces)), (faces, second)), (len(faces), size))
    halves = abs(drops)[:, :count]
    if anisotropy is not None:
        *along, rest = np.split(faces, np.cumsum([both.sum() for both, _ in pairs]))
        parts = zip(along, anisotropy, strict=True)
        halves = sp.vstack([*(halves[k] @ sp.diags(1 / a[inside]) for k, a in parts), halves[rest]])
    conductance = 1 / (halves @ resistance + np.pad(1 / contact, (len(faces) - len(contact), 0)))
    matrix = (drops.T @ sp.diags(conductance) @ drops).tocsr()
    loads = np.pad(inputs.patterns, ((0, 0), (count, 0)))
    if d == 2:
        potentials = np.pad(splu(matrix[1:, 1:].tocsc()).solve(loads[:, 1:].T).T, ((0, 0), (1, 0)))
    else:
        jacobi = sp.diags(1 / matrix.diagonal())
        potentials = np.array([cg(matrix, load, rtol=1e-6, M=jacobi)[0] for load in loads])
    currents = [conductance * (drops @ each) for each in potentials]
    products = (a * b for a, b in combinations_with_replacement(currents, 2))
    power = np.zeros((len(inputs.pairs), *inside.shape))
    power[:, inside] = [resistance * (halves.T @ each) / step**d for each in products]
    return power, potentials[:, count:]


def truth_of(mesh, conductivity, origin, step):
    logs, d = np.log(nearest(conductivity, conductivity > 0)), mesh.dimension
    weights = np.vstack([np.random.default_rng(0).dirichlet(np.ones(d + 1), 48), np.eye(d + 1)])
    samples = [
        ndimage.map_coordinates(
            logs, ((w @ mesh.vertices[mesh.cells] - origin) / step).T, order=0, mode="nearest"
        )
        for w in 0.98 * weights + 0.02 / (d + 1)
    ]
    return np.exp(np.mean(samples[:48], axis=0)), np.ptp(samples, axis=0) == 0


def _means(array, d):
    """Over blocks of two along each of the last d axes."""
    lead = array.ndim - d
    shape = (*array.shape[:lead], *(n for size in array.shape[lead:] for n in (size // 2, 2)))
    return array.reshape(shape).mean(axis=tuple(range(lead + 1, len(shape), 2)))


def scan(conductivity, step, size, drive, impedance, seed=0):
    """The data are means over two voxels along each axis, less the outermost ones."""
    conductivity = np.pad(conductivity, [(0, n % 2) for n in conductivity.shape])
    inside, d = conductivity > 0, conductivity.ndim
    middle = np.array(ndimage.center_of_mass(inside))
    axes = [step * (np.arange(n) - c) for n, c in zip(inside.shape, middle, strict=True)]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    inputs = drive(aet.mesh.from_mask(inside, *axes, size=size, axes="xyz"[:d]))
    power, voltages = solve(conductivity, centres, step, inputs, impedance)
    kept = ndimage.binary_erosion(_means(inside, d) >= 0.5) & (_means(inside, d) == 1)
    points = np.moveaxis(_means(np.moveaxis(centres, -1, 0), d), 0, -1)[kept]
    exact, rng = _means(power, d)[:, kept], np.random.default_rng(seed)
    std = NOISE * np.median(exact[0])
    voltages -= voltages.mean(axis=1, keepdims=True)
    return Scan(
        inputs,
        points,
        (exact + std * rng.standard_normal(exact.shape)).ravel(),
        voltages + VOLTAGE_NOISE * voltages.std() * rng.standard_normal(voltages.shape),
        std,
        *truth_of(inputs.mesh, conductivity, -step * middle, step),
    )


def _sixteen(mesh):
    angles = np.arange(16) * np.pi / 8
    patterns = np.zeros((2, 16))
    patterns[[0, 0, 1, 1], [0, 8, 4, 12]] = 1, -1, 1, -1
    return aet.boundary.Currents(
        aet.boundary.electrodes_by_angle(mesh, angles, np.pi / 16), patterns
    )


def planar_scan(fine, size=0.015, seed=0):
    """Of an image that is scaled to the area π, through two opposite pairs of 16 electrodes."""
    return scan(fine, np.sqrt(np.pi / np.count_nonzero(fine)), size, _sixteen, 0.1, seed)


def slice_image(folder, name, axis, index):
    return smoothed(one_piece(np.take(volume(folder, name), index, "xyz".index(axis))))


def slice_scan(folder, name, axis, index, size=0.015):
    return planar_scan(slice_image(folder, name, axis, index), size, index)


def phantom_scan(body, pixels=176, size=0.015, seed=0):
    """Of a function on the unit disc."""
    x, y = np.meshgrid(*[np.linspace(-1.04, 1.04, 2 * pixels)] * 2, indexing="ij")
    return planar_scan(body(x, y) * (np.hypot(x, y) < 1), size, seed)


def _two_rings(mesh):
    low, high = mesh.vertices[:, 2].min(), mesh.vertices[:, 2].max()
    heights = low + (high - low) * np.array([0.25, 0.75])
    patterns = np.zeros((3, 2, 8))
    patterns[0, :, 0], patterns[0, :, 4], patterns[1, :, 2], patterns[1, :, 6] = 1, -1, 1, -1
    patterns[2] = [[0.25], [-0.25]]
    electrodes = aet.boundary.rings(mesh, 8, heights, height=(high - low) / 4)
    return aet.boundary.Currents(electrodes, patterns.reshape(3, 16))


def solid_scan(folder, size=0.008):
    """The abdomen in metres, on every second voxel, through two rings of eight electrodes."""
    return scan(one_piece(volume(folder, "abdomen")[::2, ::2, ::2]), 0.003, size, _two_rings, 0.02)
