"""A later scan's cost against the first, and two workers: python benchmarks/series.py [--quick].

Each time is that of a new process, which imports the package, meshes the scans' pixels and
reconstructs with the defaults. Compiled code is on the disk already, as after any earlier use.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import joblib
import numpy as np
from _common import pixel_case, table

SCRIPT = """
import sys, warnings
import numpy as np, cuqipy_aet as aet

warnings.simplefilter("ignore", UserWarning)
jobs, answer, *files = sys.argv[1:]
grid = aet.io.read_grid(files[0])
mesh = aet.mesh.from_mask(grid.mask, *grid.centres, axes=grid.axes)
inputs = aet.boundary.limited_view(mesh, 1 / 2)
scans = [aet.io.read_data(file, mesh, crop=grid) for file in files]
results = aet.reconstruct_series(mesh, inputs, scans, n_jobs=int(jobs), progress=False)
np.save(answer, [result.mean for result in results])
"""


def write_scan(folder, rings, seed):
    *_, points, values = pixel_case(rings, seed, 1 / 2, 0.01)
    np.savez(folder / f"{seed}.npz", x=points[:, 0], y=points[:, 1], h11=values)
    return folder / f"{seed}.npz"


def timed(files, jobs):
    """The seconds that a new process takes for these scans, and its conductivities."""
    answer, start = files[0].with_name("answer.npy"), time.perf_counter()
    subprocess.run([sys.executable, "-c", SCRIPT, str(jobs), answer, *files], check=True)
    return time.perf_counter() - start, np.load(answer)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two small scans and one round")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    rings, count, rounds = (8, 2, 1) if args.quick else (50, 8, args.rounds)
    with tempfile.TemporaryDirectory() as folder:
        # Bodies differ in their cost, so one is repeated. Without a folder no result is reused.
        files = [write_scan(Path(folder), rings, 0)] * count
        cells = timed(files[:1], 1)[1].shape[1]  # compiles whatever is not on the disk
        runs = [[timed(files[:1], 1), timed(files, 1), timed(files, 2)] for _ in range(rounds)]
    first, one, two = np.median([[seconds for seconds, _ in run] for run in runs], axis=0)
    later = (one - first) / (count - 1)
    same = all(np.all(means == runs[0][0][1]) for run in runs for _, means in run)
    print(f"{count} scans on {cells:,} cells; {joblib.cpu_count()} cores; {rounds} round(s).")
    table(
        ["", "time (s)", "ratio"],
        [
            ["the first scan, with imports and meshing", f"{first:.1f}", ""],
            ["a later scan", f"{later:.1f}", f"{later / first:.0%} of the first"],
            ["all scans, one worker", f"{one:.1f}", ""],
            ["all scans, two workers", f"{two:.1f}", f"{one / two:.2f} times as fast"],
        ],
    )
    print(f"\nThe results are {'the same' if same else 'NOT the same'} in every run.")


if __name__ == "__main__":
    main()
