"""Meshes of triangles and of tetrahedra."""

from ._clean import is_flat
from ._disc import unit_disc
from ._from_arrays import from_arrays as model_of
from ._from_arrays import holds_mesh
from ._grid import Grid, even_rule, grid_spacing, overlaps
from ._locate import Location, interpolation_matrix, locate, require_coverage, require_inside
from ._loops import encloses
from ._mask import from_mask
from ._mesh import Mesh, as_mesh, same_cells
from ._operators import (
    cells_to_vertices,
    corner_matrix,
    edge_width,
    gradient_matrix,
    jump_matrix,
    largest_jumps,
    mass_matrix,
    mass_root,
    passes_for,
    patch_means,
    polynomials,
    smooth_cells,
    stiffness_matrix,
    vertex_areas,
    vertices_to_cells,
)
from ._outline import from_outline
from ._pixels import (
    PixelGrid,
    axis_of,
    fitting_orders,
    grid_of_points,
    masked,
    meshgrids,
    steps,
    undecided_order,
    whole_grid,
)
from ._read import located_values, read
from ._refine import REFINE, Refinement, refine
from ._simplex import cell_edges, facet_sizes, simplex_codes
from ._solids import ball, box, cylinder

__all__ = [
    "Mesh",
    "ball",
    "box",
    "cylinder",
    "from_mask",
    "from_outline",
    "read",
    "refine",
    "unit_disc",
]
