"""Whether chains have converged, through ArviZ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import arviz
import cuqi
import numpy as np

from .._util.checks import number
from .._util.guard import record
from .._util.types import Array

Chains: TypeAlias = cuqi.samples.Samples | Sequence[cuqi.samples.Samples]
_MAX_RHAT, _MIN_ESS = 1.05, 100


class ConvergenceWarning(UserWarning):
    """A chain or a solver has not converged, so its result is not yet to be relied on."""


@record
@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """The convergence diagnostics of Markov chains, as `diagnose` returns them.

    Attributes
    ----------
    ess, rhat : ndarray
        For each parameter, the bulk effective sample size and the rank-normalised split R-hat.
    hdi : ndarray
        Each parameter's highest-density interval, with shape (parameters, 2).
    """

    ess: Array
    rhat: Array
    hdi: Array

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.05 and every effective sample size at least 100."""
        return bool(self.rhat.max() <= _MAX_RHAT and self.ess.min() >= _MIN_ESS)

    def __repr__(self) -> str:
        return (
            f"{'converged' if self.converged else 'not converged'}: ESS median "
            f"{np.median(self.ess):.0f}, least {self.ess.min():.0f} (needs {_MIN_ESS}); "
            f"largest R-hat {self.rhat.max():.3f} (needs {_MAX_RHAT})"
        )


def as_chains(samples: Chains) -> list[cuqi.samples.Samples]:
    """Return one or several chains as a list, after checking that they can be pooled."""
    chains: list[cuqi.samples.Samples] = (
        list(samples) if isinstance(samples, list | tuple) else [samples]
    )
    if not chains or not all(isinstance(chain, cuqi.samples.Samples) for chain in chains):
        raise TypeError("Expected cuqi Samples, such as sampler.get_samples(), or a list of them.")
    chains = [_as_columns(chain) for chain in chains]
    if any((c.shape, c.geometry) != (chains[0].shape, chains[0].geometry) for c in chains):
        raise ValueError("The chains must have the same geometry and the same length.")
    if chains[0].Ns < 2:
        raise ValueError("Statistics need at least 2 draws. Sample for longer.")
    if not all(np.isfinite([c.samples.min(), c.samples.max()]).all() for c in chains):
        raise ValueError("Some draws are NaN or infinite. Leave them out, or sample again.")
    return chains


def _as_columns(chain: cuqi.samples.Samples) -> cuqi.samples.Samples:
    if chain.is_vec or not isinstance(chain.samples, np.ndarray):
        return chain.vector
    flat = chain.samples.reshape(-1, chain.Ns)  # not every geometry of images has `fun2vec`
    return cuqi.samples.Samples(flat, chain.geometry, is_par=False)


def fraction_from_percent(percent: float) -> float:
    """Check the argument `percent`, and return it as a fraction."""
    if not 1 <= number(percent, "percent") < 100:
        raise ValueError(f"percent must be from 1 to below 100, such as 95, not {percent}.")
    return float(percent) / 100


def diagnose(samples: Chains, percent: float = 95) -> Diagnostics:
    """Effective sample sizes, R-hat and highest-density intervals of the parameters.

    Parameters
    ----------
    samples : Samples or list of Samples
        One or several chains, without the warm-up. The halves of a single chain are compared with
        each other.
    percent : float
        The share of the draws that each interval holds, in percent.

    Returns
    -------
    Diagnostics
        A parameter that some chain never moves has an effective sample size of 0 and an infinite
        R-hat.

    Examples
    --------
    >>> draws = np.random.default_rng(0).standard_normal((3, 1000))
    >>> aet.statistics.diagnose(cuqi.samples.Samples(draws)).converged
    True
    >>> aet.statistics.diagnose(cuqi.samples.Samples(draws.cumsum(axis=1))).converged
    False
    """
    chains, share = as_chains(samples), fraction_from_percent(percent)
    size, half = chains[0].shape[0], chains[0].Ns // 2
    ess, rhat, hdi = np.zeros(size), np.full(size, np.inf), np.empty((size, 2))
    constant = np.zeros(size, dtype=bool)
    for k in range(size):
        draws = np.array([chain.samples[k] for chain in chains], dtype=float)
        hdi[k], constant[k] = arviz.hdi(draws.ravel(), share), np.ptp(draws) == 0
        split = draws if len(draws) > 1 else draws[0, -2 * half :].reshape(2, half)
        if half >= 4 and np.ptp(split, axis=1).all():  # ArviZ gives a stuck chain full marks
            with np.errstate(divide="ignore", invalid="ignore"):
                ess[k], rhat[k] = arviz.ess(draws), arviz.rhat(split)
    if not chains[0].is_par and not constant.all():  # a prior may pin some values of a field
        ess[constant], rhat[constant] = len(chains) * chains[0].Ns, 1
    return Diagnostics(np.nan_to_num(ess), np.where(np.isnan(rhat), np.inf, rhat), hdi)
