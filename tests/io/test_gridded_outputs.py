"""The answer on the grid that the data came on."""

import os
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

import cuqipy_aet as aet
from cuqipy_aet.io import OUTPUTS, read_conductivity, read_data, write_outputs

pytestmark = pytest.mark.usefixtures("here", "blank_figure")

STORED = Path(__file__).parents[1] / "fixtures" / "grid-v1.npz"


@pytest.fixture(scope="module")
def result(scan):
    mean = scan.field(*scan.mesh.centroids.T)
    inputs = aet.boundary.from_functions(scan.mesh, lambda x, y: x)
    return aet.Reconstruction(inputs, mean, mean / 10, scan.mesh.centroids[:, 0] > 0)


def answer(file, result, **options):
    write_outputs("out", result, grid=read_data(file, result.mesh, **options).grid, overwrite=True)
    with np.load("out/conductivity.npz") as content:
        return dict(content)


def test_means_by_area_and_the_stored_format(tiny):
    np.savez("a.npz", x=[500, 1500, 2500], y=[1500, 500], h11=[[1, 1, np.nan]] * 2)
    written = answer("a.npz", tiny, length_scale=1e-3)
    assert_allclose(written["mean"], [[19 / 6, 5.5, np.nan], [13 / 6, 4.5, np.nan]], rtol=0.03)
    assert_array_equal(written["trusted"], [[False] * 3, [True, False, False]])
    with np.load(STORED) as stored:
        assert stored["format_version"] == 1
        for name, array in stored.items():
            assert array.dtype.kind == written[name].dtype.kind
            (assert_allclose if array.dtype.kind == "f" else assert_array_equal)(
                written[name], array
            )
    sigma = read_conductivity(STORED, tiny.mesh, length_scale=1e-3)
    assert sigma(1.6, 1.4) == pytest.approx(5.5, rel=0.03)


def test_the_grid_comes_back_as_it_came(scan, result):
    uneven = scan.axis + 0.01 * np.sin(np.arange(40)) * (abs(scan.axis) > 1.15)
    for arrays, options in [
        ({"x": scan.axis, "y": scan.axis[::-1], "h11": scan.image[::-1]}, {}),
        ({"x": uneven, "y": scan.axis, "h11": scan.image.T}, {"axes": "xy"}),
        ({"x": 100 * scan.x.T, "y": 100 * scan.y.T, "h11": scan.image.T}, {"length_scale": 0.01}),
    ]:
        np.savez("a.npz", **arrays)
        written = answer("a.npz", result, **options)
        assert_array_equal(written["x"], arrays["x"])
        assert_array_equal(written["y"], arrays["y"])
        assert_allclose(written["mean"], arrays["h11"], atol=0.5)
        assert_allclose(written["std"], written["mean"] / 10)
        assert not written["trusted"][np.isnan(written["mean"])].any()
        options.pop("axes", None)
        sigma = read_conductivity("out/conductivity.npz", scan.mesh, **options)
        assert_allclose(sigma(*scan.mesh.centroids.T), result.mean, atol=0.5)


def test_each_format_comes_back_and_stale_files_go(scan, result):
    def files():
        return set(os.listdir("out")) - {*OUTPUTS, "conductivity.npz"}

    place = {"origin": "center", "axes": "image"}
    tifffile.imwrite(
        "a.tif",
        scan.image[::-1].astype("f4"),
        imagej=True,
        resolution=(16, 16),
        metadata={"unit": "mm"},
    )
    written = answer("a.tif", result, **place)
    with tifffile.TiffFile("out/conductivity-mean.tif") as file:
        assert_allclose(file.asarray(), scan.image[::-1], atol=0.5)
        assert file.pages.first.resolution == (16, 16) and file.imagej_metadata["unit"] == "mm"
    assert_array_equal(tifffile.imread("out/conductivity-trusted.tif"), written["trusted"])

    affine = np.array([[0, 1, 0, -19.5], [-1, 0, 0, 19.5], [0, 0, 1, 5], [0, 0, 0, 16]]) / 16
    nibabel.Nifti1Image(scan.image[::-1, :, None], affine).to_filename("a.nii.gz")
    answer("a.nii.gz", result)
    assert files() == {f"conductivity-{name}.nii.gz" for name in ("mean", "std", "trusted")}
    image = nibabel.load("out/conductivity-mean.nii.gz")
    assert_allclose(image.affine, affine)
    assert_allclose(image.get_fdata(), scan.image[::-1, :, None], atol=0.5)

    arrays = {"x": scan.axis, "y": scan.axis, "h11": scan.image}
    savemat("a.mat", arrays)
    mean = answer("a.mat", result)["mean"]
    assert_array_equal(loadmat("out/conductivity-grid.mat")["mean"], mean)
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)
    answer("a.h5", result)
    with h5py.File("out/conductivity-grid.h5") as file:
        assert_array_equal(file["mean"], mean)
    write_outputs("out", result, overwrite=True)
    assert set(os.listdir("out")) == set(OUTPUTS)


def test_files_under_suffixes_that_we_never_write_are_left_alone(result):
    images = (".tif", ".nii", ".nii.gz", ".nrrd", ".mha", ".npy")
    ours = [f"conductivity-mean{end}" for end in images]
    ours += [f"conductivity-grid{end}" for end in (".mat", ".h5", ".nc")]
    others = ["conductivity-mean.tiff", "conductivity-std.mhd", "conductivity-grid.hdf5"]
    for name in ours + others:
        Path(name).write_text("earlier")
    write_outputs(".", result, overwrite=True)
    assert set(os.listdir()) == {*OUTPUTS, *others}


def test_points_in_memory_and_files_of_the_user(scan, result):
    points = np.dstack([scan.x, scan.y])[scan.inside]
    np.savez("conductivity.npz", mine=1)
    with pytest.raises(FileExistsError):
        write_outputs(".", result, grid=points)
    write_outputs(".", result, overwrite=True)
    assert list(np.load("conductivity.npz")) == ["mine"]
    write_outputs("out", result, grid=points)
    assert np.isfinite(np.load("out/conductivity.npz")["mean"]).sum() == len(points)
    for grid, message in [(scan.mesh.centroids, "lie on a grid"), (points + 9, "No pixel")]:
        with pytest.raises(ValueError, match=message):
            write_outputs("other", result, grid=grid)
    assert not Path("other").exists()


def test_voxels_in_a_stack():
    mesh, z = aet.mesh.box(4), np.linspace(-0.75, 0.75, 4)
    mean = 5 + np.sign(mesh.centroids[:, 2])
    result = aet.Reconstruction(
        aet.boundary.from_functions(mesh, lambda x, y, z: x), mean, mean, mean > 5
    )
    sizes = {f"PhysicalSize{axis}": 0.5 for axis in "XYZ"}
    tifffile.imwrite(
        "a.tif",
        np.ones((4, 4, 4), "f4"),
        ome=True,
        photometric="minisblack",
        metadata={"axes": "ZYX", **sizes},
    )
    written = answer("a.tif", result, origin="center", axes="-zyx")
    assert_allclose(written["z"], z[::-1])
    assert_array_equal(written["trusted"][:, 1, 1], [True, True, False, False])
    sigma = read_conductivity("out/conductivity-mean.tif", mesh, origin="center", axes="-zyx")
    assert_allclose(sigma(*mesh.centroids.T), mean)
