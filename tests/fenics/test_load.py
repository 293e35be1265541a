import sys
from types import SimpleNamespace

import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.fenics import load_dolfin


@pytest.fixture
def install(monkeypatch):
    """Puts stand-ins for modules in place, and has the next load look again."""
    load_dolfin.cache_clear()
    yield lambda name, module: monkeypatch.setitem(sys.modules, name, module)
    load_dolfin.cache_clear()


def test_without_dolfin_the_error_says_how_to_install(install, monkeypatch):
    install("dolfin", None)
    monkeypatch.delitem(sys.modules, "cuqipy_aet.pde._fenics", raising=False)
    mesh = aet.mesh.unit_disc(2)
    cells, inputs = aet.geometry.CellField(mesh), aet.boundary.limited_view(mesh)
    with pytest.raises(ImportError, match=r"apt-get install .*python3-dolfin"):
        aet.fenics.to_dolfin(mesh)
    with pytest.raises(ImportError, match=r"apt-get install .*python3-dolfin"):
        aet.model.PowerDensityModel(cells, inputs, backend="fenics")


def test_with_numpy_2_the_error_names_the_pin(install, monkeypatch):
    install("dolfin", SimpleNamespace())
    monkeypatch.setattr(np, "__version__", "2.2.0")
    with pytest.raises(ImportError, match="numpy<2"):
        load_dolfin()


@pytest.mark.parametrize(("ufl", "legacy"), [("ufl", False), ("ufl_legacy", True)])
def test_cuqipy_fenics_is_told_which_ufl_dolfin_uses(install, monkeypatch, ufl, legacy):
    config = SimpleNamespace(UFL_LEGACY=None)
    install("dolfin", SimpleNamespace(dx=type("Measure", (), {"__module__": f"{ufl}.measure"})()))
    install("cuqipy_fenics", SimpleNamespace(config=config))
    monkeypatch.setattr(np, "__version__", "1.26.4")
    load_dolfin()
    assert config.UFL_LEGACY is legacy
