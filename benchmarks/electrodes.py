"""`aet.reconstruct` with currents through ten electrodes, from pixels of a much finer mesh.

chest   known and unknown contacts and gain, timed against two given voltages
trust   twelve random bodies, with contacts and gain both unknown and the voltages measured
"""

import os
import time
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import joblib  # noqa: E402
import numpy as np  # noqa: E402
from _common import arguments, table  # noqa: E402
from _scans import body, exact_scan, pixel_means, scanner, score, truth_on, with_noise  # noqa: E402
from anatomy import HEADER, NOISES, pooled, solve  # noqa: E402

import cuqipy_aet as aet  # noqa: E402

PATTERNS = {"two opposite": (aet.boundary.opposite, 2), "one adjacent": (aet.boundary.adjacent, 1)}
VOLTAGE_NOISE = 0.002


def drive(mesh, patterns, impedance):
    make, count = PATTERNS[patterns]
    return make(aet.boundary.belt(mesh, 10, contact_impedance=impedance), count)


def case(rings, name, patterns, noise, impedance=0.05, known=True, gain=None):
    """With a `gain`, the data are off by that factor and the voltages are measured."""
    pde = aet.pde.ConductivityPDE(drive(scanner(rings)[0], patterns, impedance))
    images = pixel_means(pde.observation.split(pde.power_density(body(name))), rings)
    (points, data), voltages = with_noise(images, noise), pde.solution().terminals
    errors = np.random.default_rng(0).standard_normal(voltages.shape)
    voltages = voltages + VOLTAGE_NOISE * voltages.std() * errors
    start, mesh = time.process_time(), aet.mesh.unit_disc(rings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = aet.reconstruct(
            mesh,
            drive(mesh, patterns, impedance if known else None),
            (gain or 1) * data,
            points=points,
            voltages=None if gain is None else voltages,
            n_jobs=1,
            progress=False,
        )
    seconds = time.process_time() - start
    return score(result, truth_on(mesh, body(name))), result.gain / (gain or 1) - 1, seconds


def chest(rings, args):
    scan = with_noise(exact_scan("chest", 1, 2, rings), 0.01)
    reference = min(solve(rings, 1, 2, *scan)[1] for _ in range(2))

    def row(patterns, noise, known, gain):
        found, off, seconds = case(rings, "chest", patterns, noise, known=known, gain=gain)
        right = f"{found.right / found.judged:.1%}" if found.judged else "-"
        given = f"{patterns}, {noise:.1%}", "known" if known else "unknown"
        shares = f"{found.trusted:.0%}", right, f"{found.covered / found.calm:.1%}"
        missed = "-" if gain is None else f"{off:+.1%}"
        return [*given, missed, f"{found.error:.3f}", *shares, f"{seconds / reference:.1f}"]

    cases = [("two opposite", 0.01, known, gain) for gain in (None, 1.3) for known in (True, False)]
    header = ["pairs, noise", "contacts", "gain off by", "error", "trusted", "right", "covered"]
    rows = (row(*each) for each in [*cases, ("one adjacent", 0.001, True, None)])
    table([*header, "time ratio"], rows)


def trust(rings, args):
    def row(parallel, patterns):
        settings = [
            (f"anatomy-{k}", patterns, NOISES[k % 3], (0.01, 0.2)[k % 2], False, 1.3)
            for k in range(20, 21 if args.quick else 32)
        ]
        outcomes = parallel(joblib.delayed(case)(rings, *each) for each in settings)
        return [*pooled(patterns, outcomes), f"{max(abs(each[1]) for each in outcomes):.1%}"]

    with joblib.Parallel(args.jobs) as parallel:
        table(["pairs", *HEADER, "worst gain"], (row(parallel, each) for each in PATTERNS))


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (chest, trust)}
    ARGS = arguments(__doc__, PARTS)
    for part in ARGS.parts:
        PARTS[part](14 if ARGS.quick else 50, ARGS)
