"""What the formats of images have in common."""

import math
from dataclasses import dataclass, field

from ..._reading import check_unpacked
from ..._types import Array
from .._table import check_rows


@dataclass
class Image:
    """The one array of a file, with whatever the file says of where its pixels lie."""

    pages: Array  # the first index counts quantities, and the others pixels
    axes: str | None = None
    spacing: dict[str, float] = field(default_factory=dict)  # by coordinate
    origin: dict[str, float] = field(default_factory=dict)  # the least centre
    unit: str = ""
    customary: bool = False  # `axes` are the format's custom, not this file's statement
    unoriented: str = "The file does not say how its pixels lie."  # why `axes` is None
    header: dict[str, object] = field(default_factory=dict)  # for the format's writer


def check_image(pages: int, shape: tuple[int, ...]) -> None:
    """Refuse an image past the limits, from its header."""
    check_rows(math.prod(shape), "pixels")
    check_unpacked(8 * pages * math.prod(shape))
