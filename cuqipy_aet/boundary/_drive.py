"""What every way of driving current through the body offers to the rest of the package."""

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
    """The part of the equations that is free of σ: (stiffness(σ) + matrix) u = loads.

    Nodes are the mesh's vertices, and then any terminals that the drive adds. Each of the
    `contacts`, times its entry of the drive's `conductances`, is added to the matrix.
    """

    fixed: Array  # the nodes whose potential is given
    lifts: Array  # (inputs, nodes): those potentials, and zero elsewhere
    loads: Array  # (inputs, nodes)
    matrix: sp.spmatrix  # (nodes, nodes)
    contacts: tuple[sp.spmatrix, ...] = ()


class Voltages(NamedTuple):
    """The potential on the whole boundary: given at these vertices and edges, zero elsewhere."""

    vertices: Array
    edges: Array  # (edges, 2)
    values: Array  # (inputs, vertices and then the edges' midpoints)


class Conditions(NamedTuple):
    """The boundary conditions themselves, for a back end that has elements of its own.

    Facets are those of ``mesh.facets.outer``. The current into the body through one is its
    density, plus contact × (U − u) for each terminal. Unless `voltages` are given, the last
    terminal is grounded, or else the first vertex.
    """

    densities: Array | None = None  # (inputs, facets)
    contacts: Array | None = None  # (terminals, facets): conductances per unit of size
    currents: Array | None = None  # (inputs, terminals)
    voltages: Voltages | None = None


class Drive(Guarded, ABC):
    """Base of the inputs. A subclass is found by its name when a stored result is opened."""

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
        """The unknowns, and what the inputs add to the equations."""

    @abstractmethod
    def refined(self, refinement: Refinement) -> "Drive":
        """The same inputs on a finer mesh, on which data are simulated."""

    @abstractmethod
    def marks(self) -> dict[str, Array]:
        """The boundary facets that figures show in red, under their labels."""

    @abstractmethod
    def to_arrays(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        """What a result file stores: arrays by name, each after the names of its axes."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, mesh: Mesh, arrays: Mapping[str, Array]) -> "Drive":
        """The inputs that `to_arrays` described."""

    def conditions(self) -> Conditions:
        """What `system` discretises with linear elements. The FEniCS back end starts from this."""
        raise ValueError(
            f"{type(self).__name__} does not state its boundary conditions, which the FEniCS back "
            'end needs. Give it the method conditions(), or use backend="sparse".'
        )

    def conductances(self) -> Array:
        """The factor on each of the system's `contacts`."""
        return np.empty(0)

    def guessed(self, conductivity: float) -> "Drive":
        """These inputs; or, if their conductances are unknown, a copy with typical ones."""
        return self

    def adjusted(self, factors: Array) -> "Drive":
        """A copy with each conductance times its factor."""
        return self

    def power_sign(self) -> int:
        """1 if the power rises with σ, as under given voltages; −1 under given currents."""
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
