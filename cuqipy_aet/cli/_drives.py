"""From the flags to the one way in which current is driven."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .. import io
from .._errors import IgnoredOption, Message, Option, message_of
from ..boundary import Drive
from ..io import Writers, write_per_electrode
from ..mesh import Mesh
from . import _arcs, _electrodes
from ._flags import given
from ._flags.drives import ARCS, BELT, PLACES

VOLTAGES, CURRENTS = "voltages.csv", "currents.csv"


class Driven(NamedTuple):
    """The inputs, with what the commands say and write about them."""

    inputs: Drive
    place: str  # where they act, for the summary
    source: Path | str | None  # the file or the pattern that gave them
    writers: Writers  # of the tables that hold them
    flags: list[object]  # that give them again, once those tables are in the output folder


def load(args: Namespace, body: Mesh, count: int | None) -> Driven:
    """The inputs of the files, or else `count` of a pattern; None is the pattern's default."""
    if args.currents:
        currents = _electrodes.load_currents(args, body, count)
        flags = given.repeated(args, *PLACES, *BELT, "contact_impedance", "angle_unit")
        flags += given.repeated(args, "decimal") if given.tables(args, "electrodes") else []
        return Driven(
            currents,
            f"through {len(currents.electrodes)} electrodes",
            args.currents,
            {CURRENTS: lambda path: write_per_electrode(path, "I", currents.patterns)},
            [*flags, "--currents", args.out / CURRENTS],
        )
    if args.current_density:
        density = _arcs.load_density(args, body, count or 1)
        used = density.values.any(axis=0)
        names = *ARCS, "current_density", "amplitude", "inputs", "angle_unit", "decimal"
        place = f"as a current density on {used.sum()} of {len(used)} boundary facets"
        return Driven(density, place, args.current_density, {}, given.repeated(args, *names))
    inputs = _arcs.load_voltages(args, body, count)
    return Driven(
        inputs,
        f"on {len(inputs.arc.vertices)} of {len(body.boundary_vertices)} boundary vertices",
        args.voltages,
        {VOLTAGES: lambda path: io.write_inputs(path, inputs)},
        ["--voltages", args.out / VOLTAGES],
    )


@contextmanager
def reading_tables(args: Namespace, *more: str) -> Iterator[None]:
    """Warn of a flag that tables share only if none of them has a use for it.

    `more` names the arguments with tables of positions, besides those of the drive.
    """
    placed = given.tables(args, "voltages", "current_density", *more)
    others = given.tables(args, "electrodes", "currents", "electrode_voltages")
    users: dict[object, int] = {}
    if args.length_scale != 1:
        users[Option("length_scale")] = placed
    if args.decimal is not None:
        users[Option("decimal")] = placed + others
    for flag in (Option("length_scale"), Option("decimal")):
        if users.get(flag) == 0:
            warnings.warn(Message(flag, " has no effect without --voltages."), stacklevel=1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        ignored = [message_of(w.message).parts[0] for w in caught if w.category is IgnoredOption]
        for record in caught:
            option = message_of(record.message).parts[0]
            if option not in users or ignored.count(option) == users[option]:
                warnings.warn(record.message, stacklevel=1)
