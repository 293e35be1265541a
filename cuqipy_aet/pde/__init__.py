"""The conductivity equation div(σ∇u) = 0 as a CUQIpy PDE."""

from ._conductivity import ConductivityError
from ._sparse import ConductivityPDE

__all__ = ["ConductivityError", "ConductivityPDE"]
