"""What counts as a conductivity."""

from typing import Any

import numpy as np

from .._types import Array
from ..geometry._foreign import cell_values
from ..mesh import Mesh

_MAX_CONTRAST = 1e12


class ConductivityError(ValueError):
    """The equation cannot be solved for this conductivity.

    Likelihoods and samplers take it as a rejection.

    Examples
    --------
    >>> pde = aet.pde.ConductivityPDE(aet.boundary.limited_view(aet.mesh.unit_disc(2)))
    >>> try:
    ...     pde.assemble(-1.0)
    ... except aet.pde.ConductivityError:
    ...     print("refused")
    refused
    """


def as_conductivity(mesh: Mesh, conductivity: Any) -> Array:
    """Positive, finite values on cells, from anything that `cell_values` takes."""
    values = cell_values(mesh, conductivity)
    low, high = values.min(), values.max()
    if not (low > 0 and high < np.inf):
        bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
        raise ConductivityError(
            f"The conductivity must be positive and finite, but is not in {bad.size} cell(s): "
            f"cell {bad[0]} has {values[bad[0]]}. Correct the values; a prior needs a positive "
            "map such as Exp or Sigmoid."
        )
    if high / _MAX_CONTRAST > low:
        raise ConductivityError(
            f"The conductivity ranges from {low:.3g} to {high:.3g}, a contrast beyond double "
            f"precision. Keep it within {_MAX_CONTRAST:.0e}."
        )
    return values
