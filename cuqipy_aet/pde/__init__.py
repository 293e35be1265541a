"""The conductivity equation div(σ∇u) = 0 as a CUQIpy PDE."""

from .._util.checks import choice
from ..boundary import Drive
from ._base import Backend, ConductivityError
from ._quadratic import QuadraticElements
from ._shape_derivative import by_displacements
from ._solution import SparseSolution
from ._sparse import ConductivityPDE

__all__ = ["ConductivityError", "ConductivityPDE"]


def make_pde(inputs: Drive, backend: str, degree: int) -> Backend:
    """Build the equation on the back end of this name, "sparse" or "fenics"."""
    if choice(backend, "backend", ("sparse", "fenics")) == "fenics":
        from ._fenics import FEniCSConductivityPDE  # imports dolfin

        return FEniCSConductivityPDE(inputs, degree=degree)
    if degree != 1:
        raise ValueError(f'The sparse back end has degree 1. For {degree}, use backend="fenics".')
    return ConductivityPDE(inputs)
