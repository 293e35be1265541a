"""The flags for electrodes, and for the currents through them."""

import re
from argparse import ArgumentParser, Namespace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from .. import boundary, io
from ..boundary import Currents, Electrodes
from ..mesh import Mesh
from . import _values
from ._messages import usage_error
from ._shared import used_inputs

PATTERNS = {
    "opposite": boundary.opposite,
    "adjacent": boundary.adjacent,
    "trigonometric": boundary.trigonometric,
}


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "or electrodes on an insulated body",
        "Give the electrodes and --currents. On a planar mesh, currents are per unit\nof depth.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--electrodes",
        type=_values.count_or_path,
        metavar="N|FILE",
        help="N equally spaced ones, counter-clockwise; or a table of angle_deg and width_deg, "
        "or of share and width_share, and perhaps impedance",
    )
    add(
        "--electrode-groups",
        nargs="+",
        metavar="NAME",
        help="the mesh's groups, in this order; a pattern such as 'Electrode*' gives its matches "
        "in natural order",
    )
    add = group.add_argument
    add(
        "--electrode-width",
        type=_values.positive,
        metavar="LENGTH",
        help="of each of the N, in the mesh's unit (default: they cover half the boundary)",
    )
    add(
        "--ring-heights",
        type=_values.number,
        nargs="+",
        metavar="Z",
        help="on a solid, a ring of N electrodes about the z axis at each of these",
    )
    add(
        "--electrode-height",
        type=_values.positive,
        metavar="LENGTH",
        help="of each electrode in a ring (default: its width, where there is room)",
    )
    add(
        "--first-electrode",
        type=_values.number,
        metavar="DEGREES",
        help="the polar angle of the first of the N (default: 0)",
    )
    add(
        "--contact-impedance",
        type=_values.positive,
        nargs="+",
        metavar="Z",
        help="one for all or one for each, in ohm m^2; reconstruct estimates it if it is left out",
    )
    add(
        "--currents",
        type=_values.word_or_path(PATTERNS),
        metavar="PATTERN|FILE",
        help=f"{', '.join(PATTERNS)}, or a table of I1, I2, ... with a row for each electrode",
    )
    add(
        "--amplitude",
        type=_values.positive,
        metavar="FACTOR",
        help="multiplies --currents or --current-density (default: 1)",
    )


def load_currents(args: Namespace, body: Mesh, count: int | None) -> Currents:
    """The currents of the file, or else `count` of the pattern."""
    electrodes = _electrodes(args, body)
    if args.currents in PATTERNS:
        currents = PATTERNS[args.currents](electrodes, count)
    else:
        currents = io.read_currents(args.currents, electrodes, decimal=args.decimal)
    used = used_inputs(args, args.currents, len(currents))
    return Currents(electrodes, (args.amplitude or 1) * currents.patterns[:used])


def _electrodes(args: Namespace, body: Mesh) -> Electrodes:
    impedance = args.contact_impedance
    if args.electrode_groups:
        names = [name for pattern in args.electrode_groups for name in _groups(body, pattern)]
        if len(names) < 2:
            raise ValueError(
                f"--electrode-groups names only {names[0]!r}. Give a group for each electrode."
            )
        return Electrodes(body, names, impedance)
    if not isinstance(args.electrodes, Path):
        start, width = np.radians(args.first_electrode or 0), args.electrode_width
        if args.ring_heights:
            sizes = args.electrodes, args.ring_heights, width, args.electrode_height
            return boundary.rings(body, *sizes, start=start, contact_impedance=impedance)
        return boundary.belt(body, args.electrodes, width, start=start, contact_impedance=impedance)
    read = io.read_electrodes(
        args.electrodes, body, angle_unit=args.angle_unit, decimal=args.decimal
    )
    if impedance and read.contact_impedance is not None:
        raise usage_error(
            f"Both {args.electrodes} and --contact-impedance give the impedances. Keep one."
        )
    return read.with_impedance(impedance) if impedance else read


def _groups(body: Mesh, pattern: str) -> list[str]:
    """The groups that match, with E2 before E10."""
    if pattern in body.groups:
        return [pattern]
    names = [name for name in body.groups if fnmatchcase(name, pattern)]
    if not names:
        known = sorted(body.groups, key=str.isdecimal)  # names say more than numbers
        listed = ", ".join(map(repr, known[:20])) + ", ..." * (len(known) > 20)
        raise ValueError(
            f"No group of the mesh matches {pattern!r}. Its groups: {listed or 'none'}."
        )
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))
