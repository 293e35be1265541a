"""The request to `reconstruct`, checked before any long work."""

from typing import NamedTuple

import numpy as np

from .._checks import integer, positive
from .._errors import Advice, Message, Option
from .._types import Levels, PathLike
from ..geometry import unknowns
from ._measurements import Noise

_MAX_JACOBIAN = 600_000_000  # values; a few arrays of this size are held at once


class Running(NamedTuple):
    """How the uncertainty is found. The last three do not change the result."""

    chains: int
    warmup: int
    draws: int
    seed: int
    n_jobs: int
    checkpoint: PathLike | None
    progress: bool


_LENGTHS = {"laplace": (1, 0, 500), "mcmc": (4, 100, 300), "pcn": (1, 1000, 20_000)}


def chain_lengths(method: str, *given: int | None) -> tuple[int, int, int]:
    """The numbers of chains, of warm-up steps and of draws."""
    chains, warmup, draws = (
        default if value is None else value
        for value, default in zip(given, _LENGTHS[method], strict=True)
    )
    return integer(chains, "chains"), integer(warmup, "warmup", 0), integer(draws, "draws", 2)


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


def checked_terms(noise: Noise, num_terms: int | None) -> int:
    """The number of terms of the prior's expansion."""
    mesh = noise.model.mesh
    if num_terms is None:
        num_terms = min(300, mesh.num_vertices // 3, len(unknowns(mesh, "dirichlet")))
    rows = max(len(noise.values), len(noise.model.inputs.pairs) * mesh.num_cells)
    if rows * integer(num_terms, "num_terms") > _MAX_JACOBIAN:
        raise ValueError(
            f"{rows:,} values and {num_terms} terms exceed the limit of {_MAX_JACOBIAN:,} on their "
            "product. Use a coarser mesh, fewer inputs or fewer terms."
        )
    return int(num_terms)
