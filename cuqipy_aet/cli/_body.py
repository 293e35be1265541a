"""From the flags to the mesh: built in, read or made, and then refined."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from .. import io, mesh
from .._util.errors import Message, message_of
from .._util.types import Array
from ..boundary import Arc, Electrodes, mesh_to_fit
from ..mesh import Mesh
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
_ACROSS = 0.5  # of the body: a larger --mesh-size is likely in another unit
_OTHER_KINDS = " --mesh also takes an outline as a table of x and y, or a mask as an image."


def load(args: Namespace, source: Source) -> Body:
    if source.is_meshed:
        assert source.file is not None
        coarse, grid = _made(args, source, source.file)
        width = np.ptp(coarse.vertices, axis=0).max()
        if (args.mesh_size or 0) > _ACROSS * width and not args.refine:
            text = f"--mesh-size is {args.mesh_size:g}, but the body is only {width:.3g} across."
            warnings.warn(f"{text} Check its unit.", stacklevel=1)
    else:
        if args.mesh_size:
            text = "--mesh-size has no effect without an outline or pixels to mesh. See --refine."
            warnings.warn(text, stacklevel=1)
        coarse, grid = _given(args, source), None
    if grid and grid.form.frame:
        coarse.frame = grid.form.frame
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
        found = mesh.read(source.file, variable=args.variable)
    except ValueError as error:
        if args.mesh != source.file:
            hint = " The body is taken from this file unless --mesh or --rings gives another."
        else:
            hint = _OTHER_KINDS * any(each in str(error) for each in ("format", "no matrix"))
        raise ValueError(
            Message(message_of(error), hint * ("damaged" not in str(error)))
        ) from error
    with_values = io.is_mesh_file(source.file) and is_field_file(args, source.file)
    if with_values and args.length_scale != 1:  # its values lie on its own vertices
        return Mesh(args.length_scale * found.vertices, found.cells, groups=found.groups)
    return found


def _made(args: Namespace, source: Source, file: Path) -> tuple[Mesh, io.PixelGrid | None]:
    grid, size = None, args.mesh_size
    if source.is_image:
        grid = _pixels(args, source, file)
        centres = [grid.length_scale * each for each in grid.centres]
    else:
        points, holes = _outline(args, file)

    def make(ends: Array | None) -> Mesh:
        if grid is None:
            return mesh.from_outline(points, size, holes=holes, ends=ends)
        return mesh.from_mask(grid.mask, *centres, size=size, axes=grid.axes, ends=ends)

    try:
        return mesh_to_fit(make, lambda each: _placed(args, each)), grid
    except ValueError as error:
        role = " The mask is made of its pixels that are neither zero nor NaN."
        hint = role * (source.kind in ("scan", "conductivity") and "mask" in str(error))
        raise ValueError(Message(f"{file}: ", message_of(error), hint)) from error


def _outline(args: Namespace, file: Path) -> tuple[Array, list[Array]]:
    try:
        return io.read_outline(file, **table_options(args))
    except ValueError as error:
        hint = " It is read as an outline; a mask is an image, or a table of x, y and mask."
        unnamed = "without a name" in str(error) or "No line holds" in str(error)
        raise ValueError(Message(message_of(error), hint * unnamed)) from error


def _pixels(args: Namespace, source: Source, file: Path) -> io.PixelGrid:
    apart = source.kind == "mask" or not is_field_file(args, file)
    options = image_options(args, source, mask=apart)
    if source.kind == "conductivity":
        return io.read_support(file, values=None if apart else args.values, **options)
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
