"""Eigenpairs of the Laplacian on a mesh scaled to a radius of one, cached on disk."""

import contextlib
import os
import zipfile
from pathlib import Path

import numpy as np
import platformdirs
from threadpoolctl import threadpool_limits

from .._linalg import lowest_eigenpairs, require_factorisable
from .._util.arrays import digest
from .._util.storage import atomic_write
from .._util.types import Array, PathLike
from ..mesh import Mesh, mass_matrix, stiffness_matrix

_CACHE_VERSION = 1
_CACHE_BYTES = 2 * 2**30
_SPARE = 6  # further pairs, so that the last wanted eigenvalue has all its modes


def free_vertices(mesh: Mesh, boundary: str) -> Array:
    """The vertices at which the modes may be nonzero, under this boundary condition."""
    every = np.arange(mesh.num_vertices)
    return np.setdiff1d(every, mesh.boundary_vertices) if boundary == "dirichlet" else every


def laplace_modes(
    mesh: Mesh, count: int, boundary: str, cache: bool | PathLike
) -> tuple[Array, Array]:
    """Return the lowest eigenvalues, and L2-orthonormal modes as float32 rows of vertex values."""
    folder = _cache_folder(cache)
    if folder is None:
        return _compute(mesh, count, boundary)
    key = digest(_CACHE_VERSION, mesh.digest, count, boundary)
    path = folder / f"modes-{key[:32]}.npz"
    # A missing, damaged or foreign file is computed anew. Damage raises errors of many types.
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        stored, values, modes = (
            _read_array(archive, name) for name in ("key", "eigenvalues", "modes")
        )
        if (str(stored), values.shape, modes.shape) == (key, (count,), (count, mesh.num_vertices)):
            return values, modes
    values, modes = _compute(mesh, count, boundary)
    with contextlib.suppress(OSError):  # a full or read-only disk only costs time
        with atomic_write(path) as temporary:
            np.savez(temporary, version=_CACHE_VERSION, key=key, eigenvalues=values, modes=modes)
        _trim_cache(folder)
    return values, modes


def _cache_folder(cache: bool | PathLike) -> Path | None:
    if not isinstance(cache, bool):
        return Path(cache)
    if not cache:
        return None
    if named := os.environ.get("CUQIPY_AET_CACHE"):
        return Path(named)
    # For a user with no home, platformdirs raises or leaves "~" in the path.
    with contextlib.suppress(OSError, RuntimeError):
        if (folder := platformdirs.user_cache_path("cuqipy_aet")).is_absolute():
            return folder
    return None


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):  # the checksum is compared only at the end
            raise ValueError("The array's header is damaged.")
    return array


def _trim_cache(folder: Path) -> None:
    """Delete the oldest files beyond the cache's size limit."""
    total = 0
    for path in sorted(folder.glob("modes-*.npz"), key=os.path.getmtime, reverse=True):
        total += path.stat().st_size
        if total > _CACHE_BYTES:
            path.unlink()


def _compute(mesh: Mesh, count: int, boundary: str) -> tuple[Array, Array]:
    require_factorisable(mesh.num_vertices, mesh.dimension)
    free = free_vertices(mesh, boundary)
    mass = mass_matrix(mesh)[free][:, free] / mesh.radius**mesh.dimension
    stiffness = stiffness_matrix(mesh)[free][:, free] / mesh.radius ** (mesh.dimension - 2)
    shifted = stiffness + mass  # definite for Neumann too
    with threadpool_limits(1):  # so that the bits do not depend on the number of cores
        values, vectors = lowest_eigenpairs(shifted, mass, min(count + _SPARE, len(free)))
        _standardise(values, vectors, (mesh.vertices[free] - mesh.center) / mesh.radius)
    modes = np.zeros((count, mesh.num_vertices), dtype=np.float32)
    modes[:, free] = vectors[:, :count].T
    return np.maximum(values[:count] - 1, 0), modes


def _standardise(values: Array, vectors: Array, points: Array) -> None:
    """Fix the sign of each mode, and the basis of each multiple eigenvalue, in place.

    The same coefficients then give the same field on every machine.
    """
    breaks = np.flatnonzero(np.diff(values) > 1e-7 * values[1:]) + 1
    clusters = np.split(np.arange(len(values)), breaks)
    k = np.arange(1, max(map(len, clusters)) + 1)
    x, y = points[:, :1], points[:, 1:2]
    phases = 17 * (x - np.sin(k) / 2) ** 2 + 23 * (y - np.cos(2 * k) / 3) ** 2 + k * x * y
    if points.shape[1] == 3:  # or modes that are odd in z would be orthogonal to every probe
        z = points[:, 2:]
        phases += 13 * (z - np.sin(3 * k + 1) / 2) ** 2 + k * z * (x - 2 * y)
    overlaps = vectors.T @ np.cos(phases)
    for cluster in clusters:
        rotation, triangle = np.linalg.qr(overlaps[cluster, : len(cluster)])
        vectors[:, cluster] = vectors[:, cluster] @ (rotation * np.copysign(1, triangle.diagonal()))
