import base64
import gzip
import struct
import zlib

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from cuqipy_aet import _reading
from cuqipy_aet.boundary import arc_by_group
from cuqipy_aet.mesh import Mesh, read, unit_disc

DISC = unit_disc(2)
P, T = DISC.vertices, DISC.cells
SPACE = np.column_stack([P, np.zeros(len(P))])
SQUARE = Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
WRITERS = [
    *(
        (".msh", "gmsh", {"fmt_version": version, "binary": binary})
        for version in ("2.2", "4.0", "4.1")
        for binary in (False, True)
    ),
    *(
        (f".{kind}", kind, {"binary": binary})
        for kind in ("vtk", "vtu", "ply", "stl")
        for binary in (False, True)
    ),
    (".vtk", "vtk", {"fmt_version": "4.2", "binary": False}),
    (".xdmf", "xdmf", {"data_format": "XML"}),
    (".XDMF", "xdmf", {"data_format": "HDF"}),
    (".xml", "dolfin", {}),
]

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


@pytest.mark.parametrize(("suffix", "kind", "options"), WRITERS)
def test_formats_whole_and_truncated(tmp_path, capfd, suffix, kind, options):
    path = write(tmp_path / f"disc{suffix}", kind, SPACE, [("triangle", T)], **options)
    capfd.readouterr()
    mesh, content = read(path), path.read_bytes()
    assert_allclose(mesh.vertices[mesh.cells], P[T], atol=1e-6)
    assert mesh.num_vertices == DISC.num_vertices
    for size in range(0, len(content) - 1, len(content) // 25):
        path.write_bytes(content[:size])
        try:
            assert read(path) == mesh  # only something after the cells is lost
        except ValueError as error:
            assert path.name in str(error)
    assert capfd.readouterr() == ("", "")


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


def vtu(pieces, encoding, *, declared=None):
    """A compressed file; its offsets are padded, as dolfin's are."""
    encode, appended, text = bytes if encoding == "raw" else base64.b64encode, b"", b""

    def array(name, kind, values):
        nonlocal appended
        content = np.asarray(values, dtype=kind.lower()).tobytes()
        packed = zlib.compress(content)
        header = struct.pack("=4I", 1, declared or len(content), 0, len(packed))
        start = f'<DataArray Name="{name}" type="{kind}" format='.encode()
        if encoding == "inline":
            return start + b'"binary">\n' + encode(header) + encode(packed) + b"\n</DataArray>"
        offset, appended = len(appended), appended + encode(header) + encode(packed)
        return start + b'"appended" offset="%d  "/>' % offset

    for points, cells in pieces:
        text += b'<Piece NumberOfPoints="%d" NumberOfCells="%d">' % (len(points), len(cells))
        text += b"<Points>" + array("Points", "Float64", points) + b"</Points><Cells>"
        text += array("connectivity", "Int32", cells) + array("types", "UInt8", [5] * len(cells))
        text += array("offsets", "Int32", [*range(3, cells.size + 1, 3), 0]) + b"</Cells></Piece>"
    tail = b'<AppendedData encoding="%b">\n _%b\n</AppendedData>' % (encoding.encode(), appended)
    return (
        b'<VTKFile type="UnstructuredGrid" compressor="vtkZLibDataCompressor"><UnstructuredGrid>'
        b"%b</UnstructuredGrid>%b</VTKFile>" % (text, tail * bool(appended))
    )


@pytest.mark.parametrize("encoding", ["inline", "base64", "raw"])
def test_compressed_vtu_in_pieces_and_past_the_limit(tmp_path, monkeypatch, encoding):
    path, pieces = tmp_path / "a.vtu", [(SPACE, T[:6]), (SPACE, T[6:])]
    path.write_bytes(vtu(pieces, encoding, declared=8))
    with pytest.raises(ValueError, match="does not unpack to the size that it declares"):
        read(path)
    path.write_bytes(vtu(pieces, encoding))
    mesh = read(path)
    assert_allclose(mesh.vertices[mesh.cells], P[T])
    monkeypatch.setattr(_reading, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(zlib, "decompressobj", None)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 1,000"):
        read(path)


@pytest.mark.parametrize("compression", [None, "lzma"])
def test_other_vtu_compressors(tmp_path, compression):
    options = {"compression": compression, "header_type": "UInt64"}
    assert read(write(tmp_path / "a.vtu", "vtu", SPACE, [("triangle", T)], **options)) == DISC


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


def test_an_unused_first_vertex_does_not_make_a_file_one_based(tmp_path):
    points = [[5, 0, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]]
    mesh = read(write(tmp_path / "a.vtu", "vtu", points, [("triangle", [[1, 2, 3]])]))
    assert_array_equal(mesh.vertex_map, [-1, 0, 1, 2])


def test_dolfin_files_compressed_and_beside_other_files(tmp_path):
    path = write(tmp_path / "a.xml", "dolfin", P, [("triangle", T)])
    (tmp_path / "a_facet_region.xml").write_text("<dolfin/>")
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert read(path) == read(tmp_path / "a.xml.gz") == DISC


def test_xdmf_time_series_and_a_lost_hdf5_file(tmp_path):
    with meshio.xdmf.TimeSeriesWriter(tmp_path / "a.xdmf", data_format="XML") as writer:
        writer.write_points_cells(P, [("triangle", T)])
        writer.write_data(0.0, point_data={"u": P[:, 0]})
    assert read(tmp_path / "a.xdmf") == DISC
    write(tmp_path / "b.xdmf", "xdmf", P, [("triangle", T)])
    (tmp_path / "b.h5").unlink()
    with pytest.raises(ValueError, match=r"b\.h5, which must be beside it"):
        read(tmp_path / "b.xdmf")


def test_a_dart_shaped_quadrilateral_is_split_inside(tmp_path):
    points = [[0, 0, 0], [2, 0, 0], [0.5, 0.5, 0], [0, 2, 0], [1, -1, 0]]
    cells = [("line", [[0, 3]]), ("quad", [[1, 2, 3, 0]]), ("triangle", [[0, 4, 1]])]
    with pytest.warns(UserWarning, match="1 quadrilaterals"):
        assert_allclose(read(write(tmp_path / "a.vtu", "vtu", points, cells)).areas, [0.5, 0.5, 1])


def test_quadratic_cells(tmp_path):
    points = np.vstack([SPACE, ((SPACE[T] + SPACE[np.roll(T, -1, 1)]) / 2).reshape(-1, 3)])
    cells = np.hstack([T, len(P) + np.arange(T.size).reshape(-1, 3)])
    savemat(tmp_path / "a.mat", {"Nodes": points.T, "Elements": cells.T + 1})
    write(tmp_path / "a.vtu", "vtu", points, [("triangle6", cells)])
    for name in ("a.mat", "a.vtu"):
        with pytest.warns(UserWarning, match="corner vertices"):
            assert read(tmp_path / name) == DISC


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("tetra", [[0, 1, 2, 2]]), ("tetra", [[0, 1, 2, 3]])], "zero volume"),
        ([("line", [[0, 1]])], "no triangles"),
        ([("triangle", [[0, 1, 2], [0, 1, 3]])], "not flat"),
        ([("triangle", [[1, 2, 4]])], "vertex that the file lacks"),
    ],
)
def test_unsuitable_cells(tmp_path, cells, message):
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path / "a.vtu", "vtu", np.eye(4)[:, :3], cells))


def save_hdf5(path, arrays):
    """The layout of MATLAB's -v7.3."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            for field, array in value.items() if isinstance(value, dict) else [("", value)]:
                file[f"{name}/{field}".strip("/")] = np.atleast_2d(array).T


SAVERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "b.mat": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "arrays",
    [
        {"vertices": P, "cells": T, "t": np.ones((4, 4))},
        {"Nodes": SPACE.T, "Elements": T + 1.0},
        {"p": P.T, "e": np.ones((7, 12)), "t": np.vstack([T.T + 1, np.ones(len(T))])},
        {"p": P.T, "t": np.vstack([T.T + 1, np.full(len(T), 19)])},
        {"V": P, "F": (T.T + 1).astype(np.uint8)},
        {"x": P[:, 0], "y": P[:, 1], "tri": T + 1},
    ],
)
def test_arrays(tmp_path, name, arrays):
    SAVERS[name](tmp_path / name, arrays)
    assert read(tmp_path / name) == DISC


@pytest.mark.parametrize("name", ["a.mat", "b.mat"])
def test_structs(tmp_path, name):
    SAVERS[name](tmp_path / name, {"model": {"nodes": P, "elems": T + 1}})
    assert read(tmp_path / name) == DISC


def test_four_columns_may_be_quadrilaterals(tmp_path):
    points = [[x, y] for y in range(2) for x in range(3)]
    np.savez(tmp_path / "a.npz", nodes=points, elements=[[1, 2, 5, 4], [2, 3, 6, 5]])
    with pytest.warns(UserWarning, match="2 quadrilaterals"):
        assert_allclose(read(tmp_path / "a.npz").areas, [0.5] * 4)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"p": P, "other": T}, r"no matrix of cells.*other \(24, 3\)"),
        ({"nodes": P, "points": 2 * P, "cells": T}, "nodes and points differ"),
        ({"p": np.eye(4)[:, :3], "t": [[1, 2, 3, 4] * 2]}, "hexahedra"),
        ({"p": P, "t": np.ones((9, 5))}, r"shape \(9, 5\)"),
    ],
)
def test_unsuitable_arrays(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.npz")


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", p=P, t=T, extra=np.array([Trap()]))
    assert read(tmp_path / "a.npz") == DISC
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_and_oversized_arrays(tmp_path, monkeypatch, name):
    path = tmp_path / name
    SAVERS[name](path, {"p": P, "t": T, "padding": np.zeros(10**4)})
    with monkeypatch.context() as patch:
        patch.setattr(_reading, "MAX_UNPACKED_BYTES", 50_000)
        with pytest.raises(ValueError, match="unpacks to more than the limit of 50,000"):
            read(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", '(0 "Fluent")', "ANSYS"),
        ("a.msh", GMSH2.replace("$Nodes\n5", "$Nodes\n900000000"), "limits are"),
        ("a.ply", "ply\nformat ascii 1.0\n", "ends before end_header"),
        ("a.vtu", "hello", "not in vtu format"),
        ("a.mat", "# Created by Octave\n" * 20, "-v7"),
        ("a.step", "hello", "no supported mesh format"),
    ],
    ids=range(7),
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
    monkeypatch.setattr(_reading, "MAX_FILE_BYTES", 100)
    (tmp_path / "a.msh").write_bytes(GMSH2.encode())
    with pytest.raises(ValueError, match="the limit is 100"):
        read(tmp_path / "a.msh")
