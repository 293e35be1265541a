"""``cuqipy-aet simulate``: example data that ``reconstruct`` reads as they are."""

import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from matplotlib.figure import Figure

from .. import io
from .._util.types import Array, Function, Points
from ..boundary import Currents, Drive
from ..geometry import CellField, PowerDensityField, cell_values
from ..io import write_columns, write_per_electrode, write_together
from ..mesh import Mesh, Refinement, grid_spacing, locate
from ..model import VoltageModel
from ..noise import add_noise
from ..plotting import conductivity_style, plot_field
from ..testproblem import simulate
from . import _body, _drives, _instrument, _report, _source, _truth
from ._flags import given
from ._flags.shared import RESPONSE
from ._flags.simulate import check_dimension
from ._output import require_ready
from ._reading import reading_files
from ._shared import Body

_FILES = ("data.csv", "truth.csv", "truth.png")
_MEASURED = "electrode-voltages.csv"
_MESH = "mesh.npz"


class Scan(NamedTuple):
    """What the instrument records, and what it truly sees."""

    field: PowerDensityField
    points: Points
    pixel: float
    values: Array
    std: Array  # of each pair's noise
    voltages: Array | None
    pairs: Array | None  # of electrodes, if the voltages are differences
    coupling: Array | None
    believed: Mesh  # which --outline-error makes differ from the true one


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
        saved |= bool(args.outline_error)
        require_ready(args, [*_FILES, *driven.writers, *measured, *[_MESH] * saved])
        if saved and source.file and source.file.resolve() == (args.out / _MESH).resolve():
            raise ValueError(f"The new mesh would replace {source.file}. Choose another --out.")
        truth, shown, levels = _truth.load(args, body)
    conductivity, scan = cell_values(mesh, truth), _scan(args, inputs, truth)
    fields = {"conductivity": conductivity}
    fields |= {} if scan.coupling is None else {"coupling": scan.coupling}

    data, table, picture = _FILES
    writers: dict[str, Callable[[Path], object]] = {
        data: lambda path: io.write_data(path, mesh, scan.values, points=scan.points),
        **driven.writers,
        table: lambda path: write_columns(path, mesh.centroids, fields),
    }
    if saved:
        writers[_MESH] = lambda path: io.write_mesh(path, scan.believed)
    if (voltages := scan.voltages) is not None:
        writers[_MEASURED] = lambda path: write_per_electrode(path, "U", voltages, scan.pairs)

    def draw() -> Figure:
        style = conductivity_style(conductivity)
        return cast(Figure, plot_field(mesh, truth, inputs, title="Truth", **style).figure)

    paths = write_together(args.out, writers, picture, draw, args.overwrite)

    command = ["cuqipy-aet", "reconstruct", paths[0], *_body_flags(args, body, saved)]
    command += driven.flags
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
    command += levels * (scan.coupling is None)  # given levels would take it for uniform
    if scan.pixel and grid_spacing(scan.field.points) is None:  # too few to be recognised
        command += ["--pixel", f"{scan.pixel:.12g}"]
    command += [*given.repeated(args, "blur", *RESPONSE), "--out", args.out / "result"]
    place = f"{'pixel' if mesh.dimension == 2 else 'voxel'} means"
    row = np.flatnonzero(~np.isnan(scan.std))[0]
    first = io.pair_name(*np.add(inputs.pairs[row], 1))
    return {
        **_report.meshing(args, body),
        "Truth" if args.conductivity else "Phantom": shown,
        "Data": f"{len(scan.field.points):,} {place if scan.pixel else scan.field.location}, "
        + f"{len(inputs)} input(s)"
        + (f", blurred by {args.blur:g}" if args.blur else ""),
        "Noise": f"{100 * args.noise:g}%, standard deviation {scan.std[row]:.3g} in {first}",
        **_report.files(paths),
        "Next": shlex.join(map(str, command)),
    }


def _scan(args: Namespace, inputs: Drive, truth: Array | Function) -> Scan:
    mesh, unmeasured = inputs.mesh, _instrument.unmeasured(args, inputs)
    stream, *faults = (np.random.default_rng([args.seed, k]) for k in range(1, 5))  # 0: the phantom
    coupling = _instrument.random_coupling(args, mesh, truth, faults[0])
    inputs = _instrument.misplaced(args, inputs, faults[1])
    believed = _instrument.believed_mesh(args, mesh, faults[2])
    points: Points = "vertices" if args.at == "vertices" else None
    pixel = 0.0
    if args.pixels:
        centres, pixel = _pixels(mesh, args.pixels)
        points = centres if believed is mesh else centres[locate(believed, centres).cells >= 0]
    field, psf = (
        PowerDensityField(mesh, len(inputs), points=points),
        _instrument.load_psf(args, mesh, pixel),
    )
    exact = simulate(
        mesh,
        truth,
        inputs,
        points=points,
        pixel=pixel,
        blur=args.blur or 0.0,
        psf=psf,
        coupling=coupling,
    )
    values, std = add_noise(field, (args.gain or 1) * exact, args.noise, norm="L1", seed=stream)
    values, std[unmeasured] = np.where(unmeasured[:, None], np.nan, field.split(values)), np.nan
    voltages, pairs = None, None
    if len(inputs.conductances()):
        voltages, pairs = _voltages(args, inputs, truth, stream)
    on_cells = None if coupling is None else cell_values(mesh, coupling)
    return Scan(field, points, pixel, values, std, voltages, pairs, on_cells, believed)


def _body_flags(args: Namespace, body: Body, saved: bool) -> list[object]:
    """The flags that give the same mesh again."""
    # A table of current densities is not written anew, and may count the unrefined vertices.
    again = isinstance(args.current_density, Path) and not body.source.is_meshed
    variable = given.repeated(args, "variable")
    if saved and not (again and args.length_scale == 1):
        return ["--mesh", args.out / _MESH, *variable * bool(given.files(args, "electrodes"))]
    file = body.source.file or args.mesh
    flags: list[object] = ["--mesh", file] if file else given.repeated(args, "rings")
    return flags + variable + ["--refine", body.refinements] * bool(body.refinements)


def _voltages(
    args: Namespace, inputs: Drive, truth: Array | Function, stream: np.random.Generator
) -> tuple[Array, Array | None]:
    """From the finer mesh, with noise relative to each input's; and any pairs of electrodes."""
    fine, pairs = inputs.refined(Refinement(inputs.mesh)), None
    truth = truth if callable(truth) else np.resize(truth, fine.mesh.num_cells)
    exact = VoltageModel(CellField(fine.mesh), fine).predict(truth).reshape(len(inputs), -1)
    if args.voltage_pairs:
        rings = np.arange(exact.shape[1]).reshape(len(args.ring_heights or [0]), -1)
        pairs = np.column_stack([rings.ravel(), np.roll(rings, -1, axis=1).ravel()])
        driving = cast(Currents, inputs).patterns[:, pairs].any(axis=2)
        if driving.all():
            raise ValueError(
                "Every pair of neighbours carries current, so none is left to measure. Choose "
                "other --currents or more electrodes, or leave out --voltage-pairs."
            )
        exact = np.where(driving, np.nan, exact[:, pairs[:, 0]] - exact[:, pairs[:, 1]])
    errors = stream.standard_normal(exact.shape) + 0 * exact
    sizes, spreads = (np.nansum(np.abs(each), axis=1, keepdims=True) for each in (exact, errors))
    return exact + args.noise * (sizes / spreads.clip(1e-300)) * errors, pairs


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
