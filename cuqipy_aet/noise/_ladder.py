"""Patches of ever larger blocks of values, and what noise would leave in them."""

from math import gamma, pi
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._patches import Patches, patch_size

_STRIDES = (1, 2, 3, 4, 6)  # in spacings; wider patches see longer correlation, and more edges
_PATCHES = (1000, 500, 400, 300, 150)  # at each stride: evidence against time
_LEAST_PATCHES = 6  # side by side; a stride that leaves room for fewer shows no floor
_OVERLAP = 3  # patches over one block that still count as separate evidence
_SAMPLES = 12  # patches or points that stand for the geometry of all: accuracy against time


class Rung(NamedTuple):
    """The patches of one stride."""

    blocks: Array  # the block of each point
    counts: Array  # of the points in each block
    centres: Array
    spread: float  # the variance, along an axis, of points about their block's centre
    patches: Patches
    weight: float  # of a patch as evidence

    def means(self, values: Array) -> Array:
        """The mean over each block."""
        return np.bincount(self.blocks, values) / self.counts


class Response(NamedTuple):
    """The misfits that noise of unit variance leaves on one rung."""

    white: float
    filtered: Array  # by the filter's deviation
    freedom: Array  # the effective degrees of freedom of those


class Ladder:
    """Patches of single values, of means over blocks two values wide, and so on.

    Attributes
    ----------
    spacing : float
        The side of the square or cube that a typical point stands for.
    rungs : list of Rung
        Empty if the points are too few.
    """

    def __init__(self, points: Array) -> None:
        dimension, size = points.shape[1], patch_size(points.shape[1])
        # Rounding makes equally near neighbours tie in the same way in every unit of length.
        self._unit = (float(np.ptp(points, axis=0).max()) or 1.0) / 2**24
        self._points = np.round((points - points.min(axis=0)) / self._unit + 1 / pi)
        self.rungs: list[Rung] = []
        step = 1.0
        for stride, count in zip(_STRIDES, _PATCHES, strict=True):
            blocks = _boxes(self._points, stride * step) if stride > 1 else np.arange(len(points))
            if blocks.max() < _LEAST_PATCHES * size:
                break
            self.rungs.append(_rung(self._points, blocks, count))
            if stride == 1:
                ball = pi ** (dimension / 2) / gamma(dimension / 2 + 1)
                reach = float(np.median(self.rungs[0].patches.reach))
                step = max(reach * (ball / size) ** (1 / dimension), 1)
        self.spacing = step * self._unit

    def responses(self, lengths: Array) -> list[Response]:
        """Each rung's response to white noise, and to noise under Gaussians of these deviations."""
        return [_response(rung, lengths / self._unit) for rung in self.rungs]

    def total_correlation(self, length: float) -> float:
        """The sum of a typical value's correlations with all values, itself included."""
        offsets = (self._points - centre for centre in self._points[_sample(len(self._points))])
        squares = (np.einsum("nd,nd->n", each, each) for each in offsets)
        variance = (length / self._unit) ** 2
        return float(np.median([_correlation(each, variance).sum() for each in squares]))


def _boxes(points: Array, side: float) -> Array:
    boxes = np.floor(points / side)
    keys = boxes @ (boxes.max() + 1) ** np.arange(points.shape[1])
    return np.unique(keys, return_inverse=True)[1]


def _rung(points: Array, blocks: Array, count: int) -> Rung:
    counts = np.bincount(blocks)
    centres = np.column_stack([np.bincount(blocks, axis) / counts for axis in points.T])
    spread, patches = float(np.square(points - centres[blocks]).mean()), Patches(centres, count)
    weight = min(1.0, _OVERLAP * len(centres) / patches.members.size)
    return Rung(blocks, counts, centres, spread, patches, weight)


def _response(rung: Rung, lengths: Array) -> Response:
    patches, chosen = rung.patches, _sample(len(rung.patches.members))
    centres, basis = rung.centres[patches.members[chosen]], patches.basis[chosen]
    residual = np.eye(basis.shape[1]) - basis @ basis.transpose(0, 2, 1)
    # A block's mean acts much like one more Gaussian filter.
    widths = lengths**2 + rung.spread
    squares = np.square(centres[:, :, None] - centres[:, None]).sum(axis=3)
    left = residual @ _correlation(squares, widths[:, None, None, None])
    traces = np.maximum(np.einsum("lnpp->ln", left), np.finfo(float).eps)
    freedom = traces**2 / np.maximum(np.einsum("lnpq,lnqp->ln", left, left), np.finfo(float).tiny)
    damping = (lengths**2 / widths) ** (centres.shape[2] / 2)
    white = float(np.median((1 / rung.counts)[patches.members].mean(axis=1)))
    filtered = damping * np.median(traces, axis=1) / patches.freedom
    return Response(white, filtered, np.median(freedom, axis=1))


def _correlation(squares: Array, variance: Array | float) -> Array:
    """At squared distances, of white noise under a Gaussian filter of this variance."""
    return np.exp(-np.minimum(squares / (4 * variance), 50))


def _sample(count: int) -> Array:
    """Indices that keep in step with no grid."""
    return (np.arange(1, _SAMPLES + 1) * (5**0.5 - 1) / 2 % 1 * count).astype(int)
