"""CUQIpy geometries: how parameters become conductivities, and where data lie."""

from ._base import CellField, MeshGeometry
from ._kl import MaternKL
from ._maps import Exp, FieldMap, Heaviside, Sigmoid
from ._power_density import PowerDensityField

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
