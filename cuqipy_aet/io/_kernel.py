"""Read a point spread."""

from .._arrays import ARRAY_SUFFIXES, describe, load_arrays
from .._reading import reading
from .._types import Array, PathLike
from ._formats import load_npy


def read_psf(path: PathLike) -> Array:
    """The array of a .npy file, or the one in a .npz or .mat file that is alone or named psf.

    Images are not read, since their rows may run either way.
    """
    with reading(path) as file:
        if (suffix := file.suffix.lower()) == ".npy":
            return load_npy(file)
        if suffix not in ARRAY_SUFFIXES:
            raise ValueError(
                "A point spread is read from a .npy, .npz or .mat file. Save it as one array with "
                "the rising indices (y, x) or (z, y, x)."
            )
        arrays = load_arrays(file)
        found = [
            array for name, array in arrays.items() if name.lower() == "psf" or len(arrays) == 1
        ]
        if len(found) != 1:
            raise ValueError(f"Name one array psf. {describe(arrays)}")
        return found[0]
