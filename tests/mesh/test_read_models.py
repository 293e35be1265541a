"""Meshes as the field stores them: every format of meshio, TetGen, EIDORS and iso2mesh."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import cuqipy_aet as aet
from cuqipy_aet.io import read_conductivity, read_data, read_electrodes
from cuqipy_aet.mesh import read

DISC, BOX = aet.mesh.unit_disc(4), aet.mesh.box(2)
LABELS = 1 + (BOX.centroids[:, 0] > 0)
SIGMA = {1: 0.4, 2: 0.1}
SIDES = [np.flatnonzero(BOX.vertices[:, 0] == side) for side in (-1, 1)]
SOLID = ".msh .f3grid .mdpa .cgns .h5m .inp .avs .e .hmf .med .mesh .meshb .bdf .vol .vol.gz .post"


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_cells(sigma, mesh=BOX):
    return sigma(*mesh.centroids.T) if callable(sigma) else sigma


@pytest.mark.parametrize(
    "suffix", [*SOLID.split(), ".su2", ".dat", ".ugrid", ".obj", ".off", ".wkt"]
)
def test_every_format_of_meshio_whole_and_truncated(suffix):
    mesh, kind = (DISC, "triangle") if suffix in (".obj", ".off", ".wkt") else (BOX, "tetra")
    points, path = np.pad(mesh.vertices, [(0, 0), (0, 3 - mesh.dimension)]), Path(f"a{suffix}")
    with np.printoptions(legacy="1.21"):  # or meshio writes "np.int64(27)" into UGRID
        meshio.write(path, meshio.Mesh(points, [(kind, np.array(mesh.cells))]))
    assert_allclose(read(path).centroids, mesh.centroids, atol=1e-6)
    content = path.read_bytes()
    counted = suffix not in (".inp", ".obj")  # these state no counts, so a late cut goes unseen
    for share in (0.1, 0.4, 0.7) if counted else (0.1, 0.4):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=path.name):
            read(path)


@pytest.mark.parametrize(("suffix", "name"), [(".mesh", "medit:ref"), (".vol", "netgen:index")])
def test_the_regions_and_surfaces_of_meshers(suffix, name):
    cells = [("triangle", np.array(BOX.facets.outer[:5])), ("tetra", np.array(BOX.cells))]
    meshio.write(
        f"a{suffix}", meshio.Mesh(BOX.vertices, cells, {}, {name: [np.full(5, 7), LABELS]})
    )
    assert len(read(f"a{suffix}").groups["7"]) == 5
    assert_allclose(read_conductivity(f"a{suffix}", BOX, values=SIGMA), 0.7 - 0.3 * LABELS)


def test_the_sets_and_the_parts_of_abaqus():
    sets = {"all": [np.arange(BOX.num_cells)], "bone": [np.flatnonzero(LABELS == 2)]}
    meshio.write(
        "a.inp", meshio.Mesh(BOX.vertices, [("tetra", np.array(BOX.cells))], cell_sets=sets)
    )
    sigma = read_conductivity("a.inp", BOX, values={"all": 0.4, "bone": 0.1})
    assert_allclose(sigma, 0.7 - 0.3 * LABELS)
    Path("a.inp").write_text(2 * Path("a.inp").read_text())
    with pytest.raises(ValueError, match="several parts"):
        read("a.inp")


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("mesh", [DISC, BOX])
def test_tetgen_and_triangle(mesh, first):
    labels, d, outer = 1 + (mesh.centroids[:, 0] > 0), mesh.dimension, mesh.facets.outer
    for suffix, header, columns in (
        ("node", f"{d} 0 0", [mesh.vertices]),
        ("ele", f"{d + 1} 1", [mesh.cells + first, labels]),
        ("edge" if d == 2 else "face", "1", [outer + first, 3 * (np.arange(len(outer)) < 4)]),
    ):
        rows = np.column_stack([first + np.arange(len(columns[0])), *columns])
        top = f"# made\n{len(rows)} {header}"
        np.savetxt(f"a.1.{suffix}", rows, "%.17g", header=top, footer="# by hand", comments="")
    assert read("a.1.node") == read("a.1.ele") == mesh
    assert_array_equal(read("a.1.node").groups["3"], outer[:4])
    assert_allclose(read_conductivity("a.1.ele", mesh, values=SIGMA), 0.7 - 0.3 * labels)
    Path("a.1.ele").unlink()
    with pytest.raises(ValueError, match=r"a\.1\.ele, which must be beside it"):
        read("a.1.node")


@pytest.mark.parametrize(
    "grid",
    [
        "STRUCTURED_POINTS\nDIMENSIONS 5 4 1\nSPACING 0.2 0.3 1\nORIGIN -0.4 -0.45 0",
        "RECTILINEAR_GRID\nDIMENSIONS 5 4 1\nX_COORDINATES 5 double\n-0.4 -0.2 0 0.2 0.4\n"
        "Y_COORDINATES 4 double\n-0.45 -0.15 0.15 0.45\nZ_COORDINATES 1 double\n0",
    ],
)
def test_grids_of_vtk_9(grid):
    values = np.add.outer(3 * np.arange(4) - 4.5, 0.2 * np.arange(5) - 0.4).ravel() + 9
    Path("a.vtk").write_text(
        f"# vtk DataFile Version 5.1\nvtk output\nASCII\nDATASET {grid}\nPOINT_DATA 20\n"
        f"SCALARS h%2011 double \nLOOKUP_TABLE default\n{' '.join(map(str, values))}\n"
        "METADATA\nINFORMATION 0\n\n"
    )
    data = read_data("a.vtk", DISC)
    assert_allclose(data.values, 9 + data.points @ [1, 10])


def model(mesh=BOX, nodes=SIDES):
    fields = [("nodes", object), ("z_contact", object)]
    electrode = np.array([(each + 1.0, 0.1 * k) for k, each in enumerate(nodes, 1)], fields)
    materials = np.empty(2, object)
    materials[:] = [1.0 + np.flatnonzero((mesh.centroids[:, 0] > 0) == k) for k in (0, 1)]
    arrays = {"nodes": mesh.vertices, "elems": mesh.cells + 1.0, "boundary": mesh.facets.outer + 1}
    return {"type": "fwd_model", **arrays, "electrode": electrode, "mat_idx": materials}


def save_v73(path, content):
    """As MATLAB's -v7.3 stores structs, arrays of them and cell arrays."""

    def store(group, name, value):
        if isinstance(value, dict) or (isinstance(value, np.ndarray) and value.dtype.names):
            inner = group.create_group(name)
            for key in value if isinstance(value, dict) else value.dtype.names:
                store(inner, key, value[key])
                if not isinstance(value, dict):
                    del inner[key].attrs["MATLAB_class"]
        elif isinstance(value, np.ndarray) and value.dtype == object:
            links = [store(file["#refs#"], str(len(file["#refs#"])), each).ref for each in value]
            group.create_dataset(name, data=[links], dtype=h5py.ref_dtype)
            group[name].attrs["MATLAB_class"] = np.bytes_("cell")
        elif not isinstance(value, str):
            group[name] = np.atleast_2d(value).T
            group[name].attrs["MATLAB_class"] = np.bytes_("double")
        return group.get(name)

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in content.items():
            store(file, name, value)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_eidors_models(save):
    save("a.mat", {"img": {"fwd_model": model(), "elem_data": 1.5 * LABELS}, "coarse": model(DISC)})
    with pytest.raises(ValueError, match=r"differ.*variable='img\.fwd_model'"):
        read("a.mat")
    with pytest.raises(ValueError, match=r"variable is 'fine'.*coarse"):
        read("a.mat", variable="fine")
    assert read("a.mat", variable="coarse") == DISC
    mesh = read("a.mat", variable="fwd_model")
    assert mesh == BOX and list(mesh.groups) == ["electrode1", "electrode2"]
    for body, side in (
        (mesh, 1),
        (aet.mesh.refine(mesh), 1),
        (aet.mesh.Mesh(3 * BOX.vertices, BOX.cells), 3),
    ):
        electrodes = read_electrodes("a.mat", body, variable="img")
        assert_allclose(electrodes.centres, [[-side, 0, 0], [side, 0, 0]], atol=1e-12)
        assert_allclose(
            [*electrodes.sizes, *electrodes.contact_impedance], [4 * side**2] * 2 + [0.1, 0.2]
        )
    assert_allclose(
        read_conductivity("a.mat", mesh, values=SIGMA, variable="img"), 0.7 - 0.3 * LABELS
    )
    with pytest.warns(UserWarning, match="order of the mesh's cells"):
        assert_allclose(read_conductivity("a.mat", mesh, variable="img"), 1.5 * LABELS)
    with pytest.raises(ValueError, match="another mesh"):
        read_electrodes("a.mat", aet.mesh.box(3), variable="img")


def test_point_electrodes_and_arrays_of_models():
    models = [model(nodes=[each[:1] for each in SIDES]), model(DISC)]
    array = np.array([tuple(each.values()) for each in models], [(k, object) for k in models[0]])
    savemat("a.mat", {"models": array})
    with pytest.raises(ValueError, match=r"variable='models\(1\)'"):
        read("a.mat")
    assert read("a.mat", variable="models(2)") == DISC
    with pytest.raises(ValueError, match=r"electrode 1 .*point electrode.*width"):
        read_electrodes("a.mat", BOX, variable="models(1)")


def test_iso2mesh_and_older_models():
    node = np.column_stack([BOX.vertices, np.ones(BOX.num_vertices)])
    face = np.column_stack([BOX.facets.outer + 1, np.full(len(BOX.facets.outer), 2)])
    savemat("a.mat", {"node": node, "elem": np.column_stack([BOX.cells + 1, LABELS]), "face": face})
    assert read("a.mat") == BOX and list(read("a.mat").groups) == ["2"]
    for mesh in (BOX, aet.mesh.box(6)):
        sigma = on_cells(read_conductivity("a.mat", mesh, values=SIGMA), mesh)
        clear = np.abs(mesh.centroids[:, 0]) > 0.4
        assert_allclose(sigma[clear], np.where(mesh.centroids[clear, 0] > 0, 0.1, 0.4))
    for mesh in (BOX, DISC):
        savemat(
            "b.mat", {"vtx": mesh.vertices, "simp": mesh.cells + 1, "srf": mesh.facets.outer + 1}
        )
        assert read("b.mat") == mesh
