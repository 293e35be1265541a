"""Files that are cut short, that unpack to too much, or whose library is missing."""

import gzip
import re
import sys
import zipfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import openpyxl
import pytest
import tifffile
from PIL import Image

from cuqipy_aet._formats import files, xlsx
from cuqipy_aet.io import read_conductivity, read_data, read_mask
from cuqipy_aet.mesh import box, unit_disc

pytestmark = pytest.mark.usefixtures("here")

MESH = unit_disc(3)
STACK = np.random.default_rng(0).random((6, 20, 20)).astype("f4")


def workbook(name):
    book = openpyxl.Workbook()
    for row in [["h11"], *[[1]] * 54]:
        book.active.append(row)
    book.save(name)


def hdf5(name):
    with h5py.File(name, "w") as file:
        file["h11"] = STACK


def nifti(name):
    nibabel.Nifti1Image(STACK, np.eye(4)).to_filename(name)


SAVERS = {
    "a.tif": lambda name: tifffile.imwrite(name, STACK),
    "b.tif": lambda name: tifffile.imwrite(name, STACK, compression="zlib", metadata=None),
    "c.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True),
    "d.tif": lambda name: tifffile.imwrite(name, STACK, ome=True, compression="zlib"),
    "a.nii": nifti,
    "a.nii.gz": nifti,
    "a.npy": lambda name: np.save(name, STACK),
    "a.h5": hdf5,
    "a.xlsx": workbook,
    "a.csv.gz": lambda name: np.savetxt(name, STACK.ravel(), header="h11"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_and_oversized_files(name, monkeypatch):
    SAVERS[name](name)
    content = Path(name).read_bytes()
    for share in (0.02, 0.3, 0.6, 0.8):
        Path(name).write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match="truncated"):
            read_data(name, box(1))
    Path(name).write_bytes(content)
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 5000)
    with pytest.raises(ValueError, match="limit of 5,000 bytes"):
        read_data(name, box(1))


def test_huge_headers_are_refused_before_anything_is_unpacked():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("h11", (10**5, 10**5), "f8", compression="gzip")
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000, 30000, 30000))
    Path("a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    tifffile.imwrite("a.tif", STACK[0], compression="zlib", metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(60000)
    with open("a.npy", "wb") as file:
        shape = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, shape)
    Path("a.gz").write_bytes(gzip.compress(b"1\n" * 10**6) * 5000)
    Path("b.gz").write_bytes(gzip.compress(bytes(10**6)) * 5000)
    lattice = "DATASET STRUCTURED_POINTS\nDIMENSIONS 9000 9000 9000\nORIGIN 0 0 0\nSPACING 1 1 1\n"
    Path("a.vtk").write_text("# vtk DataFile Version 3.0\nscan\nASCII\n" + lattice)
    for name in ("a.h5", "a.nii.gz", "a.tif", "a.npy", "a.gz", "b.gz", "a.vtk"):
        with pytest.raises(ValueError, match="limit"):
            read_data(name, MESH)


def test_limits_of_workbooks_and_pictures(monkeypatch):
    workbook("a.xlsx")
    monkeypatch.setattr(xlsx, "MAX_CELLS", 50)
    with pytest.raises(ValueError, match="over 50 cells"):
        read_data("a.xlsx", MESH)
    with zipfile.ZipFile("a.xlsx", "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    with pytest.raises(ValueError, match="XML entities"):
        read_data("a.xlsx", MESH)
    Image.new("1", (30, 30)).save("a.png")
    monkeypatch.setattr(files, "MAX_VOXELS", 100)
    with pytest.raises(ValueError, match="900 pixels; the limit"):
        read_mask("a.png")


def test_objects_are_not_unpickled():
    np.save("a.npy", np.array([{}], object))
    with pytest.raises(ValueError, match="never unpickled"):
        read_data("a.npy", MESH)


@pytest.mark.parametrize(
    ("name", "library"), [("a.tif", "tifffile"), ("a.nii", "nibabel"), ("a.xlsx", "openpyxl")]
)
def test_a_missing_library_is_named(monkeypatch, name, library):
    SAVERS[name](name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=rf"pip install {library}.*\[formats\]"):
        read_data(name, MESH)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.npz", "a.h5"])
def test_a_large_segmentation_is_thinned_and_a_large_scan_refused(name, monkeypatch):
    x, y, z = 0.1 * np.arange(60), 1 + 0.1 * np.arange(61), 0.3 * np.arange(22)
    offsets = np.stack(np.meshgrid(x - 3, y - 4, z - 3.3, indexing="ij"))
    labels = (np.linalg.norm(offsets, axis=0) < 2.5) * (1 + (offsets[0] > 0)).astype("u1")
    arrays = {"x": x, "y": y, "z": z, "label": labels, "h11": labels}
    np.savez("a.npz", **arrays)
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)
    affine = nibabel.affines.from_matvec(np.diag([0.1, 0.1, 0.3]), [0, 1, 0])
    nibabel.Nifti1Image(labels, affine).to_filename("a.nii.gz")
    monkeypatch.setattr(files, "MAX_ROWS", 10_000)
    with pytest.warns(UserWarning, match="one in each 3 x 3 x 1 is read"):
        grid = read_mask(name)
        sigma = read_conductivity(name, box(2, (2, 3, 2), (4, 5, 4)), values={1: 5, 2: 7})
    assert grid.mask.sum() * 0.3**3 == pytest.approx(4 / 3 * np.pi * 2.5**3, rel=0.02)
    assert grid.points()[grid.mask].mean(axis=0) == pytest.approx([3, 4, 3.3], abs=0.05)
    assert sigma([2.7, 3.3], 4, 3).tolist() == [5, 7]
    with pytest.raises(ValueError, match="80,520 pixels; the limit is 10,000"):
        read_data(name, box(1))


def test_a_strict_workbook_is_read():
    workbook("usual.xlsx")
    with zipfile.ZipFile("usual.xlsx") as usual, zipfile.ZipFile("a.xlsx", "w") as strict:
        for name in usual.namelist():
            old = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006"
            strict.writestr(name, re.sub(old, rb"purl.oclc.org/ooxml/\1", usual.read(name)))
    assert read_data("a.xlsx", MESH).values.tolist() == [1] * 54
