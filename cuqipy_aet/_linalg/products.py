"""Products of sparse or tall matrices with vectors and with blocks of `LANES` columns.

These functions check the shapes for the loops in `kernels`. They use NumPy or SciPy wherever that
is as quick, so that a first call has less to compile.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.checks import real_array, require_shape
from .._util.types import Array
from . import kernels
from .lanes import LANES, aligned_empty, aligned_zeros, plain


def multiply(matrix: sp.spmatrix, dense: Array, onto: Array | None = None) -> Array:
    """``matrix @ dense``, added to `onto` if given; SciPy's own product is not vectorised."""
    csr, columns = matrix.tocsr(), dense.shape[1:2]
    require_shape(dense, (csr.shape[1], *columns), "The factor")
    if onto is None and not columns:
        return csr @ dense
    out = aligned_zeros(csr.shape[0], *columns) if onto is None else onto
    require_shape(out, (csr.shape[0], *columns), "The product")
    parts = csr.indptr, csr.indices, csr.data
    if columns == (LANES,) and out.flags.carray and out.dtype == float:
        flat = plain(dense).ravel()
        kernels.narrow_product(*parts, flat, out.ravel(), True, (0,) * LANES)
    elif not columns or columns[0] < LANES:
        out += csr @ dense
    else:
        kernels.sparse_product(*parts, np.ascontiguousarray(dense), out)
    return out


class EachRow:
    """Applies a sparse matrix to each row of an array. A third axis of columns is kept."""

    def __init__(self, matrix: sp.spmatrix) -> None:
        self._csr = csr = sp.csr_matrix(matrix)
        self._rows = np.repeat(np.arange(csr.shape[0], dtype=np.uint32), np.diff(csr.indptr))

    @property
    def T(self) -> "EachRow":
        return EachRow(self._csr.T)

    def __call__(self, rows: Array) -> Array:
        csr, columns = self._csr, rows.shape[2:]
        require_shape(rows, (len(rows), csr.shape[1], *columns), "The factors")
        if columns in ((), (1,)):
            out = np.zeros((len(rows), csr.shape[0]))
            flat = plain(rows.reshape(len(rows), -1))
            kernels.listed_product(self._rows, csr.indices, csr.data, flat, out)
            return out.reshape(*out.shape, *columns)
        if columns != (LANES,):
            return np.array([multiply(csr, row) for row in rows])
        out, parts = aligned_empty(len(rows), csr.shape[0], LANES), (csr.indptr, csr.indices)
        for row, onto in zip(plain(rows), out, strict=True):
            kernels.narrow_product(*parts, csr.data, row.ravel(), onto.ravel(), False, (0,) * LANES)
        return out


def spring_forces(matrix: sp.csr_matrix, stiffness: Array, block: Array, onto: Array) -> Array:
    """Add Dᵀ diag(stiffness) D times a block of 1 or `LANES` columns to `onto`, in one pass."""
    require_shape(stiffness, matrix.shape[:1], "The stiffness")
    for array in block, onto:
        require_shape(array, (matrix.shape[1], LANES if block.shape[1] > 1 else 1), "The block")
    block, out, lanes = plain(block), plain(onto), (0,) * block.shape[1]
    kernels.spring_forces(matrix.indptr, matrix.indices, matrix.data, stiffness, block, out, lanes)
    return out


def scaled(factors: Array, array: Array) -> Array:
    """Multiply a vector, or each column of a matrix, by `factors` element by element."""
    if np.shape(array) == (len(factors), LANES):  # NumPy is slow on such short rows
        return spread(factors[None], array)[0]
    return (factors if np.ndim(array) == 1 else factors[:, None]) * array


def spread(weights: Array, block: Array) -> Array:
    """Return ``weights[:, :, None] * block``, for a block of 1 or `LANES` columns."""
    require_shape(block, (weights.shape[1], LANES if block.shape[1] > 1 else 1), "The block")
    if block.shape[1] == 1:
        return (weights * block[:, 0])[..., None]
    out = aligned_empty(len(weights), *block.shape)
    given = (plain(each) for each in (weights, block.ravel()))
    kernels.spread(*given, out.ravel(), (0,) * block.shape[1])
    return out


def combine(weights: Array, blocks: Array) -> Array:
    """Return ``(weights[:, :, None] * blocks).sum(0)``, which is the transpose of `spread`."""
    require_shape(blocks, (*weights.shape, LANES if blocks.shape[2] > 1 else 1), "The blocks")
    if blocks.shape[2] == 1:
        return np.einsum("ki,ki->i", weights, blocks[..., 0])[:, None]
    out = aligned_empty(*blocks.shape[1:])
    given = (plain(each) for each in (weights, blocks.ravel()))
    kernels.combine(*given, out.ravel(), (0,) * blocks.shape[2])
    return out


def add_product(columns: Array, factors: Array, onto: Array) -> None:
    """Add ``columns @ factors`` in place, for a few columns that are each contiguous."""
    if onto.shape[1:] != (LANES,) or not (onto.flags.carray and columns.flags.f_contiguous):
        onto += columns * factors if factors.shape == (1, 1) else columns @ factors  # far quicker
        return
    require_shape(columns, (len(onto), len(factors)), "The columns")
    require_shape(factors, (len(factors), LANES), "The factors")
    kernels.add_product(columns.T, np.array(factors, float).ravel(), onto.ravel(), (0,) * LANES)


def in_blocks(function: Callable[[Array], Array], given: ArrayLike, size: int, rows: int) -> Array:
    """Apply a linear map that takes only 1 or `LANES` columns to a vector or to any matrix.

    `function` maps `size` rows to `rows` rows.
    """
    array = real_array(given, "The directions")
    require_shape(array, (size, *array.shape[1:2]), "The directions")
    if array.ndim == 1 or array.shape[1] in (1, LANES):
        return function(array.reshape(size, -1)).reshape(rows, *array.shape[1:])
    if array.shape[1] <= LANES // 2:  # a block costs as much as this many single columns
        results = [function(column[:, None].copy()) for column in array.T]
        return np.reshape(results, (-1, rows)).T
    if (count := -(-array.shape[1] // LANES)) < 4:
        parts = np.hsplit(np.pad(array, ((0, 0), (0, -array.shape[1] % LANES))), count)
        return np.hstack([function(part.copy()) for part in parts])[:, : array.shape[1]]
    blocks, out = np.zeros((count, max(size, rows), LANES)), np.empty((rows, array.shape[1]))
    kernels.exchange(plain(array), blocks, True)
    for block in blocks:
        block[:rows] = function(block[:size])
    kernels.exchange(out, blocks, False)
    return out


def combine_rows(matrix: Array, weights: Array) -> Array:
    """``weights @ matrix`` for a single-precision matrix, summed in double precision."""
    require_shape(weights, matrix.shape[:1], "The weights")
    return kernels.combine_rows(matrix, weights)


def dot_rows(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector`` for a single-precision matrix, summed in double precision."""
    require_shape(vector, matrix.shape[1:], "The vector")
    return kernels.dot_rows(matrix, vector)


def gram(jacobian: Array, weights: Array | sp.spmatrix) -> Array:
    """Jᵀ W J, for a symmetric sparse W or the non-negative diagonal of one."""
    if sp.issparse(weights):
        return jacobian.T @ multiply(weights, jacobian)
    total = np.zeros((jacobian.shape[1],) * 2)
    used = np.flatnonzero(weights)
    for rows in np.array_split(used, 1 + len(used) // 512):
        block = jacobian[rows]
        block *= np.sqrt(weights[rows, None])
        total += block.T @ block
    return total
