"""From the flags to the one way in which current is driven."""

import warnings
from argparse import ArgumentParser, Namespace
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
from ._messages import usage_error

VOLTAGES, CURRENTS = "voltages.csv", "currents.csv"
_ARCS = ("view", "arc_degrees", "arc_length", "arc_group")
_PLACES = ("electrodes", "electrode_groups")
_BELT = ("electrode_width", "first_electrode", "ring_heights", "electrode_height")
_BY_ANGLE = ("voltages", "current_density", "electrodes")  # whose tables may hold angles


class Driven(NamedTuple):
    """The inputs, with what the commands say and write about them."""

    inputs: Drive
    place: str  # where they act, for the summary
    source: Path | str | None  # the file or the pattern that gave them
    writers: Writers  # of the tables that hold them
    flags: list[object]  # that give them again, once those tables are in the output folder


def add_arguments(parser: ArgumentParser) -> None:
    _arcs.add_arguments(parser)
    _electrodes.add_arguments(parser)


def require_one(args: Namespace) -> None:
    """Refuse to guess how the current was driven, and flags that belong to another way."""
    places, arcs = _given(args, *_PLACES), _given(args, *_ARCS)
    on_arc = arcs + _given(args, "voltages", "current_density")
    if places and on_arc:
        hint = " Measured voltages go in --electrode-voltages." * bool(args.voltages)
        raise usage_error(f"{places[0]} and {on_arc[0]} drive current in two ways. Keep one.{hint}")
    if places and not args.currents:
        raise usage_error(
            f"Say which currents flow: --currents {', '.join(_electrodes.PATTERNS)} or a file."
        )
    dependent = _given(args, "currents", "contact_impedance", "electrode_voltages")
    if dependent and not places:
        raise usage_error(f"{dependent[0]} needs --electrodes or --electrode-groups.")
    if (belt := _given(args, *_BELT)) and not isinstance(args.electrodes, int):
        raise usage_error(f"{belt[0]} is for equally spaced electrodes. Give --electrodes N.")
    if args.electrode_height and not args.ring_heights:
        raise usage_error("--electrode-height needs --ring-heights.")
    if args.amplitude and not (args.currents or args.current_density):
        raise usage_error("--amplitude needs --currents or --current-density.")
    if args.current_density == _arcs.HARMONICS and not arcs:
        raise usage_error("Say where the current density is applied: --view or --arc-...")
    if not places and not on_arc:
        raise usage_error(
            "Say where the voltages are applied: --view (1 for the whole boundary, 1/4 for a "
            "quarter), --arc-degrees, --arc-length, --arc-group or --voltages. For currents, give "
            "--electrodes or --electrode-groups."
        )
    if args.angle_unit and not _tables(args, *_BY_ANGLE):
        raise usage_error(
            "--angle-unit is for the --voltages file, or that of --electrodes or "
            "--current-density. Give both, or neither."
        )
    if args.arc_degrees and abs(args.arc_degrees[1] - args.arc_degrees[0]) > 360:
        raise usage_error("--arc-degrees spans more than a full turn. Keep it within 360.")


def load(args: Namespace, body: Mesh, count: int | None) -> Driven:
    """The inputs of the files, or else `count` of a pattern; None is the pattern's default."""
    if args.currents:
        currents = _electrodes.load_currents(args, body, count)
        flags = _repeated(args, *_PLACES, *_BELT, "contact_impedance", "angle_unit")
        flags += _repeated(args, "decimal") if _tables(args, "electrodes") else []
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
        names = *_ARCS, "current_density", "amplitude", "inputs", "angle_unit", "decimal"
        place = f"as a current density on {used.sum()} of {len(used)} boundary facets"
        return Driven(density, place, args.current_density, {}, _repeated(args, *names))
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
    placed = _tables(args, "voltages", "current_density", *more)
    others = _tables(args, "electrodes", "currents", "electrode_voltages")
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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(args: Namespace, *names: str) -> list[str]:
    return [_flag(name) for name in names if getattr(args, name, None) is not None]


def _tables(args: Namespace, *names: str) -> int:
    """How many of these arguments name a file."""
    return sum(isinstance(getattr(args, name, None), Path) for name in names)


def _repeated(args: Namespace, *names: str) -> list[object]:
    """Those of these flags that were given, with their values."""
    words: list[object] = []
    for name in names:
        if (value := getattr(args, name)) is not None:
            words += [_flag(name), *(value if isinstance(value, list) else [value])]
    return words
