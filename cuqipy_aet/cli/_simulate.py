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
from ..boundary import Currents, Drive, Inputs, Sliding
from ..geometry import CellField, PowerDensityField, cell_values
from ..mesh import Mesh, Refinement, grid_spacing, locate, polynomials
from ..model import VoltageModel
from ..noise import add_noise
from ..plotting import conductivity_style, plot_field
from ..testproblem import simulate
from ._body import Body, load_body
from ._drives import load_inputs, place_on
from ._messages import Summary, flag_name, usage_error
from ._output import require_ready
from ._reading import find_body, is_field_file, load_psf, reading_files
from ._summary import describe_files, describe_mesh
from ._truth import Truth, load_truth
from ._usage import ARC_FLAGS, BELT_FLAGS, ELECTRODE_FLAGS, check_dimension, given_files

_DATA, _TRUTH, _PICTURE, _MESH = "data.csv", "truth.csv", "truth.png", "mesh.npz"
_VOLTAGES, _CURRENTS, _ELECTRODE_VOLTAGES = "voltages.csv", "currents.csv", "electrode-voltages.csv"
_TISSUE_GAP = 0.02  # the least gap in log σ between two tissues
_SHADING_WAVENUMBER = 2.5  # in radians per radius of the body


class _Scan(NamedTuple):
    """What the simulated instrument records, with the faults that it has."""

    field: PowerDensityField
    points: Points
    pixel: float  # the side of a pixel, or 0 for values at points
    values: Array
    noise_std: Array  # for each pair of inputs; NaN if it is not measured
    voltages: Array | None  # on the electrodes
    voltage_pairs: Array | None  # of electrodes, if the voltages are differences
    coupling: Array | None  # on each cell
    stated_mesh: Mesh  # which --outline-error makes differ from the true one


def run(args: Namespace) -> Summary:
    source = find_body(args)
    with reading_files(args, source):
        body = load_body(args, source, place_on)
        check_dimension(args, body.mesh.dimension)
        inputs = load_inputs(args, body, args.inputs)
        names = _file_names(args, body)
        require_ready(args, [*names, _PICTURE])
        if _MESH in names and source.file and source.file.resolve() == (args.out / _MESH).resolve():
            raise ValueError(f"The new mesh would replace {source.file}. Choose another --out.")
        truth = load_truth(args, body)
    scan = _measure(args, inputs, truth.conductivity)
    paths = _write(args, names, inputs, truth.conductivity, scan)
    return {
        **describe_mesh(args, body),
        "Truth" if args.conductivity else "Phantom": truth.description,
        **_describe_scan(args, inputs, scan),
        **describe_files(paths),
        "Next": _next_command(args, body, truth, scan, _MESH in names),
    }


# The measurement


def _measure(args: Namespace, inputs: Drive, truth: Array | Function) -> _Scan:
    mesh, unmeasured = inputs.mesh, _unmeasured_pairs(args, inputs)
    # The phantom has the seed's stream 0. With a stream each, no fault changes another.
    noise_rng, coupling_rng, electrode_rng, outline_rng = (
        np.random.default_rng([args.seed, k]) for k in range(1, 5)
    )
    coupling = _random_coupling(args, mesh, truth, coupling_rng)
    inputs = _with_misplaced_electrodes(args, inputs, electrode_rng)
    stated = _stated_mesh(args, mesh, outline_rng)
    points: Points = "vertices" if args.at == "vertices" else None
    pixel = 0.0
    if args.pixels:
        centres, pixel = _pixel_centres(mesh, args.pixels)
        points = centres if stated is mesh else centres[locate(stated, centres).cells >= 0]
    field = PowerDensityField(mesh, len(inputs), points=points)
    blur, psf = args.blur or 0.0, load_psf(args, mesh.dimension, pixel)
    exact = (args.gain or 1) * simulate(
        mesh, truth, inputs, points=points, pixel=pixel, blur=blur, psf=psf, coupling=coupling
    )
    values, std = add_noise(field, exact, args.noise, norm="L1", seed=noise_rng)
    values = np.where(unmeasured[:, None], np.nan, field.split(values))
    std[unmeasured] = np.nan
    voltages, pairs = None, None
    if isinstance(inputs, Currents):
        voltages, pairs = _electrode_voltages(args, inputs, truth, noise_rng)
    on_cells = None if coupling is None else cell_values(mesh, coupling)
    return _Scan(field, points, pixel, values, std, voltages, pairs, on_cells, stated)


def _pixel_centres(mesh: Mesh, count: int) -> tuple[Array, float]:
    """The centres within the body of a grid with `count` pixels across, and the pixels' side."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    step = (high - low).max() / count
    axes = (np.arange(start + step / 2, stop, step) for start, stop in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, mesh.dimension)
    # Strictly within: the finer mesh of the simulation allows less slack than this one.
    cells, weights = locate(mesh, points)
    within = np.einsum("nk,nkd->nd", weights, mesh.vertices[mesh.cells[cells]])
    return points[(cells >= 0) & (np.abs(within - points).max(axis=1) < 1e-9 * step)], float(step)


def _electrode_voltages(
    args: Namespace, inputs: Currents, truth: Array | Function, rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """The noisy voltages from the finer mesh, and the pairs of electrodes of --voltage-pairs.

    The noise of each input is the share --noise of that input's voltages, in the L1 norm.
    """
    fine, pairs = inputs.refined(Refinement(inputs.mesh)), None
    truth = truth if callable(truth) else np.resize(truth, fine.mesh.num_cells)
    exact = VoltageModel(CellField(fine.mesh), fine).predict(truth).reshape(len(inputs), -1)
    if args.voltage_pairs:
        rings = np.arange(exact.shape[1]).reshape(len(args.ring_heights or [0]), -1)
        pairs = np.column_stack([rings.ravel(), np.roll(rings, -1, axis=1).ravel()])
        driving = inputs.patterns[:, pairs].any(axis=2)
        if driving.all():
            raise ValueError(
                "Every pair of neighbours carries current, so none is left to measure. Choose "
                "other --currents or more electrodes, or leave out --voltage-pairs."
            )
        exact = np.where(driving, np.nan, exact[:, pairs[:, 0]] - exact[:, pairs[:, 1]])
    errors = np.where(np.isnan(exact), np.nan, rng.standard_normal(exact.shape))
    sizes, spreads = (np.nansum(np.abs(each), axis=1, keepdims=True) for each in (exact, errors))
    return exact + args.noise * (sizes / spreads.clip(1e-300)) * errors, pairs


def _unmeasured_pairs(args: Namespace, inputs: Drive) -> Array:
    """For each pair of inputs, whether --pairs leaves it out."""
    names = {io.pair_name(i + 1, j + 1): i != j for i, j in inputs.pairs}
    if unknown := [name for name in args.pairs or () if name not in (*names, "cross")]:
        raise usage_error(
            f"--pairs names {unknown[0]}, but {len(inputs)} input(s) give {', '.join(names)}."
        )
    chosen = args.pairs or names
    kept = [name in chosen or (cross and "cross" in chosen) for name, cross in names.items()]
    pairs = [pair for pair, measured in zip(inputs.pairs, kept, strict=True) if measured]
    if pairs == [(0, 1)] or len({k for pair in pairs for k in pair}) < len(inputs):
        raise usage_error(
            "These --pairs cannot determine the conductivity. Each input must be in one of them, "
            "and cross terms alone need --inputs 3 or more."
        )
    return ~np.array(kept)


def _random_coupling(
    args: Namespace, mesh: Mesh, truth: Array | Function, rng: np.random.Generator
) -> Array | Function | None:
    """The coupling of --tissue-coupling and --shading, if either is given.

    It is a function of position if the truth is one, and otherwise a value on each cell.
    """
    if not (args.tissue_coupling or args.shading):
        return None
    levels = np.unique(np.log(cell_values(mesh, truth)))
    tissues = np.append(0, np.cumsum(np.diff(levels) > _TISSUE_GAP))
    offsets = rng.permutation(np.linspace(-1, 1, tissues[-1] + 1) * tissues.any())[tissues]
    wave, phase = rng.standard_normal(mesh.dimension), rng.uniform(0, 2 * np.pi)
    wave *= _SHADING_WAVENUMBER / (np.linalg.norm(wave) * mesh.radius)

    def coupling(*position: Array) -> Array:
        own = np.interp(np.log(truth(*position) if callable(truth) else truth), levels, offsets)
        shade = np.sin(np.stack(position, axis=-1) @ wave + phase)
        return (1 + (args.tissue_coupling or 0) * own) * (1 + (args.shading or 0) * shade)

    return coupling if callable(truth) else coupling(*mesh.centroids.T)


def _with_misplaced_electrodes(args: Namespace, inputs: Drive, rng: np.random.Generator) -> Drive:
    """The inputs as they truly act, with each electrode slid along the boundary at random."""
    if not args.electrode_error:
        return inputs
    assert isinstance(inputs, Currents)
    electrodes = inputs.electrodes
    shifts = rng.uniform(-1, 1, (len(electrodes), inputs.mesh.dimension - 1))
    shifts *= args.electrode_error / np.sqrt(np.mean(np.sum(shifts**2, axis=1)))
    return inputs.through(Sliding(electrodes).moved(electrodes, shifts))


def _stated_mesh(args: Namespace, mesh: Mesh, rng: np.random.Generator) -> Mesh:
    """The mesh to write: the true one, which --outline-error stretches about its centre."""
    if not args.outline_error:
        return mesh
    if args.outline_error > mesh.radius / 10:
        raise usage_error(f"--outline-error can be at most {mesh.radius / 10:.3g} for this body.")
    terms = polynomials(mesh, mesh.vertices, 3)
    moves = (mesh.vertices - mesh.center) * (terms @ rng.standard_normal((terms.shape[1], 1)))
    moves *= args.outline_error / np.sqrt(np.mean(np.sum(moves[mesh.boundary_vertices] ** 2, 1)))
    return Mesh(mesh.vertices + moves, mesh.cells, groups=mesh.groups)


# The files and the summary


def _file_names(args: Namespace, body: Body) -> list[str]:
    """The files to write beside the picture."""
    names = [_DATA, _TRUTH]
    if args.currents:
        names += [_CURRENTS, _ELECTRODE_VOLTAGES]
    elif not args.current_density:
        names.append(_VOLTAGES)
    # A mesh that came with the conductivity may have been scaled with it.
    is_scaled = is_field_file(args, body.source.file) and args.length_scale != 1
    if body.is_new or is_scaled or args.outline_error:
        names.append(_MESH)
    return names


def _write(
    args: Namespace, names: list[str], inputs: Drive, truth: Array | Function, scan: _Scan
) -> list[Path]:
    mesh = inputs.mesh
    columns = {"conductivity": cell_values(mesh, truth)}
    if scan.coupling is not None:
        columns["coupling"] = scan.coupling
    writers: dict[str, Callable[[Path], object]] = {
        _DATA: lambda path: io.write_data(path, mesh, scan.values, points=scan.points),
        _TRUTH: lambda path: io.write_columns(path, mesh.centroids, columns),
        _VOLTAGES: lambda path: io.write_inputs(path, cast(Inputs, inputs)),
        _CURRENTS: lambda path: io.write_per_electrode(path, "I", cast(Currents, inputs).patterns),
        _ELECTRODE_VOLTAGES: lambda path: io.write_per_electrode(
            path, "U", cast(Array, scan.voltages), scan.voltage_pairs
        ),
        _MESH: lambda path: io.write_mesh(path, scan.stated_mesh),
    }

    def draw() -> Figure:
        style = conductivity_style(columns["conductivity"])
        return cast(Figure, plot_field(mesh, truth, inputs, title="Truth", **style).figure)

    chosen = {name: writers[name] for name in names}
    return io.write_together(args.out, chosen, _PICTURE, draw, args.overwrite)


def _describe_scan(args: Namespace, inputs: Drive, scan: _Scan) -> Summary:
    means = "pixel means" if inputs.mesh.dimension == 2 else "voxel means"
    place = means if scan.pixel else scan.field.location
    blur = f", blurred by {args.blur:g}" if args.blur else ""
    first = np.flatnonzero(~np.isnan(scan.noise_std))[0]
    name = io.pair_name(*np.add(inputs.pairs[first], 1))
    return {
        "Data": f"{len(scan.field.points):,} {place}, {len(inputs)} input(s){blur}",
        "Noise": f"{100 * args.noise:g}%, standard deviation {scan.noise_std[first]:.3g} in {name}",
    }


def _next_command(args: Namespace, body: Body, truth: Truth, scan: _Scan, wrote_mesh: bool) -> str:
    """The command line that reconstructs the written data."""
    words = ["cuqipy-aet", "reconstruct", args.out / _DATA]
    words += _body_flags(args, body, wrote_mesh) + _drive_flags(args)
    if args.currents:  # whose voltages tell the gain
        words += ["--electrode-voltages", args.out / _ELECTRODE_VOLTAGES]
    else:
        words += _repeated(args, "gain")
    if isinstance(args.current_density, Path) and args.length_scale != 1:
        warnings.warn(
            "data.csv is in the mesh's unit. Before reconstructing, convert the x and y of "
            f"{args.current_density} to it, since --length-scale would apply to both.",
            stacklevel=1,
        )
    if truth.levels and scan.coupling is None:  # with --levels, the coupling is taken as uniform
        words += ["--levels", *(f"{level:.12g}" for level in truth.levels)]
    if scan.pixel and grid_spacing(scan.field.points) is None:  # too few to be recognised
        words += ["--pixel", f"{scan.pixel:.12g}"]
    words += _repeated(args, "blur", "psf", "transducer", "beam_direction", "sound_speed")
    return shlex.join(map(str, [*words, "--out", args.out / "result"]))


def _body_flags(args: Namespace, body: Body, wrote_mesh: bool) -> list[object]:
    """The flags that give the same mesh again."""
    # A table of current densities is not written anew, and may count the unrefined vertices.
    keeps_source = isinstance(args.current_density, Path) and not body.source.needs_meshing
    variable = _repeated(args, "variable")
    if wrote_mesh and not (keeps_source and args.length_scale == 1):
        return ["--mesh", args.out / _MESH, *(variable if given_files(args, "electrodes") else [])]
    file = body.source.file or args.mesh
    words: list[object] = ["--mesh", file] if file else _repeated(args, "rings")
    return [*words, *variable, *(["--refine", body.refinements] if body.refinements else [])]


def _drive_flags(args: Namespace) -> list[object]:
    """The flags that give the same inputs again."""
    if args.currents:
        words = _repeated(args, *ELECTRODE_FLAGS, *BELT_FLAGS, "contact_impedance", "depth")
        words += ["--currents", args.out / _CURRENTS]
    elif args.current_density:
        words = _repeated(args, *ARC_FLAGS, "current_density", "amplitude", "inputs")
    else:
        return ["--voltages", args.out / _VOLTAGES]
    if given_files(args, "electrodes", "current_density"):  # the user's table is read again
        words += _repeated(args, "angle_unit", "decimal")
        words += [word for sheet in args.sheet or () for word in ("--sheet", sheet)]
    return words


def _repeated(args: Namespace, *names: str) -> list[object]:
    """Those of these flags that were given, each followed by its values."""
    words: list[object] = []
    for name in names:
        if (value := getattr(args, name)) is not None:
            words += [flag_name(name), *(value if isinstance(value, list) else [value])]
    return words
