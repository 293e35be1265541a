import h5py
import numpy as np
import pytest
from scipy.io import savemat

from cuqipy_aet.io import read_outline

OUTLINE, HOLE = [[0.5, 0], [9, 0], [9, 7.25], [-1, 8]], [[2, 2], [4.5, 2], [3, 4]]


def rows(points, form="{},{}"):
    return "".join(form.format(*point) + "\n" for point in points)


def read(tmp_path, text, **options):
    (tmp_path / "body.csv").write_text(text, encoding="utf-8")
    points, holes = read_outline(tmp_path / "body.csv", **options)
    return [loop.tolist() for loop in (points, *holes)]


@pytest.mark.parametrize(
    "text",
    [
        rows(OUTLINE) + "\n" + rows(HOLE) + "\n",
        rows(OUTLINE[:1]) + " \n" + rows(OUTLINE[1:]) + "\n" + rows(HOLE),
        "Scan 3\nX (mm),Y (mm)\n" + rows(HOLE) + "NaN,NaN\n" + rows(OUTLINE),
        "# y x\n" + rows(OUTLINE, "{1}  {0}") + "\n# the bore\n" + rows(HOLE, "{1} {0}"),
        "x,y,Loop\n" + rows(OUTLINE, "{},{},skin") + rows(HOLE, "{},{},bore"),
        ("x;y\n" + rows(OUTLINE, "{};{}") + ";\n" + rows(HOLE, "{};{}")).replace(".", ","),
        (rows(OUTLINE, "{} {}") + "\n" + rows(HOLE, "{} {}")).replace(".", ","),
        (rows(OUTLINE, "{}\t{}\t0") + "\n" + rows(HOLE, "{}\t{}\t0")).replace("\n", "\n\n"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text) == [OUTLINE, HOLE]


def test_arrays_and_the_length_scale(tmp_path):
    both = np.array([*OUTLINE, [np.nan, np.nan], *HOLE])
    np.savez(tmp_path / "a.npz", outline=both)
    savemat(tmp_path / "b.mat", {"x": both[:, 0], "y": both[:, 1]})
    for name in ("a.npz", "b.mat"):
        points, (hole,) = read_outline(tmp_path / name, length_scale=2)
        assert [(points / 2).tolist(), (hole / 2).tolist()] == [OUTLINE, HOLE]


def test_unknown_names_get_a_note(tmp_path):
    with pytest.warns(UserWarning, match="'row,col' names no x and y"):
        assert read(tmp_path, "row,col\n" + rows(OUTLINE)) == [OUTLINE]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\nabout 1,2\n" + rows(OUTLINE), "x in line 2 is 'about 1'"),
        (",2\n" + rows(OUTLINE), "x is empty or NaN in line 1"),
        ("x,y\n1,5,2,5\n3,5,2,5\n1,5,4,5\n", "Line 2.*decimal commas"),
        (rows(OUTLINE, "{},{},1") + rows(HOLE, "{},{},2"), "columns without a name"),
        (rows(OUTLINE[:3]) + "\n" + rows(OUTLINE[3:]), "from line 5 on form no hole"),
        ("x,y\n#DIV/0!,2\n" + rows(OUTLINE), "x in line 2 is '#DIV/0!'"),
        (rows(OUTLINE) + "\n" + rows(np.add(HOLE, 20)), "from line 6 on form no hole"),
        ("x,y,z\n" + rows(OUTLINE, "{0},{1},{0}"), "not in one plane"),
        ("x (mm),y (cm)\n" + rows(OUTLINE), "one unit"),
        ("x;y\n1,500;0\n0;0\n0;1\n", "ambiguous"),
        ("x,y\n0,0\n1,1\n", "at least 3"),
        ("x,y\n", "No line holds"),
    ],
)
def test_bad_tables_are_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"body.csv: .*{message}"):
        read(tmp_path, text)


def test_the_other_formats_of_tables(tmp_path):
    both, book = np.array([*OUTLINE, [np.nan, np.nan], *HOLE]), pytest.importorskip("openpyxl")
    np.save(tmp_path / "a.npy", both)
    np.savetxt(tmp_path / "a.txt.gz", both)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"], file["y"] = both.T
    book = book.Workbook()
    for row in [["x", "y"], *OUTLINE, [], *HOLE]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    for name in ("a.npy", "a.txt.gz", "a.h5", "a.xlsx"):
        points, (hole,) = read_outline(tmp_path / name)
        assert [points.tolist(), hole.tolist()] == [OUTLINE, HOLE]
