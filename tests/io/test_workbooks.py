"""Tables in workbooks and in gzip files, and columns that are chosen by name."""

import gzip
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cuqipy_aet import io
from cuqipy_aet.mesh import unit_disc

pytestmark = pytest.mark.usefixtures("here")

MESH = unit_disc(3)
TABLE = [["x", "y", "h11"], [0.5, -0.25, 1.234], [-0.5, 0, 2e-7]]


def book(**sheets):
    content = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = content.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content.save("a.xlsx")
    return "a.xlsx"


def edit(old, new):
    with zipfile.ZipFile("a.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(
                name,
                content.replace(b"<v />", b"<v></v>")
                .replace(b"<v/>", b"<v></v>")
                .replace(old, new),
            )


def test_titles_units_text_and_remarks():
    rows = [["Run 3, h11"], [], [None, "X", "Y", "h11"], [None, "m", "m", "W"]]
    rows += [[None, "0,5", -0.25, 1.234, None, "check this"], [], [None, " -0,5", 0, 2e-7]]
    file = book(legend=[["h11", "power density"]], data=rows)
    for options in ({}, {"decimal": ","}, {"sheet": "Data"}):
        data = io.read_data(file, MESH, **options)
        assert_array_equal(data.values, [1.234, 2e-7])
        assert_array_equal(data.points, [[0.5, -0.25], [-0.5, 0]])


def test_numbers_come_back_exactly():
    rng = np.random.default_rng(0)
    values = [
        float(f"{each:.14e}") for each in rng.normal(size=54) * 10.0 ** rng.integers(-20, 20, 54)
    ]
    values[7] = None
    data = io.read_data(book(a=[["h11"], *([each] for each in values)]), MESH)
    assert_array_equal(data.values, np.array(values, float))


def test_several_sheets():
    file = book(one=TABLE, two=TABLE[:2])
    with pytest.raises(ValueError, match=r"'one', 'two' each hold.*sheet='one'"):
        io.read_data(file, MESH)
    assert len(io.read_data(file, MESH, sheet="two").values) == 1
    with pytest.raises(ValueError, match="no sheet 'three'"):
        io.read_data(file, MESH, sheet="three")
    with pytest.raises(ValueError, match=r"sheet 'a': h11 in row 4 is '2024-03-01.*not a number"):
        io.read_data(book(a=[*TABLE, [0, 0, date(2024, 3, 1)]]), MESH)


def test_formulas():
    for stored in (b"", b"0"):  # by programs that do not calculate
        book(a=[*TABLE, [0, 0, "=1+2"]])
        edit(b"<v></v>", b"<v>" + stored + b"</v>")
        with pytest.raises(ValueError, match=r"row 4 is '=1.2'.*value is not stored"):
            io.read_data("a.xlsx", MESH)
    edit(b"</f><v>0</v>", b"</f><v>3</v>")
    assert io.read_data("a.xlsx", MESH).values[2] == 3


def test_every_reader_finds_its_sheet():
    file = book(
        data=TABLE,
        voltages=[["angle_deg", "f1"], *([angle, 1 + angle] for angle in range(0, 181, 10))],
        electrodes=[["angle_deg", "width_deg"], [0, 20], [120, 20], [240, 20]],
        currents=[["I1"], [1], [-1], [0]],
        measured=[["U1"], [2], [None], [0.5]],
    )
    electrodes = io.read_electrodes(file, MESH)
    assert len(io.read_inputs(file, MESH)) == len(io.read_currents(file, electrodes)) == 1
    assert_array_equal(io.read_electrode_voltages(file, electrodes), [[2, np.nan, 0.5]])


def test_chosen_columns_in_packed_text_and_elsewhere():
    text = "u;v;h11;Power (W)\n0,5;0;9;1,5\n0;0,5;9;2\n"
    Path("a.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    book(a=[line.split(";") for line in text.splitlines()])
    np.savez("a.npz", u=[0.5, 0], v=[0, 0.5], h11=[9, 9], power=[1.5, 2])
    for file in ("a.csv.gz", "a.xlsx", "a.npz"):
        data = io.read_data(file, MESH, columns={"X": "u", "y": "v", "h_11": "power"})
        assert_allclose([*data.points.T, data.values], [[0.5, 0], [0, 0.5], [1.5, 2]])
        with pytest.raises(ValueError, match="'heat'"):
            io.read_data(file, MESH, columns={"h22": "heat"})
