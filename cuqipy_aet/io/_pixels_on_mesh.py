"""Lay a grid of pixels over a mesh, and average the cells' values over its pixels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._util.types import Array
from ..mesh import Mesh, PixelGrid, equal_weight_rule, locate, pixel_steps

# An outline in a scan and that of its mesh may differ by these many pixels, or this share of the
# body's radius. More would hide a shift; less would refuse staircases and coarse polygons.
_RIM_PIXELS, _RIM_RADIUS = 1.5, 0.02
_SAMPLES = {2: 12, 3: 5}  # the samples across a pixel, by dimension
_LEAST_SPLITS = {2: 3, 3: 2}  # the fewest parts into which a cell's edges are split
_BUDGET = 30_000_000  # the most samples in all, which take a few seconds
_CHUNK = 2_000_000  # samples at a time


class Overlay(NamedTuple):
    """Where the centre of each pixel lies in a mesh. `cells` and `inside` have the grid's shape."""

    cells: Array  # the cell that holds the centre or nearly does, and otherwise -1
    inside: Array  # whether the centre is strictly within the mesh
    rim: Array  # the width of the outline's tolerance, in pixels along each index

    def depth(self, region: Array) -> Array:
        """Each pixel's distance from the outside of a region, in widths of the rim."""
        if region.all():
            return np.full(region.shape, np.inf)
        return ndimage.distance_transform_edt(region, sampling=1 / self.rim)


def overlay(mesh: Mesh, grid: PixelGrid) -> Overlay:
    """Locate the centres of all pixels in the mesh."""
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
    return Overlay(cells.reshape(shape), inside.reshape(shape), rim_width(mesh, grid))


def rim_width(mesh: Mesh, grid: PixelGrid) -> Array:
    """How many pixels along each index count as being at the outline."""
    return np.maximum(_RIM_PIXELS, _RIM_RADIUS * mesh.radius / pixel_steps(grid))


def connected_to(region: Array, seeds: Array) -> Array:
    """The connected parts of a region that hold one of the seeds."""
    parts, _ = ndimage.label(region)
    return np.isin(parts, parts[seeds & region])


def border(shape: tuple[int, ...]) -> Array:
    """The pixels at the border of an array."""
    border = np.ones(shape, bool)
    border[(slice(1, -1),) * len(shape)] = False
    return border


def blank_pixels(images: Array) -> Array:
    """The pixels at which every image is zero or NaN."""
    return ((images == 0) | np.isnan(images)).all(axis=0)


def pixel_means(mesh: Mesh, grid: PixelGrid, fields: Array) -> Array:
    """Each field's mean over each pixel's part of the body, as one image for each field.

    A pixel gets NaN if its centre is outside the body and it is not in the grid's mask.
    """
    over, size = overlay(mesh, grid), grid.mask.size
    areas, sums = np.zeros(size), np.zeros((len(fields), size))
    for pixels, cells, weights in _samples(mesh, grid):
        areas += np.bincount(pixels, weights, size)
        for total, field in zip(sums, fields, strict=True):
            total += np.bincount(pixels, weights * field[cells], size)
    cells = over.cells.ravel()
    means = np.where(areas > 0, sums / np.maximum(areas, 1e-300), fields[:, cells])
    body = over.inside.ravel() | (grid.mask.ravel() & (cells >= 0))
    return np.where(body, means, np.nan).reshape(-1, *grid.mask.shape)


def _samples(mesh: Mesh, grid: PixelGrid) -> Iterator[tuple[Array, Array, Array]]:
    """Split all cells into small parts, and yield each part's pixel, cell and area, in chunks."""
    dimension, along = mesh.dimension, ["xyz".index(name) for name in grid.axes]
    corners = mesh.vertices[mesh.cells][..., along]
    wanted = _SAMPLES[dimension] * (np.ptp(corners, axis=1) / pixel_steps(grid)).max(axis=1)
    wanted *= min(1, (_BUDGET / np.sum(wanted**dimension)) ** (1 / dimension))
    most = int(_CHUNK ** (1 / dimension) / 2)
    # Powers of √2, so that few rules serve all cells.
    splits = np.rint(2 ** (np.rint(2 * np.log2(wanted)) / 2)).clip(_LEAST_SPLITS[dimension], most)
    for count in np.unique(splits).tolist():
        rule, alike = equal_weight_rule(dimension, int(count)), np.flatnonzero(splits == count)
        for some in np.array_split(alike, 1 + len(alike) * len(rule) // _CHUNK):
            points = (rule @ corners[some]).reshape(-1, dimension) / grid.length_scale
            indices = np.array(
                [_index(grid.centres[k], x) for k, x in zip(along, points.T, strict=True)]
            )
            seen = (indices >= 0).all(axis=0)
            cells = np.repeat(some, len(rule))[seen]
            pixels = np.ravel_multi_index(tuple(indices[:, seen]), grid.mask.shape)
            yield pixels, cells, mesh.areas[cells] / len(rule)


def _index(centres: Array, values: Array) -> Array:
    """The pixel along one axis that holds each value, or -1."""
    if centres[0] > centres[-1]:
        centres, values = -centres, -values
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    index = np.searchsorted((padded[1:] + padded[:-1]) / 2, values) - 1
    return np.where(index < len(centres), index, -1)
