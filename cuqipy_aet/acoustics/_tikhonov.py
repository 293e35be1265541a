"""Tikhonov regularisation of signals = A h, with the weight of greatest marginal likelihood.

The penalty is that of the Gaussian prior h ~ N(0, γC), C = E (τ − Δ)⁻² E, where the envelope E
says where h is large. In the eigenvectors of A C Aᵀ, the signals are independent with variances
γ·eigenvalue + noise², so both γ and the noise follow from a search along their ratio (Wahba's
generalised maximum likelihood).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from .._linalg.cholesky import Cholesky
from .._types import Array
from ..mesh import Mesh

MAX_RANK = 5000
_TAU = 4.0  # in units of mesh.radius⁻²: correlated over half the radius
_ENVELOPE_TAU, _ENVELOPE_FLOOR = 100.0, 0.02
_RATIOS = np.logspace(-14, 4, 721)  # noise² / γ, over the largest eigenvalue
_PLAUSIBLE = 4.0  # in −2 log likelihood: two standard deviations
_REFUTED = 16.0  # four


class Fit(NamedTuple):
    ratio: float  # noise² / γ: the regularisation parameter
    noise: float
    noise_bound: float  # the most noise that the signals leave plausible


class Tikhonov:
    """The decomposition of one operator, which serves any signals and any weight.

    Attributes
    ----------
    directions : ndarray, shape (fields, rank)
        Orthonormal combinations of the fields, the most informative first.
    eigenvalues : ndarray
        The prior variance of the signal in each, for γ = 1.
    """

    def __init__(self, mesh: Mesh, weights: Array, envelope: Array | None = None) -> None:
        self._cholesky, self._factor = Cholesky.of(_helmholtz(mesh, _TAU))
        self._envelope = np.ones(mesh.num_cells) if envelope is None else envelope
        order = self._cholesky.order
        self._root_areas = np.sqrt(mesh.areas[order])[:, None] / mesh.radius
        span = _span(weights)
        reduced = weights if span is None else span.T @ weights
        columns = reduced.T[order]
        columns *= self._envelope[order, None]
        self._whitened = self._cholesky.solve(self._factor, columns)  # C^½ Aᵀ
        self._whitened *= self._root_areas
        values, vectors = la.eigh(self._whitened.T @ self._whitened, driver="evd")
        self.eigenvalues, self._vectors = np.maximum(values[::-1], 0), vectors[:, ::-1].copy()
        self.directions = self._vectors if span is None else span @ self._vectors

    def fit(self, signal: Array, floor: float, noise: float | None = None) -> Fit:
        """The most likely weight for one pair, with errors no smaller than `floor`.

        A given `noise` is added to the floor, and holds unless the signal shows larger errors.
        """
        inside = signal @ self.directions
        beyond = np.sum((signal - self.directions @ inside) ** 2)
        ratios = _RATIOS * self.eigenvalues[0]
        spread = 1 + self.eigenvalues / ratios[:, None]  # of each direction, over the noise's
        squares = (inside**2 / spread).sum(axis=1) + beyond
        volume = np.log(spread).sum(axis=1)

        def cost_of(variances: Array) -> Array:
            return squares / variances + len(signal) * np.log(variances) + volume

        least = np.full(len(ratios), floor**2 + (noise or 0) ** 2)
        variances = np.maximum(squares / len(signal), least)
        if noise is not None and cost_of(least).min() < cost_of(variances).min() + _REFUTED:
            variances = least
        cost = cost_of(variances)
        best = cost.argmin()
        bound = variances[cost <= cost[best] + _PLAUSIBLE].max()
        return Fit(ratios[best], np.sqrt(variances[best]), np.sqrt(bound))

    def solve(self, signal: Array, ratio: float) -> Array:
        """The regularised values on cells."""
        dual = self._vectors @ (signal @ self.directions / (self.eigenvalues + ratio))
        values = np.empty(len(self._whitened))
        right = self._root_areas[:, 0] * (self._whitened @ dual)
        values[self._cholesky.order] = self._cholesky.solve(self._factor, right)
        return self._envelope * values


def envelope_of(mesh: Mesh, powers: Array) -> Array:
    """The smoothed size of the rows of `powers` together, with a mean near 1."""
    loads = np.abs(powers) * mesh.areas
    load = (loads / loads.sum(axis=1, keepdims=True)).mean(axis=0)
    smooth = spsolve(_helmholtz(mesh, _ENVELOPE_TAU), load)
    return smooth / np.average(smooth, weights=mesh.areas) + _ENVELOPE_FLOOR


def _span(weights: Array) -> Array | None:
    """An orthonormal basis of the signals that can occur, if it is smaller than all fields.

    Past `MAX_RANK` it is that of a random sketch, which favours the strong directions.
    """
    fields, cells = weights.shape
    if fields <= min(cells, MAX_RANK):
        return None
    if cells > MAX_RANK:
        weights = weights @ np.random.default_rng(0).standard_normal((cells, MAX_RANK))
    return la.qr(weights, mode="economic")[0]


def _helmholtz(mesh: Mesh, tau: float) -> sp.csr_matrix:
    """The finite-volume matrix of τ − Δ on cells, with no flux through the boundary."""
    ends = np.sort(np.stack([mesh.cells, np.roll(mesh.cells, 1, axis=1)], axis=-1).reshape(-1, 2))
    order = np.lexsort(ends.T)
    shared = np.flatnonzero((ends[order[1:]] == ends[order[:-1]]).all(axis=1))
    one, other = order[shared] // 3, order[shared + 1] // 3
    edges = np.diff(mesh.vertices[ends[order[shared]]], axis=1)[:, 0]
    # The edge's length over the distance across it between the two centroids.
    coupling = 1.5 * (edges**2).sum(axis=1) / (mesh.areas[one] + mesh.areas[other])
    links = sp.coo_matrix((coupling, (one, other)), shape=(mesh.num_cells,) * 2)
    links = links + links.T
    diagonal = np.asarray(links.sum(axis=1)).ravel() + tau * mesh.areas / mesh.radius**2
    return (sp.diags(diagonal) - links).tocsr()
