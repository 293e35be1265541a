"""The request to `reconstruct`, checked before any long work."""

import warnings
from typing import NamedTuple

import numpy as np

from .._checks import integer, positive
from .._errors import Advice, IgnoredOption, Message, Option, TooLarge
from .._types import Levels, PathLike
from ..boundary import Drive
from ..geometry import unknowns
from ..mesh import Mesh

# A prior says how many independent draws it needs.
_LENGTHS = {"laplace": (1, 0, 0), "mcmc": (4, 100, 300), "pcn": (1, 1000, 20_000)}

_UNUSED = {
    "laplace": ("chains", "warmup", "checkpoint"),
    "analytic": (
        "prior",
        "num_terms",
        "chains",
        "warmup",
        "draws",
        "checkpoint",
        "electrode_std",
        "outline_std",
    ),
}

MAX_MEMORY = 20.0  # GB
# Bytes on each cell, as measured with two workers: for a triangle or a tetrahedron, and each pair.
_PER_CELL, _PER_PAIR = {2: 2000, 3: 5000}, 600


class Running(NamedTuple):
    """How the uncertainty is found."""

    chains: int
    warmup: int
    draws: int
    checkpoint: PathLike | None


def check_options(method: str, prior: str, levels: Levels | None, **given: object) -> None:
    """Refuse a prior that the method or the levels rule out, and warn of options with no effect."""
    if prior not in ("auto", "levels") and (levels is not None or method == "pcn"):
        chosen = Advice(f'prior="{prior}"', f'--prior "{prior}"')
        rest = " nor ", Option("method", "pcn"), ". Leave one out."
        raise ValueError(Message(chosen, " goes with neither ", Option("levels"), *rest))
    given["prior"] = None if prior == "auto" else prior
    reasons = dict.fromkeys(_UNUSED.get(method, ()), Option("method", method))
    if prior == "edges":
        reasons.setdefault("num_terms", Option("prior", prior))
    for name, reason in reasons.items():
        if given[name] is not None:
            unused = Message(Option(name), " has no effect with ", reason, ".")
            warnings.warn(unused, IgnoredOption, stacklevel=3)


def chain_lengths(method: str, *given: int | None) -> tuple[int, int, int]:
    """The numbers of chains, of warm-up steps and of draws."""
    rules = zip(
        given, _LENGTHS[method], {"chains": 1, "warmup": 0, "draws": 2}.items(), strict=True
    )
    chains, warmup, draws = (
        default if value is None else integer(value, *rule) for value, default, rule in rules
    )
    return chains, warmup, draws


def checked_levels(levels: Levels | None) -> Levels | None:
    if levels is None:
        return None
    if np.shape(levels) != (2,):
        raise ValueError(f"levels must be two numbers, (background, inclusion), not {levels!r}.")
    background, inclusion = (positive(level, "Each of the levels") for level in levels)
    if background == inclusion:
        cause = f"Both levels are {background:g}. Give two different "
        raise ValueError(Message(cause, Option("levels"), Advice(", or None.", ", or none.")))
    return background, inclusion


def checked_terms(mesh: Mesh, num_terms: int | None) -> int:
    """The number of terms of a prior's expansion."""
    if num_terms is None:
        return max(min(300, mesh.num_vertices // 3, len(unknowns(mesh, "dirichlet"))), 1)
    if integer(num_terms, "num_terms") > mesh.num_vertices:
        rest = f" is {num_terms}, but the mesh has only {mesh.num_vertices} unknowns. Use fewer."
        raise ValueError(Message(Option("num_terms"), rest))
    return int(num_terms)


def require_memory(inputs: Drive) -> None:
    """Refuse at once a fit under the edge prior that is past the limit."""
    mesh = inputs.mesh
    needed = mesh.num_cells * (_PER_CELL[mesh.dimension] + _PER_PAIR * len(inputs.pairs)) / 1e9
    if needed > MAX_MEMORY:
        raise TooLarge(
            f"{mesh.num_cells:,} cells with {len(inputs)} input(s) need about {needed:.0f} GB of "
            f"memory; the limit is {MAX_MEMORY:.0f} GB. Use a coarser mesh or fewer inputs."
        )
