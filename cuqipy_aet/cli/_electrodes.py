"""From the flags to electrodes, and to the currents through them."""

import re
from argparse import Namespace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from .. import boundary, io
from ..boundary import Currents, Electrodes
from ..mesh import Mesh
from ._flags.choices import PATTERNS
from ._messages import usage_error
from ._reading import model_options, table_options
from ._shared import used_inputs


def load_currents(args: Namespace, body: Mesh, count: int | None) -> Currents:
    """The currents of the file, or else `count` of the pattern."""
    electrodes = place(args, body)
    if args.currents in PATTERNS:
        currents = getattr(boundary, args.currents)(electrodes, count)
    else:
        currents = io.read_currents(args.currents, electrodes, **table_options(args))
    used = used_inputs(args, args.currents, len(currents))
    return Currents(electrodes, (args.amplitude or 1) * currents.patterns[:used], depth=args.depth)


def place(args: Namespace, body: Mesh) -> Electrodes:
    """The electrodes that the flags put on a mesh."""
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
    options = table_options(args) | model_options(args, args.electrodes)
    read = io.read_electrodes(args.electrodes, body, angle_unit=args.angle_unit, **options)
    if impedance and read.contact_impedance is not None:
        raise usage_error(
            f"Both {args.electrodes} and --contact-impedance give the impedances. Keep one; "
            "--electrode-groups 'electrode*' takes a model's electrodes without theirs."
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
