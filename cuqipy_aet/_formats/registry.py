"""Choose the adapter by a file's suffix, and say what a file really is when that one fails.

A file under the wrong suffix, or in a format that is not read, is recognised by its first bytes. So
it is not reported as damaged.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.io import savemat

from .._util.errors import IgnoredOption, Message, Option
from .._util.types import PathLike
from . import hdf5, nifti, nrrd_metaimage, numpy_matlab, tiff_png
from .content import Arrays, Image, MeshArrays, Table
from .files import head, reading
from .meshio_files import load_mesh
from .names import CONDUCTIVITY, MESH, POWER_DENSITY, Quantity, listed
from .options import Options
from .tetgen import load_tetgen
from .text import load_text
from .xlsx import load_workbook

Content = Table | Arrays | Image | MeshArrays
_WithNotes = TypeVar("_WithNotes", bound=Any)  # anything that has a list `notes`


class Format(NamedTuple):
    """An adapter: what it gives, how it loads a file, and how it writes a result, if it can.

    `save` takes a path, one image or named arrays, and the `StoredLayout` of the given grid.
    """

    gives: str  # the kind of content, as `Quantity.takes` names it
    load: Callable[[Path, Options], Content]
    save: Callable[..., object] | None = None


_MESHIO = {
    "gmsh": ".msh", "xdmf": ".xdmf .xmf", "vtk": ".vtk", "vtu": ".vtu", "abaqus": ".inp",
    "avsucd": ".avs", "cgns": ".cgns", "exodus": ".e .exo .ex2", "flac3d": ".f3grid", "h5m": ".h5m",
    "hmf": ".hmf", "mdpa": ".mdpa", "med": ".med", "medit": ".mesh .meshb", "su2": ".su2",
    "nastran": ".bdf .fem .nas", "netgen": ".vol .vol.gz", "tecplot": ".tec", "ugrid": ".ugrid",
    "permas": ".post .post.gz .dato .dato.gz",
}  # fmt: skip
_MESHIO_WITHOUT_VALUES = {
    "dolfin": ".xml .xml.gz", "ply": ".ply", "stl": ".stl", "obj": ".obj", "off": ".off",
    "wkt": ".wkt", "tecplot": ".dat",  # to all other readers, .dat is a text table
}  # fmt: skip
_BY_SUFFIXES = {
    ".npz": Format("arrays", numpy_matlab.load_npz),
    ".mat": Format("arrays", numpy_matlab.load_mat, lambda path, named, _: savemat(path, named)),
    ".h5 .hdf5 .hdf .nxs": Format("arrays", hdf5.load_hdf5, hdf5.save_hdf5),
    ".nc .nc4": Format("arrays", hdf5.load_hdf5, hdf5.save_netcdf),
    ".npy": Format("array", numpy_matlab.load_npy, lambda path, values, _: np.save(path, values)),
    ".nii": Format("image", nifti.load_nifti, nifti.save_nifti),
    ".nii.gz": Format("image", nifti.load_nifti, nifti.save_nifti),
    ".nrrd .nhdr": Format("image", nrrd_metaimage.load_nrrd, nrrd_metaimage.save_nrrd),
    ".mha .mhd": Format("image", nrrd_metaimage.load_metaimage, nrrd_metaimage.save_metaimage),
    ".tif .tiff": Format("image", tiff_png.load_tiff, tiff_png.save_tiff),
    ".png": Format("picture", tiff_png.load_png),
    **{ends: Format("mesh", partial(load_mesh, kind)) for kind, ends in _MESHIO.items()},
    ".node .ele": Format("mesh", load_tetgen),
    **{
        ends: Format("bare mesh", partial(load_mesh, kind))
        for kind, ends in _MESHIO_WITHOUT_VALUES.items()
    },
    ".xlsx .xlsm": Format("table", load_workbook),
    ".gz": Format("table", load_text),
}
FORMATS = {suffix: each for suffixes, each in _BY_SUFFIXES.items() for suffix in suffixes.split()}
TEXT = FORMATS[".gz"]  # the format of every unknown suffix too
# A format is written under the first of its suffixes.
WRITABLE = {suffixes.split()[0]: each for suffixes, each in _BY_SUFFIXES.items() if each.save}

_XML = rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*"
_OFFICE = "a workbook or another office document"
_FIJI = "ImageJ or Fiji saves it as TIFF. "
_SLICER = "3D Slicer saves it as .nrrd or .nii. "
_SPREADSHEET = "A spreadsheet program saves it as .xlsx or CSV. "
_PARAVIEW = "ParaView saves it as .vtk, or as .vtu after the filter Append Datasets. "
_GMSH = "gmsh meshes it, and saves .msh. "
# Each entry has a pattern for a file's first bytes, what such a file is, and a remedy. The remedy
# is either the suffixes under which it is read, the usual one first, or advice on converting it.
# The first match counts.
_SIGNATURES = (
    (rb"\x89PNG", "a PNG image", ".png"),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", ".tif .tiff"),
    (rb"\xff\xd8\xff", "a JPEG image", _FIJI),
    (rb"GIF8[79]a", "a GIF image", _FIJI),
    (rb"BM....\0{4}", "a BMP image", _FIJI),
    (rb"RIFF....WEBP", "a WebP image", _FIJI),
    (rb".{128}DICM", "a DICOM image", _SLICER),
    (rb".{344}n[i+]1\0|....n[i+]2\0", "a NIfTI image", ".nii"),
    (rb"NRRD000", "a NRRD image", ".nrrd .nhdr"),
    (rb"(?:\w+ *=[^\n]*\n)*(?:ObjectType *= *Image|NDims *=)", "a MetaImage", ".mha .mhd"),
    (rb"SIMPLE  =", "a FITS image", _FIJI),
    (rb"%PDF-", "a PDF document", ""),
    (rb"\{\\rtf", "a rich-text document", ""),
    (rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy", "an NPZ file", ".npz"),
    (rb"PK\x03\x04.*(?:\[Content_Types|_rels/|docProps/|xl/)", _OFFICE, ".xlsx .xlsm"),
    (rb"PK\x03\x04.*mimetype", "a workbook or an OpenDocument file", _SPREADSHEET),
    (rb"\xd0\xcf\x11\xe0", f"{_OFFICE}, old or encrypted", _SPREADSHEET),
    (rb"PK\x03\x04", "a zip archive, which must be unpacked", ""),
    (rb"\x1f\x8b", "a gzip archive", ".gz .xml.gz .vol.gz .post.gz .dato.gz .nii"),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar",
     "an archive, which must be unpacked", ""),
    (rb"\x93NUMPY", "an NPY file", ".npy"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded", "Use numpy.savez. "),
    (rb"MATLAB \d\.\d MAT-file", "a MAT file", ".mat"),
    (rb"# Created by Octave|Octave-1-", "a file of Octave's own", "Save it with the option -v7. "),
    (rb"\x89HDF", "an HDF5 or netCDF-4 file",
     ".h5 .hdf5 .hdf .nxs .mat .nc .nc4 .cgns .h5m .hmf .med .e .exo .ex2"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "h4toh5 converts it to HDF5. "),
    (rb"CDF[\x01\x02]", "a netCDF file", ".nc .nc4 .h5 .e .exo .ex2"),
    (rb"CDF\x05", "a netCDF file of 64-bit data", "nccopy -k nc4 converts it. "),
    (rb"TDSm", "a TDMS file of LabVIEW", "npTDMS exports it as HDF5. "),
    (rb"PAR1|ARROW1", "a Parquet or Arrow table", "pandas saves it with to_csv. "),
    (rb"SQLite format 3", "an SQLite database", "sqlite3 -csv -header exports a table. "),
    (rb"version https://git-lfs", "a Git LFS pointer, whose content `git lfs pull` fetches", ""),
    (rb"\s*\$MeshFormat", "a gmsh file", ".msh"),
    (rb"# vtk DataFile", "a legacy VTK file", ".vtk"),
    (rb"ply\s+format", "a PLY mesh", ".ply"),
    (rb"solid[^\n]*\s+facet", "an STL mesh", ".stl"),
    (rb"ISO-10303-21", "a STEP drawing", _GMSH),
    (_XML + rb"<VTKFile[^>]*type=.UnstructuredGrid", "a VTU file", ".vtu"),
    (_XML + rb"<VTKFile[^>]*type=.(?:Collection|PUnstructured|vtkMultiBlock)",
     "a list of other VTK files", _PARAVIEW),
    (_XML + rb"<VTKFile[^>]*type=.\w+['\"]", "a VTK file, but no unstructured grid", _PARAVIEW),
    (_XML + rb"<Xdmf", "an XDMF file", ".xdmf .xmf"),
    (_XML + rb"<dolfin[^>]*>\s*<(?:mesh_|function_data|vector)", "a file of dolfin values", ""),
    (_XML + rb"<dolfin", "a dolfin mesh", ".xml"),
    (_XML + rb"<svg", "an SVG image", ""),
    (_XML + rb"<(?:html|HTML)", "a web page", ""),
    (_XML + rb"<(?!VTKFile)\w+[^>]*>", "an XML file", ""),
    (rb"\s*(?:\[\s*)?\{\s*\"[^\"]*\"\s*:", "a JSON file", "pandas reads it with read_json. "),
)  # fmt: skip
_UNREAD_SUFFIXES = {  # files whose first bytes do not tell
    (".hdr", ".img", ".img.gz"): ("a part of an Analyze or NIfTI pair", _SLICER),
    (".mgh", ".mgz", ".mnc", ".gipl", ".gipl.gz"): ("a FreeSurfer, MINC or GIPL image", _SLICER),
    (".mph", ".mphbin", ".mphtxt"): ("a COMSOL file", "COMSOL exports Nastran, VTU and CSV. "),
    (".jnii", ".bnii", ".jmsh", ".bmsh"): ("a NeuroJSON file", "iso2mesh saves it as .mat. "),
    (".igs", ".iges", ".brep", ".geo"): ("a drawing", _GMSH),
}


def format_of(file: Path, quantity: Quantity | None = None) -> Format:
    """The format that a file's suffix names, among those that may hold the quantity."""
    name = file.name.lower()
    found = (FORMATS[suffix] for suffix in _suffixes(quantity) if name.endswith(suffix))
    return next(found, TEXT)


def _suffixes(quantity: Quantity | None) -> list[str]:
    return [k for k, each in FORMATS.items() if quantity is None or each.gives in quantity.takes]


def load(file: Path, options: Options) -> Content:
    """The content of a file, or of the struct or group in it that the option `variable` names."""
    found, wanted = format_of(file, options.quantity), options.variable
    if found.gives not in options.quantity.takes:
        raise ValueError(
            f"The suffix {file.suffix!r} names no supported mesh format. "
            f"Use {', '.join(_suffixes(options.quantity))}."
        )
    content = found.load(file, options)
    if wanted is None or not isinstance(content, Arrays) or "." not in "".join(content):
        return content
    options.used.add("variable")
    path = "." + str(wanted).strip("/").replace("/", ".") + "."
    homes = dict.fromkeys(f".{k}".partition(path)[0] + path for k in content if path in f".{k}")
    if len(homes) != 1 and path not in homes:
        held = listed(dict.fromkeys(k.rpartition(".")[0] for k in content if "." in k)) or "none"
        cause = f" is {wanted!r}, which names {len(homes)} of the file's structs. They are: {held}."
        raise ValueError(Message(Option("variable"), cause))
    return content.within((path if path in homes else next(iter(homes)))[1:])


@contextmanager
def opened(
    path: PathLike, options: Options, read: Callable[[Path, Options], _WithNotes]
) -> Iterator[_WithNotes]:
    """Yield what `read` makes of a file.

    A ValueError in the block gains the file's name. After the block, the notes of what was read and
    the unused options become warnings.
    """
    with reading(path) as file:
        with _diagnosing_format(file, options.quantity):
            found = read(file, options)
        yield found
    for note in found.notes:
        warnings.warn(Message(f"{file}: ", note), stacklevel=4)
    for name, reason in options.unused().items():
        text = Message(Option(name), f" has no effect on {file}, {reason}.")
        warnings.warn(text, IgnoredOption, stacklevel=4)


@contextmanager
def _diagnosing_format(file: Path, quantity: Quantity) -> Iterator[None]:
    """If the block fails on a file of another kind than its suffix promises, say what it is."""
    try:
        yield
    except ValueError as error:
        start, name, readable = head(file), file.name.lower(), _suffixes(quantity)
        kinds = [each for ends, each in _UNREAD_SUFFIXES.items() if name.endswith(ends)]
        kinds += [
            (kind, ways) for pattern, kind, ways in _SIGNATURES if re.match(pattern, start, re.S)
        ]
        kind, ways = kinds[0] if kinds else ("", "")
        own = set(ways.split()) & set(readable) if ways.startswith(".") else ()
        if not kind or name.endswith(tuple(own)):
            raise
        advice = Message(ways * (not ways.startswith(".")), _remedy(quantity, start))
        if (usual := ways.partition(" ")[0]) in readable:
            maybe = Message("If it is an Excel workbook, rename it to end in .xlsx. ", advice)
            advice = maybe if kind == _OFFICE else Message(f"Rename it to end in {usual}.")
        raise ValueError(Message(f"This is {kind}. ", advice)) from error


def _remedy(quantity: Quantity, start: bytes) -> str:
    """Advice on the formats in which to save this quantity."""
    if quantity is MESH:
        return "Give a mesh in a format of gmsh, VTK, XDMF, TetGen or meshio, or as .mat or .npz."
    arrays = f"as arrays {quantity.example} in a file ending in .npz"
    is_picture = start.startswith((b"\x89PNG", b"\xff\xd8", b"GIF8"))
    if quantity in (POWER_DENSITY, CONDUCTIVITY) and is_picture:
        labels = (" For a PNG of labels, give ", Option("values"), ".") * (quantity is CONDUCTIVITY)
        cause = "Its colours are no measurements. Save the values themselves, as a TIFF of floats"
        return Message(f"{cause} or {arrays}.", *labels)
    return f"Save it as CSV with the columns {quantity.example}, or {arrays} or .mat."
