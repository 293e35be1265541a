"""From a scan of a lopsided body, with no mesh, to an answer on the same grid."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import cuqipy_aet as aet

X, Y = 5000 + 3.0 * np.arange(22), -3000 + 3.0 * np.arange(17)  # in mm, far from the origin
GX, GY = np.meshgrid(X, Y)
BODY = np.hypot((GX - 5031) / 29, (GY + 2976 + 0.3 * (GX - 5031)) / 19) < 1
SIGNAL = BODY * (1 + (GX - 5000) + 100 * (GY + 3000))  # tells where each value belongs
FAST = "--prior edges --draws 5 --jobs 1"


def assert_placed(call, count=None):
    x, y = call.points.T
    assert_allclose(call.values, 1 + (x - 5000) + 100 * (y + 3000))
    assert len(x) == (count or BODY.sum())


def test_the_answer_lies_on_the_scans_grid(run):
    def sigma(x, y):
        return 1.0 + (np.hypot(x - 5042, y + 2976) < 9)

    mesh = aet.mesh.from_mask(BODY, X, Y, size=2.5)
    inputs = aet.boundary.harmonics(aet.boundary.arc_by_angle(mesh, 0, 2 * np.pi), 2)
    images, points = np.zeros((3, *BODY.shape)), np.column_stack([GX[BODY], GY[BODY]])
    values = aet.testproblem.simulate(mesh, sigma, inputs, points=points, pixel=3)
    images[:, BODY] = values.reshape(3, -1)
    np.savez(
        "a.npz", x=X, y=Y[::-1], **dict(zip(["h11", "h12", "h22"], images[:, ::-1], strict=True))
    )
    status, out, _ = run(f"reconstruct a.npz --mesh auto --view 1 {FAST} --out out")
    assert status == 0 and "pixels of a.npz that hold data" in out and "conductivity.npz" in out
    with np.load("out/conductivity.npz") as found:
        assert_array_equal(found["x"], X)
        assert_array_equal(found["y"], Y[::-1])
        assert_array_equal(np.isnan(found["std"]), ~BODY[::-1])
        assert not found["trusted"][~BODY[::-1]].any()
        assert np.nanmean(np.abs(np.log(found["mean"][::-1] / sigma(GX, GY)))) < 0.08


def test_a_tiff_warns_of_each_guess_even_if_quiet_and_is_answered_in_kind(run):
    tifffile = pytest.importorskip("tifffile")
    tifffile.imwrite("a.tif", SIGNAL[::-1].astype("f4"))
    line = f"reconstruct a.tif --mesh auto --spacing 3 --view 1 {FAST} --quiet --out out"
    Path("out").mkdir()
    Path("out/conductivity.npz").write_text("mine")
    assert "conductivity.npz: The file exists" in run(line).err
    assert len(list(Path("out").iterdir())) == 1
    status, out, err = run(f"{line} --overwrite")
    assert (status, out) == (0, "")
    assert err.count("--axes 'image' to confirm") == err.count("--origin X Y") == 1
    assert_array_equal(np.isnan(tifffile.imread("out/conductivity-mean.tif")), ~BODY[::-1])


@pytest.mark.parametrize("outside", [0, np.nan])
def test_specks_and_gaps_are_dropped_with_one_warning_each(given, outside):
    image = np.where(BODY, SIGNAL, outside)
    image[0, 0], image[8, 10] = 7, outside
    np.savez("a.npz", east=X, north=Y, power=image.T)
    call = given("a.npz --mesh auto --view 1/2 --column h11=power --column x=east --column y=north")
    assert_placed(call, BODY.sum() - 1)
    assert len(call.warnings) == 2 and "speck" in call.warnings[0]


def test_a_square_scan_says_which_order_it_takes_and_a_full_one_is_a_rectangle(given):
    np.savez("a.npz", x=X[:6], y=Y[:6], h11=np.ones((6, 6)))
    call = given("a.npz --mesh auto --view 1")
    assert "--axes 'xy'" in call.warnings[0] and "whole grid" in call.warnings[1]
    assert call.mesh.areas.sum() == pytest.approx(18**2)
    assert len(given("a.npz --mesh auto --view 1 --axes yx").warnings) == 1


def test_the_flags_place_the_image_that_lacks_coordinates(given):
    Image.fromarray(255 * BODY[::-1].astype("u1")).save("mask.png")
    np.savez("mask.npz", x=X, y=Y, body=BODY)
    np.savez("a.npz", x=X, y=Y, h11=np.where(BODY, SIGNAL, np.nan), seg=BODY, other=~BODY)
    np.save("a.npy", np.where(BODY, SIGNAL, np.nan)[::-1])
    place = "--spacing 3 --origin 5e3 -3e3 --axes -yx"
    for files in ("a.npz --mesh mask.png", "a.npy --mesh mask.npz", "a.npy --mesh mask.png"):
        call = given(f"{files} {place} --view 1")
        assert_placed(call)
        assert not call.warnings
    assert_placed(given("a.npz --mesh a.npz --column label=seg --view 1"))
    assert_placed(given(f"a.npy --mesh a.npy {place} --view 1"))


def test_voxels_follow_their_affine(given):
    nibabel = pytest.importorskip("nibabel")
    affine = np.diag([-2.0, 2, 3, 1])
    affine[:3, 3] = 100, -40, 7
    i, j, k = np.indices((9, 8, 7))
    body = (i - 4 + 0.3 * (j - 4)) ** 2 + (j - 4) ** 2 + (k - 3) ** 2 < 10
    nibabel.save(nibabel.Nifti1Image(body * (1.0 + i + 10 * j + 100 * k), affine), "a.nii")
    call = given("a.nii --mesh auto --mesh-size 3e-3 --length-scale 1e-3 --voltages linear")
    indices = (1000 * call.points - affine[:3, 3]) / np.diag(affine)[:3]
    assert_allclose(call.values, 1 + indices @ [1, 10, 100])
    assert len(indices) == body.sum() and not call.warnings


def test_one_workbook_holds_the_scans_the_outline_and_the_voltages(run, given):
    book = pytest.importorskip("openpyxl").Workbook()
    scan = np.column_stack([GX[BODY], GY[BODY], SIGNAL[BODY]])
    for name, header, rows in (
        ("first", "x y h11", scan * [1, 1, 2]),
        ("second", "x y h11", scan),
        ("shape", "x y", [[4995, -3005], [5070, -3005], [5070, -2945], [4995, -2945]]),
        ("volts", "angle_deg f1", [[angle, np.sin(angle / 57)] for angle in range(0, 181, 5)]),
    ):
        sheet = book.create_sheet(name)
        for row in [header.split(), *np.asarray(rows).tolist()]:
            sheet.append(row)
    book.save("a.xlsx")
    line = "a.xlsx --mesh a.xlsx --mesh-size 9 --voltages a.xlsx"
    assert "--sheet 'first'" in run(f"reconstruct {line} --out out").err
    call = given(f"{line} --sheet second")
    assert_placed(call)
    assert not call.warnings


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("data.csv --mesh auto", 1, "do not lie on a grid.* --mesh FILE"),
        ("a.npz", 1, "error: The mesh is the unit disc.* --mesh auto"),
        ("a.npz --mesh atuo", 1, "one of auto, ball"),
        ("a.npz --mesh bow.csv", 1, "bow.csv: The outline crosses"),
        ("a.npz --mesh empty.npz", 1, "mask is empty"),
        ("a.npz --mesh auto --column power=h11", 1, "mean --column h11=power"),
        ("a.npz --column h11", 2, "NAME=LABEL"),
        ("a.npz --column h11=a --column H11=b", 2, "twice"),
        ("a.npz --origin center 0", 2, "not both"),
        ("a.npz --axes xx", 2, "an order of x, y"),
    ],
)
def test_refusals(run, example, line, status, words):
    np.savez("a.npz", x=X, y=Y, h11=SIGNAL)
    np.savez("empty.npz", x=X, y=Y, mask=0 * BODY)
    Path("bow.csv").write_text("x,y\n0,0\n1,1\n1,0\n0,1\n")
    outcome = run(f"reconstruct {line} --view 1 --out out")
    assert outcome.status == status and re.search(words, outcome.err)
