"""Cubics fitted to small patches of values at points, in any dimension."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._types import Array

_DEGREE = 3
_POINTS_PER_TERM = 2.4  # more give a steadier misfit, but fewer patches that no edge crosses


class Fits(NamedTuple):
    """Sums of squares over each patch."""

    misfit: Array
    variation: Array  # of the cubic about its mean


def patch_size(dimension: int) -> int:
    """The number of points in a patch: 24 in the plane."""
    return round(_POINTS_PER_TERM * comb(_DEGREE + dimension, dimension))


def measured_together(pairs: Array) -> Iterator[tuple[list[int], Array]]:
    """Groups of pairs that lack the same values, each with the mask of those it has."""
    masks, groups = ~np.isnan(pairs), dict[bytes, list[int]]()
    for row in np.flatnonzero(masks.any(axis=1)):
        groups.setdefault(masks[row].tobytes(), []).append(int(row))
    return ((rows, masks[rows[0]]) for rows in groups.values())


class Patches:
    """The nearest neighbours of at most `count` of the points.

    Attributes
    ----------
    members : ndarray, shape (patches, size)
        Indices of points.
    reach : ndarray, shape (patches,)
        The distance from each centre to its farthest member.
    basis : ndarray, shape (patches, size, terms)
        Orthonormal cubics, the constant first.
    freedom : int
        The degrees of freedom of a misfit.
    """

    def __init__(self, points: Array, count: int) -> None:
        centres = points[np.linspace(0, len(points) - 1, min(len(points), count)).astype(int)]
        distances, self.members = cKDTree(points).query(centres, patch_size(points.shape[1]))
        self.reach = np.maximum(distances[:, -1], np.finfo(float).tiny)
        offsets = (points[self.members] - centres[:, None]).transpose(2, 0, 1) / self.reach[:, None]
        monomials: dict[tuple[int, ...], Array] = {(): np.ones(self.members.shape)}
        for degree in range(1, _DEGREE + 1):
            for axes in combinations_with_replacement(range(len(offsets)), degree):
                monomials[axes] = monomials[axes[:-1]] * offsets[axes[-1]]
        self.basis = np.linalg.qr(np.stack(list(monomials.values()), axis=2))[0]
        self.freedom = self.members.shape[1] - len(monomials)

    def fit(self, values: Array) -> Fits:
        """Fit one value per point."""
        local = values[self.members]
        terms = np.einsum("npk,np->nk", self.basis, local)
        residual = local - np.einsum("npk,nk->np", self.basis, terms)
        return Fits(np.square(residual).sum(axis=1), np.square(terms[:, 1:]).sum(axis=1))
