import shlex
from types import SimpleNamespace
from typing import NamedTuple

import matplotlib.image
import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def next_arguments(self):
        """The arguments of the reconstruct command that simulate has printed."""
        assert self.status == 0, self.err
        return self.out.partition("cuqipy-aet reconstruct ")[2].strip()


@pytest.fixture(autouse=True)
def _empty_figures(request, monkeypatch):
    """Rendering a figure costs more than a small fit, so it is left to tests with `figures`."""
    if "figures" not in request.fixturenames:
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **k: path.touch())


@pytest.fixture
def figures():
    """Render the figures, and return a check that a file holds one."""
    return lambda path: np.ptp(matplotlib.image.imread(path)) > 0


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: Outcome(main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def given(run, monkeypatch):
    """Run reconstruct up to the library's call, and return what that would get."""

    def stop(mesh, inputs, values, **options):
        calls.append(SimpleNamespace(mesh=mesh, inputs=inputs, values=values, **options))
        raise KeyboardInterrupt

    def call(line):
        outcome = run(f"reconstruct {line} --out out")  # the last --out counts
        assert outcome.status == 130, outcome.err
        calls[-1].warnings = [each for each in outcome.err.splitlines() if "warning" in each]
        return calls[-1]

    calls = []
    monkeypatch.setattr("cuqipy_aet.cli._reconstruct.reconstruct", stop)
    return call


@pytest.fixture
def example(tmp_path):
    """Write data.csv and voltages.csv: two inputs on half of the disc with 8 rings."""
    inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), 1 / 2, count=2)
    phantom = aet.phantom.Phantom(4, [aet.phantom.Inclusion(0.1, 0.3, 0.4, 8)], 0.05)
    values = aet.testproblem.simulate(inputs.mesh, phantom, inputs)
    aet.io.write_data(tmp_path / "data.csv", inputs.mesh, values)
    aet.io.write_inputs(tmp_path / "voltages.csv", inputs)
    return inputs.mesh, inputs, values
