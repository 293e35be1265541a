"""From the flags to voltages or a current density on an accessible arc."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np

from .. import boundary, io
from ..boundary import Arc, CurrentDensity, Inputs
from ..mesh import Mesh, Refinement, facet_sizes
from ._flags.choices import HARMONICS, LINEAR
from ._reading import table_options
from ._shared import Body, used_inputs


def load_voltages(args: Namespace, body: Body, count: int | None) -> Inputs:
    """The voltages of the file, or else `count` coordinates or harmonics on the arc."""
    if args.voltages != LINEAR:
        return _profiles(args, body, args.voltages or HARMONICS, count or 1)
    mesh = body.mesh
    if count and count > mesh.dimension:
        raise ValueError(
            f"--voltages linear gives {mesh.dimension} inputs on this mesh, not {count}. "
            "Give a smaller --inputs, or a file of voltages."
        )
    return boundary.from_values(place(args, mesh) or mesh, (mesh.vertices - mesh.center).T[:count])


def load_density(args: Namespace, body: Body, count: int) -> CurrentDensity:
    """The densities of the file, or else `count` harmonics on the arc, less their mean."""
    profiles = _profiles(args, body, args.current_density, count)
    values = profiles.edge_values
    if body.mesh.dimension == 3:
        values = profiles.vertex_values()[:, profiles.arc.facets].mean(axis=2)
    if args.current_density == HARMONICS:
        lengths = facet_sizes(body.mesh.vertices, profiles.arc.edges)
        values = values - np.average(values, axis=1, weights=lengths, keepdims=True)
    return CurrentDensity(profiles.arc, (args.amplitude or 1) * values)


def _profiles(args: Namespace, body: Body, source: Path | str, count: int) -> Inputs:
    if isinstance(source, str):
        arc = place(args, body.mesh)
        assert arc is not None
        return boundary.harmonics(arc, count)
    options = table_options(args) | {"length_scale": args.length_scale}

    def read(mesh: Mesh) -> Inputs:
        arc = place(args, mesh)
        return io.read_inputs(source, mesh, arc=arc, angle_unit=args.angle_unit, **options)

    profiles = None
    if body.refinements and io.tied_to(source, body.coarse, **options):
        with suppress(ValueError):  # the rows may as well count the refined mesh's vertices
            profiles = _refined(read(body.coarse), body)
    profiles = profiles or read(body.mesh)
    return profiles[: used_inputs(args, source, len(profiles))]


def _refined(inputs: Inputs, body: Body) -> Inputs:
    """The same voltages on the refined mesh, with the vertices in order along the arc."""
    for _ in range(body.refinements):
        fine, order = inputs.refined(Refinement(inputs.mesh)), io.arc_nodes(inputs.arc)[1]
        inputs = Inputs(Arc(fine.mesh, fine.arc.vertices[order]), fine.values[:, order])
    return Inputs(Arc(body.mesh, inputs.arc.vertices), inputs.values)


def place(args: Namespace, body: Mesh) -> Arc | None:
    """The arc that the flags put on a mesh, if they give one."""
    if args.view is not None:
        return boundary.arc_by_angle(body, 0, 2 * np.pi * args.view)
    if args.arc_degrees:
        return boundary.arc_by_angle(body, *np.radians(args.arc_degrees))
    if args.arc_length:
        return boundary.arc_by_length(body, *args.arc_length)
    return None if args.arc_group is None else boundary.arc_by_group(body, args.arc_group)
