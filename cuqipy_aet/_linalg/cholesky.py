"""Repeated Cholesky factorisations of matrices that share one sparsity pattern."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .choice import choose
from .lanes import aligned_empty


class Factor(Protocol):
    """One factorised matrix, in the order of its analysis. It is immutable."""

    def solve(self, right: Array) -> None:
        """Overwrite a vector or a matrix by the solution."""

    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""


class Analysis(Protocol):
    """What all matrices of one pattern share. Its unknown k is the given unknown ``order[k]``."""

    order: Array

    def factorize(self, entries: Array) -> Factor:
        """The factor for these entries of the pattern; a LinAlgError unless it is definite."""


def analyse(rows: Array, columns: Array) -> Analysis:
    """The analysis of a pattern: distinct entries of one triangle, with the whole diagonal."""
    return choose(rows, columns)


class Inverse:
    """Solves with one sparse matrix, in the matrix's own order."""

    def __init__(self, matrix: sp.spmatrix | Array, analysis: Analysis | None = None) -> None:
        """From the matrix, or from its entries in the pattern of an analysis."""
        if analysis is None:
            lower = sp.tril(matrix, format="coo")
            matrix, analysis = lower.data, analyse(lower.row, lower.col)
        self.order, self.factor = analysis.order, analysis.factorize(matrix)
        self._places = np.argsort(self.order)

    def __call__(self, right: Array) -> Array:
        ordered = aligned_empty(*right.shape)
        np.take(np.asarray(right, dtype=float), self.order, axis=0, out=ordered, mode="clip")
        self.factor.solve(ordered)
        return ordered.take(self._places, axis=0)
