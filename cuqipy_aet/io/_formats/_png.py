"""PNG images, as masks and labels."""

import warnings
from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from ..._reading import parsing
from ..._types import Array
from ._image import Image, check_image


def load_png(file: Path) -> Image:
    """Grey values, palette indices or colours; what is transparent is 0."""
    with parsing("PNG"), warnings.catch_warnings(), PngImageFile(file) as picture:
        warnings.simplefilter("ignore")
        check_image(1, picture.size)
        plain = picture.mode not in ("RGB", "RGBA", "LA")
        colours = np.asarray(picture.convert("RGBA"))
        values = np.asarray(picture) if plain else colour_codes(colours)
    opaque = colours[..., 3] > 127
    if not opaque.all():  # a drawing on nothing, even one in black, is the body
        values = np.where(opaque, values if values[opaque].any() else 1, 0)
    return Image(values[None], "-yx", customary=True)


def colour_codes(colours: Array) -> Array:
    """The grey values of a grey image, and otherwise the numbers 0xRRGGBB."""
    red, green, blue = np.moveaxis(colours[..., :3].astype(np.int64), -1, 0)
    if np.array_equal(red, green) and np.array_equal(red, blue):
        return red
    return red << 16 | green << 8 | blue
