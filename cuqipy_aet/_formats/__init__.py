"""One adapter for each format of file. It gives a table, arrays, an image or mesh arrays.

An adapter applies what the file states of its values and geometry. It knows nothing of a body.
"""

from .content import Arrays, Blocks, Form, Groups, Image, MeshArrays, Named, Table
from .files import MAX_ROWS, check_rows, head, parsing, reading, row_limit
from .groups import VOLUMES, as_facets, by_label, dimension_of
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
    Name,
    Quantity,
    called,
    could_be,
    last_input,
    listed,
    pair_name,
    pair_names,
    short,
    standard_name,
    standard_names,
)
from .numpy_matlab import stored_text
from .options import FRAMES, Columns, Options, Sheets, choosing, directions, or_choose
from .outline import load_outline
from .registry import TEXT, WRITABLE, format_of, load, opened
