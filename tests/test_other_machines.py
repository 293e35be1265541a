"""A 32-bit default integer, and where progress bars go."""

import io
import itertools
import sys
import types

import numpy as np
import pytest
import tqdm.std

import cuqipy_aet as aet
from cuqipy_aet._util import progress as _progress


class NarrowNumPy:
    """NumPy 1 on Windows: Python's integers become int32, unless a type is asked for."""

    MAKERS = ("arange", "array", "asarray", "full", "indices", "zeros", "ones", "empty", "cumsum")

    def __getattr__(self, name):
        function = getattr(np, name)

        def narrow(*args, **options):
            result = function(*args, **options)
            typed = options.get("dtype", int) is not int or hasattr(args[0], "dtype")
            return result if typed or result.dtype != np.int64 else result.astype(np.int32)

        return narrow if name in self.MAKERS else function


def test_a_large_mesh_needs_no_wide_default_integer(monkeypatch):
    for name in aet.__all__:  # each is imported on first use
        getattr(aet, name)
    for name, module in list(sys.modules.items()):
        if name.startswith("cuqipy_aet") and hasattr(module, "np"):
            own = [i for i in vars(module).values() if getattr(i, "__module__", "") == name]
            if not any(hasattr(item, "py_func") for item in own):  # Numba needs the real one
                monkeypatch.setattr(module, "np", NarrowNumPy())
    assert sys.modules[aet.mesh.unit_disc.__module__].np.arange(3).dtype == np.int32
    disc = aet.mesh.unit_disc(127)
    mesh = aet.mesh.Mesh(disc.vertices, disc.cells.astype(np.int32))
    assert (mesh.num_vertices - len(mesh.boundary_vertices)) ** 2 > 2**31
    assert [len(loop) for loop in mesh.boundary_loops] == [6 * 127]
    inputs, points = aet.boundary.from_functions(mesh, lambda x, y: x), mesh.centroids[::997]
    pde = aet.pde.ConductivityPDE(inputs, points=points)
    assert pde.power_density(3.0) == pytest.approx(3)
    assert pde.gradient_wrt_parameter(np.ones(len(points)), 3.0).sum() == pytest.approx(len(points))
    # SciPy's own indices have 32 bits everywhere.
    inverse = aet._linalg.Inverse(aet.mesh.mass_matrix(mesh))
    assert np.allclose(inverse(aet.mesh.vertex_areas(mesh)), 1)
    fine = aet.mesh.Refinement(mesh).mesh
    assert np.allclose(fine.areas, np.tile(mesh.areas, 4) / 4, rtol=1e-9, atol=0)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def printed(monkeypatch):
    """What slow work of each kind writes to a stream that stands for stderr."""
    monkeypatch.setattr(tqdm.std, "time", itertools.count(0.0, 2.0).__next__)
    monkeypatch.setattr(tqdm.std.tqdm, "monitor_interval", 0)
    posterior = aet.testproblem.AET2D(rings=4, num_terms=3).posterior

    def work(stream, **options):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            aet.solver.GaussNewton(posterior, warn=False, **options).solve()
            sampler = aet.sampler.PCN(posterior, seed=0, **options)
            chains = aet.sampler.run_chains(sampler, 2, 8, chains=2, n_jobs=1)
            aet.statistics.summarize(chains, warn=False, **options)
        return stream.getvalue()

    return work


def test_bars_show_on_a_terminal_unless_they_are_declined(printed):
    text = printed(Terminal())
    assert all(label in text for label in ("Gauss-Newton", "chain 2 of 2", "Statistics"))
    assert printed(Terminal(), progress=False) == ""


def test_bars_stay_out_of_pipes_and_logs(printed):
    assert printed(io.StringIO()) == ""
    log = io.StringIO()
    assert printed(types.SimpleNamespace(write=log.write, getvalue=log.getvalue)) == ""


@pytest.fixture
def _notebook(monkeypatch):
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(_progress, "find_spec", lambda name: None)


@pytest.mark.usefixtures("_notebook")
def test_a_notebook_gets_one_line_and_no_cursor_codes(printed, capsys):
    assert "chain 2 of 2" in printed(io.StringIO())
    with _progress.progress_bar("second line", 2, True, line=1) as bar:
        bar.update()
    text = capsys.readouterr().err
    assert "second line" in text
    assert not set(text) & {"\x1b", "\n"}


@pytest.mark.usefixtures("_notebook")
def test_a_notebook_with_widgets_gets_a_widget(monkeypatch):
    monkeypatch.setattr(_progress, "find_spec", lambda name: name == "ipywidgets")
    monkeypatch.setitem(sys.modules, "tqdm.notebook", types.SimpleNamespace(tqdm=dict))
    options = _progress.progress_bar("work", 2, True)
    assert (options["desc"], options["disable"]) == ("work", False)
