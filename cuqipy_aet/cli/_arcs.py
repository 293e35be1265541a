"""From the flags to voltages or a current density on an accessible arc."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from .. import boundary, io
from ..boundary import Arc, CurrentDensity, Inputs
from ..mesh import Mesh, facet_sizes
from ._flags.choices import HARMONICS, LINEAR
from ._shared import used_inputs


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
