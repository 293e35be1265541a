"""The choice of a back end."""

from .._util.checks import choice
from ..boundary import Drive
from ._base import Backend
from ._sparse import ConductivityPDE


def make_pde(inputs: Drive, backend: str, degree: int) -> Backend:
    """The equation on the back end of this name."""
    if choice(backend, "backend", ("sparse", "fenics")) == "fenics":
        from ._fenics import FEniCSConductivityPDE  # imports dolfin

        return FEniCSConductivityPDE(inputs, degree=degree)
    if degree != 1:
        raise ValueError(f'The sparse back end has degree 1. For {degree}, use backend="fenics".')
    return ConductivityPDE(inputs)
