"""``cuqipy-aet demo``: the reference phantom, the paper's experiment, or the README's overview."""

from argparse import Namespace
from functools import partial

import numpy as np

from .. import boundary, phantom
from .._reconstruct import reconstruct
from .._util.types import Array
from ..geometry import CellField, PowerDensityField, cell_values
from ..io import output_names, write_columns, write_together
from ..mesh import Mesh, unit_disc
from ..model import PowerDensityModel, VoltageModel
from ..noise import add_noise
from ..pde import ConductivityPDE
from ..plotting import plot_cases, plot_summary
from ..sampler import PCN
from ..statistics import Reconstruction, summarize
from ..testproblem import AET2D
from ._flags import RINGS
from ._messages import Summary
from ._output import checkpoints, require_ready, write_result
from ._summary import describe_files, describe_result

_LEVELS = (4, 8)  # of the reference phantom
_OVERVIEW_HEADINGS = (
    "The paper's narrow view: one input on an eighth of the boundary (red), 0.1% noise",
    "A folded head: cross terms of four currents, 1% noise; pressure, gain and contacts unknown",
)
_OVERVIEW_RINGS, _QUICK_OVERVIEW_RINGS = (40, 56), (24, 32)  # for the narrow view and the head
_HEAD = phantom.folded_head(seed=7, fold=0.25)
_PIXELS_PER_RING = 2.5  # the head's scan has this many pixels across for each ring of the mesh


def run(args: Namespace) -> Summary:
    if args.overview:
        return _overview(args)
    return _paper(args) if args.paper else _reference(args)


def _reference(args: Namespace) -> Summary:
    """The default method on the reference phantom, with its levels known."""
    require_ready(args, output_names(args.out))
    rings, terms = (32, 150) if args.quick else (RINGS, None)
    mesh, truth = unit_disc(rings), phantom.reference()
    inputs, data = _eighth_view_scan(mesh, rings)
    result = reconstruct(
        mesh, inputs, data, levels=_LEVELS, num_terms=terms, progress=not args.quiet
    )
    paths = write_result(args, result, truth)
    return {
        "Data": f"eighth view, one input, 0.1% noise, simulated on {2 * rings} rings",
        **describe_result(result),
        "Error": _two_level_error(mesh, result.mean),
        **describe_files(paths),
    }


def _paper(args: Namespace) -> Summary:
    """The paper's posterior and its pCN chain."""
    rings, terms, warmup, draws = (20, 100, 1000, 5000) if args.quick else (50, 300, 1000, 20_000)
    table, picture = "paper.csv", "paper.png"
    require_ready(args, [table, picture])
    identity = {"--paper": True, "--quick": args.quick}
    with checkpoints(args.out, identity, args.overwrite) as folder:
        problem = AET2D(1 / 4, "L1", "sigmoid", seed=0, rings=rings, num_terms=terms)
        sampler = PCN(problem.posterior, seed=1, progress=not args.quiet)
        samples = sampler.run(warmup, draws, checkpoint=folder / "chain-1.npz")
        summary = summarize(samples, warn=False, progress=not args.quiet)
        columns = {name: getattr(summary, name) for name in ("mean", "std", "lower", "upper")}
        writers = {table: partial(write_columns, points=problem.mesh.centroids, columns=columns)}
        draw = partial(plot_summary, summary, truth=phantom.reference())
        paths = write_together(args.out, writers, picture, draw, args.overwrite)
    return {
        "Data": f"quarter view, one input, 0.1% noise, simulated on {2 * rings} rings",
        "Method": f"L1 misfit, sigmoid prior, {warmup:,} + {draws:,} pCN steps",
        "Steps": f"size {sampler.scale:.2g}, {sampler.acceptance_rate:.0%} accepted",
        "Convergence": str(summary.diagnostics),
        "Error": _two_level_error(problem.mesh, summary.mean),
        **describe_files(paths),
    }


def _overview(args: Namespace) -> Summary:
    """A narrow view, and a head through electrodes, both with the default settings."""
    picture, progress = "demo.png", not args.quiet
    require_ready(args, [picture])
    rings, head_rings = _QUICK_OVERVIEW_RINGS if args.quick else _OVERVIEW_RINGS
    disc = unit_disc(rings)
    narrow = reconstruct(disc, *_eighth_view_scan(disc, rings), progress=progress)
    inputs, data, points, voltages = _head_scan(head_rings)
    head = reconstruct(
        inputs.mesh, inputs, data, points=points, voltages=voltages, progress=progress
    )
    cases = (narrow, phantom.reference().on(disc)), (head, cell_values(head.mesh, _HEAD))
    draw = partial(plot_cases, dict(zip(_OVERVIEW_HEADINGS, cases, strict=True)))
    if not (paths := write_together(args.out, {}, picture, draw, args.overwrite)):
        raise OSError(f"The figure {args.out / picture} could not be written.")
    return {
        "Data": f"simulated on finer meshes, inverted on {disc.num_cells:,} and "
        f"{head.mesh.num_cells:,} cells",
        "Narrow view": _score(*cases[0]),
        "Electrodes": _score(*cases[1]),
        **describe_files(paths),
    }


def _eighth_view_scan(mesh: Mesh, rings: int) -> tuple[boundary.Inputs, Array]:
    """One input on this disc, and the reference phantom's noisy data from a finer disc."""
    field, fine = PowerDensityField(mesh), boundary.limited_view(unit_disc(2 * rings), 1 / 8)
    exact = ConductivityPDE(fine, points=field.points).power_density(phantom.reference())
    data = add_noise(field, exact, 0.001, norm="L1", seed=0).data
    return boundary.limited_view(mesh, 1 / 8), data


def _head_scan(rings: int) -> tuple[boundary.Currents, Array, Array, Array]:
    """What an instrument would record of the head: currents, data, pixels' centres and voltages.

    It sees only the cross terms, under an uneven pressure and a gain that it does not know.
    """

    def currents(rings: int, impedance: float | None) -> boundary.Currents:
        belt = boundary.belt(unit_disc(rings), 16, contact_impedance=impedance)
        return boundary.opposite(belt, 4)

    def pressure(x: Array, y: Array) -> Array:
        return 1.5 + 0.4 * np.sin(2 * x - y)

    across, true = round(_PIXELS_PER_RING * rings), currents(round(2.7 * rings), 0.1)
    axis = (2 * np.arange(across) + 1) / across - 1
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    points = points[np.hypot(*points.T) < 0.99]
    model = PowerDensityModel(
        CellField(true.mesh), true, points=points, pixel=2 / across, coupling=pressure
    )
    field = model.range_geometry
    data = field.split(add_noise(field, model.predict(_HEAD), 0.01, seed=0).data)
    data[[i == j for i, j in true.pairs]] = np.nan
    return currents(rings, None), data, points, VoltageModel.beside(model).predict(_HEAD)


def _two_level_error(mesh: Mesh, mean: Array) -> str:
    truth = phantom.reference().on(mesh)
    error = phantom.relative_error(mesh, mean, truth)
    blind = phantom.relative_error(mesh, np.full_like(truth, _LEVELS[0]), truth)
    dice = phantom.dice(mesh, mean, truth, _LEVELS)
    return f"relative L2 error {error:.3f} (the background alone: {blind:.2f}), Dice {dice:.3f}"


def _score(result: Reconstruction, truth: Array) -> str:
    error = phantom.log_error(result.mesh, result.mean, truth)
    return (
        f"{result.info['prior']} prior, mean |log(estimate / truth)| {error:.3f}, "
        f"{result.trusted_share:.0%} trusted"
    )
