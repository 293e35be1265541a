"""What a file states of its values and geometry is applied, and an answer lands on its pixels."""

from pathlib import Path

import h5py
import netCDF4
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as itk
import tifffile
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import cuqipy_aet as aet
from cuqipy_aet.io import read_conductivity, read_data, read_mask, write_outputs

pytestmark = pytest.mark.usefixtures("here")

BOX = aet.mesh.box(3, (1, 2, 3), (2, 4, 6))
FINE_BOX = aet.mesh.refine(BOX, 2)
SIDES, FIRST = np.array([0.25, 0.4, 0.5]), np.array([1.125, 2.2, 3.25])
X, Y, Z = (
    first + side * np.arange(n) for first, side, n in zip(FIRST, SIDES, (4, 5, 6), strict=True)
)
SLOPES = np.array([1, 10, 100])
VOXELS = np.tensordot(SLOPES, np.meshgrid(X, Y, Z, indexing="ij"), 1)  # along x, y, z
SQUARE = aet.mesh.from_outline([[0, 0], [1, 0], [1, 1], [0, 1]], 0.1)
AXIS = 0.1 + 0.2 * np.arange(5)
PIXELS = np.add.outer(AXIS, 10 * AXIS)  # along x, y


def check(path, mesh=BOX, **options):
    data = read_data(path, mesh, **options)
    assert_allclose(data.values[: len(data.points)], data.points @ SLOPES[: mesh.dimension], 1e-4)
    return data


@pytest.fixture
def answer(blank_figure):
    """Writes, on a file's grid, a conductivity with the same slopes as its data."""

    def write(path, mesh=BOX, **options):
        grid, fine = check(path, mesh, **options).grid, FINE_BOX if mesh is BOX else mesh
        mean = fine.centroids @ SLOPES[: mesh.dimension]
        inputs = aet.boundary.from_functions(fine, lambda *place: place[0])
        write_outputs("out", aet.Reconstruction(inputs, mean, mean, mean > 0), grid=grid)

    return write


def itk_image(flipped=True):
    """VOXELS in LPS, stored along y and then x, of which the first falls."""
    array = VOXELS.transpose(1, 0, 2)[::-1] if flipped else VOXELS
    image = itk.GetImageFromArray(array.T.astype("f4"))
    image.SetSpacing(SIDES[[1, 0, 2]] if flipped else SIDES)
    image.SetOrigin([X[0], Y[-1] if flipped else Y[0], Z[0]])
    image.SetDirection([0, 1, 0, -1, 0, 0, 0, 0, 1] if flipped else np.eye(3).ravel())
    return image


@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr", ".mha", ".mhd", ".nii.gz"])
def test_itk_finds_the_answer_where_it_had_the_data(answer, suffix):
    itk.WriteImage(image := itk_image(), f"a{suffix}", useCompression=True)
    answer(f"a{suffix}", frame="LPS")
    found = itk.ReadImage(next(map(str, Path("out").glob("conductivity-mean.*"))))
    assert_allclose(itk.GetArrayFromImage(found), itk.GetArrayFromImage(image), atol=0.5)
    corner = (4, 3, 5)
    place = image.TransformIndexToPhysicalPoint(corner)
    assert_allclose(found.TransformIndexToPhysicalPoint(corner), place, 1e-6)


@pytest.mark.parametrize("suffix", [".nrrd", ".mha"])
def test_components_are_pairs_and_parts_are_named(suffix):
    itk.WriteImage(itk.Compose([k * itk_image() for k in (1, 0.5, 2)]), f"a{suffix}")
    with pytest.warns(UserWarning, match="taken for h11, h12, h22"):
        first, cross, second = check(f"a{suffix}").values.reshape(3, -1)
    assert_allclose([2 * cross, second / 2], [first, first])
    Path(f"b{suffix}").write_bytes(Path(f"a{suffix}").read_bytes()[:-9])
    with pytest.raises(ValueError, match="truncated"):
        read_data(f"b{suffix}", BOX)
    itk.WriteImage(itk_image(), "c.nhdr" if suffix == ".nrrd" else "c.mhd")
    Path("c.raw").unlink()
    with pytest.raises(ValueError, match=r"c\.raw, which must be beside it"):
        read_data(next(Path().glob("c.*")), BOX)


@pytest.mark.parametrize(
    "header",
    [
        {"space": "RAS", "space directions": np.diag(SIDES), "space origin": FIRST},
        {
            "space dimension": 3,
            "space units": ["cm", "mm", "m"],
            "space directions": np.diag(SIDES * [1, 10, 0.01]),
            "space origin": FIRST * [1, 10, 0.01],
        },
        {"spacings": SIDES, "axis mins": FIRST - SIDES / 2},
        {"axis mins": FIRST, "axis maxs": [X[-1], Y[-1], Z[-1]], "centerings": ["node"] * 3},
    ],
)
def test_every_way_of_nrrd_to_place_voxels(answer, header):
    nrrd.write("a.nrrd", VOXELS, dict(header))
    answer("a.nrrd")
    found, stated = nrrd.read("out/conductivity-mean.nrrd")
    assert_allclose(found, VOXELS, atol=0.5)
    for key, value in header.items():
        assert_array_equal(stated[key], value)


def test_scales_of_nrrd_and_metaimage_and_names_of_segments():
    place = {"space directions": np.diag(SIDES), "space origin": FIRST, "space": "LPS"}
    counts = np.floor(VOXELS / 1024 * 2**16).astype("u2")
    nrrd.write("a.nrrd", counts, place | {"old min": 0, "old max": 1024})
    check("a.nrrd")
    itk.WriteImage((itk_image(False) - 3) / 2, "a.mha")
    scale = (
        b"ElementToIntensityFunctionSlope = 2\nElementToIntensityFunctionOffset = 3\nElementType"
    )
    Path("a.mha").write_bytes(Path("a.mha").read_bytes().replace(b"ElementType", scale))
    check("a.mha")
    names = {"Segment0_Name": "fat", "Segment0_LabelValue": 2}
    nrrd.write("b.seg.nrrd", 1 + (VOXELS > 480).astype("u1"), place | names)
    sigma = read_conductivity("b.seg.nrrd", BOX, values={1: 0.5, "Fat": 0.04})
    assert_array_equal(sigma([1.5, 1.5], [3, 3], [3.1, 5.9]), [0.5, 0.04])


def test_frames():
    itk.WriteImage(itk_image(), "a.nii")
    with pytest.raises(ValueError, match=r"x and y negated.*RAS.*LPS.*frame='LPS'"):
        read_data("a.nii", BOX)
    cells = "".join(f"4 {a} {b} {c} {d}\n" for a, b, c, d in BOX.cells)
    Path("model.vtk").write_text(
        "# vtk DataFile Version 4.2\nSlicer output. SPACE=LPS\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {BOX.num_vertices} double\n{' '.join(map(str, BOX.vertices.ravel()))}\n"
        f"CELLS {BOX.num_cells} {5 * BOX.num_cells}\n{cells}"
        f"CELL_TYPES {BOX.num_cells}\n" + "10\n" * BOX.num_cells
    )
    with pytest.warns(UserWarning, match="frame RAS, and is turned into the mesh's, LPS"):
        check("a.nii", aet.mesh.refine(aet.mesh.read("model.vtk")))
    np.savez("a.npz", x=-X, y=-Y, z=Z, h11=VOXELS)
    with pytest.raises(ValueError, match=r"LPS.*Negate x and y"):
        read_data("a.npz", BOX)


def test_two_affines():
    affine = nibabel.affines.from_matvec(np.diag(SIDES), FIRST)
    image = nibabel.Nifti1Image(VOXELS, affine)
    image.set_qform(affine, "scanner")
    image.to_filename("a.nii")
    check("a.nii")
    image.set_qform(
        nibabel.affines.from_matvec(np.diag(SIDES), FIRST + 1), "scanner", update_affine=False
    )
    image.to_filename("b.nii")
    with pytest.warns(UserWarning, match="qform and its sform disagree.*the sform counts"):
        check("b.nii")


def imagej(array, **metadata):
    stated = {"unit": "mm", "xorigin": -4.5, "yorigin": 9.5, "zorigin": -6.5, "axes": "ZYX"}
    options = {"imagej": True, "resolution": (4, 2.5), "metadata": stated | metadata}
    tifffile.imwrite("a.tif", array.T[:, ::-1], **options)
    return "a.tif"


def test_imagej_origin_units_and_calibration(answer):
    counts = np.rint(100 * VOXELS - 30_000).astype("u2")
    line = {"cf": 0, "c0": 300.0, "c1": 0.01, "spacing": 500, "zunit": "micron", "inverty": True}
    answer(imagej(counts, **line))
    with tifffile.TiffFile("out/conductivity-mean.tif") as file:
        assert_allclose(file.asarray(), VOXELS.T[:, ::-1], atol=0.5)
        assert "cf" not in file.imagej_metadata
    assert_allclose(read_mask("out/conductivity-trusted.tif").centres[2], Z)
    roots = np.rint(np.sqrt(VOXELS) * 2000).astype("u2")
    check(imagej(roots, **line | {"cf": 1, "c0": 0, "c1": 0, "c2": 2000.0**-2}))
    with pytest.raises(ValueError, match=r"calibration that is not read.*32-bit"):
        read_data(imagej(counts, **line | {"cf": 7}), BOX)
    assert_allclose(np.diff(read_mask(imagej(counts // 9999), axes="image").centres[2]), 1)


def test_a_tiff_of_itk_and_one_with_a_position(answer):
    image = itk.GetImageFromArray(PIXELS.T.astype("f4"))
    image.SetSpacing([0.2, 0.2])
    itk.WriteImage(image, "a.tif")
    with pytest.warns(UserWarning, match="inches.*length_scale"):
        read_mask("a.tif", origin=0)
    answer("a.tif", SQUARE, length_scale=25.4, origin=0.1 / 25.4)
    found = itk.ReadImage("out/conductivity-mean.tif")
    assert_allclose(itk.GetArrayFromImage(found), PIXELS.T, atol=0.1)
    assert_allclose(found.GetSpacing(), 0.2, 1e-5)
    tags = [(286, 5, 1, (3, 1)), (287, 5, 1, (1, 2)), (42113, "s", 0, "7")]
    options = {"resolution": (5, 5), "resolutionunit": 3, "extratags": tags}
    tifffile.imwrite("b.tif", np.pad(np.ones((3, 3), "u1"), 1, constant_values=7), **options)
    grid = read_mask("b.tif", axes="yx")
    assert_allclose(grid.points()[grid.mask].mean(axis=0), [3.5, 1])
    assert grid.mask.sum() == 9


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_dimensions_packing_and_missing_values(answer, kind):
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        for name, size in {"time": 1, "i": 5, "j": 5}.items():
            file.createDimension(name, size)
        for name, along in {"x": "i", "y": "j"}.items():
            file.createVariable(name, "f8", along)[:] = AXIS
        first = file.createVariable("h11", "i2", ("time", "i", "j"), fill_value=-9)
        first.scale_factor, first.add_offset = 0.01, 5.0
        first[0] = PIXELS
        cross = file.createVariable("h12", "f4", ("j", "i"))  # whose last row is never written
        cross.valid_min, cross[:4], cross[0, 0] = 0, PIXELS.T[:4], -1
        second = file.createVariable("h22", "f8", ("i", "j"))
        second.missing_value, second[:], second[1, 0] = 99.0, PIXELS, 99
    first, cross, second = check("a.nc", SQUARE).values.reshape(3, 5, 5)
    expected = PIXELS.copy()
    expected[0, 0] = expected[:, 4] = np.nan
    assert_allclose(cross, expected, 1e-6)
    assert np.argwhere(~np.isclose(second, first)).tolist() == [[1, 0]]
    answer("a.nc", SQUARE)
    with xarray.open_dataset("out/conductivity-grid.nc") as found:
        assert found["mean"].dims == ("i", "j")
        assert_allclose(found["mean"], PIXELS, atol=0.1)


def test_units_and_dimensions_without_coordinates():
    scan = xarray.DataArray(PIXELS, {"x": AXIS, "y": AXIS}, name="h11")
    scan.drop_vars(["x", "y"]).to_netcdf("bare.nc")
    check("bare.nc", SQUARE, spacing=0.2, origin=0.1)
    scan.x.attrs["units"], scan.y.attrs["units"] = "m", "mm"
    scan.to_netcdf("a.nc")
    with pytest.raises(ValueError, match="x is in 'm' but y is in 'mm'"):
        read_data("a.nc", SQUARE)
    Path("a.csv").write_text("x,y,h11 (W/m^3),h22 (mW/cm^3)\n0.1,0.1,1,1\n0.9,0.9,1,1\n")
    with pytest.raises(ValueError, match="Use one unit"):
        read_data("a.csv", SQUARE)


def test_hdf5_labels_links_and_fill_values():
    with h5py.File("a.h5", "w") as file:
        file.update({"scan/x": AXIS, "scan/y": AXIS})
        values = file.create_dataset("scan/h11", (5, 5), "f8", fillvalue=-999)
        values[1:] = PIXELS[1:]
        values.dims[0].label, values.dims[1].label = "x", "y"
        file["raw/power"], file["raw/h11"], file["raw/up"] = values, values, file["/"]
    for columns in (None, {"h11": "raw/power"}):
        assert len(check("a.h5", SQUARE, columns=columns).values) == 20
    with h5py.File("b.nxs", "w") as file:
        file.update({"entry/x": AXIS, "entry/y": AXIS, "entry/h11": PIXELS})
        file["entry"].attrs["axes"] = ["x", "y"]
    check("b.nxs", SQUARE)
    savemat("c.mat", {"x": AXIS, "y": AXIS, "h11": PIXELS, "axes": "xy"})
    check("c.mat", SQUARE)


def test_matlab_finds_the_answer_at_the_indices_of_its_data(answer):
    with h5py.File("a.h5", "w") as file:  # in MATLAB, h11(j, i) lies at x(i), y(j)
        file.update({"x": AXIS[:, None], "y": AXIS[:, None], "h11": PIXELS})
        for item in file.values():
            item.attrs["MATLAB_class"] = np.bytes_("double")
    answer("a.h5", SQUARE)
    with h5py.File("out/conductivity-grid.h5") as file:
        assert_allclose(file["mean"], PIXELS, atol=0.1)
    assert read_conductivity("out/conductivity-grid.h5", SQUARE)(0.9, 0.1) == pytest.approx(
        1.9, 0.1
    )
