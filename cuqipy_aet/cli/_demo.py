"""``cuqipy-aet demo``: the reference phantom, by our default method or by the paper's."""

from argparse import Namespace
from functools import partial

import numpy as np

from .. import phantom
from .._reconstruct import reconstruct
from .._util.types import Array
from ..io import output_names, write_columns, write_together
from ..mesh import Mesh, unit_disc
from ..plotting import plot_summary
from ..sampler import PCN
from ..statistics import summarize
from ..testproblem import AET2D
from . import _overview, _report
from ._flags.choices import RINGS
from ._output import require_ready, write_result
from ._resume import checkpoints

_LEVELS = (4, 8)
_PAPER_FILES = ("paper.csv", "paper.png")


def run(args: Namespace) -> _report.Report:
    if args.overview:
        return _overview.run(args)
    require_ready(args, _PAPER_FILES if args.paper else output_names(args.out))
    return _paper(args) if args.paper else _eighth_view(args)


def _eighth_view(args: Namespace) -> _report.Report:
    rings, terms = (32, 150) if args.quick else (RINGS, None)
    mesh, truth = unit_disc(rings), phantom.reference()
    inputs, data = _overview.eighth_view(mesh, rings)
    result = reconstruct(
        mesh, inputs, data, levels=_LEVELS, num_terms=terms, progress=not args.quiet
    )
    paths = write_result(args, result, truth)
    return {
        "Data": f"eighth view, one input, 0.1% noise, simulated on {2 * rings} rings",
        **_report.describe(result),
        "Error": _error(mesh, result.mean),
        **_report.files(paths),
    }


def _paper(args: Namespace) -> _report.Report:
    rings, terms, warmup, draws = (20, 100, 1000, 5000) if args.quick else (50, 300, 1000, 20_000)
    table, picture = _PAPER_FILES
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
        "Error": _error(problem.mesh, summary.mean),
        **_report.files(paths),
    }


def _error(mesh: Mesh, mean: Array) -> str:
    truth = phantom.reference().on(mesh)
    error = phantom.relative_error(mesh, mean, truth)
    blind = phantom.relative_error(mesh, np.full_like(truth, _LEVELS[0]), truth)
    dice = phantom.dice(mesh, mean, truth, _LEVELS)
    return f"relative L2 error {error:.3f} (the background alone: {blind:.2f}), Dice {dice:.3f}"
