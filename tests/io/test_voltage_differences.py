"""Tables of voltages between electrodes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet

BELT = aet.boundary.belt(aet.mesh.unit_disc(6), 4)


def read(tmp_path, text, reader=aet.io.read_voltage_differences):
    (tmp_path / "pairs.csv").write_text(text, encoding="utf-8")
    return reader(tmp_path / "pairs.csv", BELT)


@pytest.mark.parametrize(
    "text",
    [
        "plus,minus,U1,U2\n1,2,0.5,\n4,1,,-2\n",
        "Plus;Minus;V1 [V];V2 [V]\n0;1;0,5;\n3;0;;-2\n;;;\n",
        "U2\tM-\tM+\tU1\nnan\t2\t1\t0.5\n-2\t1\t4\tnan\n",
    ],
)
def test_pairs_count_from_one_or_from_zero(tmp_path, text):
    voltages, pairs = read(tmp_path, text)
    assert_array_equal(voltages, [[0.5, np.nan], [np.nan, -2]])
    assert_array_equal(pairs, [[0, 1], [3, 0]])


def test_a_numbering_that_could_be_either_is_stated(tmp_path):
    with pytest.warns(UserWarning, match="taken to count from 1"):
        assert read(tmp_path, "plus,minus,U1\n1,2,0.5\n2,3,1\n")[1].tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("plus,U1\n1,0.5\n", "plus, minus"),
        ("plus,minus,U1\n0,4,0.5\n", "from 0 to 3, but line 2 has 0 and 4"),
        ("plus,minus,U1\n2,2,0.5\n", "different electrodes"),
        ("plus,minus,U1\n1,,0.5\n", "minus is empty"),
        ("U1\n1\n2\n3\n4\n", "read_electrode_voltages"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_differences_are_never_read_as_potentials(tmp_path):
    text = "plus,minus,U1\n1,2,1\n2,3,1\n3,4,-1\n4,1,-1\n"
    with pytest.raises(ValueError, match="read_voltage_differences"):
        read(tmp_path, text, aet.io.read_electrode_voltages)
