"""Products with tall, dense matrices such as Jacobians."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._checks import real_array, require_shape
from .._types import Array
from . import kernels
from .lanes import LANES, aligned_empty, aligned_zeros


def multiply(matrix: sp.spmatrix, dense: Array, onto: Array | None = None) -> Array:
    """``matrix @ dense``, added to `onto` if given; SciPy's own product is not vectorised."""
    csr, columns = matrix.tocsr(), dense.shape[1:2]
    require_shape(dense, (csr.shape[1], *columns), "The factor")
    out = aligned_zeros(csr.shape[0], *columns) if onto is None else onto
    require_shape(out, (csr.shape[0], *columns), "The product")
    width = columns[0] if columns else 1
    if width in (1, LANES) and out.flags.carray and out.dtype == float:
        block = np.ascontiguousarray(dense, dtype=float).reshape(-1, width)
        kernels.narrow_product(
            csr.indptr, csr.indices, csr.data, block, out.reshape(-1, width), (0,) * width
        )
    elif not columns:
        out += csr @ dense
    else:
        kernels.sparse_product(csr.indptr, csr.indices, csr.data, np.ascontiguousarray(dense), out)
    return out


def spring_forces(matrix: sp.csr_matrix, stiffness: Array, block: Array, onto: Array) -> Array:
    """Add Dᵀ diag(stiffness) D times a block of 1 or `LANES` columns to `onto`, in one pass."""
    require_shape(stiffness, matrix.shape[:1], "The stiffness")
    for array in block, onto:
        require_shape(array, (matrix.shape[1], LANES if block.shape[1] > 1 else 1), "The block")
    out, lanes = np.ascontiguousarray(onto, dtype=float), (0,) * block.shape[1]
    block = np.ascontiguousarray(block, dtype=float)
    kernels.spring_forces(matrix.indptr, matrix.indices, matrix.data, stiffness, block, out, lanes)
    return out


def scaled(factors: Array, array: Array) -> Array:
    """A vector, or each column of a matrix, times `factors`."""
    if np.shape(array) != (len(factors), LANES):
        return (factors if np.ndim(array) == 1 else factors[:, None]) * array
    out = aligned_empty(*array.shape)  # NumPy is slow on such short rows
    kernels.scale_rows(*(np.require(a, float, "CWE") for a in (factors, array)), out, (0,) * LANES)
    return out


def in_blocks(function: Callable[[Array], Array], given: ArrayLike, size: int, rows: int) -> Array:
    """A linear map of 1 or `LANES` columns of `size` rows, applied to a vector or any matrix."""
    array = real_array(given, "The directions")
    require_shape(array, (size, *array.shape[1:2]), "The directions")
    if array.ndim == 1 or array.shape[1] in (1, LANES):
        return function(array.reshape(size, -1)).reshape(rows, *array.shape[1:])
    count = -(-array.shape[1] // LANES)
    blocks, out = np.zeros((count, max(size, rows), LANES)), np.empty((rows, array.shape[1]))
    kernels.exchange(np.require(array, requirements=["C", "W"]), blocks, True)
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
