"""Meshes of triangles and of tetrahedra.

Build a simple body with `unit_disc`, `box`, `ball` or `cylinder`, `read` a mesh from a file, or
mesh your own body with `from_outline` or `from_mask`. A conductivity is one value for each cell, in
the order of ``mesh.cells``.
"""

from ._blocks import located_values
from ._builtin import ball, box, cylinder, unit_disc
from ._clean import is_flat
from ._grid import (
    Grid,
    PixelGrid,
    axis_of,
    fitting_orders,
    grid_of_points,
    grid_spacing,
    meshgrids,
    overlaps,
    pixel_steps,
    undecided_order,
    whole_grid,
    with_mask,
)
from ._locate import Location, interpolation_matrix, locate, require_coverage, require_inside
from ._mesh import Mesh, as_mesh, same_cells
from ._meshers import encloses, from_mask, from_outline
from ._operators import (
    cells_to_vertices,
    corner_matrix,
    edge_width,
    gradient_matrix,
    jump_matrix,
    largest_jumps,
    mass_matrix,
    mass_root,
    patch_means,
    polynomials,
    smooth_cells,
    smoothing_passes,
    stiffness_matrix,
    vertex_areas,
    vertices_to_cells,
)
from ._read import holds_mesh, mesh_from_arrays, read
from ._refine import REFINE, Refinement, refine
from ._simplex import (
    cell_edges,
    equal_weight_rule,
    face_normals,
    facet_sizes,
    simplex_codes,
    unit_vectors,
)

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
