"""Find a body's pixels in an image of its conductivity, before there is a mesh."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._reading import reading
from ._labels import Values, label_values, needless
from ._load import load_table
from ._masks import images_of
from ._pixels import PixelGrid, masked
from ._request import Columns, Sheets, checked_request
from ._table import warn_of


def read_support(
    path: Path,
    *,
    values: Values | None,
    length_scale: float,
    decimal: str | None,
    axes: str | None,
    columns: Columns | None,
    sheet: Sheets,
    spacing: ArrayLike | None,
    origin: ArrayLike | None,
) -> PixelGrid:
    """The pixels that conduct, in a file of `read_conductivity`.

    Zero and NaN are outside the body, or holes. So is the label 0, unless it has a value.
    """
    letter = "c" if values is None else "l"
    request = checked_request(
        letter,
        None,
        columns=columns,
        sheet=sheet,
        spacing=spacing,
        origin=origin,
        axes=axes,
        length_scale=length_scale,
    )
    with reading(path) as file:
        table = load_table(file, letter, decimal, request)
        grid, (image,) = images_of(table, letter, request)
    outside = [0.0]
    if values is not None:
        known = {0.0: 0.0} | label_values(values, table.names, decimal, sheet)
        outside = [label for label, value in known.items() if value == 0]
    mask = ~(np.isnan(image) | np.isin(image, outside))
    if not mask.any():
        raise ValueError(f"{file}: No pixel has a conductivity above 0, so there is no body.")
    warn_of(table, file, needless(table, request, decimal, values))
    return masked(grid, np.flatnonzero(mask))
