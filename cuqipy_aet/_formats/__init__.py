"""One adapter for each format of file. It gives a table, arrays, an image or mesh arrays.

An adapter applies what the file states of its values and geometry. It knows nothing of a body.
"""

from .arrays import stored_text
from .content import Arrays, Blocks, Form, Groups, Image, MeshArrays, Named, Table
from .files import MAX_ROWS, check_rows, head, parsing, reading, row_limit
from .groups import VOLUMES, as_facets, by_label, dimension_of
from .named import as_image, columns_of, pages_of
from .names import (
    APPLIED,
    CONDUCTIVITY,
    CURRENTS,
    ELECTRODES,
    LABELS,
    MEASURED,
    MESH,
    OUTLINE,
    POWER,
    TISSUES,
    Quantity,
    could_be,
    last_input,
    listed,
    pair_name,
    pair_names,
    short,
    standard_names,
)  # fmt: skip
from .options import FRAMES, Columns, Options, Sheets, choosing, directions, or_choose
from .outline import load_outline
from .registry import FORMATS, TEXT, format_of, load, opened
