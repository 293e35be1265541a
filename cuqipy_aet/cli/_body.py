"""From the flags to the mesh: built in, read or made, and then refined."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import io, mesh
from .._errors import Message, message_of
from .._types import Array
from ..boundary import Arc, Electrodes, mesh_to_fit
from ..mesh import VALUE_SUFFIXES, Mesh, cell_edges
from . import _arcs, _electrodes
from ._flags.body import built_in_solid
from ._flags.choices import RINGS
from ._reading import image_options, table_options
from ._shared import Body
from ._source import Source, is_field_file

_SOLIDS: dict[str, Callable[[int], Mesh]] = {
    "ball": mesh.ball,
    "box": mesh.box,
    "cylinder": lambda rings: mesh.cylinder(rings, height=2),
}
_ENOUGH = 20_000  # cells: a mesh that must be refined gets at most about as many as ours have
_ORIGINS = {
    "outline": "the outline in {}",
    "mask": "the mask in {}",
    "scan": "the pixels of {} that hold data",
    "conductivity": "the pixels of {} that conduct",
}
_OTHER_KINDS = " --mesh also takes an outline as a table of x and y, or a mask as an image."


class _Unrefined(NamedTuple):
    mesh: Mesh
    grid: io.PixelGrid | None = None


def load(args: Namespace, source: Source) -> Body:
    if source.kind in _ORIGINS:
        assert source.file is not None
        coarse, grid = _made(args, source, source.file)
    else:
        if args.mesh_size:
            text = "--mesh-size has no effect without an outline or pixels to mesh. See --refine."
            warnings.warn(text, stacklevel=1)
        coarse, grid = _given(args, source), None
    times = args.refine
    if times is None and args.command == "simulate":
        times = _needed_refinements(coarse)
    return Body(mesh.refine(coarse, times or 0), coarse, times or 0, source, grid)


def _given(args: Namespace, source: Source) -> Mesh:
    if solid := built_in_solid(args):
        name, divisions = solid
        return _SOLIDS[name](divisions)
    if source.file is None:
        return mesh.unit_disc(args.rings or RINGS)
    try:
        found = io.read_mesh(source.file)
    except ValueError as error:
        if args.mesh != source.file:
            hint = " The body is taken from this file unless --mesh or --rings gives another."
        else:
            hint = _OTHER_KINDS * any(each in str(error) for each in ("format", "no matrix"))
        raise ValueError(
            Message(message_of(error), hint * ("damaged" not in str(error)))
        ) from error
    with_values = source.file.suffix.lower() in VALUE_SUFFIXES and is_field_file(args, source.file)
    if with_values and args.length_scale != 1:  # its values lie on its own vertices
        return Mesh(args.length_scale * found.vertices, found.cells, groups=found.groups)
    return found


def _made(args: Namespace, source: Source, file: Path) -> _Unrefined:
    grid, size = None, args.mesh_size
    if source.is_image:
        grid = _pixels(args, source, file)
        centres = [grid.length_scale * each for each in grid.centres]
    else:
        points, holes = io.read_outline(file, **table_options(args))

    def make(ends: Array | None) -> Mesh:
        if grid is None:
            return mesh.from_outline(points, size, holes=holes, ends=ends)
        return mesh.from_mask(grid.mask, *centres, size=size, axes=grid.axes, ends=ends)

    try:
        return _Unrefined(mesh_to_fit(make, lambda each: _placed(args, each)), grid)
    except ValueError as error:
        role = " The mask is made of its pixels that are neither zero nor NaN."
        hint = role * (source.kind in ("scan", "conductivity") and "mask" in str(error))
        raise ValueError(Message(f"{file}: ", message_of(error), hint)) from error


def _pixels(args: Namespace, source: Source, file: Path) -> io.PixelGrid:
    options = image_options(
        args, source, mask=source.kind == "mask" or not is_field_file(args, file)
    )
    if source.kind == "conductivity":
        return io.read_support(file, values=args.values, **options)
    return (io.read_mask if source.kind == "mask" else io.read_grid)(file, **options)


def _placed(args: Namespace, body: Mesh) -> Arc | Electrodes | None:
    """What should end on vertices. Whatever is wrong with it is said when the inputs are made."""
    place = _electrodes.place if args.currents else _arcs.place
    for times in dict.fromkeys([0, args.refine or 0]) if body.dimension == 2 else ():
        with suppress(ValueError):
            return place(args, mesh.refine(body, times))
    return None


def _needed_refinements(coarse: Mesh) -> int:
    """0, unless all vertices lie on the boundary, as in a drawing's few triangles."""
    if len(coarse.boundary_vertices) < coarse.num_vertices:
        return 0
    times = max(1, int(np.log2(_ENOUGH / coarse.num_cells) // coarse.dimension))
    warnings.warn(
        f"The mesh has no interior vertex, so it is refined {times} time(s). --refine N gives "
        "another number.",
        stacklevel=1,
    )
    return times


def describe(args: Namespace, body: Body) -> dict[str, str]:
    """The summary's line on a mesh that the command line does not name as it is."""
    fine, (kind, file) = body.mesh, body.source
    if not body.is_new and (file is None or file == args.mesh):
        return {}
    ends = fine.vertices[cell_edges(fine.cells).reshape(-1, 2)]
    size = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).mean()
    cells = "triangles" if fine.dimension == 2 else "tetrahedra"
    origin = _ORIGINS.get(kind, "{}").format(file or args.mesh or "the unit disc")
    origin = origin.replace("the pixels", "the voxels", fine.dimension == 3)
    parts = [f"{fine.num_cells:,} {cells} with edges of about {size:.2g}", f"from {origin}"]
    if fine.dimension == 2 and (holes := len(fine.boundary_loops) - 1):
        parts.append(f"with {holes} hole(s)")
    if body.refinements:
        parts.append(f"refined {body.refinements} time(s)")
    low, high = fine.vertices.min(axis=0), fine.vertices.max(axis=0)
    digits = 3 - int(np.floor(np.log10((high - low).max())))
    spans = zip("xyz", low.round(digits) + 0.0, high.round(digits) + 0.0, strict=False)
    extent = ", ".join(f"{axis} {start:.12g} to {stop:.12g}" for axis, start, stop in spans)
    return {"Mesh": ", ".join(parts), "Extent": extent}
