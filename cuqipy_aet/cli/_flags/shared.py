"""The flags that commands share: the instrument's response and the output."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

from .._messages import usage_error
from . import given, values

RESPONSE = ("psf", "transducer", "beam_direction", "sound_speed")


def add_response(add: Callable[..., object]) -> None:
    add(
        "--blur",
        type=values.length,
        metavar="STD",
        help="the deviation of the instrument's Gaussian blur, in the mesh's unit; reconstruct "
        "estimates it if it is left out, and 0 rules it out",
    )
    add(
        "--psf",
        type=values.path,
        metavar="FILE",
        help="any point spread on the data's grid (.npy, .npz, .mat), with odd sides and the "
        "rising indices (y, x) or (z, y, x)",
    )
    add(
        "--transducer",
        type=values.positive,
        nargs=3,
        metavar=("HZ", "BANDWIDTH", "WIDTH"),
        help="or that of a focused pulse: its frequency, and at -6 dB its bandwidth (such as 80%%) "
        "and the beam's width",
    )
    add(
        "--beam-direction",
        type=values.number,
        nargs="+",
        metavar="X",
        help="a vector (default: along the last axis)",
    )
    add(
        "--sound-speed",
        type=values.positive,
        metavar="SPEED",
        help="in the mesh's unit per second (default: 1500)",
    )


def check_response(args: Namespace) -> None:
    if args.psf and args.transducer:
        raise usage_error("--psf and --transducer each give the point spread. Keep one.")
    if (beam := given.flags(args, "beam_direction", "sound_speed")) and not args.transducer:
        raise usage_error(f"{beam[0]} needs --transducer.")


def add_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", type=values.path, required=True, metavar="DIR", help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier output in DIR")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--traceback", action="store_true", help="show where in the code an error arose")
