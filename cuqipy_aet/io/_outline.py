"""Read the outline of a planar body, with its holes."""

import numpy as np

from .._formats import OUTLINE, Options, Sheets, Table, load_outline, opened
from .._util.types import Array, PathLike
from ..mesh import encloses, is_flat
from ._tables import require_one_unit


def read_outline(
    path: PathLike, *, length_scale: float = 1.0, decimal: str | None = None, sheet: Sheets = None
) -> tuple[Array, list[Array]]:
    """Read the outline of a planar body and those of its holes, for `aet.mesh.from_outline`.

    The rows run in order around the body. A blank or NaN row, or another value in a column named
    loop, starts a new loop. The widest loop is the outline, and the others are holes in it.

    Parameters
    ----------
    path : str or path
        A table of x and y, with or without a header; or a file with the arrays x and y, or with one
        array of two columns. The formats are those of `read_data`.
    length_scale, decimal, sheet : optional
        As for `read_data`.

    Returns
    -------
    points : ndarray of shape (n, 2)
        The points of the outline.
    holes : list of ndarray
        The points of each hole.

    Examples
    --------
    >>> np.savetxt("outline.txt", [[0, 0], [20, 0], [20, 10], [0, 30]])
    >>> points, holes = aet.io.read_outline("outline.txt", length_scale=0.1)
    >>> round(float(aet.mesh.from_outline(points, 0.5, holes=holes).areas.sum()), 6)
    4.0
    """
    options = Options(OUTLINE, decimal, sheet, length_scale)
    with opened(path, options, load_outline) as table:
        require_one_unit(table, "xy")
        outline, *holes = (options.length_scale * loop for loop in _loops(table))
    return outline, holes


def _loops(table: Table) -> list[Array]:
    """The points of each loop, the outline first."""
    points = table.stack("xy").T
    rows = table.filled_rows("xy")
    table.require([name for name in table.columns if name != "z"], rows)
    if len(rows) < 3 or np.isinf(points).any():
        raise ValueError("An outline needs at least 3 points, all finite. Give a row for each.")
    if "z" in table.columns and not is_flat(np.nan_to_num(table.stack("xyz").T[rows])):
        raise ValueError("z varies, so the outline is not in one plane. Keep one slice of it.")
    if "loop" in table.columns:
        labels = table.columns["loop"][rows]
        parts = [rows[labels == label] for label in dict.fromkeys(labels.tolist())]
    else:  # some programs leave a blank line after every row
        parts = np.split(rows, np.flatnonzero(np.diff(rows) > np.diff(rows).min()) + 1)
        while len(parts) > 1 and len(parts[0]) < 3:  # too few for a loop, so the gap is a stray one
            parts[:2] = [np.concatenate(parts[:2])]
    parts.insert(0, parts.pop(int(np.argmax([np.ptp(points[p], axis=0).sum() for p in parts]))))
    outline = points[parts[0]] @ [1, 1j]
    for part in parts[1:]:
        if len(part) < 3 or not encloses(outline, points[part[len(part) // 2]] @ [1, 1j]):
            raise ValueError(
                f"The {len(part)} point(s) from {table.where(part[0])} on form no hole within the "
                "outline. A blank or NaN row, or another value of loop, starts a new loop: remove "
                "any that stands within one, and keep each body in a file of its own."
            )
    return [points[part] for part in parts]
