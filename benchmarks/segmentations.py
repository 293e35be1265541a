"""`aet.reconstruct` with its defaults on public segmentations, through electrodes.

slices   twelve slices that had no part in choosing the defaults
tuning   the eight slices and two folded phantoms that had
solid    the whole abdomen, which had too

It is told only the data and the electrodes' voltages. --folder holds colin27.nii.gz and
abdomen.nii.gz; see `CREDIT` for their sources. Without it, folded phantoms stand in.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import joblib  # noqa: E402
import numpy as np  # noqa: E402
from _common import arguments, table  # noqa: E402
from _scans import Score, score  # noqa: E402
from _segmentations import phantom_scan, slice_scan, solid_scan  # noqa: E402
from release import extract  # noqa: E402

import cuqipy_aet as aet  # noqa: E402

CREDIT = """The head is the Colin27 atlas (Holmes and others, J. Comput. Assist. Tomogr. 22, 324,
1998), as segmented in the examples of Qianqian Fang's MCX. The abdomen is the test CT of
TotalSegmentator (Wasserthal and others, Radiology: Artificial Intelligence, 2023), which is
model-labelled."""
BODIES = {
    "slices": [
        *(f"head z {k}" for k in (60, 80, 143)),
        *(f"head y {k}" for k in (70, 110, 140)),
        *(f"head x {k}" for k in (70, 115)),
        *(f"abdomen z {k}" for k in (8, 20, 40)),
        "abdomen y 100",
    ],
    "tuning": [
        *(f"head z {k}" for k in (92, 100, 106, 120, 135, 150)),
        *(f"abdomen z {k}" for k in (30, 50)),
        *(f"folded {seed}" for seed in (0, 1)),
    ],
    "solid": ["abdomen"],
}
HEADER = ["body", "error", "off edges", "trusted", "right", "covered", "noise ratio", "correlation"]


def make_scan(name, folder, quick):
    kind, *place = name.split()
    if kind == "folded":
        body = aet.phantom.folded_head(int(place[0]), fold=0.5 if quick else 0.2)
        return phantom_scan(body, *((40, 0.08) if quick else ()), seed=int(place[0]))
    if not place:
        return solid_scan(folder, 0.02 if quick else 0.008)
    return slice_scan(folder, kind, place[0], int(place[1]), 0.05 if quick else 0.015)


def solve(scan):
    """The result, and the processor time that it took."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        given = {"points": scan.points, "voltages": scan.voltages, "n_jobs": 1, "progress": False}
        result = aet.reconstruct(scan.inputs.mesh, scan.inputs, scan.data, **given)
    return result, time.process_time() - start


def measured(name, args):
    """The score, the error off edges and the time; and the rest of the table's row."""
    solve(phantom_scan(aet.phantom.chest(), 24, 0.15))  # loads the compiled loops
    result, seconds = solve(scan := make_scan(name, args.folder, args.quick))
    errors = np.abs(np.log(result.mean / scan.truth))
    off = np.average(errors, weights=result.mesh.areas * scan.calm)
    ratios = result.noise_std / scan.noise_std
    noise = f"{ratios.min():.2f} to {ratios.max():.2f}"
    rest = [noise, f"{result.info['noise_correlation']:.2g}", result.info["reason"]]
    return score(result, (scan.truth, scan.calm)), off, seconds, rest


def earlier(name, tree):
    """The error and the time under another revision, in a process of its own."""
    command = [sys.executable, __file__, *sys.argv[1:], "--one", name]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": tree}, stdout=subprocess.PIPE)
    return [float(word) for word in done.stdout.split()]


def row(name, args, tree):
    found, off, seconds, rest = measured(name, args)
    cells = [name, f"{found.error:.3f}", f"{off:.3f}", *shares(found), *rest, f"{seconds:.0f} s"]
    if tree and not name.startswith("folded"):  # earlier releases lack that phantom
        error, before = earlier(name, tree)
        cells += [f"{error:.3f}", f"{seconds / before:.2f}"]
    return found, cells


def shares(found):
    right = f"{found.right / found.judged:.1%}" if found.judged else "-"
    return f"{found.trusted:.0%}", right, f"{found.covered / found.calm:.1%}"


def report(names, args, tree):
    header = [*HEADER, "stop", "time", *([f"error of {args.against}", "time ratio"] * bool(tree))]
    tasks, scores = (joblib.delayed(row)(name, args, tree) for name in names), []

    def rows():
        for found, cells in joblib.Parallel(args.jobs, return_as="generator")(tasks):
            scores.append(found)
            yield cells
        mean = Score(*np.mean(scores, axis=0))
        yield ["all", f"{mean.error:.3f}", "", *shares(mean)]

    table(header, rows())


def main():
    args = arguments(
        __doc__,
        BODIES,
        folder={"type": Path, "help": "of the segmentations"},
        against={"metavar": "REVISION", "help": "time each body under this revision too"},
        one={"help": argparse.SUPPRESS},
    )
    if args.one:
        found, _, seconds, _ = measured(args.one, args)
        print(found.error, seconds)
        return
    with tempfile.TemporaryDirectory() as folder:
        tree = args.against and str(extract(args.against, Path(folder, "revision")))
        if args.folder is None:
            report([f"folded {seed}" for seed in range(10, 11 if args.quick else 14)], args, None)
            return
        print(CREDIT)
        for part in args.parts:
            report(BODIES[part], args, tree)


if __name__ == "__main__":
    main()
