"""CUQIpy geometries: how parameters become conductivities, and where data lie."""

from ._base import CellField, MeshGeometry, cell_values
from ._drawing import add_colorbar, draw_field, panels
from ._drawing_solids import checked_point, draw_sides, slice_sizes
from ._kl import MaternKL
from ._maps import PAPER_THRESHOLD, Exp, FieldMap, Heaviside, LevelSet, Sigmoid
from ._modes import free_vertices
from ._power_density import PowerDensityField, as_field, error_magnitude, pair_sizes
from ._views import on_cells, wraps_fenics

__all__ = [
    "CellField",
    "Exp",
    "FieldMap",
    "Heaviside",
    "MaternKL",
    "MeshGeometry",
    "PowerDensityField",
    "Sigmoid",
]
