"""The body: its mesh, which is built in, read or made and then refined, and the fields on it."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import io, mesh
from .._util.errors import MeshMismatch, Message, message_of
from .._util.types import Array, Function
from ..boundary import Arc, Electrodes, mesh_to_fit
from ..mesh import Mesh
from ._flags import RINGS
from ._reading import BodySource, Options, image_options, is_field_file, table_options
from ._usage import built_in_solid

Place = Callable[[Namespace, Mesh], Arc | Electrodes | None]

_SOLIDS: dict[str, Callable[[int], Mesh]] = {
    "ball": mesh.ball,
    "box": mesh.box,
    "cylinder": lambda rings: mesh.cylinder(rings, height=2),
}
_REFINED_CELLS = 20_000  # automatic refinement stops near the size of the built-in meshes
_LARGEST_EDGE = 0.5  # of the body's width: a larger --mesh-size is likely in another unit


class Body(NamedTuple):
    """The mesh to work on, and how it came about."""

    mesh: Mesh
    coarse: Mesh  # before it was refined
    refinements: int
    source: BodySource
    grid: io.PixelGrid | None  # whose mask was meshed

    @property
    def is_new(self) -> bool:
        """Whether the mesh was made or refined, so that no file holds it."""
        return bool(self.refinements) or self.source.needs_meshing


def load_body(args: Namespace, source: BodySource, place: Place) -> Body:
    """The body of the flags.

    `place` puts the arc or the electrodes on a mesh. A planar mesh that is made here gets vertices
    at their ends.
    """
    if source.needs_meshing:
        assert source.file is not None
        coarse, grid = _make_mesh(args, source, source.file, place)
        width = np.ptp(coarse.vertices, axis=0).max()
        if (args.mesh_size or 0) > _LARGEST_EDGE * width and not args.refine:
            text = f"--mesh-size is {args.mesh_size:g}, but the body is only {width:.3g} across."
            warnings.warn(f"{text} Check its unit.", stacklevel=1)
    else:
        if args.mesh_size:
            text = "--mesh-size has no effect without an outline or pixels to mesh. See --refine."
            warnings.warn(text, stacklevel=1)
        coarse, grid = _existing_mesh(args, source), None
    if grid and grid.form.frame:
        coarse.frame = grid.form.frame
    times = args.refine
    if times is None:
        times = _needed_refinements(coarse) if args.command == "simulate" else 0
    return Body(mesh.refine(coarse, times), coarse, times, source, grid)


def _existing_mesh(args: Namespace, source: BodySource) -> Mesh:
    if solid := built_in_solid(args):
        name, divisions = solid
        return _SOLIDS[name](divisions)
    if source.file is None:
        return mesh.unit_disc(args.rings or RINGS)
    try:
        found = mesh.read(source.file, variable=args.variable)
    except ValueError as error:
        if "damaged" in str(error):
            raise
        hint = ""
        if args.mesh != source.file:
            hint = " The body is taken from this file unless --mesh or --rings gives another."
        elif "format" in str(error) or "no matrix" in str(error):
            hint = " --mesh also takes an outline as a table of x and y, or a mask as an image."
        raise ValueError(Message(message_of(error), hint)) from error
    with_values = io.is_mesh_file(source.file) and is_field_file(args, source.file)
    if with_values and args.length_scale != 1:  # its values lie on its own vertices
        return Mesh(args.length_scale * found.vertices, found.cells, groups=found.groups)
    return found


def _make_mesh(
    args: Namespace, source: BodySource, file: Path, place: Place
) -> tuple[Mesh, io.PixelGrid | None]:
    """The mesh of an outline or of pixels, and the grid of those pixels."""
    grid, size = None, args.mesh_size
    if source.is_image:
        grid = _read_pixels(args, source, file)
        centres = [grid.length_scale * each for each in grid.centres]
    else:
        points, holes = _read_outline(args, file)

    def make(ends: Array | None) -> Mesh:
        if grid is None:
            return mesh.from_outline(points, size, holes=holes, ends=ends)
        return mesh.from_mask(grid.mask, *centres, size=size, axes=grid.axes, ends=ends)

    def try_to_place(draft: Mesh) -> Arc | Electrodes | None:
        if draft.dimension == 2:
            for times in dict.fromkeys([0, args.refine or 0]):
                with suppress(ValueError):  # which comes again when the inputs are made
                    return place(args, mesh.refine(draft, times))
        return None

    try:
        return mesh_to_fit(make, try_to_place), grid
    except ValueError as error:
        hint = ""
        if source.kind in ("scan", "conductivity") and "mask" in str(error):
            hint = " The mask is made of its pixels that are neither zero nor NaN."
        raise ValueError(Message(f"{file}: ", message_of(error), hint)) from error


def _read_outline(args: Namespace, file: Path) -> tuple[Array, list[Array]]:
    try:
        return io.read_outline(file, **table_options(args))
    except ValueError as error:
        if "without a name" not in str(error) and "No line holds" not in str(error):
            raise
        hint = " It is read as an outline; a mask is an image, or a table of x, y and mask."
        raise ValueError(Message(message_of(error), hint)) from error


def _read_pixels(args: Namespace, source: BodySource, file: Path) -> io.PixelGrid:
    only_a_mask = source.kind == "mask" or not is_field_file(args, file)
    options = image_options(args, source, mask=only_a_mask)
    if source.kind == "conductivity":
        return io.read_conducting_pixels(
            file, values=None if only_a_mask else args.values, **options
        )
    return (io.read_mask if source.kind == "mask" else io.read_grid)(file, **options)


def _needed_refinements(coarse: Mesh) -> int:
    """How often to refine a mesh that has no interior vertex, such as a drawing's few triangles."""
    if len(coarse.boundary_vertices) < coarse.num_vertices:
        return 0
    times = max(1, int(np.log2(_REFINED_CELLS / coarse.num_cells) // coarse.dimension))
    warnings.warn(
        f"The mesh has no interior vertex, so it is refined {times} time(s). --refine N gives "
        "another number.",
        stacklevel=1,
    )
    return times


class Data(NamedTuple):
    """The power densities of one file."""

    densities: io.PowerDensities
    on_coarse_mesh: bool  # whether they lie at the centroids or vertices of the unrefined mesh


def read_data(args: Namespace, body: Body, num_inputs: int | None) -> Data:
    """Read the data onto the body. They may have been made for the mesh before it was refined."""
    is_meshed_scan = body.source.kind == "scan" and is_field_file(args, body.source.file)
    crop = body.grid if is_meshed_scan and body.grid else args.crop
    options = image_options(args, body.source)
    options |= {"num_inputs": num_inputs, "at": args.at, "crop": crop}
    if body.refinements:
        data = None
        with warnings.catch_warnings(record=True) as caught, suppress(MeshMismatch):
            data = io.read_data(args.data, body.coarse, **options)
        if data is not None and not isinstance(data.points, np.ndarray):
            for record in caught:
                warnings.warn(record.message, stacklevel=1)
            points = body.coarse.centroids if data.points is None else body.coarse.vertices
            return Data(replace(data, points=points), True)
    try:
        return Data(io.read_data(args.data, body.mesh, **options), False)
    except MeshMismatch as error:
        raise _naming_the_mesh(args, body, error) from error


def read_field(args: Namespace, body: Body, file: Path, options: Options) -> Array | Function:
    """Read a conductivity or a coupling, as a value on each cell or as a function of position.

    The file may have been made for the mesh before it was refined.
    """
    coarse = None
    if body.refinements:
        with suppress(MeshMismatch):
            coarse = io.read_conductivity(file, body.coarse, **options)
        if isinstance(coarse, np.ndarray):
            return np.resize(coarse, body.mesh.num_cells)  # refinement repeats the cells in order
    try:
        return io.read_conductivity(file, body.mesh, **options)
    except MeshMismatch as error:
        if coarse is None:
            raise _naming_the_mesh(args, body, error) from error
        return coarse  # the file has a row for each vertex of the unrefined mesh


def _naming_the_mesh(args: Namespace, body: Body, error: MeshMismatch) -> MeshMismatch:
    """The same error, which also says what the mesh is."""
    lead, hint, (kind, file) = "", "", body.source
    if kind == "disc":
        lead = (
            f"The mesh is the unit disc of {args.rings or RINGS} rings; --mesh or --rings gives "
            "another, and --mesh auto makes one from pixels. "
        )
    elif kind == "outline":
        hint = f" The mesh fills the outline in {file}."
    elif file and body.source.is_image and not is_field_file(args, file):
        if "length_scale" in str(error):
            hint = f" --length-scale applies to {file} too, so both files need one unit."
        if io.placement(file) == "none":
            hint += f" --origin, --spacing and --axes place {file}."
    if body.refinements and "rows" in str(error):
        coarse = body.coarse
        hint += f" Unrefined, it has {coarse.num_cells} cells and {coarse.num_vertices} vertices."
    return MeshMismatch(Message(lead, message_of(error), hint))
