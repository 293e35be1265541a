"""The base class of all inputs, and the forms in which they state their equations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._util.guard import Guarded
from .._util.types import Array
from ..mesh import Mesh, Refinement

MAX_INPUTS = 64


class System(NamedTuple):
    """The part of the discrete equations that does not depend on σ.

    The equations are (stiffness(σ) + matrix) u = loads, with u given at the `fixed` nodes.
    Nodes are the mesh's vertices, and then any terminals that the drive adds. Each of the
    `contacts`, times its entry of the drive's `conductances`, is added to the matrix.
    """

    fixed: Array  # the nodes whose potential is given
    lifts: Array  # (inputs, nodes): those potentials, and zero elsewhere
    loads: Array  # (inputs, nodes)
    matrix: sp.spmatrix  # (nodes, nodes)
    contacts: tuple[sp.spmatrix, ...] = ()


class Voltages(NamedTuple):
    """A potential that is given at these boundary vertices and edges, and is zero at the others."""

    vertices: Array
    edges: Array  # (edges, 2)
    values: Array  # (inputs, vertices and then the edges' midpoints)


class Conditions(NamedTuple):
    """The boundary conditions before discretisation, for a back end with its own elements.

    Facets are those of ``mesh.facets.outer``. The current into the body through one is its
    density, plus contact × (U − u) for each terminal. Unless `voltages` are given, the last
    terminal is grounded, or else the first vertex.
    """

    densities: Array | None = None  # (inputs, facets)
    contacts: Array | None = None  # (terminals, facets): conductances per unit of size
    currents: Array | None = None  # (inputs, terminals)
    voltages: Voltages | None = None


class Drive(Guarded, ABC):
    """The base class of all inputs: a set of ways to drive current through one mesh.

    A subclass that defines `from_arrays` is found by its name when a stored result is opened.
    """

    kinds: ClassVar[dict[str, type["Drive"]]] = {}
    kind: ClassVar[str]  # the name of the class that defines `from_arrays`
    _UNUSED = ("kind", "kinds")
    _FIXED: ClassVar[tuple[str, ...]] = ("mesh", "digest")
    mesh: Mesh
    digest: str  # tells these inputs from all others, in every process

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "from_arrays" in vars(cls):
            cls.kind = cls.__name__
            Drive.kinds[cls.kind] = cls

    @abstractmethod
    def __len__(self) -> int:
        """The number of inputs."""

    @abstractmethod
    def system(self) -> System:
        """Return the nodes, and the terms that the inputs add to the finite-element equations."""

    @abstractmethod
    def refined(self, refinement: Refinement) -> "Drive":
        """Return the same inputs on a refined mesh, on which data are simulated."""

    @abstractmethod
    def marks(self) -> dict[str, Array]:
        """Return the sets of boundary facets that figures show in red, under their labels."""

    @abstractmethod
    def to_arrays(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """Return what a result file stores: for each name, the axes' names and the array."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, mesh: Mesh, arrays: Mapping[str, Array]) -> "Drive":
        """Rebuild the inputs from the arrays that `to_arrays` gave."""

    def conditions(self) -> Conditions:
        """Return the boundary conditions that `system` discretises, for the FEniCS back end."""
        raise ValueError(
            f"{type(self).__name__} does not state its boundary conditions, which the FEniCS back "
            'end needs. Give it the method conditions(), or use backend="sparse".'
        )

    def conductances(self) -> Array:
        """Return the conductance of each contact, which multiplies its matrix in `system`."""
        return np.empty(0)

    @property
    def has_unknown_contacts(self) -> bool:
        """Whether there are contacts whose impedances were not given."""
        return False

    def guessed(self, conductivity: float) -> "Drive":
        """Return these inputs, with unknown contacts set to values typical of this conductivity."""
        return self

    def adjusted(self, factors: Array) -> "Drive":
        """Return a copy in which each contact's conductance is multiplied by its factor."""
        return self

    def power_sign(self) -> int:
        """Return 1 if the power rises with σ, as under given voltages, or −1 as under currents."""
        return 1 if self.system().lifts.any() else -1

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The zero-based pairs i ≤ j, in the order of the power densities h11, h12, ..., h22."""
        return list(combinations_with_replacement(range(len(self)), 2))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Drive) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def require_inputs(inputs: object, mesh: Mesh | None = None) -> Drive:
    """Check that `inputs` are boundary inputs, and belong to `mesh` if that is given."""
    if not isinstance(inputs, Drive):
        raise TypeError(
            f"inputs must come from aet.boundary, not be a {type(inputs).__name__}. Use "
            "limited_view, harmonics, from_functions, from_values or Currents."
        )
    if mesh is not None and inputs.mesh != mesh:
        raise ValueError(
            f"The inputs were made for another mesh, {inputs.mesh}, than {mesh}. "
            "Build them on the same mesh."
        )
    return inputs
