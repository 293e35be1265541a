"""``cuqipy-aet simulate``: example data that ``reconstruct`` reads as they are."""

import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.figure import Figure

from .. import io
from .._fields import cell_values
from .._types import Array, Function
from ..boundary import Drive
from ..geometry import CellField, PowerDensityField
from ..io import write_columns, write_per_electrode, write_together
from ..mesh import Mesh, Refinement, grid_spacing, locate
from ..model import VoltageModel
from ..noise import add_noise
from ..plotting import conductivity_style, plot_field
from ..testproblem import simulate
from . import _drives, _report, _shared
from ._flags.body import built_in_solid
from ._flags.choices import LEVELS, SOLIDS, TISSUES
from ._flags.simulate import check_dimension
from ._output import require_ready
from ._phantoms import chosen, fitted, fitted_solid

_FILES = ("data.csv", "truth.csv", "truth.png")
_MEASURED = "electrode-voltages.csv"
_RESOLVED = 6  # cells


def run(args: Namespace) -> _report.Report:
    mesh = _shared.load_mesh(args)
    check_dimension(args, mesh.dimension)
    name = chosen(args.phantom, mesh)
    with _drives.reading_tables(args):
        driven = _drives.load(args, mesh, args.inputs)
    inputs = driven.inputs
    measured = [_MEASURED] if len(inputs.conductances()) else []
    require_ready(args, [*_FILES, *driven.writers, *measured])
    truth, shown, levels = _truth(args, name, mesh)
    conductivity = cell_values(mesh, truth)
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
    command += levels
    if pixel and grid_spacing(field.points) is None:  # too few to be recognised
        command += ["--pixel", f"{pixel:.12g}"]
    command += ["--blur", f"{blur:.12g}"] * bool(blur) + ["--out", args.out / "result"]
    place = f"{'pixel' if mesh.dimension == 2 else 'voxel'} means" if pixel else field.location
    return {
        "Phantom": shown,
        "Data": f"{len(field.points):,} {place}, {len(inputs)} input(s)"
        + f", blurred by {blur:g}" * bool(blur),
        "Noise": f"{100 * args.noise:g}%, standard deviation {std[0]:.3g} in h11",
        **_report.files(paths),
        "Next": shlex.join(map(str, command)),
    }


def _truth(args: Namespace, name: str, mesh: Mesh) -> tuple[Function, str, list[str]]:
    """The phantom, its description, and the flag that gives its levels if it has two."""
    if args.seed and not args.noise and name not in ("random", "anatomy", "solid"):
        warnings.warn("--seed has no effect without noise or a random phantom.", stacklevel=1)
    if args.levels != LEVELS and name in (*TISSUES, *SOLIDS):
        warnings.warn(f"--levels has no effect with --phantom {name}.", stacklevel=1)
    truth: Function
    if name in SOLIDS:
        truth = fitted_solid(name, mesh, args.seed, is_built_in=bool(built_in_solid(args)))
    else:
        levels = args.levels[0], args.levels[1]
        truth = planar = fitted(name, mesh, levels, args.seed, is_unit_disc=not args.mesh)
        smallest = min(np.pi * shape.radius**2 for shape in planar.inclusions)
        if smallest < _RESOLVED * mesh.areas.mean():
            warnings.warn(
                f"The mesh is too coarse for the phantom: an inclusion covers under {_RESOLVED} "
                "cells, so expect a poor reconstruction. Use a finer mesh.",
                stacklevel=1,
            )
        if name not in TISSUES:
            background, inclusion = (f"{level:.12g}" for level in levels)
            shown = f"{len(planar.inclusions)} inclusions of {inclusion} in {background}"
            return truth, shown, ["--levels", background, inclusion]
    values = cell_values(mesh, truth)
    return truth, f"{name}, from {values.min():.3g} to {values.max():.3g}", []


def _voltages(inputs: Drive, truth: Function, noise: float, stream: np.random.Generator) -> Array:
    """The electrodes' voltages from the finer mesh, with noise relative to each input's."""
    fine = inputs.refined(Refinement(inputs.mesh))
    exact = VoltageModel(CellField(fine.mesh), fine).predict(truth).reshape(len(inputs), -1)
    errors = stream.standard_normal(exact.shape)
    ratio = np.abs(exact).sum(axis=1) / np.abs(errors).sum(axis=1)
    return exact + noise * ratio[:, None] * errors


def _pixels(mesh: Mesh, count: int) -> tuple[Array, float]:
    """The centres within the body, and the side, of pixels or voxels: `count` along the body."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    step = (high - low).max() / count
    axes = (np.arange(start + step / 2, stop, step) for start, stop in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, mesh.dimension)
    # Strictly within: the finer mesh of the simulation allows less slack than this one.
    cells, weights = locate(mesh, points)
    within = np.einsum("nk,nkd->nd", weights, mesh.vertices[mesh.cells[cells]])
    return points[(cells >= 0) & (np.abs(within - points).max(axis=1) < 1e-9 * step)], float(step)
