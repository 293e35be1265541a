import base64
import gzip
import struct
import zlib

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from cuqipy_aet._formats import files
from cuqipy_aet.mesh import read, unit_disc

DISC = unit_disc(2)
P, T = DISC.vertices, DISC.cells
SPACE = np.column_stack([P, np.zeros(len(P))])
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
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(zlib, "decompressobj", None)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 1,000"):
        read(path)


@pytest.mark.parametrize("compression", [None, "lzma"])
def test_other_vtu_compressors(tmp_path, compression):
    options = {"compression": compression, "header_type": "UInt64"}
    assert read(write(tmp_path / "a.vtu", "vtu", SPACE, [("triangle", T)], **options)) == DISC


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
