"""`aet.reconstruct` with its defaults in three dimensions.

tissues   random bodies on 48,000 cells that do not follow them, from voxels at 1% noise
rings     Monard and Rim's linked rings; --figure PATH draws them
scale     time and memory at 48,000 and 196,608 cells; with --million, at 998,250
head      EIDORS's head_SAH031.mat, given as --head PATH, through three pairs of electrodes

The defaults were chosen on the head, and on seeds below 8 and from 100 up. Times are those of
the wall clock.
"""

import time
import warnings

import numpy as np
from _common import arguments, peak_memory, table
from _scans import score, truth_on
from _volumes import VOLTAGES, noisy, voxel_scan
from joblib.externals.loky import ProcessPoolExecutor
from scipy.io import loadmat

import cuqipy_aet as aet
from cuqipy_aet.mesh import Refinement

CREDIT = "Head mesh: Andrew Tizzard, EIDORS; Tizzard and Bayford, Physiol. Meas. 28, S163 (2007)."


def timed(mesh, inputs, data, args, **options):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = aet.reconstruct(mesh, inputs, data, n_jobs=args.jobs, **options)
    return result, time.perf_counter() - start


def scanned(body, divisions):
    """There are about half as many voxels as cells."""
    points, exact = voxel_scan(body, round(1.4 * divisions), 3 if divisions < 25 else 2)
    return points, noisy(exact, 0.01)


def in_box(divisions, points, data, args):
    mesh = aet.mesh.box(divisions)
    return timed(mesh, aet.boundary.from_functions(mesh, VOLTAGES), data, args, points=points)


def worst_median(result, truth):
    """The largest error of a tissue's median, with its sign."""
    errors = [np.median(result.mean[truth == value]) / value - 1 for value in np.unique(truth)]
    return f"{max(errors, key=abs):+.1%}"


def tissues(args):
    divisions = 6 if args.quick else 20

    def row(seed):
        body = aet.phantom.solid(seed)
        result, seconds = in_box(divisions, *scanned(body, divisions), args)
        found = score(result, truth_on(result.mesh, body, 3))
        right = f"{found.right / found.judged:.1%}" if found.judged else "-"
        median = worst_median(result, body(*result.mesh.centroids.T))
        shares = f"{found.trusted:.0%}", right, f"{found.covered / found.calm:.1%}"
        return [str(seed), f"{found.error:.3f}", median, *shares, f"{seconds:.0f} s"]

    header = ["seed", "error", "worst median", "trusted", "right", "covered", "time"]
    table(header, map(row, range(8, 9 if args.quick else 16)))


def rings(args):
    body, divisions = aet.phantom.linked_rings(), 6 if args.quick else 32
    result, seconds = in_box(divisions, *scanned(body, divisions), args)
    mesh, truth = result.mesh, body(*result.mesh.centroids.T)
    errors = [
        aet.phantom.relative_error(mesh, each, truth) for each in (result.mean, 1 + 0 * truth)
    ]
    row = [f"{mesh.num_cells:,}", *(f"{error:.3f}" for error in errors), f"{seconds:.0f} s"]
    table(["cells", "relative L2 error", "that of the background alone", "time"], [row])
    if args.figure:
        aet.plotting.plot_reconstruction(result, truth=truth).savefig(args.figure)


def measured(divisions, points, data, args):
    result, seconds = in_box(divisions, points, data, args)
    memory = peak_memory()
    error = score(result, truth_on(result.mesh, aet.phantom.solid(0), 2)).error
    return [f"{result.mesh.num_cells:,}", f"{seconds:.0f} s", f"{memory:.1f} GB", f"{error:.3f}"]


def scale(args):
    def row(divisions):
        with ProcessPoolExecutor(1) as pool:  # so that the memory is this job's alone
            scan = scanned(aet.phantom.solid(0), divisions)
            return pool.submit(measured, divisions, *scan, args).result()

    sizes = [4, 6] if args.quick else [55] if args.million else [20, 32]
    table(["cells", "time", "memory", "error"], map(row, sizes))


def head(args):
    """The mesh is in mm. Electrodes of 15 mm radius face each other, in three directions."""
    if args.head is None:
        print("head needs --head PATH.")
        return
    mesh = aet.mesh.read(args.head)
    materials = loadmat(args.head, simplify_cells=True)["materials"]
    truth = materials["sigma"][materials["ref"].astype(int) - 1]
    surface = mesh.vertices[mesh.boundary_vertices]
    rays = (surface - mesh.center) / np.linalg.norm(surface - mesh.center, axis=1, keepdims=True)
    aims = [(1, 0, 0.3), (-1, 0, 0.3), (0, 1, 0.3), (0, -1, 0.3), (0, 0, 1), (0, -0.6, -0.8)]

    def patch(centre):
        return lambda *xyz: np.linalg.norm(np.transpose(xyz) - centre, axis=-1) < 15

    where = [patch(surface[np.argmax(rays @ aim)]) for aim in aims]
    electrodes = aet.boundary.Electrodes(mesh, where, contact_impedance=10.0)
    inputs = aet.boundary.Currents(electrodes, np.kron(np.eye(3), [1, -1]))
    fine = aet.pde.ConductivityPDE(inputs.refined(Refinement(mesh)))
    means = fine.power_density(np.tile(truth, 8)).reshape(6, 8, -1).mean(axis=1)
    result, seconds = timed(mesh, inputs, noisy(means, 0.001), args)
    close = np.abs(result.mean / truth - 1) < 0.15
    right = np.average(close, weights=mesh.areas * result.trusted + 1e-300)
    error = aet.phantom.log_error(mesh, result.mean, truth)
    row = [
        f"{error:.3f}",
        worst_median(result, truth),
        f"{result.trusted_share:.0%}",
        f"{right:.1%}" if result.trusted.any() else "-",
    ]
    table(["error", "worst median", "trusted", "right", "time"], [[*row, f"{seconds:.0f} s"]])
    print(CREDIT)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (tissues, rings, scale, head)}
    PATH = {"metavar": "PATH"}
    ARGS = arguments(__doc__, PARTS, million={"action": "store_true"}, head=PATH, figure=PATH)
    for part in ARGS.parts:
        PARTS[part](ARGS)
