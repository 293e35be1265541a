"""Record a release: its interface, files that it wrote and some of its numbers.

    PYTHONPATH=TREE python tests/release/record.py

TREE is a checkout of the release. The record goes to tests/fixtures/release-VERSION, where the
tests find it. Commit it, and never rewrite it.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import release_api as api
import release_files as files
import release_programs as programs
from threadpoolctl import threadpool_limits

import cuqipy_aet as aet
from cuqipy_aet import cli
from cuqipy_aet.cli._flags import build_parser


def record_interface(folder):
    examples, dictionaries = programs.examples()
    record = {
        "names": api.describe_module(aet, examples) | api.describe_module(cli, examples),
        "keys": api.describe_keys(dictionaries),
        "flags": api.describe_parser(build_parser()),
    }
    for base, added in {"geometry.FieldMap": "floor", "sampler.ChainSampler": "value"}.items():
        record["names"][f"cuqipy_aet.{base}"]["attributes"].remove(added)  # by the example subclass
    for part, entries in record.items():  # one entry to a line
        lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_numbers(folder):
    found = {
        f"{case}: {name}": np.asarray(values)
        for case, (function, _) in programs.NUMBERS.items()
        for name, values in function().items()
    }
    np.savez_compressed(folder / "numbers.npz", **found)


def record_results(folder):
    inputs, data = programs.measured(6, view=1, count=2)
    results = {
        name: programs.reconstruct(inputs, data, num_terms=10, draws=10, **options)
        for name, options in files.RESULTS.items()
    }
    currents, data, voltages = programs.tank(6)
    options = files.TANK_RESULT | {"voltages": voltages}
    results["electrodes"] = programs.reconstruct(currents, data, **options)
    for name, result in results.items():
        aet.io.save_result(folder / f"result-{name}.nc", result)
        np.savez_compressed(folder / f"result-{name}-expected.npz", **files.contents(result))


def record_data(folder):
    inputs, data = programs.measured(6)
    np.savez_compressed(folder / "mesh.npz", vertices=inputs.mesh.vertices, cells=inputs.mesh.cells)
    aet.io.write_inputs(folder / "voltages.csv", inputs)
    aet.io.write_data(folder / "data.csv", inputs.mesh, data)
    currents, data, voltages = programs.tank(6)
    aet.io.write_mesh(folder / "tank.npz", currents.mesh)
    aet.io.write_data(folder / "tank-data.csv", currents.mesh, data)
    aet.io.write_per_electrode(folder / "tank-currents.csv", "I", currents.patterns)
    aet.io.write_per_electrode(folder / "tank-voltages.csv", "U", voltages)


def record_checkpoints(folder):
    target = files.stored_posterior(folder)
    for name, steps in files.STOPS.items():

        def interrupt(sampler, index, total, steps=steps):
            if index + 1 == steps:
                raise KeyboardInterrupt

        path = folder / f"checkpoint-{name}.npz"
        try:
            stopped = programs.sampler(name, target, callback=interrupt)
            stopped.run(files.WARMUP, files.DRAWS, checkpoint=path)
        except KeyboardInterrupt:
            whole = programs.sampler(name, target)
            whole.run(files.WARMUP, files.DRAWS)
        expected = {"chain": whole.get_samples().samples, "rate": whole.acceptance_rate}
        np.savez_compressed(folder / f"checkpoint-{name}-expected.npz", **expected)


def record_runs(folder):
    os.chdir(folder)
    for name, (line, before, after) in files.RUNS.items():
        assert files.run_command(line, before)[0] == 130
        shutil.copytree("out/checkpoints", f"run-{name}")
        status, points = files.run_command(line, after)
        expected = {"status": status, "points": points, "arithmetic": files.arithmetic()}
        if status == 0:
            result = aet.io.load_result("out/result.nc")
            expected |= {"draws": result.samples.samples, "mean": result.mean}
        np.savez_compressed(f"run-{name}-expected.npz", **expected)
        shutil.rmtree("out")


def main():
    folder = files.FIXTURES.resolve() / f"release-{aet.__version__}"
    if folder.exists():
        raise SystemExit(f"{folder} exists, and a release is recorded only once.")
    print(f"Recording {Path(aet.__file__).parent} in {folder}")
    folder.mkdir()
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["CUQIPY_AET_CACHE"] = cache
        record_interface(folder)
        record_numbers(folder)
        record_results(folder)
        record_data(folder)
        record_checkpoints(folder)
        record_runs(folder)


if __name__ == "__main__":
    main()
