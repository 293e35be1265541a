"""``cuqipy-aet simulate``: example data that ``reconstruct`` reads as they are."""

import math
import shlex
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from .. import io
from .._types import Array
from ..boundary import Drive
from ..geometry import CellField, PowerDensityField
from ..io import MAX_ROWS, write_columns, write_per_electrode, write_together
from ..mesh import Mesh, Refinement, grid_spacing
from ..model import VoltageModel
from ..noise import add_noise
from ..phantom import Phantom
from ..plotting import conductivity_style, plot_field
from ..testproblem import simulate
from . import _drives, _report, _shared, _values
from ._messages import usage_error
from ._output import require_ready
from ._phantoms import TISSUES, fitted

PURPOSE = "write example data for a known conductivity"
USAGE = """\
(--view SHARE | --arc-... | --voltages FILE |
         --electrode... --currents ...) --out DIR [options]"""
DESCRIPTION = """\
Simulate noisy power densities, on a mesh with four times the cells. DIR receives
data.csv, truth.csv and truth.png, with voltages.csv for applied voltages, or
currents.csv and electrode-voltages.csv for electrodes. The command that
reconstructs them is printed."""
EXAMPLES = """\
examples:
  cuqipy-aet simulate --view 1/8 --out example
  cuqipy-aet simulate --view 1 --inputs 2 --phantom chest --pixels 128 --out example
  cuqipy-aet simulate --mesh body.msh --arc-length 0 0.3 --phantom random --out example
  cuqipy-aet simulate --electrodes 16 --contact-impedance 0.01 --currents opposite --out example"""
_FILES = ("data.csv", "truth.csv", "truth.png")
_MEASURED = "electrode-voltages.csv"
_LEVELS = [4.0, 8.0]
_RESOLVED = 6  # cells


def add_arguments(parser: ArgumentParser) -> None:
    _shared.add_body(parser)
    _drives.add_arguments(parser)
    group = parser.add_argument_group("the phantom and the data")
    add = group.add_argument
    add(
        "--phantom",
        choices=["reference", "random", *TISSUES],
        default="reference",
        help="eight discs (default), two to five sharp-edged shapes, a chest, a head or a random "
        "body of many tissues; fitted into the body",
    )
    add(
        "--levels",
        type=_values.positive,
        nargs=2,
        default=_LEVELS,
        metavar=("BACKGROUND", "INCLUSION"),
        help="the two conductivities of reference and random (default: 4 8)",
    )
    add(
        "--noise",
        type=_values.share,
        default=0.001,
        metavar="LEVEL",
        help="relative to the data, in the L1 norm: 0.01 or 1%% (default: 0.1%%)",
    )
    add("--seed", type=_values.whole(0), default=0, metavar="N", help="default: 0")
    _shared.add_blur(add)
    add("--gain", type=_values.positive, metavar="FACTOR", help="multiplies the power densities")
    add = group.add_mutually_exclusive_group().add_argument
    add("--at", choices=["cells", "vertices"], help="where the data lie (default: cells)")
    add("--pixels", type=_values.whole(4), metavar="N", help="or means over pixels, N across")
    _shared.add_reading(parser)
    _shared.add_output(parser)


def run(args: Namespace) -> _report.Report:
    _drives.require_one(args)
    if args.levels[0] == args.levels[1]:
        raise usage_error("The two --levels are equal, which shows no inclusion. Change one.")
    if args.pixels and args.pixels**2 > MAX_ROWS:
        raise usage_error(f"--pixels is {args.pixels}; the limit is {math.isqrt(MAX_ROWS)}.")
    mesh = _shared.load_mesh(args)
    with _drives.reading_tables(args):
        driven = _drives.load(args, mesh, args.inputs)
    inputs = driven.inputs
    measured = [_MEASURED] if len(inputs.conductances()) else []
    require_ready(args, [*_FILES, *driven.writers, *measured])
    if args.seed and not args.noise and args.phantom not in ("random", "anatomy"):
        warnings.warn("--seed has no effect without noise or a random phantom.", stacklevel=1)
    if args.levels != _LEVELS and args.phantom in TISSUES:
        warnings.warn(f"--levels has no effect with --phantom {args.phantom}.", stacklevel=1)
    levels = args.levels[0], args.levels[1]
    truth = fitted(args.phantom, mesh, levels, args.seed, is_unit_disc=not args.mesh)
    conductivity = truth.on(mesh)
    if min(np.pi * shape.radius**2 for shape in truth.inclusions) < _RESOLVED * mesh.areas.mean():
        warnings.warn(
            f"The mesh is too coarse for the phantom: an inclusion covers under {_RESOLVED} "
            "cells, so expect a poor reconstruction. Use a finer mesh.",
            stacklevel=1,
        )
    at = "vertices" if args.at == "vertices" else None
    points, pixel = _pixels(mesh, args.pixels) if args.pixels else (at, 0.0)
    blur = args.blur or 0.0
    field = PowerDensityField(mesh, len(inputs), points=points)
    exact = (args.gain or 1) * simulate(mesh, truth, inputs, points=points, pixel=pixel, blur=blur)
    stream = np.random.default_rng([args.seed, 1])  # not the phantom's
    values, std = add_noise(field, exact, args.noise, norm="L1", seed=stream)

    data, table, picture = _FILES
    writers: dict[str, Callable[[Path], object]] = {
        data: lambda path: io.write_data(path, mesh, values, points=points),
        **driven.writers,
        table: lambda path: write_columns(path, mesh.centroids, {"conductivity": conductivity}),
    }
    if measured:
        voltages = _voltages(inputs, truth, args.noise, stream)
        writers[_MEASURED] = lambda path: write_per_electrode(path, "U", voltages)

    def draw() -> Figure:
        return cast(
            Figure,
            plot_field(
                mesh, truth, inputs, title="Truth", **conductivity_style(conductivity)
            ).figure,
        )

    paths = write_together(args.out, writers, picture, draw, args.overwrite)

    body = ["--mesh", args.mesh] if args.mesh else ["--rings", args.rings] if args.rings else []
    command = ["cuqipy-aet", "reconstruct", paths[0], *body, *driven.flags]
    if measured:
        command += ["--electrode-voltages", args.out / _MEASURED]
    elif args.gain:
        command += ["--gain", args.gain]
    if isinstance(args.current_density, Path) and args.length_scale != 1:
        warnings.warn(
            "data.csv is in the mesh's unit. Before reconstructing, convert the x and y of "
            f"{args.current_density} to it, since --length-scale would apply to both.",
            stacklevel=1,
        )
    if args.phantom in TISSUES:
        shown = f"{args.phantom}, from {conductivity.min():.3g} to {conductivity.max():.3g}"
    else:
        background, inclusion = (f"{level:.12g}" for level in levels)
        shown = f"{len(truth.inclusions)} inclusions of {inclusion} in {background}"
        command += ["--levels", background, inclusion]
    if pixel and grid_spacing(field.points) is None:  # too few to be recognised
        command += ["--pixel", f"{pixel:.12g}"]
    command += ["--blur", f"{blur:.12g}"] * bool(blur) + ["--out", args.out / "result"]
    place = "pixel means" if pixel else field.location
    return {
        "Phantom": shown,
        "Data": f"{len(field.points):,} {place}, {len(inputs)} input(s)"
        + f", blurred by {blur:g}" * bool(blur),
        "Noise": f"{100 * args.noise:g}%, standard deviation {std[0]:.3g} in h11",
        **_report.files(paths),
        "Next": shlex.join(map(str, command)),
    }


def _voltages(inputs: Drive, truth: Phantom, noise: float, stream: np.random.Generator) -> Array:
    """The electrodes' voltages from the finer mesh, with noise relative to each input's."""
    fine = inputs.refined(Refinement(inputs.mesh))
    exact = VoltageModel(CellField(fine.mesh), fine).predict(truth).reshape(len(inputs), -1)
    errors = stream.standard_normal(exact.shape)
    ratio = np.abs(exact).sum(axis=1) / np.abs(errors).sum(axis=1)
    return exact + noise * ratio[:, None] * errors


def _pixels(mesh: Mesh, count: int) -> tuple[Array, float]:
    """The centres within the body, and the side, of square pixels: `count` across its length."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    step = (high - low).max() / count
    axes = (np.arange(start + step / 2, stop, step) for start, stop in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    # Strictly within: the finer mesh of the simulation allows less slack than this one.
    finder = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.cells).get_trifinder()
    return points[np.asarray(finder(*points.T)) >= 0], float(step)
