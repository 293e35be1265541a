"""Ordinary files are read, or refused for their real cause."""

import gzip
import pickle
import zipfile

import h5py
import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from scipy.io import savemat

from cuqipy_aet.io import read_data, read_inputs
from cuqipy_aet.mesh import read, unit_disc

MESH = unit_disc(3)
ROWS = "0.5,-0.25,1,2,3\n-0.5,0.25,4,5,6\n"
PREAMBLE = "% Model: aet.mph\n% Dimension: 2\n% Description: h11\n% Length unit: m\n"


def picture(path):
    Figure((0.2, 0.2)).savefig(path)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["h11"] = np.ones(54)


def archive(member):
    def write(path):
        with zipfile.ZipFile(path, "w") as file:
            file.writestr(member, "1")

    return write


def holding(content):
    return lambda path: path.write_bytes(content)


KINDS = {
    "a.png": (picture, "a PNG image"),
    "a.tif": (picture, "a TIFF image"),
    "a.jpg": (picture, "a JPEG image"),
    "a.pdf": (picture, "a PDF document"),
    "a.svg": (picture, "an SVG image"),
    "a.nii": (holding(b"\x5c\1\0\0".ljust(344, b"\0") + b"n+1\0"), "a NIfTI image"),
    "a.dcm": (holding(bytes(128) + b"DICM\2\0"), "a DICOM image"),
    "a.npy": (lambda path: np.save(path, np.ones(54)), "an NPY file"),
    "a.pkl": (holding(pickle.dumps({"h11": [1.0]})), "a Python pickle"),
    "a.xlsx": (archive("[Content_Types].xml"), "a workbook"),
    "a.zip": (archive("a.csv"), "a zip archive"),
    "a.gz": (holding(gzip.compress(b"h11\n1\n")), "a gzip archive"),
    "a.json": (holding(b'{\n "h11": [\n1,\n2\n]}'), "a JSON file"),
    "a.html": (holding(b"<!DOCTYPE html>\n<html>Not found</html>"), "a web page"),
    "a.lfs": (holding(b"version https://git-lfs.github.com/spec/v1\n"), "a Git LFS pointer"),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_file_is_called_what_it_is_under_any_name(tmp_path, name):
    write, kind = KINDS[name]
    write(path := tmp_path / name)
    own = path.suffix
    table = own in (".npy", ".xlsx", ".gz")
    readable = table or own in (".tif", ".nii")
    rename = rf"ename it to end in \{own}"
    for suffix in [own] * (not readable) + [".csv", ".npz", ".mat", ".msh", ".vtu", ".h5"]:
        path = path.rename(path.with_suffix(suffix))
        remedy = rename if readable else r" x, y, h11.*\.npz"
        with pytest.raises(ValueError, match=rf": This is {kind}.*{remedy}"):
            read_data(path, MESH)
        remedy = rename if table else " x, y, f1, "
        with pytest.raises(ValueError, match=rf": This is {kind}.*{remedy}"):
            read_inputs(path, MESH)
        with pytest.raises(ValueError, match=rf": This is {kind}.*Give a mesh"):
            read(path)


def test_files_of_other_readers(tmp_path):
    space = np.column_stack([MESH.vertices, np.zeros(37)])
    grid = meshio.Mesh(space, [("triangle", MESH.cells)], {"h11": np.ones(37)})
    grid.write(tmp_path / "a.msh", "vtu")
    hdf5(tmp_path / "a.he5")
    savemat(tmp_path / "a.dat", {"h11": np.ones(54)}, appendmat=False)
    np.savetxt(tmp_path / "a.mat", np.ones(54))
    (tmp_path / "a.raw").write_bytes(np.arange(54.0).tobytes())
    for suffix, message in {
        "msh": r"This is a VTU file. Rename it to end in \.vtu",
        "he5": r"This is an HDF5 .*Rename it to end in \.h5",
        "dat": r"This is a MAT file. Rename it to end in \.mat",
        "mat": "This is plain text.*-v7",
        "raw": "This is a binary file",
    }.items():
        with pytest.raises(ValueError, match=message):
            read_data(tmp_path / f"a.{suffix}", MESH)
    with pytest.raises(ValueError, match=r"Rename it to end in \.vtu"):
        read(tmp_path / "a.msh")


@pytest.mark.parametrize("gap", [",", "\t", " ", "      "])
@pytest.mark.parametrize(
    "ending",
    [" (W/m^3) @ t=0", " @ freq=1E3", " (W m^-3) @ 2: freq=1 kHz, a=-0.5", " (W/m^3) @ t=0; a=1"],
)
def test_comsol_studies(tmp_path, gap, ending):
    header = gap.join(["x", "y", *(name + ending for name in ("h11", "h12", "h22"))])
    (tmp_path / "a.txt").write_text(f"{PREAMBLE}% {header}\n{ROWS.replace(',', gap)}")
    data = read_data(tmp_path / "a.txt", MESH)
    assert_array_equal(data.points, [[0.5, -0.25], [-0.5, 0.25]])
    assert_array_equal(data.values, [1, 4, 2, 5, 3, 6])


@pytest.mark.parametrize("gap", ["\t", "   "])
def test_labels_of_several_words(tmp_path, gap):
    header = gap.join(["Centroid X", "Centroid Y", "Cell area", "h11", "Flux Z"])
    (tmp_path / "a.txt").write_text(f"{header}\n{ROWS.replace(',', gap)}")
    data = read_data(tmp_path / "a.txt", MESH)
    assert_array_equal(data.points, [[0.5, -0.25], [-0.5, 0.25]])
    assert_array_equal(data.values, [2, 5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PREAMBLE + "% x   y   ec.Qh (W/m^3)\n0 0 1\n", r"line 5 is '% x y ec.Qh \(W/m\^3\)'"),
        ("Run 3\nx,y,power\nm,m,W\n0,0,\n", "line 2 is 'x,y,power'. Rename"),
        ("Run 3\n\npower\n1\n", "line 3 is 'power'"),
        (ROWS, "starts with '0.5,-0.25,1,2,3'. Put a line"),
        ("% x y h11 @ t=0 h11 @ t=1\n0 0 1 2\n", "'h11@t=0' and 'h11@t=1' .* both stand for h11"),
        ("x,0,0.5\ny,0,0\nh11,1,2\n", "Transpose the table"),
        ("xc,yc,h11\n0,0,1\nxc,yc,h11\n", "Line 3.*repeats the header"),
        ("xc [m],yc [mm],h11\n0,0,1\n", "same unit"),
    ],
)
def test_the_real_fault_of_a_table(tmp_path, content, message):
    (tmp_path / "a.txt").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_data(tmp_path / "a.txt", MESH)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dcm", bytes(128) + b"DICM", "DICOM image. 3D Slicer saves"),
        ("a.img", bytes(99), "Analyze or NIfTI pair. 3D Slicer saves"),
        ("a.vti", b'<VTKFile type="ImageData">', "VTK file.*ParaView saves"),
        ("a.xls", b"\xd0\xcf\x11\xe0\0", "old or encrypted. A spreadsheet program"),
        ("a.mphtxt", b"# Created by COMSOL", "COMSOL file. COMSOL exports"),
        ("a.nc", b"CDF\5" + bytes(99), "64-bit data. nccopy"),
        ("a.txt", b"ObjectType = Image\nNDims = 2\n", r"MetaImage\. Rename it to end in \.mha"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(
    tmp_path, name, content, words
):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=words):
        read_data(tmp_path / name, MESH)
