"""This tree's speed against a git revision's: python benchmarks/release.py [CASE ...] [--quick].

Each side runs in its own process, on one thread. After a run that fills the caches they take
turns, so that the machine's load affects them alike. The times are CPU times, and a ratio below 1
means that this tree is faster.

To add a case, write a function of (aet, size, data) that prepares the work with names that both
sides have and returns it as a function, and list it in CASES. Its arrays go in `make_data`.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
VIEW = 1 / 4


class Size(NamedTuple):
    rings: int
    terms: int
    steps: int
    rounds: int


FULL, QUICK = Size(50, 300, 1000, 5), Size(10, 20, 100, 2)


def make_data(size):
    """The arrays that both sides get."""
    import _scans

    import cuqipy_aet as aet

    options = {"rings": size.rings, "num_terms": size.terms}
    points, chest = _scans.with_noise(_scans.exact_scan("chest", 1, 2, size.rings), 0.01)
    return {
        "points": points,
        "chest": chest,
        "vertices": aet.testproblem.AET2D(VIEW, **options).data,
        "cells": aet.testproblem.AET2D(VIEW, points=None, **options).data,
    }


def pcn(aet, size, data):
    import cuqi

    problem = aet.testproblem.AET2D(VIEW, rings=size.rings, num_terms=size.terms)
    likelihood = problem.likelihood.distribution.to_likelihood(data["vertices"])
    posterior = cuqi.distribution.Posterior(likelihood, problem.prior, name="x")
    warmup = size.steps // 5
    return lambda: aet.sampler.PCN(posterior, seed=0, progress=False).run(
        warmup, size.steps - warmup
    )


def reconstruct(aet, size, data, **options):
    def work():  # a new mesh each time, so that nothing that it keeps is carried over
        inputs = aet.boundary.limited_view(aet.mesh.unit_disc(size.rings), VIEW)
        aet.reconstruct(
            inputs.mesh,
            inputs,
            data["cells"],
            num_terms=size.terms,
            n_jobs=1,
            progress=False,
            **options,
        )

    return work


def chest(aet, size, data):
    def work():
        inputs = aet.boundary.limited_view(aet.mesh.unit_disc(size.rings), 1, 2)
        aet.reconstruct(
            inputs.mesh, inputs, data["chest"], points=data["points"], n_jobs=1, progress=False
        )

    return work


CASES = {  # name: the row's label, the function, and the printed units in a second of its work
    "pcn": ("pCN step (ms)", pcn, lambda size: 1000 / size.steps),
    "levels": ("reconstruct, levels given (s)", partial(reconstruct, levels=(4, 8)), lambda _: 1),
    "unknown": ("reconstruct, levels unknown (s)", reconstruct, lambda _: 1),
    "chest": ("reconstruct, chest from two inputs (s)", chest, lambda _: 1),
}


def serve(tree, size, path):
    """Be one side: time each case that is named on the standard input."""
    sys.path.insert(0, str(tree))
    import cuqipy_aet as aet

    if not Path(aet.__file__).is_relative_to(tree):
        raise SystemExit(f"Imported {aet.__file__}, which is not in {tree}.")
    for name in aet.__all__:  # each is imported on first use, which must not fall into a timing
        getattr(aet, name)
    warnings.simplefilter("ignore", UserWarning)
    prepared = {}
    for name in map(str.strip, sys.stdin):
        with contextlib.redirect_stdout(sys.stderr):
            if name not in prepared:
                with np.load(path) as data:
                    prepared = {name: CASES[name][1](aet, size, dict(data))}
            start = time.process_time()
            prepared[name]()
        print(time.process_time() - start, flush=True)


def extract(revision, tree):
    archive = tree.with_suffix(".zip")
    command = ["git", "archive", "--format=zip", f"--output={archive}", revision, "cuqipy_aet"]
    if subprocess.run(command, cwd=ROOT).returncode:
        raise SystemExit(f"Cannot extract {revision}. This needs a git clone that has it.")
    with zipfile.ZipFile(archive) as files:
        files.extractall(tree)
    return tree


def start(tree, cache, data, quick):
    command = [sys.executable, __file__, "--serve", tree, data, *(["--quick"] if quick else [])]
    environment = os.environ | dict.fromkeys(THREADS, "1") | {"CUQIPY_AET_CACHE": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def timed(side, name):
    print(name, file=side.stdin, flush=True)
    if not (answer := side.stdout.readline()):
        raise SystemExit(f"The case {name} failed; see above.")
    return float(answer)


def compare(sides, name, rounds):
    """The times of each side, which go first in turn."""
    times = {side: [] for side in sides}
    for k in range(rounds + 1):
        for side in sides[:: -1 if k % 2 else 1]:
            times[side].append(timed(side, name))
    return [np.array(times[side][1:]) for side in sides]  # the first filled the caches


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; or all")
    parser.add_argument("--against", default="ff178ac", metavar="REVISION", help="default: 0.1.0's")
    parser.add_argument("--rounds", type=int, help=f"default: {FULL.rounds}")
    parser.add_argument("--quick", action="store_true", help="small meshes: a check, not a result")
    parser.add_argument("--serve", nargs=2, type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    size = QUICK if args.quick else FULL
    rounds = size.rounds if args.rounds is None else args.rounds
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}")
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    if args.serve:
        serve(args.serve[0], size, args.serve[1])
        return

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        np.savez(folder / "data.npz", **make_data(size))
        sides = [
            stack.enter_context(start(tree, folder / f"cache-{k}", folder / "data.npz", args.quick))
            for k, tree in enumerate([extract(args.against, folder / "revision"), ROOT])
        ]
        print(f"{size.rings} rings; medians of {rounds}.\n")
        print(f"| case | {args.against} | this tree | ratio | range of the ratio |")
        print("| --- | --- | --- | --- | --- |", flush=True)
        for name in args.cases or CASES:
            label, _, unit = CASES[name]
            old, new = (unit(size) * times for times in compare(sides, name, rounds))
            ratios = new / old
            print(
                f"| {label} | {np.median(old):.3g} | {np.median(new):.3g} | "
                f"{np.median(ratios):.2f} | {ratios.min():.2f} to {ratios.max():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
