from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import cuqipy_aet as aet
from cuqipy_aet.io import read_conductivity

pytestmark = pytest.mark.usefixtures("here")

PLACE = {"spacing": 1 / 16, "origin": "center", "axes": "yx"}
SQUARE = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n2\n2 5 "Lung é"\n2 6 "heart"\n$EndPhysicalNames
$Entities\n0 0 2 0\n1 0 0 0 1 1 0 1 6 0\n2 0 0 0 1 1 0 1 5 0\n$EndEntities
$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes
$Elements\n2 2 1 2\n2 1 2 1\n1 1 2 3\n2 2 2 1\n2 1 3 4\n$EndElements
"""


def test_cell_values(scan):
    mesh = scan.mesh
    sigma = scan.field(*mesh.centroids.T)
    np.save("a.npy", sigma)
    np.savetxt("a.txt", sigma, header="σ (S/m)", encoding="utf-8")
    np.savetxt("a.csv", np.column_stack([mesh.centroids, sigma])[::-1], header="x y mean")
    points = mesh.vertices @ np.eye(2, 3)
    meshio.Mesh(points, [("triangle", mesh.cells)], cell_data={"k": [sigma]}).write("a.vtu")
    for file in ("a.npy", "a.txt", "a.csv", "a.vtu"):
        assert_array_equal(read_conductivity(file, mesh), sigma)
    inputs = aet.boundary.from_functions(mesh, lambda x, y: x)
    data = aet.testproblem.simulate(mesh, sigma, inputs)
    assert_array_equal(aet.testproblem.simulate(mesh, Path("a.npy"), inputs), data)
    other = aet.mesh.Mesh(0.9 * mesh.vertices, mesh.cells)
    assert_allclose(read_conductivity("a.vtu", other)(*mesh.centroids.T), sigma)
    with pytest.raises(ValueError, match="does not cover"):
        read_conductivity("a.vtu", mesh, length_scale=0.4)
    np.savetxt("a.txt", sigma * (np.arange(len(sigma)) != 3), header="sigma")
    with pytest.raises(ValueError, match=r"must be positive.*first 0 in line 5"):
        read_conductivity("a.txt", mesh)


@pytest.mark.parametrize("outside", [0, np.nan, -1])
def test_an_image_is_a_function(scan, outside):
    image = np.where(scan.inside, scan.image, outside)
    np.save("a.npy", image)
    sigma = read_conductivity("a.npy", scan.mesh, **PLACE)
    assert_array_equal(sigma(scan.x, scan.y)[scan.inside], image[scan.inside])
    assert sigma(*scan.mesh.vertices.T).min() > 5
    for array, scale, message in [
        (image.T, 1, "does not cover"),
        (image[12:-12, 12:-12], 1, "does not cover"),
        (image, 1e-3, "does not cover"),
        (image, 1e3, "other units"),
        (np.where(np.hypot(scan.x, scan.y) < 0.1, 0, image), 1, r"positive.*first 0 in .*\(-0.0"),
    ]:
        np.save("a.npy", array)
        with pytest.raises(ValueError, match=message):
            read_conductivity("a.npy", scan.mesh, length_scale=scale, **PLACE)


def test_an_image_of_labels(scan):
    labels = scan.inside * (1 + (scan.x > 0.3))
    Image.fromarray(labels.astype("u1")).save("a.png")
    Image.fromarray(np.uint8([[255] * 3, [255, 0, 0], [0, 0, 255]])[labels]).save("b.png")
    Path("a.csv").write_text("Tissue;Label;Conductivity (S/m)\nair;0;0\nfat;1;0,5\nblood;2;2\n")
    for file, values in [("a.png", "a.csv"), ("b.png", {"#ff0000": 0.5, 255: 2})]:
        sigma = read_conductivity(file, scan.mesh, values=values, **PLACE)
        assert_array_equal(sigma([0, 0.5], 0.1), [0.5, 2])
    for values, message in [
        ({1: 1}, r"label\(s\) 2 lie in the body.*Add them to values"),
        ({1: 1, 2: 0}, "label 2 .*must be positive"),
        ({"fat": 1}, "'fat' in values is unknown"),
        (None, "PNG image.*give values"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_conductivity("a.png", scan.mesh, values=values, **PLACE)
    Path("a.csv").write_text("label,conductivity\n1,1\n2,2\n1,3\n")
    with pytest.raises(
        ValueError, match=r"The label 1 has two values, 1 and, in line 4 of a.csv, 3"
    ):
        read_conductivity("a.png", scan.mesh, values="a.csv", **PLACE)


def test_physical_surfaces():
    Path("a.msh").write_text(SQUARE, "utf-8")
    Path("a.csv").write_text("label,sigma\nlung\xa0e\u0301,0.25\n6,2\n", "utf-8")
    mesh = aet.mesh.read("a.msh")
    assert_array_equal(read_conductivity("a.msh", mesh, values="a.csv"), [2, 0.25])
    with pytest.raises(ValueError, match="one of the names Lung é, heart"):
        read_conductivity("a.msh", mesh, values={"liver": 1})
    with pytest.raises(ValueError, match="no array conductivity"):
        read_conductivity("a.msh", mesh)
    np.savez("a.npz", x=[0, 1], y=[0, 1], labels=[[1, 2], [2, 1]])
    with pytest.raises(ValueError, match="For labels, give values"):
        read_conductivity("a.npz", mesh)
