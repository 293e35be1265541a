"""Which file gives the body, and as what."""

import errno
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from .. import io
from ._flags.body import built_in_solid, is_auto
from ._flags.choices import AUTO, DIVISIONS


class Source(NamedTuple):
    """One of "disc", "solid" and the kinds of `io.body_kind`, with its file."""

    kind: str
    file: Path | None = None

    @property
    def is_image(self) -> bool:
        return self.kind in ("mask", "scan", "conductivity")

    @property
    def is_meshed(self) -> bool:
        """Whether the mesh must be made."""
        return self.is_image or self.kind == "outline"


def field_file(args: Namespace) -> Path | None:
    """The file with values throughout the body: the data, or the conductivity to simulate."""
    return args.data if args.command == "reconstruct" else args.conductivity


def is_field_file(args: Namespace, file: Path | None) -> bool:
    field = field_file(args)
    return bool(file and field and file.resolve() == field.resolve())


def find(args: Namespace) -> Source:
    field = field_file(args)
    if built_in_solid(args):
        return Source("solid")
    own = Source("scan" if args.command == "reconstruct" else "conductivity", field)
    if args.mesh is None or is_auto(args):
        if field and not args.rings and io.carries_mesh(field):
            return Source("mesh", field)
        return own if args.mesh else Source("disc")
    if not args.mesh.exists():
        names = ", ".join([AUTO, *DIVISIONS])
        words = f"; --mesh takes a file, or one of {names}. Leave it out for the disc"
        text = "No such file or directory" + words * (not args.mesh.suffix)
        raise FileNotFoundError(errno.ENOENT, text, str(args.mesh))
    kind = io.body_kind(args.mesh)
    # An image has one array, so it cannot be a mask beside its values.
    single = io.is_unnamed(args.mesh)
    only_values = kind == own.kind or (kind == "mask" and (single or getattr(args, "values", None)))
    return own if only_values and is_field_file(args, args.mesh) else Source(kind, args.mesh)
