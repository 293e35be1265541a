"""Read the data, or a conductivity, onto a body whose mesh may have been made or refined."""

import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import io
from .._util.errors import MeshMismatch, Message, message_of
from .._util.types import Array, Function
from ._flags.choices import RINGS
from ._reading import Options, image_options, model_options
from ._shared import Body
from ._source import is_field_file


def read_data(args: Namespace, body: Body, count: int | None) -> tuple[io.PowerDensities, bool]:
    """The data, and whether they are values at the cells or vertices of the unrefined mesh."""
    options = image_options(args, body.source)
    own = body.source.kind == "scan" and is_field_file(args, body.source.file)
    crop = body.grid if own and body.grid else args.crop
    options |= {"num_inputs": count, "at": args.at, "crop": crop}
    try:
        if body.refinements:
            data = None
            with warnings.catch_warnings(record=True) as caught, suppress(MeshMismatch):
                data = io.read_data(args.data, body.coarse, **options)
            if data is not None and not isinstance(data.points, np.ndarray):
                for record in caught:
                    warnings.warn(record.message, stacklevel=1)
                points = body.coarse.centroids if data.points is None else body.coarse.vertices
                return replace(data, points=points), True
        return io.read_data(args.data, body.mesh, **options), False
    except MeshMismatch as error:
        raise _with_hint(args, body, error) from error


def read_conductivity(args: Namespace, body: Body) -> Array | Function:
    """One value for each cell, or a function of position."""
    file, options = args.conductivity, image_options(args, body.source) | {"values": args.values}
    options |= {} if body.source.is_meshed else model_options(args, file)
    if body.source.kind == "conductivity" and is_field_file(args, body.source.file):
        return io.read_conductivity(file, body.mesh, fill=True, **options)
    return read_onto(args, body, file, options)


def read_onto(args: Namespace, body: Body, file: Path, options: Options) -> Array | Function:
    """Positive values, which may belong to the mesh before it was refined."""
    coarse = None
    if body.refinements:
        with suppress(MeshMismatch):
            coarse = io.read_conductivity(file, body.coarse, **options)
        if isinstance(coarse, np.ndarray):
            return np.resize(coarse, body.mesh.num_cells)
    try:
        return io.read_conductivity(file, body.mesh, **options)
    except MeshMismatch as error:
        if coarse is None:
            raise _with_hint(args, body, error) from error
        return coarse  # a row for each of its vertices


def _with_hint(args: Namespace, body: Body, error: MeshMismatch) -> MeshMismatch:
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
