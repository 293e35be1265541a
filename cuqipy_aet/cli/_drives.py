"""From the flags to the inputs: voltages or a current density on an arc, or electrode currents."""

import re
from argparse import Namespace
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from .. import boundary, io
from ..boundary import Arc, CurrentDensity, Currents, Drive, Electrodes, Inputs
from ..mesh import Mesh, Refinement, facet_sizes
from ._body import Body
from ._flags import HARMONICS, PATTERNS
from ._messages import usage_error
from ._reading import model_options, table_options
from ._values import LINEAR


def load_inputs(args: Namespace, body: Body, count: int | None) -> Drive:
    """The inputs of a file, or else `count` of a pattern; None is the pattern's default."""
    if args.currents:
        return _currents(args, body.mesh, count)
    if args.current_density:
        return _current_density(args, body, count or 1)
    return _voltages(args, body, count)


def place_on(args: Namespace, mesh: Mesh) -> Arc | Electrodes | None:
    """The electrodes or the arc that the flags put on a mesh, if they give any."""
    return _electrodes(args, mesh) if args.currents else _arc(args, mesh)


def used_inputs(args: Namespace, source: Path | str, held: int) -> int:
    """How many of a file's inputs --inputs asks for."""
    if args.inputs and args.inputs > held:
        raise ValueError(
            f"{source} holds {held} input(s), but --inputs is {args.inputs}. "
            "Add the missing columns, or give a smaller --inputs."
        )
    return int(args.inputs or held)


def _voltages(args: Namespace, body: Body, count: int | None) -> Inputs:
    """The voltages of the file, or else `count` coordinates or harmonics on the arc."""
    if args.voltages != LINEAR:
        return _profiles(args, body, args.voltages or HARMONICS, count or 1)
    mesh = body.mesh
    if count and count > mesh.dimension:
        raise ValueError(
            f"--voltages linear gives {mesh.dimension} inputs on this mesh, not {count}. "
            "Give a smaller --inputs, or a file of voltages."
        )
    return boundary.from_values(_arc(args, mesh) or mesh, (mesh.vertices - mesh.center).T[:count])


def _current_density(args: Namespace, body: Body, count: int) -> CurrentDensity:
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
    """Functions along the arc: those of a file, or `count` harmonics if `source` is a word."""
    if isinstance(source, str):
        arc = _arc(args, body.mesh)
        assert arc is not None
        return boundary.harmonics(arc, count)
    options = table_options(args) | {"length_scale": args.length_scale}

    def read(mesh: Mesh) -> Inputs:
        arc = _arc(args, mesh)
        return io.read_inputs(source, mesh, arc=arc, angle_unit=args.angle_unit, **options)

    profiles = None
    if body.refinements and io.inputs_belong_to_mesh(source, body.coarse, **options):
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


def _arc(args: Namespace, mesh: Mesh) -> Arc | None:
    """The arc that the flags put on a mesh, if they give one."""
    if args.view is not None:
        return boundary.arc_by_angle(mesh, 0, 2 * np.pi * args.view)
    if args.arc_degrees:
        return boundary.arc_by_angle(mesh, *np.radians(args.arc_degrees))
    if args.arc_length:
        return boundary.arc_by_length(mesh, *args.arc_length)
    return None if args.arc_group is None else boundary.arc_by_group(mesh, args.arc_group)


def _currents(args: Namespace, mesh: Mesh, count: int | None) -> Currents:
    """The currents of the file, or else `count` of the pattern."""
    electrodes = _electrodes(args, mesh)
    if args.currents in PATTERNS:
        currents = getattr(boundary, args.currents)(electrodes, count)
    else:
        currents = io.read_currents(args.currents, electrodes, **table_options(args))
    used = used_inputs(args, args.currents, len(currents))
    return Currents(electrodes, (args.amplitude or 1) * currents.patterns[:used], depth=args.depth)


def _electrodes(args: Namespace, mesh: Mesh) -> Electrodes:
    """The electrodes that the flags put on a mesh."""
    impedance = args.contact_impedance
    if args.electrode_groups:
        names = [
            name for pattern in args.electrode_groups for name in _matching_groups(mesh, pattern)
        ]
        if len(names) < 2:
            raise ValueError(
                f"--electrode-groups names only {names[0]!r}. Give a group for each electrode."
            )
        return Electrodes(mesh, names, impedance)
    if not isinstance(args.electrodes, Path):
        start, width = np.radians(args.first_electrode or 0), args.electrode_width
        if args.ring_heights:
            sizes = args.electrodes, args.ring_heights, width, args.electrode_height
            return boundary.rings(mesh, *sizes, start=start, contact_impedance=impedance)
        return boundary.belt(mesh, args.electrodes, width, start=start, contact_impedance=impedance)
    options = table_options(args) | model_options(args, args.electrodes)
    read = io.read_electrodes(args.electrodes, mesh, angle_unit=args.angle_unit, **options)
    if impedance and read.contact_impedance is not None:
        raise usage_error(
            f"Both {args.electrodes} and --contact-impedance give the impedances. Keep one; "
            "--electrode-groups 'electrode*' takes a model's electrodes without theirs."
        )
    return read.with_impedance(impedance) if impedance else read


def _matching_groups(mesh: Mesh, pattern: str) -> list[str]:
    """The names of the mesh's groups that match, with E2 before E10."""
    if pattern in mesh.groups:
        return [pattern]
    names = [name for name in mesh.groups if fnmatchcase(name, pattern)]
    if not names:
        known = sorted(mesh.groups, key=str.isdecimal)  # names say more than numbers
        listed = ", ".join(map(repr, known[:20])) + (", ..." if len(known) > 20 else "")
        raise ValueError(
            f"No group of the mesh matches {pattern!r}. Its groups: {listed or 'none'}."
        )
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))
