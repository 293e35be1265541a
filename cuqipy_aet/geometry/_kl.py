"""The Karhunen-Loève expansion of a Whittle-Matérn field."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import betaincinv

from .._linalg import combine_rows, dot_rows, multiply
from .._util.arrays import frozen
from .._util.checks import choice, fraction, integer, positive
from .._util.errors import Message, Option
from .._util.types import Array, PathLike
from ..mesh import REFINE, Mesh, as_mesh, facet_sizes, vertices_to_cells
from ._base import MeshGeometry
from ._modes import free_vertices, laplace_modes

_MAX_TERMS = 5000
_MAX_BASIS_VALUES = 500_000_000


class Basis(NamedTuple):
    """Eigenvalues of the Laplacian on the scaled mesh, and its modes as rows of vertex values."""

    spectrum: Array
    modes: Array


class MaternKL(MeshGeometry):
    """A Gaussian field with covariance (τ − Δ)^(−α), from standard normal coefficients.

    The field is Σ √λ_k x_k e_k, with L2-orthonormal eigenfunctions e_k of the Laplacian and the
    λ_k scaled to sum to 1. Lengths are measured in ``mesh.radius``, so the prior is the same
    in any unit of length.

    Parameters
    ----------
    mesh : Mesh
        The mesh of the body.
    num_terms : int, optional
        The number of terms; 300 unless `variance` is given.
    variance : float, optional
        Keep the fewest terms that hold this share of the field's variance.
    tau : float
        The inverse square of the correlation length.
    alpha : float
        The smoothness: above 1 on triangles, and above 1.5 on tetrahedra.
    boundary : {"dirichlet", "neumann"}
        Whether the field or its normal derivative vanishes on the boundary.
    cache : bool or path
        Whether, or where, to keep the modes on disk. The default folder is the user's cache
        folder, or the environment variable ``CUQIPY_AET_CACHE``.

    Attributes
    ----------
    num_terms : int
        The number of terms that are kept.
    eigenvalues : ndarray
        The variances λ_k of the terms.
    laplace_eigenvalues : ndarray
        The eigenvalues of −Δ, in the mesh's own units.
    variance_kept : float
        The share of the untruncated field's variance that these terms hold. The variance of the
        omitted terms is estimated by Weyl's law.
    basis : tuple
        The Laplacian's `spectrum` and `modes`, as `from_basis` takes them.

    Examples
    --------
    >>> field = aet.geometry.MaternKL(aet.mesh.unit_disc(12), variance=0.8)
    >>> bool(field.variance_kept >= 0.8), field.par2fun(np.ones(field.num_terms)).shape
    (True, (864,))
    """

    _FIXED = (
        *("num_terms", "tau", "alpha", "boundary", "basis"),
        *("eigenvalues", "laplace_eigenvalues", "variance_kept"),
    )

    def __init__(
        self,
        mesh: Mesh,
        num_terms: int | None = None,
        *,
        variance: float | None = None,
        tau: float = 25.0,
        alpha: float = 2.0,
        boundary: str = "dirichlet",
        cache: bool | PathLike = True,
    ) -> None:
        self._configure(mesh, tau, alpha, boundary)
        available = len(free_vertices(self.mesh, self.boundary))
        limit = min(available, _MAX_TERMS, _MAX_BASIS_VALUES // self.mesh.num_vertices)
        if variance is None:
            count = integer(300 if num_terms is None else num_terms, "num_terms")
            if count > limit:
                reason = f"the mesh has only {available} unknowns"
                reason = reason if count > available else f"the limit on this mesh is {limit}"
                rest = f" is {count}, but {reason}. Use fewer KL terms."
                raise ValueError(Message(Option("num_terms"), rest))
            self._set_basis(*laplace_modes(self.mesh, count, self.boundary, cache))
        elif num_terms is None:
            self._set_basis(*self._modes_holding(fraction(variance, "variance"), limit, cache))
        else:
            raise ValueError("Give either num_terms or variance, not both.")

    @classmethod
    def from_basis(
        cls, mesh: Mesh, spectrum: Array, modes: Array, tau: float, alpha: float, boundary: str
    ) -> "MaternKL":
        """Rebuild a field from the two parts of its `basis`, without solving the eigenproblem."""
        self = cls.__new__(cls)
        self._configure(mesh, tau, alpha, boundary)
        self._set_basis(spectrum, modes)
        return self

    def _configure(self, mesh: Mesh, tau: float, alpha: float, boundary: str) -> None:
        self._mesh = as_mesh(mesh)
        self.tau, self.alpha = positive(tau, "tau"), positive(alpha, "alpha")
        if self.alpha <= (least := self.mesh.dimension / 2):
            raise ValueError(
                f"alpha must exceed {least:g}, or the variance is infinite; got {alpha}."
            )
        self.boundary = choice(boundary, "boundary", ("dirichlet", "neumann"))

    def _set_basis(self, spectrum: Array, modes: Array) -> None:
        self.num_terms = len(spectrum)
        # Single precision halves the time of a product, which still sums in double precision.
        self.basis = Basis(spectrum, np.ascontiguousarray(modes, dtype=np.float32))
        self._last = (b"", np.empty(0))
        weights = self._variances(spectrum)
        self.eigenvalues = frozen(weights / weights.sum())
        self.laplace_eigenvalues = frozen(spectrum / self.mesh.radius**2)
        self.variance_kept = self._variance_share(spectrum)
        self._amplitudes = np.sqrt(self.eigenvalues)
        self._to_cells = vertices_to_cells(self.mesh)
        self._from_cells = self._to_cells.T.tocsr()

    def _variances(self, spectrum: Array) -> Array:
        return (1 + spectrum / self.tau) ** -self.alpha

    def _variance_share(self, spectrum: Array) -> float:
        """The share of the untruncated variance in the terms with these Laplace eigenvalues."""
        density, root = _weyl(self.mesh, self.boundary, len(spectrum))
        tail = quad(lambda s: self._variances(s**2) * density(s), root, np.inf, full_output=1)[0]
        head = self._variances(spectrum).sum()
        return float(head / (head + tail))

    def _modes_holding(
        self, variance: float, limit: int, cache: bool | PathLike
    ) -> tuple[Array, Array]:
        """The fewest eigenpairs, at most `limit`, that hold this share of the variance."""
        guess = _terms_holding(variance, self.tau, self.alpha, self.mesh.dimension)
        count = int(1.3 * guess) + 16
        while 0.5 * guess <= limit and limit:
            spectrum, modes = laplace_modes(self.mesh, min(count, limit), self.boundary, cache)
            if self._variance_share(spectrum) >= variance:
                sizes = range(1, len(spectrum) + 1)
                size = next(k for k in sizes if self._variance_share(spectrum[:k]) >= variance)
                return spectrum[:size], modes[:size]
            if count >= limit:
                break
            count *= 2
        cause = (
            f"Keeping {variance:.4g} of the variance needs more KL terms than the {limit} that "
            "this mesh allows. Ask for less variance or "
        )
        raise ValueError(Message(cause, REFINE, "."))

    @property
    def _key(self) -> tuple[Hashable, ...]:
        return (self.num_terms, self.tau, self.alpha, self.boundary)

    @property
    def par_shape(self) -> tuple[int]:
        """The shape of the parameters: one coefficient per term."""
        return (self.num_terms,)

    def par2fun(self, par: ArrayLike) -> Array:
        """Return the field's mean on each cell, for coefficients or for columns of them."""
        coefficients = self._parameters(par)
        if coefficients.ndim == 2:
            on_vertices = self.basis.modes.T @ (self._amplitudes[:, None] * coefficients)
            return multiply(self._to_cells, on_vertices)
        # CUQIpy asks for a density and then for its gradient at one point, so keep the last field.
        key, last = coefficients.tobytes(), self._last
        if last[0] != key:
            on_vertices = combine_rows(self.basis.modes, self._amplitudes * coefficients)
            last = self._last = key, self._to_cells @ on_vertices
        return last[1].copy()

    def fun2par(self, funvals: ArrayLike) -> Array:
        """Return the coefficients of the field that is nearest to these cell values in L2."""
        root = np.sqrt(self.mesh.areas)[:, None]
        values = np.asarray(funvals, dtype=float)
        fit = np.linalg.lstsq(root * self._cell_basis, root * values.reshape(len(root), -1), None)
        return fit[0].reshape(self.num_terms, *values.shape[1:])

    def gradient(self, direction: ArrayLike, wrt: ArrayLike) -> Array:
        """Apply the transpose of `par2fun` to `direction`. It does not depend on `wrt`."""
        on_vertices = self._from_cells @ self._directions(direction)
        return self._amplitudes * dot_rows(self.basis.modes, on_vertices)

    def jacobian(self, par: ArrayLike) -> Array:
        """Return the read-only matrix of `par2fun`, of shape (cells, terms)."""
        return self._cell_basis

    @cached_property
    def _cell_basis(self) -> Array:
        basis = multiply(self._to_cells, self.basis.modes.T * self._amplitudes)
        basis.setflags(write=False)
        return basis

    def __getstate__(self) -> tuple[dict[str, object], dict[str, object]]:
        kept = {name: value for name, value in vars(self).items() if name != "_cell_basis"}
        return kept, {"_marked": self.marked_inputs()}

    def __repr__(self) -> str:
        return f"MaternKL[{self.num_terms} terms, {self.variance_kept:.1%} of the variance]"


def _weyl(mesh: Mesh, boundary: str, count: int) -> tuple[Callable[[float], float], float]:
    """Weyl's law for the square roots s of the eigenvalues on the scaled mesh.

    Return their density as a function of s, and the s below which `count` of them lie.
    """
    size = facet_sizes(mesh.vertices, mesh.facets.outer).sum()
    size *= 1 if boundary == "dirichlet" else -1
    if mesh.dimension == 2:  # about s² / 4 ∓ perimeter s / 4π of them lie below s
        edge = size / (2 * np.pi * mesh.radius)
        return lambda s: (s - edge) / 2, edge + np.sqrt(edge**2 + 4 * count)
    # In a solid, about bulk s³ − skin s² of them lie below s.
    bulk, skin = 2 / (9 * np.pi), size / (16 * np.pi * mesh.radius**2)
    beyond = abs(skin) / bulk + (count / bulk) ** (1 / 3) + 1
    root = brentq(lambda s: (bulk * s - skin) * s**2 - count, 0, beyond)
    return lambda s: (3 * bulk * s - 2 * skin) * s, root


def _terms_holding(variance: float, tau: float, alpha: float, dimension: int) -> float:
    """About how many terms hold this share of the variance, by the leading term of Weyl's law."""
    if dimension == 2:
        return tau / 4 * (np.exp(min(-np.log1p(-variance) / (alpha - 1), 30)) - 1)
    ratio = max(betaincinv(alpha - 1.5, 1.5, 1 - variance), 1e-13)  # τ / (τ + s²)
    return 2 / (9 * np.pi) * (tau * (1 / ratio - 1)) ** 1.5
