"""The flags for electrodes, and for the currents through them."""

from argparse import ArgumentParser

from . import values
from .choices import PATTERNS


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "or electrodes on an insulated body",
        "Give the electrodes and --currents. On a planar mesh, currents are per unit\n"
        "of depth unless --depth is given.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--electrodes",
        type=values.count_or_path,
        metavar="N|FILE",
        help="N equally spaced ones, counter-clockwise; or a table of centres (x, y and z, "
        "angle_deg or share), sizes (width_mm, width_deg or diameter) and perhaps impedance; or "
        "the EIDORS model of --mesh",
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
        type=values.positive,
        metavar="LENGTH",
        help="of each of the N, in the mesh's unit (default: they cover half the boundary)",
    )
    add(
        "--ring-heights",
        type=values.number,
        nargs="+",
        metavar="Z",
        help="on a solid, a ring of N electrodes about the z axis at each of these",
    )
    add(
        "--electrode-height",
        type=values.positive,
        metavar="LENGTH",
        help="of each electrode in a ring (default: its width, where there is room)",
    )
    add(
        "--first-electrode",
        type=values.number,
        metavar="DEGREES",
        help="the polar angle of the first of the N (default: 0)",
    )
    add(
        "--contact-impedance",
        type=values.positive,
        nargs="+",
        metavar="Z",
        help="one for all or one for each, in ohm m^2; reconstruct estimates it if it is left out",
    )
    add(
        "--currents",
        type=values.word_or_path(PATTERNS),
        metavar="PATTERN|FILE",
        help=f"{', '.join(PATTERNS)}, or a table of I1, I2, ... with a row for each electrode",
    )
    add(
        "--depth",
        type=values.positive,
        metavar="LENGTH",
        help="of the slab that a planar mesh stands for, so that --currents are whole currents",
    )
    add(
        "--amplitude",
        type=values.positive,
        metavar="FACTOR",
        help="multiplies --currents or --current-density (default: 1)",
    )
