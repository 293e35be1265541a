"""Scans in TIFF, NIfTI, NPY and HDF5 files: each value must land where it was measured."""

import itertools

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import cuqipy_aet as aet
from cuqipy_aet.io import read_data, read_grid

pytestmark = pytest.mark.usefixtures("here")

PLACE = {"spacing": 1 / 16, "origin": "center"}
BOX = aet.mesh.box(2, (0, 0, 0), (1, 2, 3))
CENTRES = [np.arange(4) * 0.25 + 0.1, np.arange(5) * 0.4 + 0.2, np.arange(6) * 0.5 + 0.3]
VOXELS = np.einsum("d,dijk->ijk", [1, 10, 100], np.meshgrid(*CENTRES, indexing="ij"))


def tiff(array, **options):
    tifffile.imwrite("a.tif", np.asarray(array, "f4"), photometric="minisblack", **options)
    return "a.tif"


def hdf5(**arrays):
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)
    return "a.h5"


def npy(array):
    np.save("a.npy", array)
    return "a.npy"


def nifti(array, affine, name="a.nii", kind=nibabel.Nifti1Image):
    kind(array, affine).to_filename(name)
    return name


@pytest.mark.parametrize("save", [tiff, npy, lambda array: hdf5(h11=array)])
def test_every_orientation(scan, save):
    image = scan.image
    for axes, array in {
        "yx": image,
        "image": image[::-1],
        "xy": image.T,
        "-x,-y": image[::-1, ::-1].T,
    }.items():
        scan.check(read_data(save(array), scan.mesh, axes=axes, **PLACE))
    with pytest.raises(ValueError, match=r"outside the mesh.*axes place an image"):
        read_data(save(image.T), scan.mesh, axes="yx", **PLACE)


def test_nothing_is_guessed_silently(scan):
    for options in (
        {},
        {"resolution": (72, 72)},
        {"resolution": (37.8, 37.8), "resolutionunit": 3},
        {"imagej": True},
    ):
        with pytest.raises(ValueError, match=r"image does not state the size.*Give spacing"):
            read_data(tiff(scan.image, **options), scan.mesh)
    with pytest.warns(UserWarning, match="first row is taken for the top"):
        scan.check(read_data(tiff(scan.image[::-1]), scan.mesh, **PLACE))
    with pytest.warns(UserWarning, match="least coordinates are taken as 0"):
        assert read_grid("a.tif", spacing=2, axes="image").centres[1][-1] == 0
    with pytest.raises(ValueError, match=r"does not say how its pixels lie.*axes='image'"):
        read_data(npy(scan.image), scan.mesh, **PLACE)
    with pytest.raises(ValueError, match="does not say how"):
        read_data(nifti(scan.image, None), scan.mesh)
    scan.check(read_data(tiff(scan.image, extratags=[(274, "H", 1, 4)]), scan.mesh, **PLACE))


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": (4, 2.5), "resolutionunit": "centimeter"},
        {
            "resolution": (4, 2.5),
            "imagej": True,
            "metadata": {"unit": "mm", "spacing": 0.5, "axes": "ZYX"},
        },
        {
            "ome": True,
            "metadata": {
                "axes": "ZYX",
                "PhysicalSizeX": 0.25,
                "PhysicalSizeY": 0.4,
                "PhysicalSizeZ": 500,
                "PhysicalSizeZUnit": "nm",
            },
        },
    ],
)
def test_the_spacing_of_a_tiff_stack(options):
    place = {"origin": (0.1, 0.2, 0.3), "axes": "zyx"}
    if "metadata" not in options:
        with pytest.raises(ValueError, match="size of its pixels along z"):
            read_data(tiff(VOXELS.T, **options), BOX, **place)
        place["spacing"] = (0.25, 0.4, 0.5)
    data = read_data(tiff(VOXELS.T, **options), BOX, **place)
    assert_allclose(data.values, data.points @ [1, 10, 100], rtol=1e-6)


def test_pages_are_pairs_in_the_plane(scan):
    pages, place = [scan.image, 0 * scan.image, 2 * scan.image], PLACE | {"axes": "yx"}
    for file in (tiff(pages), npy(np.dstack(pages))):
        with pytest.warns(UserWarning, match="taken for h11, h12, h22"):
            assert read_data(file, scan.mesh, **place).num_inputs == 2
        with pytest.raises(ValueError, match="could be pairs of inputs, or"):
            read_grid(file)
    with pytest.raises(ValueError, match="2 pages without names"):
        read_data(tiff(pages[1::-1]), scan.mesh, **place)
    scan.check(read_data("a.tif", scan.mesh, columns={"h11": 2}, **place))
    with pytest.raises(ValueError, match="only pages 1 to 2"):
        read_data("a.tif", scan.mesh, columns={"h11": 0}, **place)


def test_integers_and_colours(scan):
    tifffile.imwrite("a.tif", np.nan_to_num(scan.image * 4000).astype("u2"), compression="zlib")
    with pytest.warns(UserWarning, match="cropped"):
        data = read_data("a.tif", scan.mesh, axes="yx", **PLACE)
    assert_allclose(data.values, 4000 * scan.field(*data.points.T), atol=1)
    tifffile.imwrite("a.tif", np.ones((8, 8, 3), "u1"))
    with pytest.raises(ValueError, match="TIFF image in colour"):
        read_data("a.tif", scan.mesh)


def test_a_stack_in_lzw(scan):
    first, second = (Image.fromarray(each.astype("f4")) for each in (scan.x, scan.image))
    first.save("a.tif", compression="tiff_lzw", save_all=True, append_images=[second])
    scan.check(read_data("a.tif", scan.mesh, axes="yx", columns={"h11": 2}, **PLACE))


def test_every_order_and_flip_of_an_affine():
    rng = np.random.default_rng(0)
    for order, name in zip(
        itertools.permutations(range(3)), ["a.nii", "a.NII.gz"] * 3, strict=True
    ):
        signs, affine = rng.choice([-1, 1], 3), np.diag([0.0, 0, 0, 1])
        for index, (axis, sign) in enumerate(zip(order, signs, strict=True)):
            first, second = CENTRES[axis][::sign][:2]
            affine[axis, [index, 3]] = second - first, first
        array = np.flip(VOXELS.transpose(order), np.flatnonzero(signs < 0))
        data = read_data(nifti(array, affine, name), BOX)
        assert_allclose(data.values, data.points @ [1, 10, 100], rtol=1e-6)


def test_a_nifti_slice_with_pairs_scaling_and_a_unit(scan):
    affine = np.diag([-62.5, 62.5, 1, 1])
    affine[:3, 3] = 1000 * scan.axis[-1], 1000 * scan.axis[0], 7
    array = np.nan_to_num(scan.image).T[::-1, :, None, None] * [1, 0.5, 1]
    image = nibabel.Nifti2Image(np.rint(2000 * array).astype("i2"), affine)
    image.header.set_slope_inter(1 / 2000, 0)
    image.header.set_xyzt_units("mm")
    image.to_filename("a.nii")
    with pytest.raises(ValueError, match=r"length_scale.*lengths are in mm"):
        read_data("a.nii", scan.mesh)
    with pytest.warns(UserWarning, match="cropped|h11, h12, h22"):
        scan.check(read_data("a.nii", scan.mesh, length_scale=1e-3))


def test_an_oblique_affine_is_refused_until_axes_replace_it(scan):
    affine = np.eye(4)
    affine[:2, :2] = np.array([[0.8, -0.6], [0.6, 0.8]]) / 16
    with pytest.raises(ValueError, match="oblique"):
        read_data(nifti(scan.image, affine), scan.mesh)
    scan.check(read_data("a.nii", scan.mesh, axes="yx", origin="center"))


def test_groups_links_and_matlab(scan):
    runs = {"one/x": 2 * scan.axis, "one/h11": scan.x, "one/h22": scan.x, "grid/y": scan.axis}
    file = hdf5(**runs, **{"two/x": scan.axis, "two/h11": scan.image})
    with pytest.raises(ValueError, match=r"each stand for .*columns="):
        read_data(file, scan.mesh)
    scan.check(read_data(file, scan.mesh, columns={"h11": "/two/h11"}))
    with h5py.File("b.h5", "w") as other:
        other["h11"] = h5py.ExternalLink(file, "two/h11")
        other.create_dataset("h22", (5,), "f8", external=[(file, 0, 40)])
    with pytest.raises(ValueError, match=r"no array h11.*are: none"):
        read_data("b.h5", scan.mesh)
    with h5py.File("b.h5", "w") as other:
        other.update({"x": scan.axis[:, None], "y": scan.axis[:, None], "h11": scan.image.T})
        for item in other.values():
            item.attrs["MATLAB_class"] = "double"
    scan.check(read_data("b.h5", scan.mesh))


def test_arrays_without_names_follow_the_mesh(scan):
    values = np.random.default_rng(0).random((3, scan.mesh.num_cells))
    assert_array_equal(read_data(npy(values[0]), scan.mesh).values, values[0])
    for array in (values, values.ravel()):
        with pytest.warns(UserWarning, match="taken for h11, h12, h22"):
            assert_array_equal(read_data(npy(array), scan.mesh).values, values.ravel())
    table = np.column_stack([scan.mesh.centroids, values[0]])[::-1]
    with pytest.raises(ValueError, match="3 columns have no names"):
        read_data(npy(table), scan.mesh)
    data = read_data("a.npy", scan.mesh, columns={"x": 1, "y": 2, "h11": 3})
    assert_array_equal(data.values, values[0])
    records = np.rec.fromarrays(table.T, names="x,y,h11")
    for file in (npy(records), hdf5(table=records)):
        assert_array_equal(read_data(file, scan.mesh).values, values[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "xx"}, "axes must be"),
        ({"axes": "zyx"}, "one coordinate for each index"),
        ({"axes": "image"}, "Give only their order"),
        ({"spacing": -1}, "spacing must be"),
        ({"origin": "left"}, "origin must be"),
        ({"columns": {"power": "h11"}}, "columns must give"),
        ({"columns": {"h11": "power"}}, "no array 'power' for h11"),
    ],
)
def test_bad_options(scan, options, message):
    with pytest.raises(ValueError, match=message):
        read_data(hdf5(x=scan.axis, y=scan.axis, h11=scan.image), scan.mesh, **options)


@pytest.mark.parametrize("option", [{"spacing": 2}, {"origin": (1, 2)}, {"sheet": "a"}])
def test_needless_options(scan, option):
    with pytest.warns(UserWarning, match="has no effect"):
        scan.check(read_data(hdf5(x=scan.axis, y=scan.axis, h11=scan.image), scan.mesh, **option))
