"""The role of each file on the command line, and the options with which it is read.

Flags such as --spacing and --sheet are given once, but a command may read several files. This
module decides which file each flag is meant for.
"""

import errno
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import io
from .._util.errors import IgnoredOption, Message, Option, message_of
from .._util.types import Array
from ..acoustics import point_spread
from ._flags import DIVISIONS
from ._messages import usage_error
from ._usage import built_in_solid, given_files, given_flags, is_auto_mesh
from ._values import CENTER

Options = dict[str, Any]  # keywords of a reader

# Flags that name files, by what the files hold.
_FIELDS = ("data", "conductivity", "coupling")
_BOUNDARY_VALUES = ("voltages", "current_density")
_OTHER_TABLES = ("electrodes", "currents", "electrode_voltages", "values")

# For each flag that places an image, the values of `io.placement` from the file that needs the flag
# most to the file that needs it least. Of two images, the one that needs it more gets it.
_PLACING = {
    "axes": ("none", "axes", "affine", "points"),
    "spacing": ("none", "affine", "axes", "points"),
    "origin": ("none", "affine", "axes", "points"),
}


class BodySource(NamedTuple):
    """Where the body comes from. `kind` is "disc", "solid" or a value of `io.body_kind`."""

    kind: str
    file: Path | None = None

    @property
    def is_image(self) -> bool:
        return self.kind in ("mask", "scan", "conductivity")

    @property
    def needs_meshing(self) -> bool:
        return self.is_image or self.kind == "outline"


def field_file(args: Namespace) -> Path | None:
    """The file with values throughout the body: the data, or the conductivity to simulate."""
    return args.data if args.command == "reconstruct" else args.conductivity


def is_field_file(args: Namespace, file: Path | None) -> bool:
    field = field_file(args)
    return bool(file and field and file.resolve() == field.resolve())


def find_body(args: Namespace) -> BodySource:
    """Tell from --mesh, --rings and the content of the files where the body comes from."""
    if built_in_solid(args):
        return BodySource("solid")
    field = field_file(args)
    field_pixels = BodySource("scan" if args.command == "reconstruct" else "conductivity", field)
    if args.mesh is None or is_auto_mesh(args):
        if field and not args.rings and io.carries_mesh(field):
            return BodySource("mesh", field)
        return field_pixels if args.mesh else BodySource("disc")
    if not args.mesh.exists():
        text = "No such file or directory"
        if not args.mesh.suffix:
            words = ", ".join(["auto", *DIVISIONS])
            text += f"; --mesh takes a file, or one of {words}. Leave it out for the disc"
        raise FileNotFoundError(errno.ENOENT, text, str(args.mesh))
    kind = io.body_kind(args.mesh)
    if is_field_file(args, args.mesh):
        # What looks like a mask is the field itself if it is the only array, or holds labels.
        no_separate_mask = io.is_unnamed(args.mesh) or getattr(args, "values", None)
        if kind == field_pixels.kind or (kind == "mask" and no_separate_mask):
            return field_pixels
    return BodySource(kind, args.mesh)


def table_options(args: Namespace) -> Options:
    """The options of every table's reader.

    The sheets go as a tuple, from which each reader takes the one that has its table, unless one
    sheet is named for one workbook.
    """
    files = given_files(args, *_FIELDS, "mesh", *_BOUNDARY_VALUES, *_OTHER_TABLES)
    workbooks = sum(map(io.is_workbook, files))
    sheet = args.sheet and (args.sheet[0] if len(args.sheet) == workbooks == 1 else (*args.sheet,))
    return {"decimal": args.decimal, "sheet": sheet}


def image_options(args: Namespace, source: BodySource, *, mask: bool = False) -> Options:
    """The options for the data or the conductivity; with `mask`, for the image of --mesh."""
    options = table_options(args) | {"length_scale": args.length_scale, "frame": args.frame}
    options |= {name: getattr(args, name) for name in _PLACING}
    options["origin"] = CENTER if args.origin == [CENTER] else args.origin
    field, body = field_file(args), _separate_image(args, source)
    if field and body and given_flags(args, *_PLACING):
        own, other = map(io.placement, (body, field) if mask else (field, body))
        options |= {
            name: None for name, rank in _PLACING.items() if rank.index(own) > rank.index(other)
        }
    return options | {"columns": _columns(args, source, mask)}


def model_options(args: Namespace, file: Path) -> Options:
    """The options for a file that may hold several models, each with its own mesh."""
    return {"variable": args.variable if args.variable and io.carries_mesh(file) else None}


def _separate_image(args: Namespace, source: BodySource) -> Path | None:
    """The image that gives the body, unless it is the file of data or conductivities."""
    return source.file if source.is_image and not is_field_file(args, source.file) else None


def _columns(args: Namespace, source: BodySource, mask: bool) -> dict[str, str]:
    """The entries of --column that are meant for the mask, or else those for the field.

    "label" names the mask, unless the field has labels too. The coordinates go to the field, and
    also to a mask in the same file.
    """
    columns = dict(args.column or ())
    if field_file(args) is None:
        return columns
    of_mask = {"label"} if source.kind == "mask" and not getattr(args, "values", None) else set()
    if not mask:
        return {name: label for name, label in columns.items() if name not in of_mask}
    if is_field_file(args, source.file):
        of_mask |= {"x", "y", "z"}
    return {name: label for name, label in columns.items() if name in of_mask}


@contextmanager
def reading_files(args: Namespace, source: BodySource) -> Iterator[None]:
    """Hold back the readers' warnings until the block ends, and then give each once.

    A reader warns of a flag that has no effect on its own file. That warning is passed on only if
    all the files that got the flag gave it.
    """
    receivers = _count_receivers(args, source)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        once = {str(record.message): record for record in caught}.values()
        ignored = [message_of(w.message).parts[0] for w in once if w.category is IgnoredOption]
        for record in once:
            option = message_of(record.message).parts[0]
            if ignored.count(option) >= receivers.get(option, 0):
                warnings.warn(record.message, stacklevel=1)


def _count_receivers(args: Namespace, source: BodySource) -> dict[object, int]:
    """The number of files that get each of the shared flags. Warn of a flag that none gets."""
    images = given_files(args, *_FIELDS)
    if body := _separate_image(args, source):
        images.append(body)
    placed = images + given_files(args, *_BOUNDARY_VALUES)
    tables = placed + given_files(args, *_OTHER_TABLES)
    if source.kind == "outline":
        tables.append(args.mesh)
    counts: dict[object, int] = {}
    for name, files, unset in (
        ("length_scale", placed, 1),
        ("frame", images, None),
        ("decimal", tables, None),
        ("sheet", tables, None),
    ):
        if getattr(args, name) != unset:
            counts[Option(name)] = len(files)
            if not files:
                lack = " has no effect without --voltages, --conductivity or a mask."
                warnings.warn(Message(Option(name), lack), stacklevel=1)
    if not images:
        for flag in given_flags(args, "column", *_PLACING):
            warnings.warn(f"{flag} has no effect without --conductivity or a mask.", stacklevel=1)
    if args.variable and source.kind != "mesh":
        warnings.warn("--variable has no effect without a file of meshes.", stacklevel=1)
    elif args.variable:
        others = set(given_files(args, "electrodes", "conductivity")) - {source.file}
        counts[Option("variable")] = 1 + sum(map(io.carries_mesh, others))
    return counts


def load_psf(args: Namespace, dimension: int, pixel: ArrayLike | None) -> Array | None:
    """The kernel of --psf or --transducer. `pixel` is the spacing of the data's grid, if any."""
    if not args.transducer:
        return io.read_psf(args.psf) if args.psf else None
    if pixel is None or not np.any(pixel):
        raise ValueError("--transducer needs data on a grid of pixels. Otherwise give --blur.")
    direction = args.beam_direction or np.eye(dimension)[-1]
    if len(direction) != dimension:
        raise usage_error(f"--beam-direction needs {dimension} components for this body.")
    speed = {"speed": args.sound_speed} if args.sound_speed else {}
    frequency, bandwidth, width = args.transducer
    return point_spread(frequency, bandwidth, width, pixel, direction=direction, **speed)
