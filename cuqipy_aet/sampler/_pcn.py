"""The preconditioned Crank-Nicolson (pCN) sampler, which the paper uses."""

from typing import Any

import cuqi
import numpy as np

from .._inference import GaussianPrior
from .._util.checks import fraction, positive
from ._chain import ChainSampler


class PCN(ChainSampler, cuqi.sampler.PCN):
    """Preconditioned Crank-Nicolson, tuned to the paper's 23% acceptance.

    Unlike CUQIpy's it has a seed, starts at the prior's mean, is right for any prior mean,
    and rejects a proposal whose likelihood is NaN or whose solve fails.

    Parameters
    ----------
    target : Posterior
        The distribution to sample, with a Gaussian prior. Leave it out within `HybridGibbs`.
    scale : float
        The initial step size β, at most 1. The tuned one is the attribute `scale`.
    target_acceptance : float
        The acceptance rate to which the warm-up tunes the step size.
    **kwargs
        `seed`, `initial_point`, `progress` and `callback`; see `ChainSampler`.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(rings=8, num_terms=10)
    >>> aet.sampler.PCN(problem.posterior, seed=0).run(warmup=100, draws=200).shape
    (10, 200)
    """

    _STATE_KEYS = ChainSampler._STATE_KEYS | {"scale", "lambd", "current_likelihood_logd"}
    scale: float

    def __init__(
        self,
        target: cuqi.distribution.Posterior | None = None,
        scale: float = 0.1,
        *,
        target_acceptance: float = 0.23,
        **kwargs: Any,
    ) -> None:
        super().__init__(target, **kwargs)
        self.initial_scale = _checked_scale(scale)
        self.target_acceptance = fraction(target_acceptance, "target_acceptance")

    @property
    def lambd(self) -> float:
        """CUQIpy's other name for `scale`."""
        return self.scale

    @lambd.setter
    def lambd(self, value: float) -> None:
        self.scale = value

    def validate_target(self) -> None:
        """Check that the target is a posterior with a Gaussian prior."""
        super().validate_target()
        if not isinstance(self._prior, GaussianPrior):
            raise TypeError("pCN needs a Gaussian prior. Use aet.sampler.LaplaceHMC.")

    def _settings(self) -> dict[str, float]:
        return {"scale": self.initial_scale, "target_acceptance": self.target_acceptance}

    def _initialize(self) -> None:
        self.scale = vars(self).get("scale") or self.initial_scale
        self.refresh()

    def refresh(self) -> None:
        """Evaluate the likelihood at `current_point`."""
        self.scale = _checked_scale(self.scale)
        self.current_likelihood_logd = self.log_likelihood(self.current_point)

    def step(self) -> float:
        """Propose once, and return the probability of acceptance."""
        mean = self._prior.mean
        proposal = mean + np.sqrt(1 - self.scale**2) * (self.current_point - mean)
        proposal += self.scale * self._prior.deviation(self.rng)
        value = self.log_likelihood(proposal)
        probability = np.exp(min(0.0, value - self.current_likelihood_logd))
        if self.rng.random() < probability:
            self.current_point, self.current_likelihood_logd = proposal, value
        return probability

    def tune(self, skip_len: int, update_count: int) -> None:
        """Move the step size towards the target acceptance (Robbins-Monro)."""
        change = self._acceptance_excess(self.target_acceptance, skip_len) / np.sqrt(
            1 + update_count
        )
        self.scale = min(self.scale * np.exp(change), 1.0)


def _checked_scale(scale: float) -> float:
    if positive(scale, "scale") > 1:
        raise ValueError(f"scale is the pCN step size and must be at most 1, not {scale}.")
    return float(scale)
