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

from .._linalg import Inverse
from .._util.types import Array
from ..mesh import Mesh, facet_sizes, jump_matrix

MAX_RANK = 5000
_TAU = 4.0  # in units of mesh.radius⁻²: correlated over half the radius
_ENVELOPE_TAU, _ENVELOPE_FLOOR = 100.0, 0.02
_RATIOS = np.logspace(-14, 4, 721)  # noise² / γ, over the largest eigenvalue
_PLAUSIBLE = 4.0  # in −2 log likelihood: two standard deviations
_REFUTED = 16.0  # in the same unit: four standard deviations


class Fit(NamedTuple):
    """The regularisation parameter and the noise level that best explain one pair's signals."""

    ratio: float  # noise² / γ: the regularisation parameter
    noise: float
    noise_bound: float  # the most noise that the signals leave plausible


class Tikhonov:
    """The decomposition of one operator, which then serves any signals and regularisation.

    Attributes
    ----------
    directions : ndarray, shape (fields, rank)
        Orthonormal combinations of the fields, the most informative first.
    eigenvalues : ndarray
        The prior variance of the signal in each, for γ = 1.
    """

    def __init__(self, mesh: Mesh, weights: Array, envelope: Array | None = None) -> None:
        self._inverse = Inverse(_helmholtz(mesh, _TAU))
        self._envelope = np.ones(mesh.num_cells) if envelope is None else envelope
        order = self._inverse.order
        self._root_areas = np.sqrt(mesh.areas[order])[:, None] / mesh.radius
        span = _span(weights)
        reduced = weights if span is None else span.T @ weights
        self._whitened = np.ascontiguousarray(reduced.T[order])
        self._whitened *= self._envelope[order, None]
        self._inverse.factor.solve(self._whitened)  # C^½ Aᵀ, in place because it is large
        self._whitened *= self._root_areas
        values, vectors = la.eigh(self._whitened.T @ self._whitened, driver="evd")
        self.eigenvalues, self._vectors = np.maximum(values[::-1], 0), vectors[:, ::-1].copy()
        self.directions = self._vectors if span is None else span @ self._vectors

    def fit(self, signal: Array, floor: float, noise: float | None = None) -> Fit:
        """Choose the regularisation for one pair's signals, with noise no smaller than `floor`.

        A given `noise` is added to the floor in quadrature, and is used unless the signals clearly
        show larger errors.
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
        """Return the regularised power density on cells, for this ratio noise² / γ."""
        dual = self._vectors @ (signal @ self.directions / (self.eigenvalues + ratio))
        values = np.empty(len(self._whitened))
        right = self._root_areas[:, 0] * (self._whitened @ dual)
        self._inverse.factor.solve(right)
        values[self._inverse.order] = right
        return self._envelope * values


def envelope_of(mesh: Mesh, powers: Array) -> Array:
    """Return the smoothed, common size of the rows of `powers`, scaled to a mean near 1."""
    loads = np.abs(powers) * mesh.areas
    load = (loads / loads.sum(axis=1, keepdims=True)).mean(axis=0)
    smooth = Inverse(_helmholtz(mesh, _ENVELOPE_TAU))(load)
    return smooth / np.average(smooth, weights=mesh.areas) + _ENVELOPE_FLOOR


def _span(weights: Array) -> Array | None:
    """Return an orthonormal basis of the possible signals, or None if it would save nothing.

    Past `MAX_RANK` the basis comes from a random sketch, which favours the strong directions.
    """
    fields, cells = weights.shape
    if fields <= min(cells, MAX_RANK):
        return None
    if cells > MAX_RANK:
        weights = weights @ np.random.default_rng(0).standard_normal((cells, MAX_RANK))
    return la.qr(weights, mode="economic")[0]


def _helmholtz(mesh: Mesh, tau: float) -> sp.csr_matrix:
    """The finite-volume matrix of τ − Δ on cells, with no flux through the boundary."""
    # A facet's size over the distance across it between the two centroids.
    heights = mesh.areas[mesh.facets.neighbours].sum(axis=1) * mesh.dimension / (mesh.dimension + 1)
    conductances = sp.diags(facet_sizes(mesh.vertices, mesh.facets.inner) ** 2 / heights)
    jumps = jump_matrix(mesh)
    return (jumps.T @ conductances @ jumps + sp.diags(tau * mesh.areas / mesh.radius**2)).tocsr()
