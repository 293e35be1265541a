"""Tell from its first bytes what a file is, so that a whole file is never called damaged."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import Message

HEAD_BYTES = 2048
_XML = rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*"
_OFFICE = "a workbook or another office document"
# How a file starts, what it is, and the suffixes under which we read it, the usual one first.
# The first match counts.
_KINDS = (
    (rb"\x89PNG", "a PNG image", ".png"),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF image", ".tif .tiff"),
    (rb"\xff\xd8\xff", "a JPEG image", ""),
    (rb"GIF8[79]a", "a GIF image", ""),
    (rb"BM....\0{4}", "a BMP image", ""),
    (rb"RIFF....WEBP", "a WebP image", ""),
    (rb".{128}DICM", "a DICOM image", ""),
    (rb".{344}n[i+]1\0|....n[i+]2\0", "a NIfTI image", ".nii"),
    (rb"NRRD000", "a NRRD image", ""),
    (rb"SIMPLE  =", "a FITS image", ""),
    (rb"%PDF-", "a PDF document", ""),
    (rb"\{\\rtf", "a rich-text document", ""),
    (rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy", "an NPZ file", ".npz"),
    (rb"PK\x03\x04.*(?:\[Content_Types|_rels/|docProps/|xl/)", _OFFICE, ".xlsx .xlsm"),
    (rb"PK\x03\x04.*mimetype", "a workbook or another document in OpenDocument format", ""),
    (rb"\xd0\xcf\x11\xe0", "a workbook or another office document, old or encrypted", ""),
    (rb"PK\x03\x04", "a zip archive, which must be unpacked", ""),
    (rb"\x1f\x8b", "a gzip archive", ".gz .xml.gz .nii"),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar",
     "an archive, which must be unpacked", ""),
    (rb"\x93NUMPY", "an NPY file", ".npy"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded", ""),
    (rb"MATLAB \d\.\d MAT-file", "a MAT file", ".mat"),
    (rb"# Created by Octave|Octave-1-", "a file that Octave saved without the option -v7", ""),
    (rb"\x89HDF", "an HDF5 or netCDF-4 file", ".h5 .hdf5 .hdf .mat"),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", ""),
    (rb"PAR1|ARROW1", "a Parquet or Arrow table", ""),
    (rb"SQLite format 3", "an SQLite database", ""),
    (rb"version https://git-lfs", "a Git LFS pointer, whose content `git lfs pull` fetches", ""),
    (rb"\s*\$MeshFormat", "a gmsh file", ".msh"),
    (rb"# vtk DataFile", "a legacy VTK file", ".vtk"),
    (rb"ply\s+format", "a PLY mesh", ".ply"),
    (rb"solid[^\n]*\s+facet", "an STL mesh", ".stl"),
    (rb"ISO-10303-21", "a STEP drawing", ""),
    (_XML + rb"<VTKFile[^>]*type=.UnstructuredGrid", "a VTU file", ".vtu"),
    (_XML + rb"<VTKFile[^>]*type=.(?:Collection|PUnstructured|vtkMultiBlock)",
     "a list of other VTK files", ""),
    (_XML + rb"<VTKFile[^>]*type=.\w+['\"]", "a VTK file, but no unstructured grid", ""),
    (_XML + rb"<Xdmf", "an XDMF file", ".xdmf .xmf"),
    (_XML + rb"<dolfin[^>]*>\s*<(?:mesh_|function_data|vector)", "a file of dolfin values", ""),
    (_XML + rb"<dolfin", "a dolfin mesh", ".xml"),
    (_XML + rb"<svg", "an SVG image", ""),
    (_XML + rb"<(?:html|HTML)", "a web page", ""),
    (_XML + rb"<(?!VTKFile)\w+[^>]*>", "an XML file", ""),
    (rb"\s*(?:\[\s*)?\{\s*\"[^\"]*\"\s*:", "a JSON file", ""),
)  # fmt: skip


def head(file: Path) -> bytes:
    """The first bytes of a file."""
    with file.open("rb") as stream:
        return stream.read(HEAD_BYTES)


@contextmanager
def naming_the_kind(file: Path, readable: Collection[str], remedy: str) -> Iterator[None]:
    """If the block fails on a file of another kind than its suffix promises, say what it is.

    `readable` are the suffixes that the block has a reader for.
    """
    try:
        yield
    except ValueError as error:
        start = head(file)
        for pattern, kind, suffixes in _KINDS:
            if re.match(pattern, start, re.DOTALL):
                if file.name.lower().endswith(tuple(set(suffixes.split()) & set(readable))):
                    raise
                usual, advice = suffixes.partition(" ")[0], remedy
                if usual in readable:
                    advice = f"Rename it to end in {usual}."
                    if kind == _OFFICE:
                        advice = f"If it is an Excel workbook, rename it to end in .xlsx. {remedy}"
                raise ValueError(Message(f"This is {kind}. ", advice)) from error
        raise
