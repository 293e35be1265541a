"""The phantoms of ``cuqipy-aet simulate``, fitted into a body."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from .. import phantom
from .._types import Array, Levels
from ..boundary import loop_edges
from ..mesh import Mesh
from ..phantom import Phantom

TISSUES = ("chest", "head", "anatomy")  # these have conductivities of their own
_MAX_EXPONENT = 300.0  # of a sloping background at the origin, well within floating point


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
    """The centre and radius of about the largest circle in the body."""
    start, stop = mesh.vertices[loop_edges(mesh).T]
    outline = cKDTree(np.linspace(start, stop, 32).reshape(-1, 2))
    centres = np.vstack([mesh.vertices, mesh.centroids])
    radii = outline.query(centres)[0]
    return centres[radii.argmax()], float(radii.max())
