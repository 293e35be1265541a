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
from . import _body, _drives, _report, _source, _truth
from ._flags import given
from ._flags.simulate import check_dimension
from ._output import require_ready
from ._reading import reading_files
from ._shared import Body

_FILES = ("data.csv", "truth.csv", "truth.png")
_MEASURED = "electrode-voltages.csv"
_MESH = "mesh.npz"


def run(args: Namespace) -> _report.Report:
    source = _source.find(args)
    with reading_files(args, source):
        body = _body.load(args, source)
        mesh = body.mesh
        check_dimension(args, mesh.dimension)
        driven = _drives.load(args, body, args.inputs)
        inputs = driven.inputs
        measured = [_MEASURED] if len(inputs.conductances()) else []
        # A mesh that came with the conductivity may have been scaled with it.
        saved = body.is_new or (_source.is_field_file(args, source.file) and args.length_scale != 1)
        require_ready(args, [*_FILES, *driven.writers, *measured, *[_MESH] * saved])
        if saved and source.file and source.file.resolve() == (args.out / _MESH).resolve():
            raise ValueError(f"The new mesh would replace {source.file}. Choose another --out.")
        truth, shown, levels = _truth.load(args, body)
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
    if saved:
        writers[_MESH] = lambda path: io.write_mesh(path, mesh)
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

    command = [
        "cuqipy-aet",
        "reconstruct",
        paths[0],
        *_body_flags(args, body, saved),
        *driven.flags,
    ]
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
        **_report.meshing(args, body),
        "Truth" if args.conductivity else "Phantom": shown,
        "Data": f"{len(field.points):,} {place}, {len(inputs)} input(s)"
        + f", blurred by {blur:g}" * bool(blur),
        "Noise": f"{100 * args.noise:g}%, standard deviation {std[0]:.3g} in h11",
        **_report.files(paths),
        "Next": shlex.join(map(str, command)),
    }


def _body_flags(args: Namespace, body: Body, saved: bool) -> list[object]:
    """The flags that give the same mesh again."""
    # A table of current densities is not written anew, and may count the unrefined vertices.
    again = isinstance(args.current_density, Path) and not body.source.is_meshed
    if saved and not (again and args.length_scale == 1):
        return ["--mesh", args.out / _MESH]
    file = body.source.file or args.mesh
    flags: list[object] = ["--mesh", file] if file else given.repeated(args, "rings")
    return flags + ["--refine", body.refinements] * bool(body.refinements)


def _voltages(
    inputs: Drive, truth: Array | Function, noise: float, stream: np.random.Generator
) -> Array:
    """The electrodes' voltages from the finer mesh, with noise relative to each input's."""
    fine = inputs.refined(Refinement(inputs.mesh))
    truth = truth if callable(truth) else np.resize(truth, fine.mesh.num_cells)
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
