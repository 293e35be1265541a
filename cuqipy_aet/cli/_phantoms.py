"""The phantoms of ``cuqipy-aet simulate``, fitted into a body."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from .. import phantom
from .._util.types import Array, Function, Levels
from ..boundary import loop_edges
from ..mesh import Mesh, even_rule
from ..phantom import Phantom

_MAX_EXPONENT = 300.0  # of a sloping background at the origin, well within floating point
_MAX_CENTRES = 10_000  # tried in a solid, where the search for the nearest surface is slow
_FINEST = {
    "solid": 0.3,
    "linked-rings": 0.1,
}  # radii of the smallest ellipsoid and of a ring's tube


def chosen(name: str, mesh: Mesh) -> str:
    """The phantom that --phantom means on this mesh: a solid's reference is "solid"."""
    return "solid" if mesh.dimension == 3 and name == "reference" else name


def fitted_solid(name: str, mesh: Mesh, seed: int, *, is_built_in: bool) -> tuple[Function, float]:
    """The phantom, and about the radius of its finest part.

    It lies in the body's largest ball, which in a built-in solid is the unit ball.
    """
    unit = phantom.solid(seed) if name == "solid" else phantom.linked_rings()
    if is_built_in:
        return unit, _FINEST[name]
    centre, size = _widest_circle(mesh)
    return partial(_scaled, unit, centre, size), size * _FINEST[name]


def _scaled(unit: Function, centre: Array, size: float, *position: Array) -> Array:
    moved = ((values - middle) / size for values, middle in zip(position, centre, strict=True))
    return np.asarray(unit(*moved))


def fitted(name: str, mesh: Mesh, levels: Levels, seed: int, *, is_unit_disc: bool) -> Phantom:
    """Random shapes lie anywhere in the body, and all others in its largest circle."""
    if name == "random":
        return phantom.random(seed, levels=levels, mesh=mesh)
    if name == "reference":
        unit = phantom.reference()
        discs = [replace(disc, value=levels[1]) for disc in unit.inclusions]
        unit = replace(unit, background=levels[0], inclusions=discs)
    else:
        unit = {"chest": phantom.chest(), "head": phantom.head()}.get(name) or phantom.anatomy(seed)
    return unit if is_unit_disc else _moved(unit, mesh)


def _moved(unit: Phantom, mesh: Mesh) -> Phantom:
    """A background slopes over the whole body as it did over the unit disc."""
    centre, size = _widest_circle(mesh)
    (x, y), slope = centre, np.divide(unit.slope, np.hypot(*(mesh.vertices - centre).T).max())
    slope *= abs(slope @ centre) < _MAX_EXPONENT
    shapes = [
        replace(shape, x=x + size * shape.x, y=y + size * shape.y, radius=size * shape.radius)
        for shape in unit.inclusions
    ]
    background = unit.background * float(np.exp(-slope @ centre))
    return Phantom(background, shapes, size * unit.edge_width, (slope[0], slope[1]))


def _widest_circle(mesh: Mesh) -> tuple[Array, float]:
    """The centre and radius of about the largest circle, or ball, in the body."""
    centres = np.vstack([mesh.vertices, mesh.centroids])
    if mesh.dimension == 2:
        start, stop = mesh.vertices[loop_edges(mesh).T]
        outline = np.linspace(start, stop, 32)
    else:
        outline = even_rule(2, 2) @ mesh.vertices[mesh.facets.outer]
        centres = centres[:: 1 + len(centres) // _MAX_CENTRES]
    radii = cKDTree(outline.reshape(-1, mesh.dimension)).query(centres)[0]
    return centres[radii.argmax()], float(radii.max())
