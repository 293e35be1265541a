"""The conductivity that ``cuqipy-aet simulate`` starts from: a phantom, or a file."""

import warnings
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from .._util.types import Array, Function
from ..geometry import cell_values
from ..io import is_unnamed
from ._fields import read_conductivity
from ._flags import given
from ._flags.choices import LEVELS, SOLIDS, TISSUES
from ._phantoms import chosen, fitted, fitted_solid
from ._shared import Body

_RESOLVED = {2: 6, 3: 30}  # cells: they fill a disc or a ball that is about two cells wide


class Truth(NamedTuple):
    conductivity: Array | Function
    shown: str  # in the summary
    flags: list[str]  # that give its levels, if it is a phantom of two


def load(args: Namespace, body: Body) -> Truth:
    mesh, name = body.mesh, args.conductivity or chosen(args.phantom, body.mesh)
    faults = given.flags(args, "tissue_coupling", "shading", "electrode_error", "outline_error")
    if args.seed and not (args.noise or faults) and name not in ("random", "anatomy", "solid"):
        warnings.warn("--seed has no effect without noise or a random phantom.", stacklevel=1)
    if args.levels != LEVELS and (args.conductivity or name in (*TISSUES, *SOLIDS)):
        flag = "--conductivity" if args.conductivity else f"--phantom {name}"
        warnings.warn(f"--levels has no effect with {flag}.", stacklevel=1)
    truth: Array | Function
    if args.conductivity:
        truth = read_conductivity(args, body)
        _warn_if_labels(args, np.unique(cell_values(mesh, truth)))
    elif name in SOLIDS:
        truth, radius = fitted_solid(name, mesh, args.seed, is_built_in=body.source.kind == "solid")
        _warn_if_coarse(body, 4 / 3 * np.pi * radius**3)
    else:
        levels, is_disc = (args.levels[0], args.levels[1]), body.source.kind == "disc"
        truth = planar = fitted(name, mesh, levels, args.seed, is_unit_disc=is_disc)
        _warn_if_coarse(body, min(np.pi * shape.radius**2 for shape in planar.inclusions))
        if name not in TISSUES:
            background, inclusion = (f"{level:.12g}" for level in levels)
            shown = f"{len(planar.inclusions)} inclusions of {inclusion} in {background}"
            return Truth(truth, shown, ["--levels", background, inclusion])
    values = cell_values(mesh, truth)
    return Truth(truth, f"{name}, from {values.min():.3g} to {values.max():.3g}", [])


def _warn_if_labels(args: Namespace, values: Array) -> None:
    """An image has no name that tells its labels from conductivities."""
    counted = len(values) > 1 and np.array_equal(values, np.arange(1, len(values) + 1))
    if is_unnamed(args.conductivity) and counted and not args.values:
        warnings.warn(
            f"{args.conductivity} holds the numbers 1 to {len(values)}, which are taken for "
            "conductivities. If they are labels, give --values.",
            stacklevel=1,
        )


def _warn_if_coarse(body: Body, smallest: float) -> None:
    """`smallest` is the area or the volume of the phantom's finest part."""
    if smallest < (cells := _RESOLVED[body.mesh.dimension]) * body.mesh.areas.mean():
        remedy = "a smaller --mesh-size" if body.source.is_meshed else "--refine, or a finer mesh"
        warnings.warn(
            f"The mesh is too coarse for the phantom: its finest part covers under {cells} cells, "
            f"so expect a poor reconstruction. Give {remedy}.",
            stacklevel=1,
        )
