"""The flags for the one way in which current is driven, and which of them go together."""

from argparse import ArgumentParser, Namespace

from .._messages import usage_error
from . import arcs, electrodes, given
from .choices import HARMONICS, PATTERNS

ARCS = ("view", "arc_degrees", "arc_length", "arc_group")
PLACES = ("electrodes", "electrode_groups")
BELT = ("electrode_width", "first_electrode", "ring_heights", "electrode_height")
_OF_ELECTRODES = (
    "currents",
    "contact_impedance",
    "depth",
    "electrode_voltages",
    "electrode_std",
    "electrode_error",
    "voltage_pairs",
)
_BY_ANGLE = ("voltages", "current_density", "electrodes")  # whose tables may hold angles


def add_arguments(parser: ArgumentParser) -> None:
    arcs.add_arguments(parser)
    electrodes.add_arguments(parser)


def check(args: Namespace) -> None:
    """Refuse to guess how the current was driven, and flags that belong to another way."""
    places, arc = given.flags(args, *PLACES), given.flags(args, *ARCS)
    on_arc = arc + given.flags(args, "voltages", "current_density")
    if places and on_arc:
        hint = " Measured voltages go in --electrode-voltages." * bool(args.voltages)
        raise usage_error(f"{places[0]} and {on_arc[0]} drive current in two ways. Keep one.{hint}")
    if places and not args.currents:
        raise usage_error(f"Say which currents flow: --currents {', '.join(PATTERNS)} or a file.")
    dependent = given.flags(args, *_OF_ELECTRODES)
    if dependent and not places:
        raise usage_error(f"{dependent[0]} needs --electrodes or --electrode-groups.")
    if (belt := given.flags(args, *BELT)) and not isinstance(args.electrodes, int):
        raise usage_error(f"{belt[0]} is for equally spaced electrodes. Give --electrodes N.")
    if args.electrode_height and not args.ring_heights:
        raise usage_error("--electrode-height needs --ring-heights.")
    if args.amplitude and not (args.currents or args.current_density):
        raise usage_error("--amplitude needs --currents or --current-density.")
    if args.current_density == HARMONICS and not arc:
        raise usage_error("Say where the current density is applied: --view or --arc-...")
    if not places and not on_arc:
        raise usage_error(
            "Say where the voltages are applied: --view (1 for the whole boundary, 1/4 for a "
            "quarter), --arc-degrees, --arc-length, --arc-group or --voltages. For currents, give "
            "--electrodes or --electrode-groups."
        )
    if args.angle_unit and not given.files(args, *_BY_ANGLE):
        raise usage_error(
            "--angle-unit is for the --voltages file, or that of --electrodes or "
            "--current-density. Give both, or neither."
        )
    if args.arc_degrees and abs(args.arc_degrees[1] - args.arc_degrees[0]) > 360:
        raise usage_error("--arc-degrees spans more than a full turn. Keep it within 360.")
