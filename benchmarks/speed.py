"""Speed and memory on one thread, as a Markdown table.

    python benchmarks/speed.py [--quick] [PART ...]

step      a pCN step, against the stock CUQIpy-FEniCS recipe and a hand-tuned dolfin loop
basis     the KL basis, against the stock one
gradient  the likelihood's value and gradient, against the value alone
chain     the peak memory of a long chain with its statistics
large     time and memory at ten times the vertices

The problem is the paper's: quarter view, sigmoid prior, L1 misfit at the vertices. Contenders take
turns, and each figure is the median over the rounds. step and basis need dolfin.
"""

# ruff: noqa: E402  (the thread limits must precede the imports)
import os

for variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"

import argparse
import contextlib
import io
import multiprocessing
import platform
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cuqi
import numpy as np

import cuqipy_aet as aet
from cuqipy_aet.sampler import PCN
from cuqipy_aet.statistics import summarize


class Size(NamedTuple):
    rings: int
    terms: int
    rounds: int
    steps: int  # of our samplers in one round
    warmup: int
    draws: int


FULL = Size(rings=50, terms=300, rounds=7, steps=200, warmup=1000, draws=20_000)
QUICK = Size(rings=12, terms=30, rounds=3, steps=50, warmup=100, draws=500)


def simulate(mesh, rings):
    """Noisy power densities at the vertices of `mesh`, from a disc of `rings` rings."""
    fine = aet.mesh.unit_disc(rings)
    inputs = aet.boundary.limited_view(fine, view=1 / 4)
    model = aet.model.PowerDensityModel(aet.geometry.CellField(fine), inputs, points=mesh.vertices)
    exact = model(aet.phantom.reference())
    return aet.noise.add_noise(model.range_geometry, exact, 0.001, norm="L1", seed=0)


def posterior_of(field, data, scale):
    sigma = aet.geometry.Sigmoid(field, background=4, inclusion=8)
    inputs = aet.boundary.limited_view(field.mesh, view=1 / 4)
    model = aet.model.PowerDensityModel(sigma, inputs, points="vertices")
    x = cuqi.distribution.Gaussian(np.zeros(field.par_dim), 1, geometry=sigma, name="x")
    likelihood = aet.likelihood.L1Likelihood(model(x), data, scale=scale)
    return cuqi.problem.BayesianProblem(likelihood, x).posterior


def our_pcn(posterior):
    return PCN(posterior, scale=0.1, seed=0, progress=False)


def seconds(task):
    """The time that a task takes, with CUQIpy's progress lines drawn but not shown."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        start = time.perf_counter()
        task()
        return time.perf_counter() - start


def race(contenders, rounds):
    """Median seconds per repetition for (task, repetitions), after a turn that compiles."""
    for task, _ in contenders:
        seconds(partial(task, 2))
    turns = [[seconds(partial(task, n)) / n for task, n in contenders] for _ in range(rounds)]
    return np.median(turns, axis=0)


def step(size):
    import _stock

    mesh = aet.mesh.unit_disc(size.rings)
    field, (data, (scale,)) = (
        aet.geometry.MaternKL(mesh, size.terms),
        simulate(mesh, 2 * size.rings),
    )
    ours, start = posterior_of(field, data, scale), np.zeros(size.terms)
    inputs = ours.model.inputs
    stock = _stock.stock_posterior(_stock.stock_basis(mesh, size.terms), inputs, data, scale)
    by_hand = _stock.HandTunedPCN(field, inputs, data, scale)
    x = np.random.default_rng(0).standard_normal(size.terms)
    np.testing.assert_allclose(by_hand.misfit(x), -ours.likelihood.logd(x), rtol=1e-6)
    contenders = [
        (cuqi.sampler.PCN(stock, scale=0.1, initial_point=start).sample, size.steps // 10),
        (by_hand.sample, size.steps // 2),
        (cuqi.sampler.PCN(ours, scale=0.1, initial_point=start).sample, size.steps),
        (our_pcn(ours).sample, size.steps),
    ]
    slow, tuned, *times = 1e3 * race(contenders, size.rounds)
    yield "pCN step, stock CUQIpy-FEniCS", f"{slow:.3g} ms", ""
    yield (
        "pCN step, hand-tuned dolfin loop",
        f"{tuned:.3g} ms",
        f"stock / this = {slow / tuned:.1f}",
    )
    for name, own in zip(("cuqi.sampler.PCN", "aet.sampler.PCN"), times, strict=True):
        ratios = f"stock / this = {slow / own:.1f}; hand-tuned / this = {tuned / own:.1f}"
        yield f"pCN step, `{name}` on our posterior", f"{own:.3g} ms", ratios


def basis(size):
    import _stock

    builders = (_stock.stock_basis, partial(aet.geometry.MaternKL, cache=False))
    for build in builders:  # compiles
        seconds(partial(build, aet.mesh.unit_disc(QUICK.rings), QUICK.terms))
    mesh = aet.mesh.unit_disc(size.rings)
    turns = [[seconds(partial(build, mesh, size.terms)) for build in builders] for _ in range(3)]
    slow, own = np.median(turns, axis=0)
    yield "KL basis, stock `MaternKLExpansion`", f"{slow:.3g} s", ""
    yield "KL basis, `MaternKL(cache=False)`", f"{own:.3g} s", f"stock / this = {slow / own:.1f}"


def gradient(size):
    mesh = aet.mesh.unit_disc(size.rings)
    field = aet.geometry.MaternKL(mesh, size.terms)
    likelihood = posterior_of(field, *simulate(mesh, 2 * size.rings)).likelihood
    rng = np.random.default_rng(0)

    def evaluate(functions, count):
        for x in rng.standard_normal((count, size.terms)):  # new points, so no solve is reused
            for function in functions:
                function(x)

    tasks = ([likelihood.logd], [likelihood.logd, likelihood.gradient])
    value, both = 1e3 * race([(partial(evaluate, task), size.steps) for task in tasks], size.rounds)
    yield "Likelihood value", f"{value:.3g} ms", ""
    yield "Likelihood value and gradient", f"{both:.3g} ms", f"this / value = {both / value:.2f}"


def measure_chain(size, data, scale):
    """Seconds for the basis, per step and for the statistics, and this process's peak in MB."""
    our_pcn(small_posterior()).sample(2)  # compiles
    mesh, marks = aet.mesh.unit_disc(size.rings), [time.perf_counter()]
    field = aet.geometry.MaternKL(mesh, size.terms, cache=False)
    marks.append(time.perf_counter())
    sampler = our_pcn(posterior_of(field, data, scale))
    marks.append(time.perf_counter())
    samples = sampler.warmup(size.warmup).sample(size.draws).get_samples()
    marks.append(time.perf_counter())
    summarize(samples, warn=False, progress=False)
    modes, _, steps, statistics = np.diff([*marks, time.perf_counter()])
    return modes, steps / (size.warmup + size.draws), statistics, peak_megabytes()


def small_posterior():
    mesh = aet.mesh.unit_disc(QUICK.rings)
    field = aet.geometry.MaternKL(mesh, QUICK.terms, cache=False)
    return posterior_of(field, *simulate(mesh, 2 * QUICK.rings))


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def chain(size):
    mesh = aet.mesh.unit_disc(size.rings)
    data, scale = simulate(mesh, 2 * size.rings)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        modes, per_step, statistics, peak = child.submit(measure_chain, size, data, scale).result()
    name = f"{size.warmup + size.draws:,} steps at {mesh.num_vertices:,} vertices"
    yield f"{name}: KL basis", f"{modes:.3g} s", ""
    yield f"{name}: one step", f"{1e3 * per_step:.3g} ms", ""
    yield f"{name}: `summarize`", f"{statistics:.3g} s", ""
    yield f"{name}: peak memory of the process", f"{peak:.0f} MB", ""


def large(size):
    rings = round(size.rings * 10**0.5)
    yield from chain(size._replace(rings=rings, warmup=size.warmup // 10, draws=size.draws // 10))


PARTS = {part.__name__: part for part in (step, basis, gradient, chain, large)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--quick", action="store_true", help="a small mesh, to try the script")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    size = QUICK if options.quick else FULL
    print(
        f"{aet.mesh.unit_disc(size.rings).num_vertices:,} vertices, {size.terms} KL terms, one "
        f"thread; {platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}"
    )
    print("\n| what | measured | ratio |\n| --- | --- | --- |")
    for name in options.parts or PARTS:
        for row in PARTS[name](size):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
