"""Accuracy of `aet.reconstruct` with its defaults, from one input and data of a finer mesh.

reference  the reference phantom at 0.1% noise, with known and with unknown levels, timed
phantoms   twenty random phantoms on a pixel grid, in four views at three noise levels
"""

import time

import joblib
import numpy as np
from _common import VIEWS, arguments, disc, pixel_case, reconstruct, scores, table

import cuqipy_aet as aet


def reference(rings, args):
    phantom = aet.phantom.reference()

    def row(name, view):
        data = aet.testproblem.AET2D(view, rings=rings, num_terms=1, points=None).data
        cells = [name]
        for levels in [(4, 8), None]:
            start = time.perf_counter()
            result = reconstruct(rings, view, data, levels=levels)
            seconds = time.perf_counter() - start
            cells += [f"{scores(result, phantom, (4, 8))[0]:.3f}", f"{seconds:.1f} s"]
        return [*cells, "{:.2f}, {:.2f}".format(*result.levels or (np.nan, np.nan))]

    header = ["view", "error", "time", "error, levels unknown", "time", "levels found"]
    table(header, (row(*item) for item in VIEWS.items()))


def one_phantom(rings, seed, view, noise):
    phantom, levels, points, data = pixel_case(rings, seed, view, noise)
    result = reconstruct(rings, view, data, points=points, levels=levels)
    return *scores(result, phantom, levels), len(result.info["warnings"])


def phantoms(rings, args):
    seeds = range(2 if args.quick else 20)

    def row(parallel, name, noise):
        jobs = (joblib.delayed(one_phantom)(rings, seed, VIEWS[name], noise) for seed in seeds)
        error, dice, trusted, right, warned = np.transpose(parallel(jobs))
        return [
            name,
            f"{100 * noise:g}%",
            f"{np.median(error):.3f}",
            f"{np.median(dice):.3f}",
            f"{dice.min():.3f}",
            f"{trusted.mean():.0%}",
            f"{right.sum() / trusted.sum():.2%}",
            f"{(right[trusted > 0] / trusted[trusted > 0]).min():.2%}",
            f"{warned.sum():.0f}",
        ]

    header = ["view", "noise", "median error", "median Dice", "worst Dice", "trusted"]
    header += ["correct where trusted", "worst phantom", "warnings"]
    with joblib.Parallel(args.jobs) as parallel:
        table(header, (row(parallel, name, n) for n in (0.001, 0.01, 0.05) for name in VIEWS))


if __name__ == "__main__":
    PARTS = {"reference": reference, "phantoms": phantoms}
    ARGS = arguments(__doc__, PARTS)
    RINGS = 14 if ARGS.quick else 50
    print(disc(RINGS))
    for part in ARGS.parts:
        PARTS[part](RINGS, ARGS)
