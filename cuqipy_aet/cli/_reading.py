"""Which of the flags for reading go to which file."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import io
from .._util.errors import IgnoredOption, Message, Option, message_of
from ._flags import given
from ._flags.choices import CENTER
from ._source import Source, field_file, is_field_file

Options = dict[str, Any]  # keywords of a reader
_ON_BOUNDARY = ("voltages", "current_density")
_UNPLACED = ("electrodes", "currents", "electrode_voltages", "values")
# Of two images, a flag goes to the one whose file says less.
_NEED = {
    "axes": ("none", "axes", "affine", "points"),
    "spacing": ("none", "affine", "axes", "points"),
    "origin": ("none", "affine", "axes", "points"),
}


def table_options(args: Namespace) -> Options:
    """Those that every table takes. With several workbooks, a sheet may be meant for another."""
    files = given.files(args, "data", "conductivity", "coupling", "mesh", *_ON_BOUNDARY, *_UNPLACED)
    workbooks = sum(map(io.is_workbook, files))
    sheet = args.sheet and (args.sheet[0] if len(args.sheet) == workbooks == 1 else (*args.sheet,))
    return {"decimal": args.decimal, "sheet": sheet}


def image_options(args: Namespace, source: Source, *, mask: bool = False) -> Options:
    """Those for the data or the conductivity; with `mask`, for an image that --mesh names."""
    options = table_options(args) | {"length_scale": args.length_scale, "frame": args.frame}
    options |= {name: getattr(args, name) for name in _NEED}
    options["origin"] = CENTER if args.origin == [CENTER] else args.origin
    field = field_file(args)
    apart = source.is_image and not is_field_file(args, source.file)
    if field and source.file and apart and given.flags(args, *_NEED):
        own, other = map(io.placement, (source.file, field) if mask else (field, source.file))
        options |= {
            name: None for name, need in _NEED.items() if need.index(own) > need.index(other)
        }
    return options | {"columns": _columns(args, source, mask)}


def model_options(args: Namespace, file: Path) -> Options:
    """Those for a file that may hold several models, each with its mesh."""
    return {"variable": args.variable if args.variable and io.carries_mesh(file) else None}


def _columns(args: Namespace, source: Source, mask: bool) -> dict[str, str]:
    """Beside another file of values, a mask takes only "label", unless that file has labels too."""
    columns = dict(args.column or ())
    if field_file(args) is None:
        return columns
    masks = {"label"} if source.kind == "mask" and not getattr(args, "values", None) else set()
    if not mask:
        return {name: label for name, label in columns.items() if name not in masks}
    masks |= set("xyz" if is_field_file(args, source.file) else "")
    return {name: label for name, label in columns.items() if name in masks}


@contextmanager
def reading_files(args: Namespace, source: Source) -> Iterator[None]:
    """Give each warning once, and one on a shared flag only if no file has a use for it."""
    images = given.files(args, "data", "conductivity", "coupling")
    if source.file and source.is_image and not is_field_file(args, source.file):
        images.append(source.file)
    placed = images + given.files(args, *_ON_BOUNDARY)
    tables = placed + given.files(args, *_UNPLACED, *["mesh"] * (source.kind == "outline"))
    users: dict[object, int] = {}
    for name, files, unset in (
        ("length_scale", placed, 1),
        ("frame", images, None),
        ("decimal", tables, None),
        ("sheet", tables, None),
    ):
        if getattr(args, name) != unset:
            users[Option(name)] = len(files)
            if not files:
                lack = " has no effect without --voltages, --conductivity or a mask."
                warnings.warn(Message(Option(name), lack), stacklevel=1)
    for flag in [] if images else given.flags(args, "column", *_NEED):
        warnings.warn(f"{flag} has no effect without --conductivity or a mask.", stacklevel=1)
    if args.variable and source.kind != "mesh":
        warnings.warn("--variable has no effect without a file of meshes.", stacklevel=1)
    elif args.variable:
        others = given.files(args, "electrodes", "conductivity")
        users[Option("variable")] = len({source.file, *filter(io.carries_mesh, others)})
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        once = {str(record.message): record for record in caught}.values()
        ignored = [message_of(w.message).parts[0] for w in once if w.category is IgnoredOption]
        for record in once:
            option = message_of(record.message).parts[0]
            if option not in users or ignored.count(option) >= users[option]:
                warnings.warn(record.message, stacklevel=1)
