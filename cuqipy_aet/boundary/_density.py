"""A prescribed current density on part of the boundary."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from .._util.arrays import digest, evaluate, frozen
from .._util.checks import real_array
from .._util.types import Array, Function
from ..mesh import Mesh, Refinement, as_mesh
from ._arc import Arc
from ._drive import MAX_INPUTS, Conditions, Drive, System
from ._facets import facet_centres, facet_numbers, hat_integrals, on_children, outer_sizes

_QUADRATURE = 0.03  # a net inflow below this share of the total current is the mesh's error


class CurrentDensity(Drive):
    """The current density σ ∂u/∂ν into the body on an arc; the rest of the boundary insulates.

    Its length, its slices and its `pairs` are as for `Inputs`.

    Parameters
    ----------
    where : Arc or Mesh
        The arc through which current flows. A mesh stands for its whole boundary.
    densities : callable, sequence of callables, or array_like
        For each input a function of position, which is taken at the centres of the facets; or a
        row with one value for each of ``arc.facets``, or of ``mesh.facets.outer``. As much current
        must leave the body as enters it.

    Attributes
    ----------
    values : ndarray, shape (inputs, boundary facets)
        The density on each of ``mesh.facets.outer``, with any small net inflow removed.
    mesh : Mesh
        The body.

    Examples
    --------
    >>> arc = aet.boundary.arc_by_angle(aet.mesh.unit_disc(8), 0, np.pi)
    >>> aet.boundary.CurrentDensity(arc, lambda x, y: x)
    CurrentDensity(1 on 24 of 48 boundary facets)
    """

    _FIXED = ("values",)

    def __init__(self, where: Arc | Mesh, densities: Function | Sequence[Function] | Array) -> None:
        self.mesh = mesh = where.mesh if isinstance(where, Arc) else as_mesh(where)
        used = facet_numbers(mesh, where.facets if isinstance(where, Arc) else mesh.facets.outer)
        each = [densities] if callable(densities) else list(densities)
        rows = [evaluate(row, facet_centres(mesh)[used]) if callable(row) else row for row in each]
        given = np.atleast_2d(real_array(rows, "The current densities"))
        if (
            given.shape[1:] != (len(used),)
            or len(given) > MAX_INPUTS
            or not np.isfinite(given).all()
        ):
            raise ValueError(
                f"The current densities must be finite, with shape (inputs, {len(used)}): one per "
                f"facet, and 1 to {MAX_INPUTS} inputs. They have shape {given.shape}."
            )
        values = np.zeros((len(given), len(mesh.facets.outer)))
        values[:, used] = given
        net, total = values @ outer_sizes(mesh), np.abs(values) @ outer_sizes(mesh)
        if not total.all():
            raise ValueError(f"Input {total.argmin() + 1} drives no current at all. Leave it out.")
        if (wrong := np.flatnonzero(np.abs(net) > _QUADRATURE * total)).size:
            raise ValueError(
                f"The current density of input {wrong[0] + 1} sums to {net[wrong[0]]:.4g} over the "
                "boundary, not to zero. What enters the body must leave it: subtract the mean."
            )
        excess = np.where(np.abs(net) > 1e-13 * total, net / total, 0)
        self.values = frozen(values - excess[:, None] * np.abs(values))
        self.digest = digest("CurrentDensity", mesh.digest, self.values)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | slice | list[int]) -> "CurrentDensity":
        return CurrentDensity(self.mesh, self.values[index])

    def system(self) -> System:
        """Return the discrete equations. The first vertex is grounded, to fix the constant."""
        loads, size = hat_integrals(self.mesh, self.values), self.mesh.num_vertices
        return System(np.array([0]), 0 * loads, loads, sp.csr_matrix((size, size)))

    def conditions(self) -> Conditions:
        """Return the current densities as boundary conditions."""
        return Conditions(densities=self.values)

    def refined(self, refinement: Refinement) -> "CurrentDensity":
        """Return the same current densities on a refined mesh."""
        return CurrentDensity(refinement.mesh, on_children(self.mesh, refinement, self.values))

    def marks(self) -> dict[str, Array]:
        """Return the facets through which current flows, which figures show in red."""
        return {r"$\Gamma_1$": self.mesh.facets.outer[self.values.any(axis=0)]}

    def to_arrays(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """Return the facets and the densities, as a result file stores them."""
        return {
            "facets": (("facet", "corner"), self.mesh.facets.outer),
            "densities": (("input", "facet"), self.values),
        }

    @classmethod
    def from_arrays(cls, mesh: Mesh, arrays: Mapping[str, Array]) -> "CurrentDensity":
        """Rebuild the inputs from the arrays that `to_arrays` gave."""
        return cls(mesh, arrays["densities"][:, np.argsort(facet_numbers(mesh, arrays["facets"]))])

    def __repr__(self) -> str:
        used = self.values.any(axis=0)
        return f"CurrentDensity({len(self)} on {used.sum()} of {len(used)} boundary facets)"
