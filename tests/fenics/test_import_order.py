"""dolfin makes its HDF5, SuiteSparse and BLAS global, and wheels bring copies of their own."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.fenics

WORK = """
import os, sys
import arviz, dolfin, h5py, joblib, meshio, numpy as np, cuqipy_aet as aet
assert not sys.getdlopenflags() & os.RTLD_DEEPBIND

def dolfin_files(name):
    square, again = dolfin.UnitSquareMesh(3, 3), dolfin.Mesh()
    with dolfin.XDMFFile(f"{name}.xdmf") as file:
        file.write(square)
    assert aet.mesh.read(f"{name}.xdmf").num_cells == 18
    with dolfin.HDF5File(square.mpi_comm(), f"{name}-own.h5", "w") as file:
        file.write(square, "mesh")
    with dolfin.HDF5File(square.mpi_comm(), f"{name}-own.h5", "r") as file:
        file.read(again, "mesh", False)
    return again.num_cells()

assert dolfin_files("before") == 18
mesh = aet.mesh.unit_disc(5)
inputs = aet.boundary.limited_view(mesh)
cells, phantom = aet.geometry.CellField(mesh), aet.phantom.reference()
data = aet.model.PowerDensityModel(cells, inputs)(phantom)
fenics = aet.model.PowerDensityModel(cells, inputs, backend="fenics")
assert np.allclose(fenics(phantom), data, rtol=0, atol=1e-9)

result = aet.reconstruct(mesh, inputs, data, levels=(4, 8), noise_std=0.1, num_terms=6)
aet.io.save_result("result.nc", result)
assert np.array_equal(aet.io.load_result("result.nc").mean, result.mean)
assert "conductivity" in arviz.from_netcdf("result.nc").groups()

with h5py.File("mesh.mat", "w", userblock_size=512) as file:  # MATLAB's -v7.3
    file["vertices"], file["cells"] = mesh.vertices.T, mesh.cells.T + 1.0
assert aet.mesh.read("mesh.mat").num_cells == mesh.num_cells

meshio.write("disc.xdmf", meshio.Mesh(mesh.vertices, [("triangle", mesh.cells)]))
disc = dolfin.Mesh()
with dolfin.XDMFFile("disc.xdmf") as file:
    file.read(disc)
assert disc.num_cells() == aet.mesh.read("disc.xdmf").num_cells == mesh.num_cells
assert dolfin_files("after") == 18
"""
# A worker imports modules as it unpickles them, so here dolfin comes first.
ON_WORKERS = """
def task(name, model):
    return dolfin_files(name), aet.io.load_result("result.nc").mean, model(phantom)

def start(pickled):
    import dolfin, pickle
    function, *arguments = pickle.loads(pickled)
    return function(*arguments)

from joblib.externals.loky.backend.reduction import dumps
job = joblib.delayed(start)(bytes(dumps((task, "worker", fenics))))
((count, mean, values),) = joblib.Parallel(2)([job])
assert count == 18 and np.array_equal(mean, result.mean) and np.allclose(values, data)
"""


def run(script, folder, **variables):
    command = [sys.executable, "-c", script]
    environment = os.environ | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("order", "more"),
    [
        ("dolfin, cuqipy_aet", ON_WORKERS),
        ("meshio, cuqipy_fenics, arviz, cuqi, cuqipy_aet", ""),
        ("h5py, cuqi, dolfin, cuqipy_aet", ""),
        ("cuqipy_aet, cuqipy_fenics", ""),
    ],
    ids=["dolfin", "cuqipy_fenics", "h5py", "cuqipy_aet"],
)
def test_models_and_files_work_whichever_is_imported_first(tmp_path, order, more):
    run(f"import {order}{WORK}{more}", tmp_path)


@pytest.mark.parametrize(
    "order", ["pythoncdt, cuqipy_aet, dolfin", "dolfin, pythoncdt, cuqipy_aet"]
)
def test_h5py_and_the_mesher_work_silently_before_any_subpackage_is_used(tmp_path, order):
    script = f"""
import {order}, h5py
h5py.File("data.h5", "w")["x"] = [1.0]
mesher = pythoncdt.Triangulation(
    pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
)
mesher.insert_vertices([pythoncdt.V2d(x, y) for x, y in [(0, 0), (1, 0), (0, 1)]])
mesher.erase_super_triangle()
print(mesher.triangles_count(), dolfin.UnitSquareMesh(1, 1).num_cells())
"""
    assert run(script, tmp_path) == "1 2\n"


def test_an_h5py_that_dolfin_has_already_broken_is_explained(tmp_path):
    script = """
import dolfin, pytest
try:
    import h5py
except ValueError:
    with pytest.raises(ImportError, match="Restart Python, and import cuqipy_aet before h5py"):
        import cuqipy_aet
else:  # this h5py is built on dolfin's HDF5
    import cuqipy_aet
"""
    run(script, tmp_path)


def test_dolfin_is_imported_on_first_use_and_compiles_without_a_writable_cache(tmp_path):
    script = """
import sys, cuqipy_aet as aet, cuqipy_aet.fenics
mesh = aet.mesh.unit_disc(2)
aet.model.PowerDensityModel(aet.geometry.CellField(mesh), aet.boundary.limited_view(mesh))
assert not {"dolfin", "cuqipy_fenics", "ufl"} & set(sys.modules)
assert aet.fenics.to_function(mesh, [2.0] * mesh.num_cells)(0.1, 0.1) == 2
"""
    (tmp_path / "file").touch()
    run(script, tmp_path, DIJITSO_CACHE_DIR=str(tmp_path / "file" / "forms"), TMPDIR=str(tmp_path))
    assert list(tmp_path.glob("dijitso-*")) == []
