"""Values that come in one file with their mesh."""

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.io import read_data

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*split:UserWarning"),
    pytest.mark.usefixtures("here"),
]

FILES = [
    ("a.vtu", {}),
    ("a.vtu", {"binary": False}),
    ("a.vtk", {}),
    ("a.xdmf", {}),
    ("a.xdmf", {"data_format": "XML"}),
    ("a.xdmf", {"data_format": "Binary"}),
]
# The first point is unused, and the last repeats another.
POINTS = np.array([[9, 9], [0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1.5], [1, 1]]) @ np.eye(2, 3)
CELLS = [("line", [[1, 2]]), ("quad", [[1, 2, 3, 4]]), ("triangle", [[2, 6, 5], [2, 6, 7]])]


@pytest.mark.parametrize(("name", "options"), FILES)
def test_values_follow_what_the_mesh_reader_changes(name, options):
    on_cells = {"power": [[9.0], [1.0], [2.0, 3.0]]}
    meshio.Mesh(POINTS, CELLS, {"h11": POINTS @ [1, 10, 0]}, on_cells).write(name, **options)
    mesh = aet.mesh.read(name)
    data = read_data(name, mesh)
    assert data.points == "vertices"
    assert_allclose(data.values, mesh.vertices @ [1, 10])
    data = read_data(name, mesh, columns={"h11": "power"})
    assert data.points is None
    assert_array_equal(data.values, [1, 1, 2, 3])
    other = aet.mesh.Mesh([[-1, -1], [5, -1], [-1, 5]], [[0, 1, 2]])
    data = read_data(name, other, columns={"h11": "power"})
    assert_allclose([data.points[0], data.values[:2]], [[0.5, 0.5], [1, 2]])


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf"])
def test_split_volumes(name):
    corners = [[0, 0], [1, 0], [1, 1], [0, 1]]
    points = [[*xy, z] for z in (0.0, 1.0) for xy in corners] + [[0.5, 0.5, 2]]
    cells = [("hexahedron", [range(8)]), ("quad", [range(4)]), ("pyramid", [range(4, 9)])]
    meshio.Mesh(points, cells, cell_data={"h11": [[1.0], [9.0], [2.0]]}).write(name)
    mesh = aet.mesh.read(name)
    assert_array_equal(read_data(name, mesh).values, 1 + (mesh.centroids[:, 2] > 1))


def test_doubts_are_settled_by_options(scan):
    mesh, name = scan.mesh, "a.vtu"
    points, cells = mesh.vertices @ np.eye(2, 3), [("triangle", mesh.cells[::-1])]
    h = scan.field(*mesh.centroids.T)
    meshio.Mesh(points, cells, {"h11": points[:, 0]}, {"h11": [h[::-1]]}).write(name)
    with pytest.raises(ValueError, match=r"h11 on the cells; h11 on the vertices. Give at="):
        read_data(name, mesh)
    assert_array_equal(read_data(name, mesh, at="cells").values, h)
    meshio.Mesh(points, cells, {"flux": points}).write(name)
    with pytest.raises(ValueError, match=r"point data: flux:0, flux:1, flux:2.*columns="):
        read_data(name, mesh)
    assert_array_equal(read_data(name, mesh, columns={"h11": "flux:1"}).values, points[:, 1])


def test_time_steps_and_links(scan):
    mesh, ones = scan.mesh, np.ones(scan.mesh.num_vertices)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(mesh.vertices, [("triangle", mesh.cells)])
        for step in (1, 2):
            writer.write_data(step, point_data={"h11": step * ones})
    with pytest.raises(ValueError, match="h11@1 and h11@2 each stand for h11"):
        read_data("a.xdmf", mesh)
    assert_array_equal(read_data("a.xdmf", mesh, columns={"h11": "h11@2"}).values, 2 * ones)
    with h5py.File("a.h5", "a") as file:
        del file["data2"]
        file["data2"] = h5py.ExternalLink("b.h5", "h11")
    with pytest.raises(ValueError, match="is a link"):
        read_data("a.xdmf", mesh)


def test_a_vtk_image(scan):
    low = scan.axis[0]
    header = f"DIMENSIONS 40 40 1\nORIGIN {low} {low} 0\nSPACING 0.0625 0.0625 1\nPOINT_DATA 1600\n"
    header = f"# vtk DataFile Version 3.0\nscan\nASCII\nDATASET STRUCTURED_POINTS\n{header}"
    header += "SCALARS h11 double 1\nLOOKUP_TABLE default"
    np.savetxt("a.vtk", scan.image, header=header, comments="")
    scan.check(read_data("a.vtk", scan.mesh))
