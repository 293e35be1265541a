"""Products with tall, dense matrices such as Jacobians."""

import numpy as np
import scipy.sparse as sp

from .._checks import require_shape
from .._types import Array
from . import kernels
from .lanes import LANES


def multiply(matrix: sp.spmatrix, dense: Array, onto: Array | None = None) -> Array:
    """``matrix @ dense``, added to `onto` if given; SciPy's own product is not vectorised."""
    csr, columns = matrix.tocsr(), dense.shape[1:2]
    require_shape(dense, (csr.shape[1], *columns), "The factor")
    out = np.zeros((csr.shape[0], *columns)) if onto is None else onto
    require_shape(out, (csr.shape[0], *columns), "The product")
    if dense.size == len(dense):
        out += (csr @ dense.ravel()).reshape(out.shape)
    elif columns == (LANES,) and out.flags.carray and out.dtype == float:
        block = np.ascontiguousarray(dense, dtype=float)
        kernels.narrow_product(csr.indptr, csr.indices, csr.data, block, out, (0,) * LANES)
    else:
        kernels.sparse_product(csr.indptr, csr.indices, csr.data, np.ascontiguousarray(dense), out)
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
