"""One adapter for each file format, which gives a `Table`, `Arrays`, an `Image` or `MeshArrays`.

An adapter applies what the file states of its values and its geometry. It knows nothing of a body.
`registry` chooses the adapter by the file's suffix.

- Tables: `text`, `xlsx`, and `outline` for the list of points of an outline.
- Named arrays: `numpy_matlab` and `hdf5`, which reads netCDF too.
- Images: `tiff_png`, `nifti` and `nrrd_metaimage`.
- Meshes: `meshio_files`, with `gmsh`, `vtu` and `fenics` where meshio falls short, and `tetgen`.

They share `content` (what they return), `options` (what the caller asks for), `names` (how columns
are spelt), `groups` (the labelled facets of a mesh) and `files` (size limits and errors).
"""

from .content import Arrays, Blocks, Groups, Image, MeshArrays, Named, StoredLayout, Table
from .files import MAX_ROWS, check_rows, head, parsing, reading, row_limit
from .groups import VOLUMES, as_facets, by_label, dimension_of
from .names import (
    BOUNDARY_VOLTAGES,
    CONDUCTIVITY,
    CURRENTS,
    ELECTRODE_VOLTAGES,
    ELECTRODES,
    LABELS,
    MESH,
    OUTLINE,
    POWER_DENSITY,
    TISSUES,
    Name,
    Quantity,
    base_name,
    find_label,
    last_input,
    listed,
    may_stand_for,
    pair_name,
    pair_names,
    standard_name,
    standard_names,
)
from .numpy_matlab import stored_text
from .options import FRAMES, Columns, Options, Sheets, columns_option, directions, or_columns_option
from .outline import load_outline
from .registry import TEXT, WRITABLE, format_of, load, opened
