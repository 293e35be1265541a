"""The speed-up of four chains on two cores: python benchmarks/parallel.py [--quick].

Each round times one worker, two joblib workers and two Dask workers in turn, so that the machine's
load affects them alike. The workers are started beforehand, and their start is timed apart.
"""

import argparse
import importlib.util
import time
from contextlib import ExitStack

import joblib
import numpy as np

import cuqipy_aet as aet


def local_cluster(stack):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


def timed(sampler, steps, n_jobs, **backend):
    start = time.perf_counter()
    with joblib.parallel_config(**backend):
        chains = aet.sampler.run_chains(sampler, steps // 5, steps - steps // 5, n_jobs=n_jobs)
    return time.perf_counter() - start, np.array([chain.samples for chain in chains])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small mesh and one short round")
    quick = parser.parse_args().quick
    rings, terms, steps, rounds = (15, 40, 600, 1) if quick else (50, 300, 2000, 3)
    problem = aet.testproblem.AET2D(rings=rings, num_terms=terms)
    sampler = aet.sampler.PCN(problem.posterior, seed=0, progress=False)
    setups = {
        "one worker": lambda: {"n_jobs": 1},
        "joblib, two workers": lambda: {"n_jobs": 2},
    }
    with ExitStack() as stack:
        if importlib.util.find_spec("distributed"):
            dask = {"n_jobs": 2, "backend": "dask"}
            setups["Dask, two workers"] = lambda: dask | {"client": local_cluster(stack)}
        else:
            print('Dask is left out. Install it with: pip install ".[dask]"\n')
        options, starts = {}, {}
        for name, setup in setups.items():
            begin = time.perf_counter()
            options[name] = setup()
            timed(sampler, 5, **options[name])
            starts[name] = time.perf_counter() - begin
        runs = [{k: timed(sampler, steps, **v) for k, v in options.items()} for _ in range(rounds)]

    print(
        f"4 pCN chains of {steps:,} steps; {problem.mesh.num_vertices:,} vertices, {terms} terms; "
        f"{joblib.cpu_count()} cores; medians of {rounds} round(s).\n"
    )
    print("| workers | start (s) | chains (s) | speed-up | same chains |")
    print("| --- | --- | --- | --- | --- |")
    for name in setups:
        seconds = np.median([run[name][0] for run in runs])
        gain = np.median([run["one worker"][0] / run[name][0] for run in runs])
        same = all(np.array_equal(run[name][1], runs[0]["one worker"][1]) for run in runs)
        verdict = "yes" if same else "no"
        print(f"| {name} | {starts[name]:.1f} | {seconds:.1f} | {gain:.2f} | {verdict} |")


if __name__ == "__main__":
    main()
