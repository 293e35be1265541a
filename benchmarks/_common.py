"""What the accuracy benchmarks share: simulated cases, scores and Markdown tables."""

import argparse
import warnings
from functools import cache

import numpy as np

import cuqipy_aet as aet
from cuqipy_aet.mesh import locate

VIEWS = {"full": 1, "half": 1 / 2, "quarter": 1 / 4, "eighth": 1 / 8}
LEVELS = [(4, 8), (4, 2), (1, 3), (3, 1)]  # the random phantoms take these in turn

for _name in aet.__all__:  # each is imported on first use, which must not fall into a timing
    getattr(aet, _name)


def arguments(description, parts, **flags):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="small meshes: a check, not a result")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    for name, options in flags.items():
        parser.add_argument(f"--{name}", **options)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    args.parts = args.parts or list(parts)
    return args


def table(header, rows):
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


@cache
def disc(rings):
    return aet.mesh.unit_disc(rings)


@cache
def fine_model(rings, view):
    """The simulator: the disc with twice the rings."""
    fine = disc(2 * rings)
    inputs = aet.boundary.limited_view(fine, view)
    return aet.model.PowerDensityModel(aet.geometry.CellField(fine), inputs)


def pixel_case(rings, seed, view, noise):
    """A random phantom, and its data on a pixel grid: 128 across for 50 rings."""
    levels = LEVELS[seed % len(LEVELS)]
    phantom, across = aet.phantom.random(seed, levels=levels), round(2.56 * rings)
    axis = (2 * np.arange(across) + 1) / across - 1
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    points = points[np.hypot(*points.T) < 0.995]
    exact = fine_model(rings, view)(phantom)[locate(disc(2 * rings), points).cells]
    draw = np.random.default_rng(seed).standard_normal(len(exact))
    return phantom, levels, points, exact + noise * np.sqrt(np.mean(exact**2)) * draw


def reconstruct(rings, view, data, **options):
    """`aet.reconstruct`, with its warnings kept in the result only."""
    inputs = aet.boundary.limited_view(disc(rings), view)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return aet.reconstruct(disc(rings), inputs, data, progress=False, **options)


def scores(result, phantom, levels):
    """The error, the Dice overlap, and the shares of the area trusted and trusted rightly."""
    mesh, truth = result.mesh, phantom.on(result.mesh)
    right = (result.mean > np.mean(levels)) == (truth > np.mean(levels))
    return (
        aet.phantom.relative_error(mesh, result.mean, truth),
        aet.phantom.dice(mesh, result.mean, truth, levels),
        result.trusted_share,
        np.average(right & result.trusted, weights=mesh.areas),
    )


def peak_memory():
    """Of this process, in GB, on Linux. ``getrusage`` would count the parent's too."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e6
