import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.io import read_currents, read_electrode_voltages, read_electrodes

MESH = aet.mesh.unit_disc(8)
BELT = aet.boundary.belt(MESH, 3)
PATTERNS = [[1.5, -1.5, 0], [0, 2, -2]]


@pytest.fixture
def table(tmp_path):
    """Write rows that are separated by " / "."""

    def write(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_text(text.replace(" / ", "\n") + "\n", encoding=encoding)
        return path

    return write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "I1,I2 / 1.5,0 / -1.5,2 / 0,-2",
        "Currents in the tank / Electrode no.;I_2 (A);I_1 (A) / 3;-2;0 / 1;0;1,5 / ;; / 2;2;-1,5",
        "electrode current1 current2 / 0 1.5 0 / 1 -1.5 2 / 2 0 -2",
        "input,I1,I2,I3 / 2,0,2,-2 / 1,1.5,-1.5,0",
    ],
)
def test_currents_are_read_in_each_layout(table, text, encoding):
    assert_array_equal(read_currents(table(text, encoding), BELT).patterns, PATTERNS)


def test_the_numbering_says_which_way_a_square_table_lies(table):
    body = ",I1,I2,I3 / 1,1,-1,0 / 2,0,1,-1 / 3,-1,0,1"
    by_input, by_electrode = (read_currents(table(n + body), BELT) for n in ("input", "electrode"))
    assert_array_equal(by_input.patterns[0], [1, -1, 0])
    assert_array_equal(by_electrode.patterns, by_input.patterns.T)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I1,I2,I3 / 1,-1,0 / 0,1,-1 / -1,0,1", "either could be the electrodes"),
        ("I1,I2,I3 / 1,-1,0 / 0,1,-1", "2 rows, but there are 3 .* column named input"),
        ("input,I1,I2 / 1,1,-1", "need the columns I1 to I3"),
        ("1,0 / -1,1 / 0,-1", "No header names a column I1"),
        ("I1,1,-1,0 / I2,0,1,-1", "Transpose"),
        ("I1,I3 / 1,0 / -1,1 / 0,-1", "no I2"),
        ("I0,I1 / 1,0 / -1,1 / 0,-1", "numbered from 1"),
        ("electrode,I1 / 1,1 / 1,-1 / 3,0", "line 3 has 1 where 2 is due"),
        ("electrode,input,I1 / 1,1,1 / 2,1,-1 / 3,1,0", "both by electrode and by input"),
        ("electrode,I1 / 1,1 / 2,-1 / 3,", "no current at electrode 3"),
        ("I1 / 1 / 1 / 0", "table.csv: The currents of input 1 sum to 2"),
        ("I1 (A),I2 (mA) / 1,0 / -1,1 / 0,-1", "Use one unit"),
        ("input,I1,I2,I3" + "".join(f" / {k},1,-1,0" for k in range(65)), "limit is 64"),
    ],
)
def test_doubtful_currents_are_refused(table, text, message):
    with pytest.raises(ValueError, match=message):
        read_currents(table(text), BELT)


@pytest.mark.parametrize(
    ("text", "message"),
    [(",I1 / 0,1 / 1,-1 / 2,0", "column 1 are skipped"), ("I1_mA / 1 / -1 / 0", "not converted")],
)
def test_skipped_columns_and_other_units_are_mentioned(table, text, message):
    with pytest.warns(UserWarning, match=message):
        assert_array_equal(read_currents(table(text), BELT).patterns, [[1, -1, 0]])


@pytest.mark.parametrize(
    "text", ["V1,V2 / 1,2 / , / 3,", "electrode,U1,U2 / 1,1,2 / 2,NaN,NaN / 3,3, / ,,"]
)
def test_unmeasured_voltages_keep_their_place(table, text):
    wanted = [[1, np.nan, 3], [2, np.nan, np.nan]]
    assert_array_equal(read_electrode_voltages(table(text), BELT), wanted)


@pytest.mark.parametrize(
    "text",
    [
        "angle_deg,width_deg,impedance / 0,30,0.1 / 90,15,0.2",
        "electrode;Angle (°);Width (rad);Contact impedance (Ω·m²) / 2;90;0,2617994;0,2 / "
        "1;0;0,5235988;0,1",
        "share (%),width_share,impedance / 0,0.0833333,0.1 / 25,0.0416667,0.2",
    ],
)
def test_electrodes_are_read_by_angle_or_share(table, text):
    read = read_electrodes(table(text), MESH)
    wanted = aet.boundary.electrodes_by_angle(MESH, np.radians([0, 90]), np.radians([30, 15]))
    assert_allclose(read.shares, wanted.shares, atol=1e-4)
    assert_array_equal(read.contact_impedance, [0.1, 0.2])


@pytest.mark.parametrize("place", ["angle_rad", "share"])
def test_a_width_without_a_unit_is_mentioned(table, place):
    with pytest.warns(UserWarning, match="widths have no unit"):
        read_electrodes(table(f"{place},width / 0,0.1 / 0.5,0.1"), MESH)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle_deg,width_deg / 0,30 / 20,30", "1 and 2 overlap"),
        ("angle_deg,width_deg,impedance / 0,30,1 / 90,30,0", "line 3 is not positive"),
        ("angle_deg,width_deg,impedance / 0,30,1 / 90,30,", "impedance is empty"),
        ("angle_deg,width (mm) / 0,30 / 90,30", "1 and 2 overlap"),
        ("share,width_deg / 0,30 / 0.5,30", "not in 'deg'"),
        ("electrode,width / 1,0.1 / 2,0.1", "centres need one kind of column"),
        ("x,y,width_deg / 1,0,10 / 0,1,10", "must be a length"),
        ("x_m,y_m,width_mm / 1,0,0.1 / 0,1,0.1", "Use one unit"),
        ("x,y,width / 100,0,10 / 0,100,10", "electrode 1.*unit of length"),
    ],
)
def test_doubtful_electrodes_are_refused(table, text, message):
    with pytest.raises(ValueError, match=message):
        read_electrodes(table(text), MESH)
