"""The stored files of a release: how each was made, and how to read all that it holds."""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from unittest import mock

import llvmlite.binding
import numpy as np
import release_programs as programs
import scipy
from matplotlib.figure import Figure

import cuqipy_aet as aet
from cuqipy_aet.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(FIXTURES.glob("release-*"))

RESULTS = {
    "estimated-levels": {"method": "mcmc", "prior": "levels", "chains": 2, "warmup": 5},
    "smooth": {"prior": "smooth"},
    "analytic": {"method": "analytic", "levels": (4, 8)},
}
TANK_RESULT = {"prior": "edges", "draws": 4}  # stored as "electrodes"
WARMUP, DRAWS = 8, 12
# HMC stops after the first three quarters of its warm-up. These adapt the mass matrix through
# eigenvectors, whose signs, and with them the later draws, differ from one machine to the next.
STOPS = {"pcn": 5, "hmc": 6, "walk": 12}  # the steps in each checkpoint

_FILES = "reconstruct data.csv --mesh mesh.npz --voltages voltages.csv"
_SHORT = "--terms 8 --warmup 6 --jobs 1"
_TANK = (
    "reconstruct tank-data.csv --mesh tank.npz --electrode-groups E* --currents tank-currents.csv "
    "--electrode-voltages tank-voltages.csv"
)
_EDGES = "--prior edges --method mcmc --chains 2 --warmup 6 --draws 10 --jobs 1"
RUNS = {  # the command, the steps before Ctrl-C, and the steps then followed
    "pcn": (f"{_FILES} {_SHORT} --draws 30 --method pcn --levels 4 8 --seed 5", 9, 27),
    "mcmc": (f"{_FILES} {_SHORT} --draws 10 --method mcmc --chains 2 --noise-std 8", 20, 12),
    "disc": (f"reconstruct data.csv --rings 6 --view 1/2 {_SHORT} --draws 30 --method pcn", 9, 20),
    "demo": ("demo --paper --quick", 10, 30),
    # The first chain is complete. The second has three draws, or half of its warm-up.
    "edges": (f"{_FILES} {_EDGES}", 25, 7),
    "electrodes": (f"{_TANK} {_EDGES}", 19, 13),
}
# These runs compute their mesh or their data, and a checkpoint holds a digest of every bit.
NEED_SAME_ARITHMETIC = ("disc", "demo")
BEFORE_THE_REVISION = ("release-0.1.0", "release-0.2.0")  # of the default method
# The revision changed the posterior of these, so steps from before it become warm-up. That of
# "disc" holds the levels that a fit estimates.
CARRIED = ("mcmc", "edges", "electrodes", "disc")


def arithmetic():
    """A digest of what, apart from this package, decides the last bits of computed data."""
    x = np.linspace(0.01, 7, 4096)
    square = x.reshape(64, 64)
    values = np.sin(x), np.cos(x), np.exp(x), np.tanh(x), np.arctan2(x, 1), square @ square
    processor = os.environ.get("NUMBA_CPU_NAME") or llvmlite.binding.get_host_cpu_name()
    versions = f"{processor} {llvmlite.__version__} {np.__version__} {scipy.__version__}"
    return hashlib.sha256(b"".join(map(bytes, values)) + versions.encode()).hexdigest()


def load(path):
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def stored_posterior(folder):
    """The posterior of the checkpoints."""
    mesh = aet.mesh.read(folder / "mesh.npz")
    inputs = aet.io.read_inputs(folder / "voltages.csv", mesh)
    return programs.posterior(inputs, aet.io.read_data(folder / "data.csv", mesh).values)


def contents(result):
    """All that a result holds, as arrays by name. Those named "derived" are computed from it."""
    mesh, inputs, diagnostics = result.mesh, result.inputs, result.diagnostics
    fields = ("mean", "std", "trusted", "lower", "upper", "inclusion_probability")
    fields += ("levels", "noise_std", "systematic")
    found = {name: getattr(result, name) for name in fields} | {
        "settings": json.dumps(result.settings, sort_keys=True),
        "info": json.dumps(result.info, sort_keys=True),
        "vertices": mesh.vertices,
        "cells": mesh.cells,
        "vertex_map": mesh.vertex_map,
    }
    if isinstance(inputs, aet.boundary.Currents):
        found |= {
            "currents": inputs.patterns,
            "electrodes": inputs.electrodes.shares,
            "contact impedance": inputs.electrodes.contact_impedance,
        }
    else:
        found |= {
            "arc": inputs.arc.vertices,
            "arc parameter": inputs.arc.parameter,
            "voltages": inputs.values,
            "edge voltages": inputs.edge_values,
        }
    if result.measured is not None:
        parts = ("points", "values", "residual")
        found |= {f"measured {name}": getattr(result.measured, name) for name in parts}
    found |= {f"group {name}": edges for name, edges in mesh.groups.items()}
    if diagnostics is not None:
        found |= {name: getattr(diagnostics, name) for name in ("ess", "rhat", "hdi")}
    if result.chains:
        geometry = result.samples.geometry
        found["draws"] = [chain.samples for chain in result.chains]
        found["geometry"] = type(geometry).__name__
        found["derived conductivity"] = geometry.par2fun(result.samples.samples[:, -1])
        summary = aet.statistics.summarize(result.chains, warn=False, progress=False)
        found["derived mean"] = summary.mean
    return {name: np.asarray(value) for name, value in found.items() if value is not None}


def run_command(line, steps):
    """Run a command in the current folder, and press Ctrl-C if it wants more than `steps`.

    Returns the exit status and the chain's point after each step. Figures are left blank, which
    saves a third of the time.
    """
    points = []

    def watched(step):
        def watch(sampler):
            if len(points) == steps:
                raise KeyboardInterrupt
            probability = step(sampler)
            points.append(np.array(sampler.current_point))
            return probability

        return watch

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(Figure, "draw"))
        for kind in (aet.sampler.PCN, aet.sampler.LaplaceHMC):
            stack.enter_context(mock.patch.object(kind, "step", watched(kind.step)))
        return main([*line.split(), "--quiet", "--out", "out"]), np.array(points)


def assert_close(found, expected, tolerance, name=""):
    """Compare to a share of the largest magnitude; of flags, 1% may flip at their threshold."""
    found = np.asarray(found)
    assert found.shape == expected.shape, name
    if expected.dtype == bool:
        assert np.mean(found != expected) <= 0.01, name
    else:
        limit = tolerance * np.abs(expected).max(initial=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=limit, err_msg=name)
