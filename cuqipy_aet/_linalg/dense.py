"""Products with tall, dense matrices such as Jacobians."""

import numpy as np
import scipy.sparse as sp

from .._types import Array
from . import kernels


def multiply(matrix: sp.spmatrix, dense: Array, onto: Array | None = None) -> Array:
    """``matrix @ dense``, added to `onto` if given; SciPy's own product is not vectorised."""
    csr = matrix.tocsr()
    out = np.zeros((csr.shape[0], dense.shape[1])) if onto is None else onto
    kernels.sparse_product(csr.indptr, csr.indices, csr.data, np.ascontiguousarray(dense), out)
    return out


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
