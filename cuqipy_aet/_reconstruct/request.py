"""The request to `reconstruct`, checked before any long work."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inference import Prior
from .._util.checks import choice, integer, positive
from .._util.errors import Advice, IgnoredOption, Message, Option
from .._util.parallel import worker_count
from .._util.types import Field, Levels, PathLike, Points
from ..boundary import Drive, require_inputs, require_voltages
from ..geometry import cell_values, free_vertices
from ..mesh import Mesh, as_mesh
from .unknowns import Stated, checked_std, coupling_kind
from .voltages import checked_voltages

METHODS = ("laplace", "mcmc", "pcn", "analytic")
PRIORS = ("auto", *sorted(Prior.kinds))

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


class Sampling(NamedTuple):
    """The numbers of chains, warm-up steps and draws, and the folder of their checkpoints."""

    chains: int
    warmup: int
    draws: int
    checkpoint: PathLike | None


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `reconstruct`, under its names."""

    mesh: Mesh
    inputs: Drive
    data: ArrayLike
    points: Points
    pixel: ArrayLike | None
    blur: float
    psf: ArrayLike | None
    coupling: str | Field
    voltages: ArrayLike | None
    voltage_pairs: ArrayLike | None
    voltage_std: float | None
    gain: float | None
    electrode_std: float | None
    outline_std: float | None
    levels: Levels | None
    method: str
    prior: str
    noise_std: ArrayLike | None
    num_terms: int | None
    chains: int | None
    warmup: int | None
    draws: int | None
    seed: int
    n_jobs: int
    checkpoint: PathLike | None
    progress: bool

    def checked(self) -> "Request":
        """Check all but the data and the voltages, and return the request in standard form."""
        inputs = require_inputs(self.inputs, as_mesh(self.mesh))
        coupling = "auto" if self.coupling is None else self.coupling
        kind = coupling_kind(inputs, coupling)
        request = replace(
            self,
            method=choice(self.method, "method", METHODS),
            prior=choice(self.prior, "prior", ["auto", *Prior.kinds]),
            levels=checked_levels(self.levels),
            seed=integer(self.seed, "seed", 0),
            coupling=cell_values(inputs.mesh, coupling, "coupling") if kind == "given" else kind,
            gain=None if self.gain is None else positive(self.gain, "gain"),
        )
        _check_options(request)
        if request.method == "analytic":
            means = self.pixel is not None and np.any(self.pixel)
            _require_plain(inputs, self.blur or self.psf is not None or means, kind)
        else:
            request.sampling()
            worker_count(self.n_jobs, 1)
            checked_terms(inputs.mesh, self.num_terms)
        if self.blur is True:
            raise ValueError("blur is a length, not True. By default it is estimated.")
        return replace(
            request,
            electrode_std=checked_std(inputs, self.electrode_std, "electrode_std"),
            outline_std=checked_std(inputs, self.outline_std, "outline_std"),
        )

    @cached_property
    def stated(self) -> Stated:
        """What the request says of the instrument, with its voltages checked."""
        coupling = coupling_kind(self.inputs, self.coupling)
        if coupling == "free" and self.levels and self.voltages is None:
            cause = " needs measured voltages for its overall level. Give them, or leave out "
            raise ValueError(Message(Option("coupling", "free"), cause, Option("levels"), "."))
        return Stated(
            checked_voltages(self.inputs, self.voltages, self.voltage_std, self.voltage_pairs),
            self.gain,
            0.0 if self.blur is False else self.blur or None,
            coupling,
            self.electrode_std,
            self.outline_std,
            self.noise_std,
            self.levels,
        )

    def sampling(self) -> Sampling:
        """The lengths and the folder of a Bayesian method's chains."""
        if self.method == "laplace":
            return Sampling(*chain_lengths(self.method, None, None, self.draws), None)
        lengths = chain_lengths(self.method, self.chains, self.warmup, self.draws)
        return Sampling(*lengths, self.checkpoint)


def _check_options(request: Request) -> None:
    """Refuse a prior that the method or the levels rule out, and warn of options with no effect."""
    method, prior = request.method, request.prior
    if prior not in ("auto", "levels") and (request.levels is not None or method == "pcn"):
        chosen = Advice(f'prior="{prior}"', f'--prior "{prior}"')
        rest = " nor ", Option("method", "pcn"), ". Leave one out."
        raise ValueError(Message(chosen, " goes with neither ", Option("levels"), *rest))
    given = vars(request) | {"prior": None if prior == "auto" else prior}
    reasons = dict.fromkeys(_UNUSED.get(method, ()), Option("method", method))
    if prior == "edges":
        reasons.setdefault("num_terms", Option("prior", prior))
    for name, reason in reasons.items():
        if given[name] is not None:
            unused = Message(Option(name), " has no effect with ", reason, ".")
            warnings.warn(unused, IgnoredOption, stacklevel=4)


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
        return max(min(300, mesh.num_vertices // 3, len(free_vertices(mesh, "dirichlet"))), 1)
    if integer(num_terms, "num_terms") > mesh.num_vertices:
        rest = f" is {num_terms}, but the mesh has only {mesh.num_vertices} unknowns. Use fewer."
        raise ValueError(Message(Option("num_terms"), rest))
    return int(num_terms)


def _require_plain(inputs: Drive, filtered: object, coupling: str) -> None:
    """Refuse what the analytic method cannot take."""
    if filtered:
        cause = (
            "The analytic method takes values at points. For blur, a point spread or pixels, use "
        )
        raise ValueError(Message(cause, Option("method", "laplace"), "."))
    if coupling in ("free", "given"):
        cause = "The analytic method takes the coupling as uniform. For any other, use "
        raise ValueError(Message(cause, Option("method", "laplace"), "."))
    require_voltages(inputs)
