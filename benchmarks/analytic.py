"""Errors and speed of the analytic solver: python benchmarks/analytic.py [--quick]."""

import argparse
import time
from functools import cache

import numpy as np
from scipy.spatial import cKDTree

import cuqipy_aet as aet
from cuqipy_aet.mesh import locate

VIEWS = {"full": 1, "half": 1 / 2, "quarter": 1 / 4, "eighth": 1 / 8}
REFERENCE = aet.phantom.reference()
WRONG = 0.15  # a cell is wrong if log σ is off by more than this


class Study:
    """Inversions on one mesh of data from a mesh twice as fine."""

    def __init__(self, rings):
        self.mesh, self.fine = aet.mesh.unit_disc(rings), aet.mesh.unit_disc(2 * rings)
        self.model = cache(self._model)
        self.seconds = []

    def _model(self, view, at):
        points = None if at is None else getattr(self.mesh, at)
        inputs = aet.boundary.limited_view(self.fine, view, count=2)
        return aet.model.PowerDensityModel(aet.geometry.CellField(self.fine), inputs, points=points)

    def exact(self, view, phantom, transfer):
        if transfer in ("centroids", "vertices"):
            return self.model(view, transfer)(phantom)
        mesh, fine = self.mesh, self.fine
        h = np.reshape(self.model(view, None)(phantom), (3, -1))
        if transfer == "nearest cell":
            return h[:, cKDTree(fine.centroids).query(mesh.centroids)[1]]
        owner = locate(mesh, fine.centroids).cells
        return [np.bincount(owner, row * fine.areas) / np.bincount(owner, fine.areas) for row in h]

    def solve(
        self, view, phantom=REFERENCE, transfer="centroids", level=0.001, norm="L1", **options
    ):
        points = "vertices" if transfer == "vertices" else None
        geometry = aet.geometry.PowerDensityField(self.mesh, 2, points=points)
        exact = self.exact(view, phantom, transfer)
        data = aet.noise.add_noise(geometry, exact, level, norm=norm, seed=0).data
        inputs = aet.boundary.limited_view(self.mesh, view, count=2)
        options.setdefault("boundary_conductivity", phantom.background)
        if options.pop("paper", False):
            angle = aet.solver.gradient_angle(self.mesh, phantom, inputs)
            options.update(weighted=False, floor=0.002, smoothing=0, boundary_angle=angle)
        start = time.perf_counter()
        found = aet.solver.AnalyticSolver(self.mesh, inputs, data, points=points, **options).solve()
        self.seconds.append(time.perf_counter() - start)
        return found

    def error(self, view, phantom=REFERENCE, **case):
        found, _ = self.solve(view, phantom, **case)
        return f"{aet.phantom.relative_error(self.mesh, found, phantom.on(self.mesh)):.3f}"

    def trust(self, view, **case):
        found, info = self.solve(view, **case)
        wrong = np.abs(np.log(found / REFERENCE.on(self.mesh))) > WRONG
        reliable = info["reliable"]
        inside, outside = (
            f"{wrong[part].mean():.1%}" if part.any() else "-" for part in (reliable, ~reliable)
        )
        return f"{reliable.mean():.0%} ({inside}, {outside})"


def table(title, measure, cases):
    print(f"| {title} | {' | '.join(VIEWS)} |\n|{' --- |' * (len(VIEWS) + 1)}")
    for name, case in cases.items():
        print(f"| {name} | {' | '.join(measure(view, **case) for view in VIEWS.values())} |")
    print(flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small mesh and fewer cases")
    quick = parser.parse_args().quick
    study = Study(16 if quick else 50)
    cases = {"defaults": {}, "the paper's variant": {"paper": True}}
    noises = {f"{100 * level:g}% noise": {"level": level} for level in (0.001, 0.01, 0.05)}
    if not quick:
        random = aet.phantom.random
        cases |= {
            "`boundary_conductivity=None`": {"boundary_conductivity": None},
            '`integration="point"`': {"integration": "point"},
            "data from the nearest fine cell": {"transfer": "nearest cell"},
            "data as area means of fine cells": {"transfer": "mean"},
            "data at vertices": {"transfer": "vertices"},
            "0.1% noise in L2": {"norm": "L2"},
            "1% noise": {"level": 0.01},
            "5% noise": {"level": 0.05},
            **{f"`random({seed})`": {"phantom": random(seed)} for seed in (4, 5, 6)},
            "`random(7, levels=(4, 2))`": {"phantom": random(7, levels=(4, 2))},
            "`random(8, levels=(4, 40))`": {"phantom": random(8, levels=(4, 40))},
        }
        noises["1%, `boundary_conductivity=None`"] = {"level": 0.01, "boundary_conductivity": None}
    table("relative L2 error", study.error, cases)
    table("reliable cells (wrong among them, among the rest)", study.trust, noises)
    print(f"Median time on {study.mesh}, with set-up: {np.median(study.seconds):.2f} s")


if __name__ == "__main__":
    main()
