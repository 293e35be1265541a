"""The time of whole reconstructions through electrodes, uncertainty included.

release  against a git revision, on one thread; with the memory, and the time of the linear algebra
cores    two cores against one, beside what two separate processes gain on this machine
first    a first call with no compiled code on disk, against a later one

Each job runs in a new process, after a small one that loads the compiled loops, and the contenders
take turns. --folder holds the segmentations that segmentations.py credits; without it, only the
chest is run.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from _common import arguments, peak_memory, table
from release import ROOT, THREADS, extract

import cuqipy_aet as aet

JOBS = "chest", "head z 100", "head z 80", "head z 120", "abdomen z 30", "abdomen z 50", "abdomen"


def store(name, path, args):
    """Simulate a scan, and keep it as arrays that every release can use."""
    from _instruments import Faults, phantom, scan
    from segmentations import make_scan

    if name in ("chest", "small"):
        rings = 8 if name == "small" else 12 if args.quick else 50
        inputs, data, told, *_ = scan(phantom("chest", rings), Faults())
    else:
        inputs, points, data, voltages, *_ = make_scan(name, args.folder, args.quick)
        told = {"points": points, "voltages": voltages}
    body = {"vertices": inputs.mesh.vertices, "cells": inputs.mesh.cells}
    drive = {"shares": inputs.electrodes.shares, "patterns": inputs.patterns}
    np.savez(path, data=data, **body, **drive, **told)


def reconstruct(path, n_jobs):
    arrays = dict(np.load(path))
    mesh = aet.mesh.Mesh(arrays.pop("vertices"), arrays.pop("cells"))
    electrodes = aet.boundary.Electrodes(mesh, arrays.pop("shares"))
    inputs = aet.boundary.Currents(electrodes, arrays.pop("patterns"))
    warnings.simplefilter("ignore", UserWarning)
    return aet.reconstruct(mesh, inputs, n_jobs=n_jobs, progress=False, **arrays)


def time_linear_algebra(work):
    """Count the factorisations and the solves from here on, with their seconds."""
    from cuqipy_aet._linalg import Analysis, Factor

    def watch(kind, name):
        method, work[name] = getattr(kind, name), [0, 0.0]

        def timed(*given):
            start, result = time.perf_counter(), method(*given)
            work[name] = [work[name][0] + 1, work[name][1] + time.perf_counter() - start]
            return result

        setattr(kind, name, timed)

    watch(Analysis, "factorize"), watch(Factor, "solve")


def serve(path, warm_up, n_jobs):
    """Be one contender."""
    found = {}
    if warm_up:
        reconstruct(warm_up, 1)
    if Path(aet.__file__).is_relative_to(ROOT):
        time_linear_algebra(found)
    start, result = time.perf_counter(), reconstruct(path, n_jobs)
    found |= {"seconds": time.perf_counter() - start, "memory": peak_memory()}
    answer = np.concatenate([result.mean, result.std, result.trusted])
    print(json.dumps(found | {"digest": hashlib.sha256(answer).hexdigest()}))


def start(path, warm_up, tree=ROOT, n_jobs=1, **variables):
    request = json.dumps([str(path), warm_up and str(warm_up), n_jobs])
    variables |= dict.fromkeys(THREADS, "1") | {"PYTHONPATH": str(tree)}
    command = [sys.executable, __file__, "--serve", request]
    return subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE)


def answer(process):
    printed = process.communicate()[0]
    if process.returncode:
        raise SystemExit("A job failed; see above.")
    return json.loads(printed)


def median(runs, key="seconds"):
    return np.median([run[key] for run in runs], axis=0)


def release(scans, small, args):
    tree = extract(args.against, small.with_name("revision"))

    def row(name, path, rounds):
        turns = [[answer(start(path, small, t)) for t in (tree, ROOT)] for _ in range(rounds)]
        old, new = zip(*turns, strict=True)
        ratio = np.median([before["seconds"] / now["seconds"] for before, now in turns])
        factors, solves = median(new, "factorize"), median(new, "solve")
        return [
            name,
            *(f"{median(each):.1f} s, {median(each, 'memory'):.2f} GB" for each in (old, new)),
            f"{ratio:.1f}",
            *(f"{count:.0f} in {seconds:.1f} s" for count, seconds in (factors, solves)),
            f"{median(new) / (factors[1] + solves[1]):.1f}",
        ]

    header = ["job", args.against, "this tree", "times faster", "factorisations", "solves"]
    table([*header, "over those alone"], (row(*scan) for scan in scans))


def cores(scans, small, args):
    def turn(path):
        one, two = (answer(start(path, small, n_jobs=n)) for n in (1, 2))
        both = median([answer(each) for each in [start(path, small), start(path, small)]])
        seconds = one["seconds"], two["seconds"], both
        return [*seconds, two["memory"], one["digest"] == two["digest"]]

    def row(name, path, rounds):
        one, two, both, memory, same = np.transpose([turn(path) for _ in range(rounds)])
        times = f"{np.median(one):.1f} s", f"{np.median(two):.1f} s, {np.median(memory):.2f} GB"
        gains = f"{np.median(one / two):.2f}", f"{np.median(2 * one / both):.2f}"
        return [name, *times, *gains, "yes" if same.all() else "no"]

    header = ["job", "one core", "two cores", "speed-up", "of two processes", "same result"]
    table(header, (row(*scan) for scan in scans))


def first(scans, small, args):
    name, path, _ = scans[0]

    def row(label, tree):
        with tempfile.TemporaryDirectory() as cache:
            runs = [answer(start(path, None, tree, NUMBA_CACHE_DIR=cache)) for _ in range(2)]
        cold, warm = (run["seconds"] for run in runs)
        return [label, f"{cold:.1f} s", f"{warm:.1f} s", f"{cold - warm:.1f} s"]

    trees = {args.against: extract(args.against, small.with_name("first")), "this tree": ROOT}
    table([name, "first call", "next process", "compiling"], (row(*each) for each in trees.items()))


def main():
    parts = {each.__name__: each for each in (release, cores, first)}
    args = arguments(
        __doc__,
        parts,
        folder={"type": Path, "help": "of the segmentations"},
        only={"nargs": "+", "choices": JOBS, "default": JOBS, "metavar": "JOB"},
        against={"default": "1c71953", "metavar": "REVISION", "help": "default: 0.2.0's"},
        rounds={"type": int, "default": 3, "help": "the solid abdomen gets one"},
        serve={"type": json.loads, "help": argparse.SUPPRESS},
    )
    if args.serve:
        serve(*args.serve)
        return
    with tempfile.TemporaryDirectory() as folder:
        scans = []
        for name in ["small", *(args.only if args.folder else ["chest"])]:
            store(name, path := Path(folder, f"{name}.npz"), args)
            scans.append((name, path, 1 if args.quick or name == "abdomen" else args.rounds))
        for part in args.parts:
            parts[part](scans[1:], scans[0][1], args)


if __name__ == "__main__":
    main()
