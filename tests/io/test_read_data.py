import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from cuqipy_aet._formats import files
from cuqipy_aet.io import read_data, write_data
from cuqipy_aet.mesh import Mesh, unit_disc

MESH = unit_disc(3)
HEADER = "x,y,h11,h12,h22\n"
ROWS = "0.5,-0.25,1.5,-0.125,2\n-0.5,0.25,-1e-3,,1234.5\n0,0.75,3,0.5,1.25\n"
CLEAN = HEADER + ROWS
POINTS = [[0.5, -0.25], [-0.5, 0.25], [0, 0.75]]
VALUES = [1.5, -1e-3, 3, -0.125, np.nan, 0.5, 2, 1234.5, 1.25]


@pytest.fixture
def load(tmp_path):
    def load(content, mesh=MESH, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, mesh, **options)

    return load


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Größe in µW\n" + CLEAN).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last break": CLEAN.rstrip(),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": each_line(lambda s: '"' + s.replace(",", '","') + '"').replace(
        ".", ","
    ),
    "both marks": CLEAN.replace(",", ";").replace("0.", "0,"),
    "title": "Measured h11 at x y\nQuantity,h11\nRows,3\n\n" + CLEAN,
    "units row": HEADER + "m,m,W/m²,[W/m²],1/s\n" + ROWS,
    "labels": "X (m), y [m], H_11, h_{21}, h_2_2 (W)\n" + ROWS,
    "reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "other columns": each_line(lambda line: f'#1,"a, b",{line},,'),
    "empty rows": CLEAN.replace("\n", "\n \n,,,,\n"),
    "comments": HEADER + "# first run\n" + ROWS + "% done, really\n",
    "savetxt": "# " + HEADER + ROWS.replace(",,", ",nan,").replace(",", " "),
    "comsol": "% Nodes: 3\n% x  y  h11 (W)  h12 (W)  h22 (W)\n"
    + ROWS.replace(",,", ",NaN,").replace(",", "   "),
    "minus sign": CLEAN.replace("-", "−").replace(",,", ",#N/A,"),
    "full-width digits": CLEAN.replace("-0.125", "－０．１２５"),
    "missing outside": CLEAN + "9,9,,NaN,NA\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_tables_as_people_save_them(load, name):
    data = load(SPELLINGS[name])
    assert_array_equal(data.points, POINTS)
    assert_array_equal(data.values, VALUES)
    assert repr(data) == "PowerDensities(2 inputs, 3 points, 1 missing)"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (ROWS, "No header names a column h11"),
        (CLEAN + CLEAN, "Line 5, 'x,y,h11,h12,h22', repeats the header"),
        (HEADER + CLEAN, "Line 2.*repeats the header"),
        ("x,y,h11\n0,0,1\n" + CLEAN, "Line 2.*above the header"),
        ("x,y,h11,H_11\n0,0,1,2", "'h11' and 'H_11' in line 1"),
        ("x,y,h11,h12,h21\n" + ROWS, "'h12' and 'h21'"),
        ("x,y,h11,h33\n0,0,1,2", "line 1 has only h11, h33 and lacks h22. Add"),
        (HEADER + "0,0,1,,\n", "has only h11 and lacks h22.*smaller num_inputs"),
        ("x,y,h00,h01,h11\n" + ROWS, "numbered from 1"),
        ("h11\nabout 2\n" + "1\n" * 54, "line 2 is 'about 2'"),
        ("x,h11\n0,1", "x but no y"),
        (HEADER + "0,0,1\n" + ROWS, "Line 2, '0,0,1', has 3 cell"),
        ("x,y,h11\n0,5,0,5,1,5\n", "decimal commas"),
        (CLEAN + "0.1,0.", "Line 5.*truncated"),
        (CLEAN + '0,0,1,1,"1', "Line 5.*truncated"),
        (CLEAN + "\0\0\0", "Line 5.*truncated"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (CLEAN.replace("1.25", "-Inf"), "h22 in line 4 is '-Inf', which is infinite"),
        (CLEAN.replace("1.25", "1e999"), "infinite"),
        (CLEAN.replace("1.25", "1.2 W"), "h22 in line 4 is '1.2 W', which is not a number"),
        (CLEAN.replace("1.25", "1_2"), "not a number"),
        (CLEAN.replace("1.25", '"1\n2"'), "line 5.*not a number"),
        (HEADER + "#DIV/0!,0,1,1,1\n", "x in line 2 is '#DIV/0!'"),
        (CLEAN + ",0,1,1,1\n", "x is empty or NaN in line 5"),
        ("x,y,h11\n0,0,\n", "Every value"),
        ("x [m],y [mm],h11\n0,0,1\n", "same unit"),
        ("x,y,z,h11\n0,0,0,1\n0.5,0,1,1\n", "not in one plane"),
        (CLEAN + "1,0.9,1,1,1\n", r"1 of 4 points lie outside the mesh, first \(1, 0.9\)"),
        ("h11\n1\n2\n", "2 rows and the mesh has 54 cells and 37 vertices"),
        (b"PK\3\4 a workbook", "Save it as CSV"),
    ],
)
def test_bad_tables(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [("x\ty\th11\n0\t0\t1,234\n", 1234, 1.234), ("x;y;h11\n0;0;-1.234\n", -1.234, -1234)],
)
def test_ambiguous_numbers_need_the_option(load, content, point, comma):
    with pytest.raises(ValueError, match=r"line 2 is '-?1.234', which is ambiguous.*decimal="):
        load(content)
    assert load(content, decimal=".").values == [point]
    assert load(content, decimal=",").values == [comma]


def test_other_cells_settle_the_decimal_mark_but_mixed_marks_do_not(load):
    assert load("x;y;h11\n" + "0;0;1,234\n" * 2500 + "0,5;0;1\n").values[0] == 1.234
    for cell in ("1.234", "1.234,0"):
        with pytest.raises(ValueError, match="decimal="):
            load(f"x;y;h11\n0,5;0;{cell}\n")
        assert load(f"x;y;h11\n0,5;0;{cell}\n", decimal=",").values == [1234]
    with pytest.raises(ValueError, match="does not fit decimal=','"):
        load(CLEAN, decimal=",")


def test_a_cut_in_the_last_number_and_an_empty_column_are_reported(load):
    with pytest.warns(UserWarning, match="truncated: line 13 ends in '1.25'"):
        load(("x,y,h11\n" + "0,0,1.25e-05\n" * 12)[:-5])
    with pytest.warns(UserWarning, match="h12 is missing"):
        load(HEADER + "0,0,1,,1\n")


def test_unmeasured_pairs_are_missing_values(load):
    with pytest.warns(UserWarning, match="lacks h12, taken as not measured"):
        data = load("x,y,h11,h22\n0,0,1,2\n0,0.5,3,4\n")
    assert data.num_inputs == 2
    assert_array_equal(data.values, [1, 3, np.nan, np.nan, 2, 4])
    with pytest.warns(UserWarning, match="lacks h12, h23, taken"):
        data = load("x,y,h33,h13,h22,h11\n0,0,4,3,2,1\n")
    assert_array_equal(data.values, [1, np.nan, 3, 2, np.nan, 4])


def test_unmeasured_pairs_in_arrays(load_arrays):
    with pytest.warns(UserWarning, match="lacks h12"):
        data = load_arrays(h11=np.ones(54), h22=np.full(54, 2.0))
    assert_array_equal(data.values, np.repeat([1, np.nan, 2], 54))


def test_num_inputs(load):
    assert_array_equal(load(CLEAN, num_inputs=1).values, VALUES[:3])
    with pytest.raises(ValueError, match=r"3 input.*lacks h33.*smaller num_inputs"):
        load(CLEAN, num_inputs=3)


@pytest.mark.parametrize("scale", [1000, 10, 0.01])
def test_length_units(load, scale):
    mesh = Mesh(MESH.vertices * scale, MESH.cells)
    with pytest.raises(ValueError, match=r"other length units.*length_scale"):
        load(CLEAN, mesh)
    assert_allclose(load(CLEAN, mesh, length_scale=scale).points, np.multiply(POINTS, scale))


def test_rows_without_coordinates(load):
    cells = load("h11\n" + "".join(f"{k},5\n" for k in range(54)) + "\n")
    assert cells.points is None
    assert_array_equal(cells.values, np.arange(54) + 0.5)
    gap = load("h11,h12,h22\n1,2,3\n,,\n" + "1,2,3\n" * 35)
    assert gap.points == "vertices"
    assert_array_equal(np.flatnonzero(np.isnan(gap.values)), [1, 38, 75])


def test_rows_in_the_numbering_of_the_mesh_file(load):
    mesh = Mesh([[0, 0], [9, 9], [1, 0], [1, 1], [0, 0], [0, 1]], [[0, 2, 3], [4, 3, 5]])
    assert_array_equal(load("h11\n1\nnan\n2\n3\n1\n4\n", mesh).values, [1, 2, 3, 4])


def test_as_many_cells_as_vertices(load):
    ring = Mesh(unit_disc(2).vertices[1:], unit_disc(2).cells[6:] - 1)
    with pytest.raises(ValueError, match="at='cells'"):
        load("h11\n" + "1\n" * 18, ring)
    assert load("h11\n" + "1\n" * 18, ring, at="vertices").points == "vertices"


def test_shuffled_rounded_centroids_are_cells(load):
    rows = [f"{x:.5f},{y:.5f},{k}\n" for k, (x, y) in enumerate(MESH.centroids)]
    data = load("x,y,h11\n" + "".join(np.random.default_rng(0).permutation(rows)))
    assert data.points is None
    assert_array_equal(data.values, np.arange(54))


def test_row_limit(load, monkeypatch):
    monkeypatch.setattr(files, "MAX_ROWS", 2)
    with pytest.raises(ValueError, match="3 rows; the limit is 2"):
        load(CLEAN)


@pytest.fixture(params=["npz", "mat", "struct", "hdf5"])
def load_arrays(request, tmp_path):
    def load(**arrays):
        path = tmp_path / ("a.npz" if request.param == "npz" else "a.mat")
        if request.param == "npz":
            np.savez(path, **arrays)
        elif request.param == "hdf5":
            with h5py.File(path, "w", userblock_size=512) as file:
                file.update({name: np.atleast_2d(array).T for name, array in arrays.items()})
        else:
            savemat(path, arrays if request.param == "mat" else {"data": arrays})
        return read_data(path, MESH)

    return load


def test_vectors(load_arrays):
    (x, y), (h11, h12, h22) = np.transpose(POINTS), np.reshape(VALUES, (3, 3))
    for place in ({"x": x[:, None], "Y": y[None]}, {"points": POINTS}):
        data = load_arrays(**place, H11=h11, h21=h12[:, None], h22=h22)
        assert_array_equal(data.points, POINTS)
        assert_array_equal(data.values, VALUES)
    assert load_arrays(points=MESH.vertices, h11=np.ones(54)).points is None


@pytest.mark.parametrize("rows", [9, 12])
def test_pixel_grids(load_arrays, rows):
    x, y = np.linspace(-1.2, 1.2, 9), np.linspace(1.2, -1.2, rows)
    xx, yy = np.meshgrid(x, y)
    image = np.where(np.hypot(xx, yy) < 0.95, xx + 10 * yy, np.nan)
    layouts = [
        {"x": x, "y": y, "h11": image},
        {"x": xx, "y": yy, "h11": image},
        {"x": x, "y": y, "X": xx.T, "Y": yy.T, "h11": image.T},
        *[{"x": x, "y": y, "h11": image.T}] * (rows != 9),
    ]
    for arrays in layouts:
        data = load_arrays(**arrays)
        assert len(data.values) == np.isfinite(image).sum()
        assert_allclose(data.values, data.points @ [1, 10], atol=1e-12)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"power": [1, 2]}, "no array h11.*power"),
        ({"h11": np.ones((4, 4))}, "needs arrays x and y"),
        ({"h11": np.ones((2, 2)), "x": [0, 1, 2], "y": [0, 1, 2]}, "centres of the pixels"),
        ({"h11": np.ones((2, 2, 3))}, "vector of its own"),
        ({"h11": [1, 2], "x": [0, 0], "y": [0, 0, 0]}, r"y has shape \(3,\)"),
        ({"h11": [1, np.inf]}, "inf in entry 2"),
        ({"h11": [1, 2j]}, "complex"),
        ({"h11": [1, 2], "H_11": [1, 2]}, "each stand for h11"),
    ],
)
def test_bad_arrays(load_arrays, arrays, message):
    with pytest.raises(ValueError, match=message):
        load_arrays(**arrays)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9),
    st.sampled_from([1, 2, 3, 11]),
    st.sampled_from([(None, 54), ("vertices", 37), (POINTS, 3)]),
)
def test_written_data_come_back_exactly(tmp_path_factory, numbers, count, place):
    path, (points, size) = tmp_path_factory.mktemp("data") / "a.csv", place
    values = np.resize(numbers, size * count * (count + 1) // 2)
    if size > 3 or count > 1:
        values[1] = np.nan
    write_data(path, MESH, values, points=points)
    data = read_data(path, MESH)
    assert path.read_text().startswith("x,y,h11")
    assert data.num_inputs == count
    assert_array_equal(data.values, values)
    assert_array_equal(data.points, points)


def test_writing_loses_nothing(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_data(path, MESH, np.ones(54))
    for values in (np.ones(108), np.ones((54, 3)), [], np.full(54, np.inf)):
        with pytest.raises(ValueError, match="values"):
            write_data(path, MESH, values, overwrite=True)
    assert path.read_text() == "precious"
    write_data(path, MESH, np.ones((3, 54)), overwrite=True)
    assert read_data(path, MESH).num_inputs == 2
    assert list(tmp_path.iterdir()) == [path]
