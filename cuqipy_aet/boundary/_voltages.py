"""Voltages applied on Γ1; the rest of the boundary is grounded."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._util.arrays import digest, evaluate, frozen
from .._util.checks import integer, number, real_array
from .._util.errors import Advice, Message, Option
from .._util.types import Array, Function
from ..mesh import REFINE, Mesh, Refinement, as_mesh
from ._arc import Arc, arc_by_angle
from ._drive import MAX_INPUTS, Conditions, Drive, System, Voltages, require_inputs
from ._outline import require_planar


class Inputs(Drive):
    """Boundary voltages f_1, ..., f_d: given on Γ1, zero on the rest of the boundary.

    Make them with `limited_view`, `harmonics`, `from_functions` or `from_values`. ``len(inputs)``
    is d, and ``inputs[i]`` or a slice gives some of the inputs. ``inputs.pairs`` lists the
    zero-based pairs i ≤ j, in the order of the power densities h11, h12, ..., h22, ...
    The arguments are kept as attributes.

    Parameters
    ----------
    arc : Arc
        The accessible boundary Γ1.
    values : array_like, shape (d, len(arc.vertices))
        The voltages at the arc's vertices.
    edge_values : array_like, shape (d, len(arc.edges)), optional
        The voltages at the midpoints of the arc's edges, which only elements of degree 2 use.
        By default, the mean of each edge's ends.

    Attributes
    ----------
    mesh : Mesh
        The arc's mesh.

    Examples
    --------
    >>> inputs = aet.boundary.limited_view(aet.mesh.unit_disc(4), view=1 / 2, count=2)
    >>> inputs.pairs
    [(0, 0), (0, 1), (1, 1)]
    """

    _FIXED = ("arc", "values", "edge_values")

    def __init__(self, arc: Arc, values: ArrayLike, edge_values: ArrayLike | None = None) -> None:
        self.arc, self.mesh = arc, arc.mesh
        self.values = _voltages(values, len(arc.vertices), "vertex of the arc")
        silent = np.flatnonzero(~self.values.any(axis=1))
        if silent.size:
            cause = f"Input {silent[0] + 1} is zero at every vertex of Γ1, so no current flows. "
            remedy = "Give other voltages, or ", REFINE, " until it resolves them."
            raise ValueError(Message(cause, *remedy))
        if edge_values is None:
            edge_values = self.vertex_values()[:, arc.edges].mean(axis=2)
        self.edge_values = _voltages(edge_values, len(arc.edges), "edge of the arc")
        if len(self.edge_values) != len(self):
            raise ValueError("edge_values must have one row for each row of values.")
        self.digest = digest(self.mesh.digest, arc.vertices, self.values, self.edge_values)

    def vertex_values(self) -> Array:
        """Return the voltages at all vertices, zero off Γ1, with shape (d, num_vertices)."""
        values = np.zeros((len(self), self.mesh.num_vertices))
        values[:, self.arc.vertices] = self.values
        return values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | slice | list[int]) -> "Inputs":
        return Inputs(self.arc, self.values[index], self.edge_values[index])

    def system(self) -> System:
        """Return the discrete equations, in which the potential is fixed on the whole boundary."""
        lifts, size = self.vertex_values(), self.mesh.num_vertices
        return System(self.mesh.boundary_vertices, lifts, 0 * lifts, sp.csr_matrix((size, size)))

    def conditions(self) -> Conditions:
        """Return the voltages as boundary conditions, quadratic along each edge of Γ1."""
        values = np.hstack([self.values, self.edge_values])
        return Conditions(voltages=Voltages(self.arc.vertices, self.arc.edges, values))

    def refined(self, refinement: Refinement) -> "Inputs":
        """Return the same voltages on a refined mesh."""
        vertices = np.append(self.arc.vertices, refinement.middles(self.arc.edges))
        return Inputs(Arc(refinement.mesh, vertices), np.hstack([self.values, self.edge_values]))

    def marks(self) -> dict[str, Array]:
        """Return the facets of Γ1, which figures show in red."""
        return {r"$\Gamma_1$": self.arc.facets}

    def to_arrays(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """Return the arc and the voltages, as a result file stores them."""
        return {
            "vertices": (("arc_vertex",), self.arc.vertices),
            "parameter": (("arc_vertex",), self.arc.parameter),
            "values": (("input", "arc_vertex"), self.values),
            "edge_values": (("input", "arc_edge"), self.edge_values),
        }

    @classmethod
    def from_arrays(cls, mesh: Mesh, arrays: Mapping[str, Array]) -> "Inputs":
        """Rebuild the inputs from the arrays that `to_arrays` gave."""
        arc = Arc(mesh, arrays["vertices"], arrays["parameter"])
        return cls(arc, arrays["values"], arrays["edge_values"])

    def __repr__(self) -> str:
        return f"Inputs({len(self)} on {self.arc})"


def _voltages(values: ArrayLike, size: int, place: str) -> Array:
    array = np.atleast_2d(real_array(values, "The voltages"))
    if array.ndim != 2 or array.shape[1] != size or not 1 <= len(array) <= MAX_INPUTS:
        raise ValueError(
            f"The voltages must have shape (inputs, {size}), one value per {place} and 1 to "
            f"{MAX_INPUTS} inputs, not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"The voltages hold NaN or infinity. Give a number for every {place}.")
    return frozen(array)


def require_flat(mesh: Mesh) -> None:
    """Refuse a solid for the analytic method."""
    if mesh.dimension != 2:
        raise ValueError(
            Message(
                "The analytic method is 2D only, but the mesh is a solid. Reconstruct with a "
                "Bayesian method such as ",
                Option("method", "laplace"),
                ".",
            )
        )


def require_voltages(inputs: object, mesh: Mesh | None = None) -> Inputs:
    """Check, for the analytic method, that `inputs` are voltages on a planar mesh."""
    drive = require_inputs(inputs, mesh)
    require_flat(drive.mesh)
    if not isinstance(drive, Inputs):
        raise ValueError(
            f"The analytic method needs the voltage on the whole boundary, which {drive} leaves "
            "unknown. The Bayesian methods work with currents."
        )
    return drive


def limited_view(mesh: Mesh, view: float = 1.0, count: int = 1, *, start: float = 0.0) -> Inputs:
    """Make the paper's inputs, f1 = cos(θ/view) − 1 and f2 = sin(θ/view) for 0 ≤ θ ≤ 2π·view.

    Parameters
    ----------
    mesh : Mesh
        Any planar mesh; θ is the polar angle about its centre.
    view : float
        The accessible share of the full turn: 1, 1/2, 1/4 and 1/8 in the paper.
    count : int
        The number of inputs; see `harmonics` for those after f2.
    start : float
        The angle at which Γ1 starts, in radians.

    Returns
    -------
    Inputs

    Examples
    --------
    >>> aet.boundary.limited_view(aet.mesh.unit_disc(8), view=1 / 4, count=2)
    Inputs(2 on Arc(13 of 48 boundary vertices))
    """
    view, start = number(view, "view"), number(start, "start")
    if not 0 < view <= 1:
        raise ValueError(
            f"view is the accessible share of the boundary, above 0 (an empty arc) and at most 1, "
            f"not {view:g}. For a quarter, give 1/4."
        )
    return harmonics(arc_by_angle(mesh, start, start + 2 * np.pi * view), count)


def harmonics(arc: Arc, count: int = 1) -> Inputs:
    """Make the inputs cos(2πt) − 1, sin(2πt), cos(4πt) − 1, sin(4πt), ... along any arc.

    Parameters
    ----------
    arc : Arc
        Γ1, along which t is ``arc.parameter``. All inputs vanish at its ends.
    count : int
        The number of inputs.

    Returns
    -------
    Inputs

    Examples
    --------
    >>> arc = aet.boundary.arc_by_length(aet.mesh.unit_disc(8), 0.1, 0.4)
    >>> len(aet.boundary.harmonics(arc, count=3))
    3
    """
    require_planar(arc.mesh, "Harmonics")
    if integer(count, "count") > MAX_INPUTS:
        limit = f" is {count}, but the limit is {MAX_INPUTS} inputs."
        raise ValueError(Message(Advice("count", "--inputs"), limit))
    index = np.arange(count)[:, None]

    def waves(t: Array) -> Array:
        phase = 2 * np.pi * (index // 2 + 1) * t
        values = np.where(index % 2, np.sin(phase), np.cos(phase) - 1)
        return np.where(np.abs(values) < 1e-13, 0, values)

    position = np.zeros(arc.mesh.num_vertices)
    position[arc.vertices] = arc.parameter
    first, second = position[arc.edges].T
    step = second - first
    if len(arc.edges) == len(arc.vertices):
        step -= np.rint(step)  # the edge that closes a loop runs from 1 to 0
    return Inputs(arc, waves(arc.parameter), waves(first + step / 2))


def from_functions(where: Arc | Mesh, functions: Function | Sequence[Function]) -> Inputs:
    """Make inputs whose voltages on Γ1 are functions of position.

    Parameters
    ----------
    where : Arc or Mesh
        Γ1. A mesh stands for its whole boundary, holes included.
    functions : callable or sequence of callables
        Each is called as ``f(x, y)`` or ``f(x, y, z)``; dolfin expressions serve too.

    Returns
    -------
    Inputs

    Examples
    --------
    >>> aet.boundary.from_functions(aet.mesh.unit_disc(4), [lambda x, y: x, lambda x, y: y])
    Inputs(2 on Arc(24 of 24 boundary vertices))
    """
    arc = _as_arc(where)
    each = [functions] if callable(functions) else list(functions)
    vertices = arc.mesh.vertices
    midpoints = vertices[arc.edges].mean(axis=1)
    return Inputs(
        arc,
        [evaluate(function, vertices[arc.vertices]) for function in each],
        [evaluate(function, midpoints) for function in each],
    )


def from_values(where: Arc | Mesh, values: ArrayLike) -> Inputs:
    """Make inputs from their voltages at the vertices of Γ1.

    Parameters
    ----------
    where : Arc or Mesh
        Γ1. A mesh stands for its whole boundary, in the order of ``mesh.boundary_vertices``.
    values : array_like, shape (d, n) or (n,)
        For each input, one voltage per vertex of Γ1, or one per vertex of the mesh, of which
        those on Γ1 are used.

    Returns
    -------
    Inputs

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> aet.boundary.from_values(mesh, mesh.vertices[:, 0])
    Inputs(1 on Arc(24 of 24 boundary vertices))
    """
    arc = _as_arc(where)
    array = np.atleast_2d(real_array(values, "The voltages"))
    if array.shape[-1] == arc.mesh.num_vertices != len(arc.vertices):
        array = array[..., arc.vertices]
    return Inputs(arc, array)


def _as_arc(where: Arc | Mesh) -> Arc:
    if isinstance(where, Arc):
        return where
    mesh = as_mesh(where)
    return Arc(mesh, mesh.boundary_vertices)
