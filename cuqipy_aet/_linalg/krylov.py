"""Block Krylov methods: conjugate gradients, and Lanczos for the lowest eigenpairs."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from .._util.types import Array
from .cholesky import Inverse
from .linearization import Operator
from .products import multiply

_BLOCK = 8  # Lanczos vectors at a time: above the multiplicities that symmetric domains give
_TOLERANCE = 1e-9  # of the eigenpairs' relative residuals


def conjugate_gradients(
    matrix: Operator, preconditioner: Operator, right: Array, tolerance: float, max_steps: int
) -> Array:
    """Solve for all columns of `right`, to a relative `tolerance` in the preconditioner's norm.

    SciPy's solver takes one vector at a time, and a block costs far less than its columns.
    """

    def inner(a: Array, b: Array) -> Array:
        return np.einsum("i...,i...->...", a, b) + np.finfo(float).tiny

    solution, residual = np.zeros_like(right), right.copy()
    direction = preconditioner(residual)
    first = size = inner(residual, direction)
    for _ in range(max_steps):
        image = matrix(direction)
        length = size / inner(direction, image)
        solution += length * direction
        image *= length
        residual -= image
        search = preconditioner(residual)
        last, size = size, inner(residual, search)
        if np.all(size <= tolerance**2 * first + 2 * np.finfo(float).tiny):
            break
        direction *= size / last
        direction += search
    return solution


def lowest_eigenpairs(stiffness: sp.spmatrix, mass: sp.spmatrix, count: int) -> tuple[Array, Array]:
    """Ascending eigenvalues, and mass-orthonormal eigenvectors as columns.

    Both matrices are positive definite. Shift-invert block Lanczos does its orthogonalisation
    in matrix products, so for hundreds of pairs it is several times faster than ARPACK.
    """
    size = stiffness.shape[0]
    capacity = _BLOCK * ((4 * count + 300) // _BLOCK)
    if capacity + _BLOCK >= size:
        return la.eigh(stiffness.toarray(), mass.toarray(), subset_by_index=(0, count - 1))
    inverse = Inverse(stiffness)
    given_mass, mass = mass, mass.tocsr()[inverse.order][:, inverse.order]
    basis = np.empty((capacity + _BLOCK, size))  # rows; pages not reached cost no memory
    projected = np.zeros((capacity + _BLOCK, capacity))

    def normalise(block: Array) -> tuple[Array, Array]:
        upper = la.cholesky(block.T @ multiply(mass, block))
        return block @ la.inv(upper), upper

    block = normalise(np.random.default_rng(0).standard_normal((size, _BLOCK)))[0]
    check = 2.6 * count + 60
    for end in range(_BLOCK, capacity + 1, _BLOCK):
        new = slice(end - _BLOCK, end)
        basis[new] = block.T
        block = multiply(mass, block)
        inverse.factor.solve(block)
        # The last two blocks hold all but rounding errors, which the full pass then removes.
        for rows in (slice(max(end - 2 * _BLOCK, 0), end), slice(end)):
            overlap = multiply(mass, block).T @ basis[rows].T
            block -= (overlap @ basis[rows]).T
            projected[rows, new] += overlap.T
        block, coupling = normalise(block)
        if end >= min(check, capacity):
            check = end + 0.2 * count + _BLOCK
            inverses, ritz = la.eigh(projected[:end, :end], lower=False, driver="evd")
            inverses, ritz = inverses[: -count - 1 : -1], ritz[:, : -count - 1 : -1]
            if np.all(la.norm(coupling @ ritz[new], axis=0) < _TOLERANCE * inverses):
                vectors = np.empty((size, count))
                vectors[inverse.order] = basis[:end].T @ np.ascontiguousarray(ritz)
                return 1 / inverses, vectors
    return eigsh(stiffness, count, given_mass, sigma=0, v0=basis[0])  # a tightly packed spectrum
