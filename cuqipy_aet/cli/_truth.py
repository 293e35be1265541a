"""The true conductivity of a simulation: a file, or a phantom that is fitted into the body."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .. import io, phantom
from .._util.types import Array, Function, Levels
from ..boundary import loop_edges
from ..geometry import cell_values
from ..mesh import Mesh, equal_weight_rule
from ..phantom import Phantom
from ._body import Body, read_field
from ._flags import LEVELS, SOLID_PHANTOMS, TISSUE_PHANTOMS
from ._reading import image_options, is_field_file, model_options
from ._usage import given_flags

_RESOLVING_CELLS = {2: 6, 3: 30}  # so many fill a disc or a ball that is about two cells wide
_FINEST_RADIUS = {"solid": 0.3, "linked-rings": 0.1}  # of an ellipsoid, and of a ring's tube
_MAX_EXPONENT = 300.0  # of a sloping background at the origin, well within floating point
_MAX_CENTRES = 10_000  # tried in a solid, where the search for the nearest surface is slow


class Truth(NamedTuple):
    conductivity: Array | Function  # a value on each cell, or a function of position
    description: str  # for the summary
    levels: Levels | None = None  # if it is a phantom of two materials


def load_truth(args: Namespace, body: Body) -> Truth:
    mesh, name = body.mesh, args.conductivity or args.phantom
    if mesh.dimension == 3 and name == "reference":
        name = "solid"
    faults = given_flags(args, "tissue_coupling", "shading", "electrode_error", "outline_error")
    if args.seed and not (args.noise or faults) and name not in ("random", "anatomy", "solid"):
        warnings.warn("--seed has no effect without noise or a random phantom.", stacklevel=1)
    if args.levels != LEVELS and name not in ("reference", "random"):
        flag = "--conductivity" if args.conductivity else f"--phantom {name}"
        warnings.warn(f"--levels has no effect with {flag}.", stacklevel=1)
    truth: Array | Function
    if args.conductivity:
        truth = _read_conductivity(args, body)
        _warn_if_labels(args, np.unique(cell_values(mesh, truth)))
    elif name in SOLID_PHANTOMS:
        truth, radius = _solid_phantom(name, body, args.seed)
        _warn_if_coarse(body, 4 / 3 * np.pi * radius**3)
    else:
        background, inclusion = levels = tuple(args.levels)
        truth = planar = _planar_phantom(name, body, levels, args.seed)
        _warn_if_coarse(body, min(np.pi * shape.radius**2 for shape in planar.inclusions))
        if name not in TISSUE_PHANTOMS:
            text = f"{len(planar.inclusions)} inclusions of {inclusion:.12g} in {background:.12g}"
            return Truth(truth, text, levels)
    values = cell_values(mesh, truth)
    return Truth(truth, f"{name}, from {values.min():.3g} to {values.max():.3g}")


def _read_conductivity(args: Namespace, body: Body) -> Array | Function:
    file, options = args.conductivity, image_options(args, body.source) | {"values": args.values}
    if not body.source.needs_meshing:
        options |= model_options(args, file)
    if body.source.kind == "conductivity" and is_field_file(args, body.source.file):
        # The mesh of these very pixels may bridge creases and pinholes, which need a value too.
        return io.read_conductivity(file, body.mesh, fill=True, **options)
    return read_field(args, body, file, options)


def _warn_if_labels(args: Namespace, values: Array) -> None:
    """Warn of an image whose values are 1, 2, ...: it has no name that says they are labels."""
    counted = len(values) > 1 and np.array_equal(values, np.arange(1, len(values) + 1))
    if io.is_unnamed(args.conductivity) and counted and not args.values:
        warnings.warn(
            f"{args.conductivity} holds the numbers 1 to {len(values)}, which are taken for "
            "conductivities. If they are labels, give --values.",
            stacklevel=1,
        )


def _warn_if_coarse(body: Body, smallest: float) -> None:
    """Warn if few cells lie in the phantom's finest part, whose area or volume is `smallest`."""
    if smallest < (cells := _RESOLVING_CELLS[body.mesh.dimension]) * body.mesh.areas.mean():
        remedy = (
            "a smaller --mesh-size" if body.source.needs_meshing else "--refine, or a finer mesh"
        )
        warnings.warn(
            f"The mesh is too coarse for the phantom: its finest part covers under {cells} cells, "
            f"so expect a poor reconstruction. Give {remedy}.",
            stacklevel=1,
        )


def _solid_phantom(name: str, body: Body, seed: int) -> tuple[Function, float]:
    """The phantom, and about the radius of its finest part.

    It lies in the body's largest ball, which in a built-in solid is the unit ball.
    """
    unit = phantom.solid(seed) if name == "solid" else phantom.linked_rings()
    if body.source.kind == "solid":
        return unit, _FINEST_RADIUS[name]
    centre, size = _largest_circle(body.mesh)
    return partial(_scaled, unit, centre, size), size * _FINEST_RADIUS[name]


def _scaled(unit: Function, centre: Array, size: float, *position: Array) -> Array:
    moved = ((values - middle) / size for values, middle in zip(position, centre, strict=True))
    return np.asarray(unit(*moved))


def _planar_phantom(name: str, body: Body, levels: Levels, seed: int) -> Phantom:
    """The phantom in the body's largest circle, or random shapes anywhere in the body."""
    if name == "random":
        return phantom.random(seed, levels=levels, mesh=body.mesh)
    if name == "reference":
        unit = phantom.reference()
        discs = [replace(disc, value=levels[1]) for disc in unit.inclusions]
        unit = replace(unit, background=levels[0], inclusions=discs)
    elif name == "anatomy":
        unit = phantom.anatomy(seed)
    else:
        unit = phantom.chest() if name == "chest" else phantom.head()
    return unit if body.source.kind == "disc" else _moved_into(unit, body.mesh)


def _moved_into(unit: Phantom, mesh: Mesh) -> Phantom:
    """A phantom of the unit disc, moved and scaled into the mesh's largest circle.

    Its background slopes over the whole body as it did over the unit disc.
    """
    centre, size = _largest_circle(mesh)
    (x, y), slope = centre, np.divide(unit.slope, np.hypot(*(mesh.vertices - centre).T).max())
    slope *= abs(slope @ centre) < _MAX_EXPONENT
    shapes = [
        replace(shape, x=x + size * shape.x, y=y + size * shape.y, radius=size * shape.radius)
        for shape in unit.inclusions
    ]
    background = unit.background * float(np.exp(-slope @ centre))
    return Phantom(background, shapes, size * unit.edge_width, (slope[0], slope[1]))


def _largest_circle(mesh: Mesh) -> tuple[Array, float]:
    """The centre and radius of about the largest circle, or ball, in the body."""
    centres = np.vstack([mesh.vertices, mesh.centroids])
    if mesh.dimension == 2:
        start, stop = mesh.vertices[loop_edges(mesh).T]
        outline = np.linspace(start, stop, 32)
    else:
        outline = equal_weight_rule(2, 2) @ mesh.vertices[mesh.facets.outer]
        centres = centres[:: 1 + len(centres) // _MAX_CENTRES]
    radii = cKDTree(outline.reshape(-1, mesh.dimension)).query(centres)[0]
    return centres[radii.argmax()], float(radii.max())
