"""The conductivity equation div(σ∇u) = 0 as a CUQIpy PDE."""

from ._backends import make_pde
from ._base import Backend, ConductivityError
from ._quadratic import QuadraticElements
from ._shape import by_displacements
from ._solution import SparseSolution
from ._sparse import ConductivityPDE

__all__ = ["ConductivityError", "ConductivityPDE"]
