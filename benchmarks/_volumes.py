"""Voxel scans of the cube from −1 to 1 under the voltages x, y and z.

They come from finite volumes on a finer grid, so they share nothing with the inversion.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

VOLTAGES = [lambda x, y, z: x, lambda x, y, z: y, lambda x, y, z: z]


def centres(count):
    axis = (2 * np.arange(count) + 1) / count - 1
    return np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)


def _along(matrix, axis, count):
    return sp.kron(
        sp.kron(sp.identity(count**axis), matrix), sp.identity(count ** (2 - axis)), "csr"
    )


def voxel_scan(conductivity, voxels, finer=3):
    """The voxels' centres, and the mean of each pair's power density over them."""
    count = voxels * finer
    points, step = centres(count), 2 / count
    sigma = conductivity(*points.T)
    line = sp.diags([1.0, -1.0], [0, -1], shape=(count + 1, count))  # from cells to their faces
    differences = [_along(line, axis, count) for axis in range(3)]
    conductances = [2 / (abs(each) @ (step / sigma)) for each in differences]
    faces = list(zip(differences, conductances, strict=True))
    matrix = sum(each.T @ sp.diags(weights) @ each for each, weights in faces).tocsr()
    fluxes = []
    for k in range(3):
        # The drop that the voltage itself has, from the boundary or from the next cell.
        drops = [
            step * (axis == k) * (abs(each) @ np.ones(len(sigma))) / 2
            for axis, each in enumerate(differences)
        ]
        load = -sum(
            each.T @ (weights * drop) for (each, weights), drop in zip(faces, drops, strict=True)
        )
        change = cg(matrix, load, rtol=1e-5, M=sp.diags(1 / matrix.diagonal()))[0]
        fluxes.append(
            [w * (drop + each @ change) for (each, w), drop in zip(faces, drops, strict=True)]
        )
    power = [
        sum(abs(each).T @ (a * b) for each, a, b in zip(differences, first, second, strict=True))
        / (2 * sigma)
        for first, second in combinations_with_replacement(fluxes, 2)
    ]
    return centres(voxels), np.reshape(power, (6, *(voxels, finer) * 3)).mean(
        axis=(2, 4, 6)
    ).reshape(6, -1)


def noisy(exact, level, seed=0):
    """`level` is a share of each pair's root mean square."""
    sizes = np.sqrt(np.mean(exact**2, axis=1, keepdims=True))
    return (
        exact + level * sizes * np.random.default_rng(seed).standard_normal(exact.shape)
    ).ravel()
