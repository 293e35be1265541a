"""`aet.reconstruct` with its defaults on bodies of many tissues, from pixels of a finer mesh.

accuracy   the chest, the head and other hard cases
trust      twenty random bodies in five settings each: the trust map and the 95% intervals
filtered   the first six of them that slope, in half view, with 5% noise filtered by 3 pixels
priors     as trust, under "levels" and "smooth", on twelve bodies of each kind
scaling    time and memory, by inputs and by cells
mcmc       four chains on the chest

The defaults were chosen on the chest, the head, the contrast of 100, and seeds below 20 and
from 100 up.
"""

import os
import time
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import joblib  # noqa: E402
import numpy as np  # noqa: E402
from _common import VIEWS, arguments, peak_memory, table  # noqa: E402
from _scans import Score, body, exact_scan, score, truth_on, with_noise  # noqa: E402
from joblib.externals.loky import ProcessPoolExecutor  # noqa: E402

import cuqipy_aet as aet  # noqa: E402

NOISES = (0.001, 0.01, 0.05)


def solve(rings, view, count, points, data, **options):
    """The result, and the processor time that it took."""
    start, mesh = time.process_time(), aet.mesh.unit_disc(rings)
    options = {"points": points, "n_jobs": 1, "progress": False, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = aet.reconstruct(
            mesh, aet.boundary.limited_view(mesh, view, count), data, **options
        )
    return result, time.process_time() - start


def case(rings, name, view, count, noise, blur=0.0, correlation=0.0, cross=True, prior="auto"):
    images = exact_scan(name, VIEWS[view], count, rings, blur)
    points, data = with_noise(images, noise, sum(name.encode()), correlation)
    if not cross:
        data.reshape(3, -1)[1] = np.nan
    result, seconds = solve(rings, VIEWS[view], count, points, data, blur=blur, prior=prior)
    return score(result, truth_on(result.mesh, body(name))), result.info["prior"], seconds


def accuracy(rings, args):
    cases = {
        "chest": ("chest", "full", 2, 0.01),
        "chest, narrow": ("chest", "quarter", 1, 0.001),
        "chest, blur 0.03": ("chest", "full", 2, 0.01, 0.03),
        "chest, no h12": ("chest", "full", 2, 0.01, 0.0, 0.0, False),
        "chest, noise filtered by 1.5 pixels": ("chest", "half", 1, 0.05, 0.0, 1.5),
        "chest, noise filtered by 3 pixels": ("chest", "half", 1, 0.05, 0.0, 3.0),
        "head": ("head", "full", 2, 0.01),
        "head, one input": ("head", "full", 1, 0.01),
        "head, narrow": ("head", "quarter", 1, 0.001),
        "contrast 100": ("contrast", "full", 2, 0.01),
        "smooth": ("smooth-0", "full", 2, 0.01),
    }

    def row(label, setting):
        found, prior, seconds = case(rings, *setting)
        right = f"{found.right / found.judged:.1%}" if found.judged else "-"
        shares = f"{found.trusted:.0%}", right, f"{found.covered / found.calm:.1%}"
        given = f"{setting[1]}, {setting[2]}, {100 * setting[3]:g}%"
        return [label, given, prior, f"{found.error:.3f}", *shares, f"{seconds:.0f} s"]

    header = [
        "body",
        "view, inputs, noise",
        "prior",
        "error",
        "trusted",
        "right",
        "covered",
        "time",
    ]
    table(header, (row(*item) for item in cases.items()))


def pooled(label, outcomes):
    scores = Score(*np.transpose([outcome[0] for outcome in outcomes]))
    some = scores.judged > 0
    right, covered = scores.right[some] / scores.judged[some], (scores.covered / scores.calm)[some]
    return [
        label,
        f"{np.median(scores.error):.3f}",
        f"{scores.trusted.mean():.0%}",
        f"{scores.right.sum() / max(scores.judged.sum(), 1e-12):.2%}",
        f"{right.min(initial=1):.1%} ({np.sum(right < 0.98)})",
        f"{scores.covered.sum() / scores.calm.sum():.1%}",
        f"{covered.min(initial=1):.0%} ({np.sum(covered < 0.85)})",
        f"{np.median(scores.width):.2f}",
    ]


HEADER = [
    "median error",
    "trusted",
    "right",
    "worst (below 98%)",
    "covered",
    "worst (below 85%)",
    "width",
]


def trust(rings, args):
    """The noise levels take turns, so that each body meets each, and each view meets each."""
    seeds, every = range(20, 22 if args.quick else 40), []

    def row(parallel, k, view, count):
        settings = [(f"anatomy-{seed}", view, count, NOISES[(seed + k) % 3]) for seed in seeds]
        every.extend(parallel(joblib.delayed(case)(rings, *setting) for setting in settings))
        return pooled(f"{view}, {count}", every[-len(seeds) :])

    with joblib.Parallel(args.jobs) as parallel:
        settings = enumerate([("full", 2), *((view, 1) for view in VIEWS)])
        table(["view, inputs", *HEADER], (row(parallel, k, *setting) for k, setting in settings))
    print("| " + " | ".join(pooled("all", every)) + " |")


def filtered(rings, args):
    seeds = [seed for seed in range(20, 60) if np.hypot(*aet.phantom.anatomy(seed).slope) > 0.3]
    settings = [(f"anatomy-{seed}", "half", 1, 0.05, 0.0, 3.0) for seed in seeds]
    tasks = (joblib.delayed(case)(rings, *each) for each in settings[: 1 if args.quick else 6])
    outcomes = joblib.Parallel(args.jobs)(tasks)
    errors = ", ".join(f"{outcome[0].error:.3f}" for outcome in outcomes)
    table(["errors", *HEADER], [pooled(errors, outcomes)])


def priors(rings, args):
    def row(parallel, kind):
        seeds = range(20, 21 if args.quick else 32)
        settings = [(f"{kind}-{k}", list(VIEWS)[k // 3 % 4], 1, NOISES[k % 3]) for k in seeds]
        return pooled(kind, parallel(joblib.delayed(case)(rings, *s, prior=kind) for s in settings))

    with joblib.Parallel(args.jobs) as parallel:
        table(["prior", *HEADER], (row(parallel, kind) for kind in ("levels", "smooth")))


def timed(rings, count, points, data):
    """In a process of its own, after a small run that loads the compiled loops."""
    small = with_noise(exact_scan("chest", 1, count, 8), 0.01)
    solve(8, 1, count, *small, prior="edges")
    return solve(rings, 1, count, points, data)[1], peak_memory()


def scaling(rings, args):
    coarse, fine = round(rings * 0.56), round(rings * 0.56 * 10**0.5)

    def row(rings, count):
        mesh, across = aet.mesh.unit_disc(rings), round(2.56 * rings)
        axis = (2 * np.arange(across) + 1) / across - 1
        points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        points, inputs = (
            points[np.hypot(*points.T) < 0.99],
            aet.boundary.limited_view(mesh, 1, count),
        )
        exact = aet.testproblem.simulate(
            mesh, body("chest"), inputs, points=points, pixel=2 / across
        )
        field = aet.geometry.PowerDensityField(mesh, count, points=points)
        with ProcessPoolExecutor(1) as pool:
            data = aet.noise.add_noise(field, exact, 0.01, seed=0).data
            seconds, memory = pool.submit(timed, rings, count, points, data).result()
        return [f"{mesh.num_cells:,}", str(count), f"{seconds:.1f} s", f"{memory:.2f} GB"]

    sizes = [(rings, 1), (rings, 8), (coarse, 2), (fine, 2)]
    table(["cells", "inputs", "time", "memory"], (row(*size) for size in sizes))


def mcmc(rings, args):
    scan, start = with_noise(exact_scan("chest", 1, 2, rings), 0.01), time.perf_counter()
    lengths = {"warmup": 5, "draws": 10} if args.quick else {}
    result = solve(rings, 1, 2, *scan, method="mcmc", prior="edges", n_jobs=args.jobs, **lengths)[0]
    found, rhat = score(result, truth_on(result.mesh, body("chest"))), result.diagnostics.rhat
    row = [f"{np.median(rhat):.3f}", f"{rhat.max():.3f}", f"{result.diagnostics.ess.min():.0f}"]
    row += [
        f"{found.error:.3f}",
        f"{found.covered / found.calm:.1%}",
        f"{time.perf_counter() - start:.0f} s",
    ]
    table(["median R-hat", "largest", "least ESS", "error", "covered", "wall time"], [row])


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (accuracy, trust, filtered, priors, scaling, mcmc)}
    ARGS = arguments(__doc__, PARTS)
    for part in ARGS.parts:
        PARTS[part](14 if ARGS.quick else 50, ARGS)
