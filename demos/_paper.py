"""What the demos of the paper share: its 16 cases, their chains, the options and the output.

Γ1 is the arc of the boundary on which the voltage is applied.
"""

import argparse
from itertools import product
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import cuqipy_aet as aet

VIEWS = {"full": 1, "half": 1 / 2, "quarter": 1 / 4, "eighth": 1 / 8}
PRIORS = {"exp": "smooth", "sigmoid": "level-set"}
NEAR = 0.5  # a cell within this distance of Γ1 is "near"
CONDUCTIVITY = {"vmin": 2, "vmax": 8, "colorbar": False}
DEVIATION = {"vmin": 0, "vmax": 2, "cmap": "cividis", "colorbar": False}


class Size(NamedTuple):
    """The sizes of the mesh, the prior's expansion and the chains."""

    rings: int
    num_terms: int
    warmup: int
    draws: dict  # the number of draws under each likelihood
    suffix: str  # added to every output's name, so that a quick run never overwrites a full one


FULL = Size(rings=50, num_terms=300, warmup=1000, draws={"L1": 20_000, "L2": 5000}, suffix="")
QUICK = Size(rings=12, num_terms=12, warmup=50, draws={"L1": 200, "L2": 100}, suffix="-quick")


class Case(NamedTuple):
    view: str
    likelihood: str
    prior: str


CASES = [Case(*case) for case in product(VIEWS, ("L1", "L2"), PRIORS)]


class Result(NamedTuple):
    """What the figures and tables need of one chain."""

    inputs: aet.boundary.Inputs
    truth: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    diagnostics: aet.statistics.Diagnostics
    leading: np.ndarray  # the draws of the first ten coefficients
    step_size: float
    acceptance: float
    new_steps: int  # the number of steps that the checkpoint did not already hold


def make_problem(case, size, **options):
    """Build the paper's experiment: noisy data from a finer mesh, a likelihood and a prior."""
    options.update(rings=size.rings, num_terms=size.num_terms)
    return aet.testproblem.AET2D(VIEWS[case.view], case.likelihood, case.prior, **options)


def sample(case, size, folder):
    """Run one case's chain, or as much of it as its checkpoint in `folder` lacks."""
    problem, steps = make_problem(case, size), []
    seed = np.random.SeedSequence(0, spawn_key=[CASES.index(case)])  # a stream for each case
    sampler = aet.sampler.PCN(
        problem.posterior, seed=seed, progress=False, callback=lambda *_: steps.append(1)
    )
    checkpoint = folder / f"{'-'.join(case)}.npz"
    samples = sampler.run(size.warmup, size.draws[case.likelihood], checkpoint=checkpoint)
    # No warning here, since `run` reports how many chains have converged.
    summary = aet.statistics.summarize(samples, warn=False, progress=False)
    return Result(
        problem.inputs,
        np.asarray(problem.exactSolution),
        summary.mean,
        summary.std,
        summary.diagnostics,
        samples.samples[:10].copy(),
        sampler.scale,
        sampler.acceptance_rate,
        len(steps),
    )


def run(cases, args):
    """Return each case's result. The chains run in parallel, and all demos share them."""
    folder = output(args, "chains").absolute()
    folder.mkdir(exist_ok=True)
    print(f"{len(cases)} cases, with checkpoints in {folder}", flush=True)
    parallel = joblib.Parallel(args.jobs, batch_size=1, return_as="generator")
    jobs = (joblib.delayed(sample)(case, args.size, folder) for case in cases)
    results = {}
    for case, result in zip(cases, parallel(jobs), strict=True):
        work = f"took {result.new_steps} steps" if result.new_steps else "finished earlier"
        print(f"{'-'.join(case)}: {work}", flush=True)
        results[case] = result
    converged = sum(result.diagnostics.converged for result in results.values())
    print(f"{converged} of {len(cases)} chains have converged.")
    return results


def near_arc(inputs):
    """Return a mask of the cells that lie near Γ1."""
    mesh = inputs.mesh
    return KDTree(mesh.vertices[inputs.arc.vertices]).query(mesh.centroids)[0] < NEAR


def errors(inputs, estimate, truth):
    """Return the relative L2 errors on the whole disc and near Γ1."""
    near = near_arc(inputs)
    return [
        aet.phantom.relative_error(inputs.mesh, estimate, truth),
        aet.phantom.relative_error(inputs.mesh, near * estimate, near * truth),
    ]


def make_parser(description, *, chains=True):
    """Return a parser with the options that every demo of the paper takes."""
    parser = argparse.ArgumentParser(description=description)
    quick = {"dest": "size", "action": "store_const", "const": QUICK, "default": FULL}
    parser.add_argument("--quick", help="use a coarse mesh and short chains", **quick)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="default: %(default)s")
    if chains:
        parser.add_argument("--jobs", type=int, default=-1, help="workers; default: one per core")
    return parser


def output(args, stem, extension=""):
    """Return the path of an output, and make its folder."""
    args.out.mkdir(parents=True, exist_ok=True)
    return args.out / f"{stem}{args.size.suffix}{extension}"


def view_grid(titles):
    """Make a figure with a row of panels for each view, and a column for each title."""
    figure = Figure(figsize=(2.1 * len(titles) + 0.6, 9.2), layout="constrained")
    axes = figure.subplots(len(VIEWS), len(titles))
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title)
    for ax, view in zip(axes[:, 0], VIEWS, strict=True):
        style = {"rotation": 90, "ha": "right", "va": "center", "size": "large"}
        ax.text(-0.04, 0.5, f"{view} view", transform=ax.transAxes, **style)
    return figure, axes


def save_figure(args, name, figure):
    path = output(args, f"paper-{name}", ".png")
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")


def save_table(args, name, rows):
    """Print and write a Markdown table; each row is a dictionary from heading to text."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    path = output(args, f"paper-{name}", ".md")
    path.write_text(text, encoding="utf-8")
    print(f"\n{text}\nWrote {path}")
