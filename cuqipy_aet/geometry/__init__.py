"""CUQIpy geometries: how parameters become conductivities, and where data lie."""

from ._base import CellField, MeshGeometry
from ._cell_values import cell_values
from ._drawing import add_colorbar, draw_field, panels
from ._foreign import on_cells, wraps_fenics
from ._kl import MaternKL
from ._level_set import PAPER_THRESHOLD, Heaviside, LevelSet, Sigmoid
from ._local_size import local_size
from ._maps import Exp, FieldMap
from ._modes import unknowns
from ._power_density import PowerDensityField, as_field, pair_sizes
from ._slices import checked_point, slice_sizes
from ._surface import draw_sides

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
