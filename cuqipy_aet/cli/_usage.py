"""Which flags were given, and whether they go together. Nothing here reads a file."""

import os
from argparse import Namespace
from collections import Counter
from pathlib import Path

from ._flags import DIVISIONS, HARMONICS, PATTERNS, SOLID_PHANTOMS
from ._messages import flag_name, usage_error
from ._values import CENTER

MAX_ROWS = 5_000_000  # a copy of the library's limit

# Flags that belong together, by their names in the namespace.
ARC_FLAGS = ("view", "arc_degrees", "arc_length", "arc_group")
ELECTRODE_FLAGS = ("electrodes", "electrode_groups")
BELT_FLAGS = ("electrode_width", "first_electrode", "ring_heights", "electrode_height")
_NEED_ELECTRODES = (
    "currents",
    "contact_impedance",
    "depth",
    "electrode_voltages",
    "electrode_std",
    "electrode_error",
    "voltage_pairs",
)


def given_flags(args: Namespace, *names: str) -> list[str]:
    """Those of these flags that were given, as the user spells them."""
    return [flag_name(name) for name in names if getattr(args, name, None) is not None]


def given_files(args: Namespace, *names: str) -> list[Path]:
    """The files that these flags name."""
    return [value for name in names if isinstance(value := getattr(args, name, None), Path)]


def is_auto_mesh(args: Namespace) -> bool:
    return str(args.mesh).lower() == "auto"


def built_in_solid(args: Namespace) -> tuple[str, int] | None:
    """The name and the divisions of the solid, if --mesh names a built-in one."""
    name, colon, divisions = str(args.mesh).partition(":")
    if name not in DIVISIONS:
        return None
    if colon and not divisions.isdecimal():
        raise usage_error(f"--mesh {args.mesh} needs a whole number, as in {name}:12.")
    return name, int(divisions or DIVISIONS[name])


def check_usage(args: Namespace) -> None:
    """Refuse flags that are missing or do not go together, as far as no file is needed."""
    if args.command == "reconstruct":
        _check_reconstruct(args)
    elif args.command == "simulate":
        _check_simulate(args)


def _check_reconstruct(args: Namespace) -> None:
    files = Counter(map(os.path.abspath, [args.data, *args.more]))
    if twice := [file for file, count in files.items() if count > 1]:
        raise usage_error(f"{twice[0]} is given twice. Keep one.")
    _check_drive(args)
    if args.voltage_std and not args.electrode_voltages:
        raise usage_error("--voltage-std needs --electrode-voltages.")
    _check_point_spread(args)
    built_in_solid(args)  # which refuses bad divisions
    _check_reading(args)
    _check_method(args)


def _check_simulate(args: Namespace) -> None:
    _check_drive(args)
    _check_point_spread(args)
    if (gridded := given_flags(args, "psf", "transducer", "outline_error")) and not args.pixels:
        raise usage_error(f"{gridded[0]} needs data on a grid. Give --pixels.")
    if args.outline_error and not args.currents:
        raise usage_error("--outline-error needs --electrodes or --electrode-groups.")
    if 1 in (args.tissue_coupling, args.shading):
        raise usage_error("The coupling must stay positive. Give a share below 100%.")
    if args.levels[0] == args.levels[1]:
        raise usage_error("The two --levels are equal, which shows no inclusion. Change one.")
    if args.values and not args.conductivity:
        raise usage_error("--values needs --conductivity, with the file of labels.")
    if is_auto_mesh(args) and not args.conductivity:
        raise usage_error(
            "--mesh auto needs --conductivity, whose pixels it meshes. For a phantom, give --mesh "
            "an outline, a mask or a mesh."
        )
    _check_reading(args)
    if built_in_solid(args):
        check_dimension(args, 3)
    elif args.rings or not (args.mesh or args.conductivity):  # the unit disc
        check_dimension(args, 2)


def check_dimension(args: Namespace, dimension: int) -> None:
    """Refuse pixels and phantoms that do not suit a body of this dimension."""
    if args.pixels and args.pixels > (most := int(MAX_ROWS ** (1 / dimension))):
        raise usage_error(f"--pixels is {args.pixels}; the limit is {most}.")
    name = args.phantom
    if dimension == 2 and name in SOLID_PHANTOMS:
        raise usage_error(f"--phantom {name} is three-dimensional. Give a solid, as --mesh ball.")
    if dimension == 3 and name not in ("reference", *SOLID_PHANTOMS):
        solids = " or ".join(SOLID_PHANTOMS)
        raise usage_error(f"--phantom {name} is planar. For a solid, give {solids}.")


def _check_drive(args: Namespace) -> None:
    """Refuse to guess how the current was driven, and flags that belong to another drive."""
    electrodes, arc = given_flags(args, *ELECTRODE_FLAGS), given_flags(args, *ARC_FLAGS)
    on_arc = arc + given_flags(args, "voltages", "current_density")
    if electrodes and on_arc:
        hint = " Measured voltages go in --electrode-voltages." if args.voltages else ""
        raise usage_error(
            f"{electrodes[0]} and {on_arc[0]} drive current in two ways. Keep one.{hint}"
        )
    if electrodes and not args.currents:
        raise usage_error(f"Say which currents flow: --currents {', '.join(PATTERNS)} or a file.")
    if (dependent := given_flags(args, *_NEED_ELECTRODES)) and not electrodes:
        raise usage_error(f"{dependent[0]} needs --electrodes or --electrode-groups.")
    if (belt := given_flags(args, *BELT_FLAGS)) and not isinstance(args.electrodes, int):
        raise usage_error(f"{belt[0]} is for equally spaced electrodes. Give --electrodes N.")
    if args.electrode_height and not args.ring_heights:
        raise usage_error("--electrode-height needs --ring-heights.")
    if args.amplitude and not (args.currents or args.current_density):
        raise usage_error("--amplitude needs --currents or --current-density.")
    if args.current_density == HARMONICS and not arc:
        raise usage_error(
            "Say where the current density is applied: --view, --arc-degrees, --arc-length or "
            "--arc-group."
        )
    if not electrodes and not on_arc:
        raise usage_error(
            "Say where the voltages are applied: --view (1 for the whole boundary, 1/4 for a "
            "quarter), --arc-degrees, --arc-length, --arc-group or --voltages. For currents, give "
            "--electrodes or --electrode-groups."
        )
    if args.angle_unit and not given_files(args, "voltages", "current_density", "electrodes"):
        raise usage_error(
            "--angle-unit is for the --voltages file, or that of --electrodes or "
            "--current-density. Give both, or neither."
        )
    if args.arc_degrees and abs(args.arc_degrees[1] - args.arc_degrees[0]) > 360:
        raise usage_error("--arc-degrees spans more than a full turn. Keep it within 360.")


def _check_point_spread(args: Namespace) -> None:
    if args.psf and args.transducer:
        raise usage_error("--psf and --transducer each give the point spread. Keep one.")
    if (beam := given_flags(args, "beam_direction", "sound_speed")) and not args.transducer:
        raise usage_error(f"{beam[0]} needs --transducer.")


def _check_reading(args: Namespace) -> None:
    for flag, values in (("--spacing", args.spacing), ("--origin", args.origin)):
        if len(values or ()) > 3:
            raise usage_error(f"{flag} takes one number, or one each for x, y (and z).")
    if CENTER in (args.origin or ()) and len(args.origin) > 1:
        raise usage_error("--origin takes numbers or the word center, not both.")
    names = [name for name, _ in args.column or ()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise usage_error(f"--column names {twice[0]} twice. Keep one.")


def _check_method(args: Namespace) -> None:
    """Refuse at once, in the same words and with the same status, what `reconstruct` would."""
    if args.levels and args.levels[0] == args.levels[1]:
        raise ValueError(
            f"Both levels are {args.levels[0]:g}. Give two different --levels, or none."
        )
    if args.prior not in ("auto", "levels") and (args.levels or args.method == "pcn"):
        raise ValueError(
            f"--prior \"{args.prior}\" goes with neither --levels nor --method 'pcn'. "
            "Leave one out."
        )
    filtered = args.blur or args.psf or args.transducer or any(args.pixel or ())
    if args.method == "analytic" and filtered:
        raise ValueError(
            "The analytic method takes values at points. "
            "For blur, a point spread or pixels, use --method 'laplace'."
        )
