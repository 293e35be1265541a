import struct

import meshio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cuqipy_aet._formats import files
from cuqipy_aet.boundary import arc_by_group
from cuqipy_aet.mesh import Mesh, read, unit_disc

DISC = unit_disc(2)
P, T = DISC.vertices, DISC.cells
SPACE = np.column_stack([P, np.zeros(len(P))])
SQUARE = Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])

# Node 1 is unused. Each triangle is listed for two physical surfaces.
GMSH2 = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 5 "Γ one"\n1 6 "right"\n2 5 "right"\n$EndPhysicalNames
$Nodes\n5\n1 9 9 0\n2 0 0 0\n3 1 0 0\n4 1 1 0\n7 0 1 0\n$EndNodes
$Elements\n8\n1 15 2 0 1 1\n2 1 2 5 1 2 3\n3 1 2 5 2 3 4\n4 1 2 6 2 3 4
5 2 2 5 1 2 3 4\n6 2 2 8 1 2 3 4\n7 2 2 5 1 2 4 7\n8 2 2 8 1 2 4 7\n$EndElements
"""
# Curve 2 is in two physical groups, and the surface in none.
GMSH4 = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 5 "Γ one"\n1 6 "right"\n$EndPhysicalNames
$Entities\n1 2 1 0\n1 0 0 0 0\n1 0 0 0 1 0 0 1 5 2 1 -2\n2 1 0 0 1 1 0 2 5 6 0
1 0 0 0 1 1 0 0 0\n$EndEntities
$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes
$Elements\n3 4 1 4\n1 1 1 1\n1 1 2\n1 2 1 1\n2 2 3\n2 1 2 2\n3 1 2 3\n4 1 3 4\n$EndElements
"""


def binary_gmsh4():
    return b"".join(
        [
            b"$MeshFormat\n4.1 1 8\n" + struct.pack("=i", 1) + b"\n$EndMeshFormat\n",
            GMSH4[GMSH4.index("$PhysicalNames") : GMSH4.index("1 2 1 0")].encode(),
            struct.pack("=4Qi3dQ", 1, 2, 0, 0, 1, 0, 0, 0, 0),
            struct.pack("=i6dQiQ2i", 1, *[0] * 6, 1, 5, 2, 1, -2),
            struct.pack("=i6dQ2iQ", 2, *[0] * 6, 2, 5, 6, 0),
            b"\n$EndEntities\n$Nodes\n",
            struct.pack("=4Q3i5Q", 1, 4, 1, 4, 2, 1, 0, 4, 1, 2, 3, 4),
            np.column_stack([SQUARE.vertices, np.zeros(4)]).tobytes(),
            b"\n$EndNodes\n$Elements\n" + struct.pack("=4Q", 3, 4, 1, 4),
            struct.pack("=3i4Q3i4Q", 1, 1, 1, 1, 1, 1, 2, 1, 2, 1, 1, 2, 2, 3),
            struct.pack("=3i9Q", 2, 1, 2, 2, 3, 1, 2, 3, 4, 1, 3, 4),
            b"\n$EndElements\n",
        ]
    )


def write(path, kind, points, cells, **options):
    getattr(meshio, kind).write(str(path), meshio.Mesh(points, cells), **options)
    return path


@pytest.mark.parametrize(
    "content",
    [
        GMSH2.encode(),
        GMSH4.encode(),
        binary_gmsh4(),
        GMSH4.replace("\n", "\r\n").encode("utf-8-sig"),
        GMSH2.encode("utf-16"),
    ],
    ids=["2", "4", "binary", "windows", "utf-16"],
)
def test_physical_curves(tmp_path, content):
    (tmp_path / "a.msh").write_bytes(content)
    mesh = read(tmp_path / "a.msh")
    assert mesh == SQUARE
    assert set(mesh.groups) == {"5", "6", "Γ one", "right"}
    assert_array_equal(mesh.groups["right"], [[1, 2]])
    for name in (5, "Γ one"):
        assert_array_equal(arc_by_group(mesh, name).vertices, [0, 1, 2])


def test_gmsh_spells_version_four_without_a_zero(tmp_path):
    path = write(tmp_path / "a.msh", "gmsh", SPACE, [("triangle", T)], fmt_version="4.0")
    path.write_bytes(path.read_bytes().replace(b"4.0 1", b"4 1"))
    assert read(path) == DISC


def parametric_gmsh(version, binary):
    """The square with a node on a point, two on a curve and one on the surface."""

    def row(layout, *values):
        if binary:
            return struct.pack("=" + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *rows):
        return b"$%b\n%b%b$End%b\n" % (name, b"".join(rows), b"\n" * binary, name)

    start = section(b"MeshFormat", f"{version} {binary:d} 8\n".encode(), row("i", 1) * binary)
    blocks = {0: [1], 1: [2, 3], 2: [4]}
    place = {tag: [*SQUARE.vertices[tag - 1].tolist(), 0] for tag in range(1, 5)}
    if version == "2.2":
        nodes = [
            row("idddii" + "d" * dim, tag, *place[tag], dim, 1, *[0.5] * dim)
            for dim, tags in blocks.items()
            for tag in tags
        ]
        cells = row("15i", 2, 2, 2, 1, 1, 1, 1, 2, 3, 2, 1, 1, 1, 3, 4)
        cells = cells if binary else b"1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4\n"
        nodes = section(b"ParametricNodes", b"4\n", *nodes)
        return start + nodes + section(b"Elements", b"2\n", cells)
    old = version == "4.0"
    nodes = [row("2Q", 3, 4) if old else row("4Q", 3, 4, 1, 4)]
    for dim, tags in blocks.items():
        nodes.append(row("3iQ", *((1, dim) if old else (dim, 1)), int(dim > 0), len(tags)))
        nodes += [row("Q", tag) for tag in tags if not old]
        layout = "i" * old + "d" * (3 + dim)
        nodes += [row(layout, *[tag] * old, *place[tag], *[0.5] * dim) for tag in tags]
    cells = [row("2Q", 1, 2), row("3iQ", 1, 2, 2, 2), row("4i", 1, 1, 2, 3), row("4i", 2, 1, 3, 4)]
    if not old:
        cells = [row("4Q3i9Q", 1, 2, 1, 2, 2, 1, 2, 2, 1, 1, 2, 3, 2, 1, 3, 4)]
    return start + section(b"Nodes", *nodes) + section(b"Elements", *cells)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_parametric_nodes(tmp_path, version, binary):
    (tmp_path / "a.msh").write_bytes(parametric_gmsh(version, binary))
    assert read(tmp_path / "a.msh") == SQUARE


def test_a_partitioned_mesh_keeps_its_physical_curves(tmp_path):
    parts = (
        "$PartitionedEntities\n2\n0\n0 2 0 0\n7 1 1 1 1 0 0 0 1 0 0 1 5 0\n"
        "8 1 2 1 2 1 0 0 1 1 0 2 5 6 0\n$EndPartitionedEntities\n$Nodes"
    )
    text = GMSH4.replace("$Nodes", parts).replace("\n1 1 1 1\n", "\n1 7 1 1\n")
    (tmp_path / "a.msh").write_text(text.replace("\n1 2 1 1\n", "\n1 8 1 1\n"), encoding="utf-8")
    assert_array_equal(arc_by_group(read(tmp_path / "a.msh"), "Γ one").vertices, [0, 1, 2])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", '(0 "Fluent")', "ANSYS Fluent"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "version 1"),
        ("a.msh", GMSH2.replace("2.2", "3"), "version 3"),
        ("a.msh", GMSH2[:35] + "$NodeData\n$EndNodeData\n", "values but no mesh"),
        ("a.vtk", "# vtk DataFile Version 5.1\nt\nASCII\nDATASET POLYDATA\n", "polygonal data"),
        ("a.vtu", '<VTKFile type="UnstructuredGrid" compressor="vtkLZ4"/>', "packed with vtkLZ4"),
        ("a.vtu", '<VTKFile type="ImageData"/>', "no unstructured grid"),
        ("a.xml", '<dolfin><function_data size="0"/></dolfin>', "dolfin values"),
        ("a.xdmf", '<Xdmf Version="3.0"><Domain/></Xdmf>', "no grid with a topology"),
    ],
    ids=range(9),
)
def test_whole_files_are_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=cause) as caught:
        read(tmp_path / name)
    assert "truncated" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", GMSH2.replace("$Nodes\n5", "$Nodes\n900000000"), "limits are"),
        ("a.ply", "ply\nformat ascii 1.0\n", "ends before end_header"),
        ("a.vtu", "hello", "not in vtu format"),
        ("a.mat", "# Created by Octave\n" * 20, "-v7"),
        ("a.step", "hello", "no supported mesh format"),
    ],
    ids=range(6),
)
def test_wrong_files(tmp_path, name, content, message):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name)


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "a.msh")
    with pytest.raises(IsADirectoryError):
        read(tmp_path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    (tmp_path / "a.msh").write_bytes(GMSH2.encode())
    with pytest.raises(ValueError, match="the limit is 100"):
        read(tmp_path / "a.msh")
