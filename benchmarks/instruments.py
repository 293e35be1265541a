"""`aet.reconstruct` with its defaults on scans from real instruments' faults, through electrodes.

chest    each fault on the chest, with several seeds for those of the set-up
bodies   each fault on twenty random anatomies that had no part in choosing the defaults
slices   each fault on a slice of a head and one of an abdomen, from --folder; the head with "all"
         faults prompted the guard of hidden levels
cost     exact data, with the defaults and with the set-up declared exact

It is told the data, the electrodes' voltages and any pulse.
"""

import os
import time
import warnings
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import joblib  # noqa: E402
import numpy as np  # noqa: E402
from _common import arguments, table  # noqa: E402
from _instruments import Faults, phantom, scan, segmentation  # noqa: E402
from _scans import Score, score  # noqa: E402

import cuqipy_aet as aet  # noqa: E402

FAULTS = {
    "exact": Faults(),
    "coupling": Faults(coupling=0.3, shading=0.25),
    "cross": Faults(inputs=3, cross=True),
    "pulse": Faults(pulse=0.025, noise=0.1),
    "all": Faults(inputs=4, cross=True, noise=0.1, coupling=0.3, shading=0.25, pulse=0.025),
    "blur": Faults(blur=0.03),
    "electrodes": Faults(degrees=4),
    "outline": Faults(outline=0.02),
    "warp": Faults(warp=0.02),
    "anisotropy": Faults(anisotropy=3),
    "mild-anisotropy": Faults(anisotropy=1.5),
}
SLICES = "head y 110", "abdomen z 8"
EXACT = {"coupling": "uniform", "blur": False, "electrode_std": 0, "outline_std": 0}


def subject(name, args):
    kind, *place = name.split()
    if place:
        return segmentation(
            args.folder, kind, place[0], int(place[1]), 0.05 if args.quick else 0.015
        )
    return phantom(name, 12 if args.quick else 50 if name == "chest" else args.rings)


def solve(found, **options):
    """The result, and the processor time that it took."""
    start, inputs = time.process_time(), found.inputs
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        options |= {"n_jobs": 1, "progress": False}
        result = aet.reconstruct(inputs.mesh, inputs, found.data, **found.told, **options)
    return result, time.process_time() - start


def measured(name, fault, seed, args):
    result, seconds = solve(found := scan(subject(name, args), FAULTS[fault], seed))
    return score(result, found.truth), result.info["fits"], seconds


def span(values, form):
    low, high = (format(each(values), form) for each in (min, max))
    return low if low == high else f"{low} to {high}"


def row(label, runs):
    """The mean over the runs, with their range."""
    scores, fits, seconds = zip(*runs, strict=True)
    mean = Score(*np.mean(scores, axis=0))
    columns = [
        (mean.error, [each.error for each in scores], ".3f"),
        (mean.trusted, [each.trusted for each in scores], ".0%"),
        (
            mean.judged and mean.right / mean.judged,
            [s.right / s.judged for s in scores if s.judged],
            ".1%",
        ),
        (mean.covered / mean.calm, [each.covered / each.calm for each in scores], ".0%"),
    ]
    cells = [
        f"{pooled:{form}}" + f" ({span(values, form)})" * (len(values) > 1) if values else "-"
        for pooled, values, form in columns
    ]
    return [label, *cells, f"{len(fits) - sum(fits)} of {len(fits)}", f"{np.mean(seconds):.0f} s"]


def report(cases, args):
    """`cases` gives each row's label, with the body, the fault and the seed of each of its runs."""
    tasks = (joblib.delayed(measured)(*run, args) for runs in cases.values() for run in runs)
    found = joblib.Parallel(args.jobs, return_as="generator")(tasks)
    rows = (row(label, [next(found) for _ in runs]) for label, runs in cases.items())
    table(["data", "error", "trusted", "right", "covered", "objections", "time"], rows)


def chest(args):
    seeds = {"electrodes": 5, "outline": 5, "warp": 3, "coupling": 3}
    count = {fault: 1 if args.quick else seeds.get(fault, 1) for fault in args.faults}
    report({f: [("chest", f, seed) for seed in range(count[f])] for f in args.faults}, args)


def bodies(args):
    seeds = range(80, 80 + (1 if args.quick else args.bodies))
    report({f: [(f"anatomy-{seed}", f, seed) for seed in seeds] for f in args.faults}, args)


def slices(args):
    if args.folder is not None:
        report({f"{name}, {f}": [(name, f, 1)] for name in SLICES for f in args.faults}, args)


def cost(args):
    def rows():
        solve(scan(phantom("chest", 8), Faults()))  # loads the compiled loops
        for name in ("chest", "anatomy-60", "anatomy-61")[: 1 if args.quick else None]:
            found = scan(subject(name, args), Faults())
            runs = [solve(found, **options) for _ in range(2) for options in (EXACT, {})]
            exact, default = (score(result, found.truth) for result, _ in runs[:2])
            before, after = np.reshape([seconds for _, seconds in runs], (2, 2)).min(axis=0)
            errors = f"{exact.error:.4f}, {default.error:.4f}"
            yield [
                name,
                errors,
                f"{exact.trusted:.0%}, {default.trusted:.0%}",
                f"{after / before:.2f}",
            ]

    table(["body", "error: declared exact, default", "trusted", "time ratio"], rows())


def main():
    parts = {each.__name__: each for each in (chest, bodies, slices, cost)}
    args = arguments(
        __doc__,
        parts,
        folder={"type": Path, "help": "of the segmentations; see segmentations.py"},
        faults={"nargs": "+", "choices": list(FAULTS), "default": list(FAULTS)},
        rings={"type": int, "default": 36, "help": "of the random anatomies' mesh"},
        bodies={"type": int, "default": 20, "help": "the number of random anatomies"},
    )
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
