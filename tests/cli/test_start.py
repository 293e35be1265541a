"""Help, the version and usage errors need only the standard library, and yet nothing is lost."""

import os
import pickle
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet import _reconstruct
from cuqipy_aet._util.errors import Message, Option
from cuqipy_aet.cli import _body, _flags, _usage
from cuqipy_aet.cli._messages import explain

# Run as the installed script or as the module would, and then name what else was imported.
SPY = """
import runpy, sys
before = set(sys.modules)
try:
    if sys.argv.pop(1) == "module":
        runpy.run_module("cuqipy_aet", run_name="__main__", alter_sys=True)
    from cuqipy_aet.cli import main
    sys.exit(main())
finally:
    found = {name.partition(".")[0] for name in set(sys.modules) - before}
    print("imported:", *sorted(found - sys.stdlib_module_names))
"""
LIBRARY = """
import copy, importlib.util, pickle, pkgutil, sys
import cuqipy_aet as aet
assert set(aet.__all__) <= set(dir(aet)) and not hasattr(aet, "nothing")
assert copy.copy(importlib.util.find_spec("arviz").loader)
assert pkgutil.get_data("h5py", "__init__.py")
assert not {"arviz", "cuqi"} & set(sys.modules)
assert pickle.load(sys.stdin.buffer)([0.0] * 3).shape == (24,)
assert len(aet.io.load_result(sys.argv[1]).inputs.electrodes)
from cuqipy_aet import *
assert all(globals()[name] is getattr(aet, name) for name in aet.__all__)
assert "dolfin" not in sys.modules
assert Reconstruction is statistics.Reconstruction and reconstruct.__name__ == "reconstruct"
for module in map(sys.modules.get, ["arviz", "h5py", "matplotlib"]):
    assert type(module.__loader__) is type(module.__spec__.loader) is type(aet.__loader__)
"""
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("way", "line", "status", "words"),
    [
        ("module", "--help", 0, "commands:"),
        ("module", "--version", 0, aet.__version__),
        ("module", "reconstruct h.csv --out out", 2, "Say where"),
        ("script", "demo --help", 0, "--quick"),
        ("script", "simulate --help", 0, "--phantom"),
        ("script", "reconstruct --help", 0, "--prior"),
        ("script", "", 2, "required"),
        ("script", "reconstruct h.csv --view 1 --method guess --out out", 2, "invalid choice"),
        ("script", "reconstruct h.csv --view 1 --electrodes 8 --out out", 2, "in two ways"),
        ("script", "reconstruct h.csv --view 1 --voltage-std 1 --out out", 2, "needs --electrode"),
        ("script", "reconstruct h.csv --voltages linear --mesh box:x --out out", 2, "whole number"),
        ("script", "reconstruct h.csv --view 1 --prior edges --method pcn --out out", 1, "neither"),
        ("script", "simulate --view 1 --mesh auto --axes -yx --out out", 2, "needs --conductivity"),
        ("script", "simulate --view 1 --meshsize 2 --out out", 2, "did you mean --mesh-size?"),
        ("script", "simulate --view 1 --levels 4 4 --out out", 2, "are equal"),
        ("script", "simulate --view 1 --phantom solid --out out", 2, "three-dimensional"),
        ("script", "simulate --mesh ball --voltages linear --pixels 999 --out out", 2, "is 170"),
    ],
)
def test_the_answer_needs_only_the_standard_library(tmp_path, way, line, status, words):
    command = [sys.executable, "-c", SPY, way, *shlex.split(line)]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ, capture_output=True, text=True)
    assert done.returncode == status and words in done.stdout + done.stderr
    assert done.stdout.splitlines()[-1] == "imported: cuqipy_aet"


def test_a_fresh_process_silently_unpickles_loads_results_and_gets_every_name():
    mesh = aet.mesh.unit_disc(2)
    sigma = aet.geometry.Exp(aet.geometry.MaternKL(mesh, 3))
    model = pickle.dumps(aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh)))
    command = [sys.executable, "-c", LIBRARY, ROOT / "tests/fixtures/result-v2-currents.nc"]
    done = subprocess.run(command, input=model, env=os.environ, capture_output=True)
    assert (done.returncode, (done.stdout + done.stderr).decode()) == (0, "")


def test_every_option_that_a_message_names_is_a_flag(run):
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "cuqipy_aet").rglob("*.py"))
    names = set(re.findall(r'Option\("(\w+)"', sources)) - {"tune_freq"}  # of a sampler, in Python
    flags = {explain(ValueError(Message(Option(name)))) for name in names}
    flags |= set(re.findall(r"--[a-z-]+", " ".join(re.findall(r"Advice\([^)]*\)", sources))))
    listed = run("reconstruct --help").out + run("simulate --help").out
    assert flags <= set(re.findall(r"^  (--[a-z-]+)", listed, re.MULTILINE))


def test_the_choices_are_the_librarys():
    assert (_flags.METHODS, _flags.PRIORS) == (_reconstruct.METHODS, _reconstruct.PRIORS)
    assert _usage.MAX_ROWS == aet.io.MAX_ROWS
    assert set(_flags.PATTERNS) <= set(aet.boundary.__all__)
    assert set(_flags.DIVISIONS) == set(_body._SOLIDS)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--levels 4 4", {"levels": (4, 4)}),
        ("--levels 4 8 --prior smooth", {"levels": (4, 8), "prior": "smooth"}),
        ("--method pcn --prior edges", {"method": "pcn", "prior": "edges"}),
        ("--method analytic --blur 0.1", {"method": "analytic", "blur": 0.1}),
        ("--method analytic --pixel 0.1", {"method": "analytic", "pixel": 0.1}),
    ],
)
def test_an_early_refusal_is_the_librarys(run, example, flags, options):
    with pytest.raises(ValueError) as caught:
        aet.reconstruct(*example, **options)
    expected = (1, "", f"cuqipy-aet: error: {explain(caught.value)}\n")
    assert run(f"reconstruct absent.csv --view 1 {flags} --out out") == expected


def test_a_body_from_a_file_is_checked_once_it_is_read(run):
    disc = aet.mesh.unit_disc(2)
    np.savez("body.npz", p=disc.vertices, t=disc.cells)
    status, _, err = run("simulate --mesh body.npz --view 1 --phantom solid --out out")
    assert status == 2 and "three-dimensional" in err
