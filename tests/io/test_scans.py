"""A scan is cropped to the body, or shows the body when there is no mesh."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import binary_erosion, gaussian_filter

import cuqipy_aet as aet
from cuqipy_aet.io import read_data, read_grid, read_mask

pytestmark = pytest.mark.usefixtures("here")

NOISE = np.random.default_rng(0).normal(size=(40, 40))
OUTSIDE = {
    "zero": 0,
    "flag": -9999,
    "noise": 0.2 * NOISE,
    "loud": 10 * NOISE,
    "counts": np.rint(NOISE / 2).clip(0),
}


def saved(scan, image, scale=1, shift=0):
    np.savez("a.npz", x=scale * scan.axis + shift, y=scale * scan.axis, h11=image)
    return "a.npz"


def table(scan, image, rows=slice(None)):
    columns = np.column_stack([scan.x.ravel(), scan.y.ravel(), image.ravel()])[rows]
    np.savetxt("a.csv", np.random.default_rng(0).permutation(columns), header="x y h11")
    return "a.csv"


@pytest.mark.parametrize("outside", OUTSIDE)
def test_whatever_lies_outside_is_cropped(scan, outside):
    image = np.where(scan.inside, scan.image, OUTSIDE[outside])
    for file in (saved(scan, image), table(scan, image)):
        with pytest.warns(UserWarning, match="cropped to the body"):
            data = read_data(file, scan.mesh)
        scan.check(data)
        assert_array_equal(data.grid.mask, scan.inside)


@pytest.mark.parametrize("outside", [*OUTSIDE, "nan"])
def test_a_misplaced_scan_is_not_cropped_to_nonsense(scan, outside):
    image = np.where(scan.inside, scan.image, OUTSIDE.get(outside, np.nan))
    for array, scale, shift in [
        (image.T, 1, 0),
        (image, 1, 0.3),
        (image, 1.4, 0),
        (image, 2.54, 0),
    ]:
        with pytest.raises(ValueError, match=r"outside the mesh.*crop=True"):
            read_data(saved(scan, array, scale, shift), scan.mesh)
    with pytest.warns(UserWarning, match="cropped"):
        read_data("a.npz", scan.mesh, crop=True)
    for scale in (1000, 0.01):
        with pytest.raises(ValueError, match="length_scale"):
            read_data(saved(scan, image, scale), scan.mesh)


@pytest.mark.parametrize("outside", ["zero", "noise"])
def test_background_just_within_the_mesh_is_no_measurement(scan, outside):
    body = binary_erosion(scan.inside)
    image = np.where(body, scan.image, OUTSIDE[outside])
    image[20, 20] = 0
    with pytest.warns(UserWarning, match="cropped"):
        assert_array_equal(read_data(saved(scan, image), scan.mesh).grid.mask, body)
    with pytest.raises(ValueError, match="ends well within the mesh"):
        read_data(saved(scan, image, 0.7), scan.mesh)


def test_blurred_fading_and_edgeless_scans(scan):
    blurred = gaussian_filter(np.nan_to_num(scan.image), 1.5) + 0.05 * NOISE
    fading = np.rint(200 * np.exp(6 * (scan.x - 1))) * scan.inside
    with pytest.warns(UserWarning, match="cropped"):
        assert_array_equal(read_data(saved(scan, blurred), scan.mesh).grid.mask, scan.inside)
        assert np.sum(read_data(saved(scan, fading), scan.mesh).values == 0) > 50
    with pytest.warns(UserWarning, match="no edge at the outline"):
        scan.check(read_data(saved(scan, scan.field(scan.x, scan.y)), scan.mesh))
    with pytest.raises(ValueError, match="no edge"):
        read_data(saved(scan, scan.field(scan.x, scan.y), 2.54), scan.mesh)


def test_padding_that_lies_wholly_within_the_mesh_is_pointed_out(scan):
    with pytest.warns(UserWarning, match="zeros around the scan"):
        read_data(saved(scan, np.nan_to_num(scan.image), 0.4), aet.mesh.unit_disc(4))


def test_voxels_are_cropped():
    axis = np.linspace(-1.3, 1.3, 14)
    inside = np.linalg.norm(np.meshgrid(axis, axis, axis), axis=0) < 0.95
    np.savez("a.npz", x=axis, y=axis, z=axis, h11=2.0 * inside)
    with pytest.warns(UserWarning, match="cropped"):
        assert_array_equal(read_data("a.npz", aet.mesh.ball(4), axes="xyz").grid.mask, inside)
    with pytest.raises(ValueError, match="could be in the order"):
        read_grid("a.npz")
    assert_array_equal(read_grid("a.npz", axes="zyx").mask, inside)


def test_the_pixels_that_hold_data(scan):
    image = scan.image.copy()
    image[20, 20], image[22, 18] = np.nan, 0
    with pytest.warns(UserWarning, match="grid is square.*axes='xy'"):
        read_grid(saved(scan, image))
    for file, axes in ((saved(scan, image), "yx"), (table(scan, np.nan_to_num(image)), None)):
        grid = read_grid(file, length_scale=2, axes=axes)
        assert grid.axes == "yx"
        assert_array_equal(grid.mask, scan.inside)
        assert_allclose(grid.points(), 2 * np.dstack([scan.x, scan.y]))
    grid = read_grid(table(scan, image, ~np.isnan(image.ravel())))
    assert_allclose(grid.points()[grid.mask], np.dstack([scan.x, scan.y])[scan.inside])
    with pytest.warns(UserWarning, match="whole grid is taken"):
        read_grid(saved(scan, NOISE), axes="yx")
    with pytest.raises(ValueError, match="shows no body"):
        read_grid(saved(scan, 0 * NOISE))
    aet.io.write_data("b.csv", scan.mesh, np.ones(scan.mesh.num_cells))
    with pytest.raises(ValueError, match="do not lie on a grid"):
        read_grid("b.csv")


def test_masks(scan):
    mask, place = scan.inside.copy(), {"spacing": 1 / 16, "origin": "center", "axes": "image"}
    mask[20, 20] = False
    drawn = mask[::-1].astype("u1")
    Image.fromarray(255 * drawn).save("grey.png")
    Image.fromarray(drawn[..., None] * np.uint8([0, 0, 0, 255])).save("alpha.png")
    Image.fromarray(drawn[..., None] * np.uint8([0, 9, 200])).save("colour.tif")
    np.save("a.npy", mask[::-1])
    np.savez("a.npz", x=scan.axis, y=scan.axis[::-1], body=mask[::-1])
    for file in ("grey.png", "alpha.png", "colour.tif", "a.npy", "a.npz"):
        grid = read_mask(file, **place if file != "a.npz" else {"axes": "yx"})
        assert_array_equal(grid.mask, mask[::-1])
        assert_allclose(grid.centres, [scan.axis, scan.axis[::-1]])
    np.save("a.npy", ~mask)
    with pytest.warns(UserWarning, match="invert the mask"):
        read_mask("a.npy", **place)
    np.save("a.npy", 0 * mask)
    with pytest.raises(ValueError, match="mask is empty"):
        read_mask("a.npy", **place)
