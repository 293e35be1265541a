"""One module for each format of file. None knows what the numbers in it mean."""

from ._gzip import unpack
from ._hdf5 import HDF5_SUFFIXES, load_hdf5, write_hdf5
from ._image import Image
from ._nifti import NIFTI_SUFFIXES, load_nifti, write_nifti
from ._numpy import load_npy, stored_text
from ._png import load_png
from ._tiff import TIFF_SUFFIXES, load_tiff
from ._tiff_tags import write_tiff
from ._workbook import WORKBOOK_SUFFIXES, Sheet, load_sheets
