"""From the flags to the one way in which current is driven."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from .. import io
from ..boundary import Drive
from ..io import Writers, write_per_electrode
from . import _arcs, _electrodes
from ._flags import given
from ._flags.drives import ARCS, BELT, PLACES
from ._shared import Body

VOLTAGES, CURRENTS = "voltages.csv", "currents.csv"


class Driven(NamedTuple):
    """The inputs, with what the commands say and write about them."""

    inputs: Drive
    place: str  # where they act, for the summary
    source: Path | str | None  # the file or the pattern that gave them
    writers: Writers  # of the tables that hold them
    flags: list[object]  # that give them again, once those tables are in the output folder


def load(args: Namespace, body: Body, count: int | None) -> Driven:
    """The inputs of the files, or else `count` of a pattern; None is the pattern's default."""
    if args.currents:
        currents = _electrodes.load_currents(args, body.mesh, count)
        flags = given.repeated(args, *PLACES, *BELT, "contact_impedance", "depth", "angle_unit")
        flags += _for_table(args, "electrodes")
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
        names = *ARCS, "current_density", "amplitude", "inputs", "angle_unit"
        place = f"as a current density on {used.sum()} of {len(used)} boundary facets"
        flags = given.repeated(args, *names) + _for_table(args, "current_density")
        return Driven(density, place, args.current_density, {}, flags)
    inputs = _arcs.load_voltages(args, body, count)
    return Driven(
        inputs,
        f"on {len(inputs.arc.vertices)} of {len(body.mesh.boundary_vertices)} boundary vertices",
        args.voltages,
        {VOLTAGES: lambda path: io.write_inputs(path, inputs)},
        ["--voltages", args.out / VOLTAGES],
    )


def _for_table(args: Namespace, name: str) -> list[object]:
    """The flags with which this argument's file is read again, if it names one."""
    sheets = [word for sheet in args.sheet or () for word in ("--sheet", sheet)]
    return [*given.repeated(args, "decimal"), *sheets] if given.files(args, name) else []
