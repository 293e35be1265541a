"""Compiled passes over the cells, in any dimension. They check no shapes; their callers do.

`corners` has a row for each corner of a cell, which lists that corner's node in every cell. A
block is a contiguous array with one number per lane (see `_linalg.lanes`) for each cell or node.
The cells go in chunks, so that the sums over pairs are vectorised and stay in the cache.
"""

from typing import NamedTuple

import numpy as np

from .._linalg import Lanes, add_scaled, aligned_empty, load, store
from .._util.compile import compiled
from .._util.types import Array

_CHUNK = 128


class Potentials(NamedTuple):
    """Potentials in one flat array: node n of potential j is row ``origins[j] + step * n``."""

    nodal: Array
    origins: Array
    step: np.uint64
    width: int  # the number of lanes


def add_gradients(corners: Array, of: Potentials, weights: Array, terms: Array, out: Array) -> None:
    """Add weighted gradients of potentials to `out`, cell by cell.

    A gradient is given by the potential's differences from the cell's first corner to its others.
    Each term (i, j, k) adds to ``out[k]`` the inner product of ``weights[i]`` with those
    differences of potential j.
    """
    work = aligned_empty(len(of.origins) * weights.shape[1] * _CHUNK * of.width)
    _add_gradients(corners, *of[:3], weights, terms, out.ravel(), work, (0,) * of.width)


def add_loads(
    corners: Array, onto: Potentials, weights: Array, terms: Array, blocks: Array
) -> None:
    """Apply the transpose of `add_gradients` to `blocks`, and add the nodal loads to `onto`."""
    work = aligned_empty(len(onto.origins) * weights.shape[1] * _CHUNK * onto.width)
    _add_loads(corners, *onto[:3], weights, terms, blocks.ravel(), work, (0,) * onto.width)


@compiled
def _add_gradients(
    corners: Array,
    nodal: Array,
    origins: Array,
    step: np.uint64,
    weights: Array,
    terms: Array,
    out: Array,
    differences: Array,
    lanes: Lanes,
) -> None:
    d, cells = weights.shape[1], weights.shape[2]
    for start in range(0, cells, _CHUNK):
        count, s = np.uint64(min(_CHUNK, cells - start)), np.uint64(start)
        for j in range(len(origins)):
            for a in range(d):
                origin, row = origins[j], np.uint64((j * d + a) * _CHUNK)
                for c in range(count):
                    first = load(nodal, origin + step * corners[0, s + c], lanes)
                    other = load(nodal, origin + step * corners[a + 1, s + c], lanes)
                    store(differences, row + c, add_scaled(other, -1.0, first))
        for t in range(len(terms)):
            i, j, onto = terms[t, 0], terms[t, 1], np.uint64(terms[t, 2] * cells + start)
            for a in range(d):
                row = np.uint64((j * d + a) * _CHUNK)
                for c in range(count):
                    difference, total = (
                        load(differences, row + c, lanes),
                        load(out, onto + c, lanes),
                    )
                    store(out, onto + c, add_scaled(total, weights[i, a, s + c], difference))


@compiled
def _add_loads(
    corners: Array,
    nodal: Array,
    origins: Array,
    step: np.uint64,
    weights: Array,
    terms: Array,
    blocks: Array,
    fluxes: Array,
    lanes: Lanes,
) -> None:
    d, cells = weights.shape[1], weights.shape[2]
    for start in range(0, cells, _CHUNK):
        count, s = np.uint64(min(_CHUNK, cells - start)), np.uint64(start)
        for row in range(len(fluxes)):
            fluxes[row] = 0.0
        for t in range(len(terms)):
            i, j, given = terms[t, 0], terms[t, 1], np.uint64(terms[t, 2] * cells + start)
            for a in range(d):
                onto = np.uint64((j * d + a) * _CHUNK)
                for c in range(count):
                    value, total = load(blocks, given + c, lanes), load(fluxes, onto + c, lanes)
                    store(fluxes, onto + c, add_scaled(total, weights[i, a, s + c], value))
        for j in range(len(origins)):
            for a in range(d):
                origin, own = origins[j], np.uint64((j * d + a) * _CHUNK)
                for c in range(count):
                    flux = load(fluxes, own + c, lanes)
                    first = origin + step * corners[0, s + c]
                    other = origin + step * corners[a + 1, s + c]
                    store(nodal, other, add_scaled(load(nodal, other, lanes), 1.0, flux))
                    store(nodal, first, add_scaled(load(nodal, first, lanes), -1.0, flux))
