"""Lay a grid of pixels over a mesh."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._types import Array
from ..mesh import Mesh, locate
from ._pixels import PixelGrid, steps

# An outline in a scan and that of its mesh may differ by these many pixels, or this share of the
# body's radius. More would hide a shift; less would refuse staircases and coarse polygons.
_RIM_PIXELS, _RIM_RADIUS = 1.5, 0.02


class Overlay(NamedTuple):
    """Where each pixel's centre lies; all arrays have the grid's shape."""

    cells: Array  # that hold the centres or nearly do, and otherwise -1
    inside: Array  # strictly
    rim: Array  # how many pixels along each index count as being at the outline

    def depth(self, region: Array) -> Array:
        """How far within a region each pixel lies; up to 1 is at its edge."""
        if region.all():
            return np.full(region.shape, np.inf)
        return ndimage.distance_transform_edt(region, sampling=1 / self.rim)


def overlay(mesh: Mesh, grid: PixelGrid) -> Overlay:
    """Locate the centres of all pixels."""
    points = grid.points().reshape(-1, mesh.dimension)
    margin = np.ptp(mesh.vertices[mesh.cells], axis=1).max(axis=0)
    low, high = mesh.vertices.min(axis=0) - margin, mesh.vertices.max(axis=0) + margin
    near = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    cells, inside = np.full(len(points), -1), np.zeros(len(points), bool)
    if near.size:
        cells[near], weights = locate(mesh, points[near])
        moved = np.einsum("nk,nkd->nd", weights, mesh.vertices[mesh.cells[cells[near]]])
        inside[near] = np.abs(moved - points[near]).max(axis=1) < 1e-7 * mesh.radius
    shape = grid.mask.shape
    return Overlay(cells.reshape(shape), inside.reshape(shape), rim_of(mesh, grid))


def rim_of(mesh: Mesh, grid: PixelGrid) -> Array:
    """How many pixels along each index count as being at the outline."""
    return np.maximum(_RIM_PIXELS, _RIM_RADIUS * mesh.radius / steps(grid))


def joined(region: Array, seeds: Array) -> Array:
    """The parts of a region that hold one of the seeds."""
    parts, _ = ndimage.label(region)
    return np.isin(parts, parts[seeds & region])


def frame(shape: tuple[int, ...]) -> Array:
    """The pixels at the border of an array."""
    border = np.ones(shape, bool)
    border[(slice(1, -1),) * len(shape)] = False
    return border


def blank(images: Array) -> Array:
    """The pixels at which every image is zero or NaN."""
    return ((images == 0) | np.isnan(images)).all(axis=0)
