"""The flags for an accessible arc, with voltages or a current density on it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from .. import boundary, io
from ..boundary import Arc, CurrentDensity, Inputs
from ..mesh import Mesh, facet_sizes
from . import _values
from ._shared import used_inputs

HARMONICS, LINEAR = "harmonics", "linear"


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the accessible arc and its voltages",
        "Give an arc, --voltages, or both. Without --voltages the inputs are\n"
        "cos(2 pi t) - 1, sin(2 pi t), cos(4 pi t) - 1, ... for t from 0 to 1 along the\n"
        "arc. Arcs run counter-clockwise; the rest of the boundary is grounded.\n"
        "A solid needs --voltages, on its whole surface or on an --arc-group.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--view",
        type=_values.share,
        metavar="SHARE",
        help="this share of the full turn, from the +x axis: 1, 1/2, 1/8, 0.125, ...",
    )
    for flag, text in {
        "--arc-degrees": "between two polar angles about the body's centre",
        "--arc-length": "between two shares of the perimeter, from the +x axis",
    }.items():
        add(flag, type=_values.number, nargs=2, metavar=("START", "STOP"), help=text)
    add("--arc-group", metavar="NAME", help="a gmsh physical curve or surface, by name or number")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--voltages",
        type=_voltages,
        metavar="FILE",
        help="a table of f1, f2, ... with x and y (and z), or with angle; or the word linear, "
        "for x, y (and z) from the body's centre",
    )
    add(
        "--current-density",
        type=_values.word_or_path([HARMONICS]),
        metavar="harmonics|FILE",
        help="drive a current density instead, and insulate the rest: cos(2 pi t), sin(2 pi t), "
        "..., or a table as for --voltages",
    )
    group.add_argument(
        "--inputs",
        type=_values.whole(1),
        metavar="N",
        help="use the first N inputs (default: all that the files hold, or else 1; one for each "
        "direction under linear voltages, and opposite and trigonometric currents)",
    )


def _voltages(text: str) -> Path | str:
    return LINEAR if text == LINEAR and not Path(text).is_file() else _values.path(text)


def load_voltages(args: Namespace, body: Mesh, count: int | None) -> Inputs:
    """The voltages of the file, or else `count` coordinates or harmonics on the arc."""
    if args.voltages != LINEAR:
        return _profiles(args, body, args.voltages or HARMONICS, count or 1)
    if count and count > body.dimension:
        raise ValueError(
            f"--voltages linear gives {body.dimension} inputs on this mesh, not {count}. "
            "Give a smaller --inputs, or a file of voltages."
        )
    return boundary.from_values(_arc(args, body) or body, (body.vertices - body.center).T[:count])


def load_density(args: Namespace, body: Mesh, count: int) -> CurrentDensity:
    """The densities of the file, or else `count` harmonics on the arc, less their mean."""
    profiles = _profiles(args, body, args.current_density, count)
    values = profiles.edge_values
    if body.dimension == 3:
        values = profiles.vertex_values()[:, profiles.arc.facets].mean(axis=2)
    if args.current_density == HARMONICS:
        lengths = facet_sizes(body.vertices, profiles.arc.edges)
        values = values - np.average(values, axis=1, weights=lengths, keepdims=True)
    return CurrentDensity(profiles.arc, (args.amplitude or 1) * values)


def _profiles(args: Namespace, body: Mesh, source: Path | str, count: int) -> Inputs:
    arc = _arc(args, body)
    if source == HARMONICS:
        assert arc is not None
        return boundary.harmonics(arc, count)
    options = {name: getattr(args, name) for name in ("length_scale", "angle_unit", "decimal")}
    profiles = io.read_inputs(source, body, arc=arc, **options)
    return profiles[: used_inputs(args, source, len(profiles))]


def _arc(args: Namespace, body: Mesh) -> Arc | None:
    if args.view is not None:
        return boundary.arc_by_angle(body, 0, 2 * np.pi * args.view)
    if args.arc_degrees:
        return boundary.arc_by_angle(body, *np.radians(args.arc_degrees))
    if args.arc_length:
        return boundary.arc_by_length(body, *args.arc_length)
    return None if args.arc_group is None else boundary.arc_by_group(body, args.arc_group)
