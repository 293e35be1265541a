"""The loop, the random state and the checkpoints that all our samplers share."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cuqi
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._checks import digest, integer, positive, real_array
from .._types import Array, PathLike, Seed
from ..distribution._prior import GaussianPrior
from ..pde import ConductivityError
from . import _checkpoint


class ChainSampler(cuqi.sampler.Sampler):
    """Base of samplers with their own random stream, for posteriors with a Gaussian prior.

    A subclass defines `step`, which draws from ``self.rng`` and returns the acceptance
    probability, and may define `_initialize` and `tune`. `tune` is called after every warm-up
    step. Attributes named in ``_STATE_KEYS`` (numbers, or arrays that are replaced rather than
    changed in place) go into checkpoints.

    Parameters
    ----------
    target : Posterior
    seed : int, SeedSequence or Generator, optional
        NumPy's global random state is neither used nor changed.
    initial_point : array_like, optional
        By default the prior's mean.
    progress : bool
        Whether long runs show a progress bar.
    callback : callable, optional
        Called as ``callback(sampler, index, total)`` after each step.

    Examples
    --------
    >>> issubclass(aet.sampler.PCN, aet.sampler.ChainSampler)
    True
    """

    _STATE_KEYS = cuqi.sampler.Sampler._STATE_KEYS | {"random_state", "num_steps", "num_warmup"}

    def __init__(
        self,
        target: cuqi.distribution.Posterior,
        *,
        seed: Seed = None,
        initial_point: Any = None,
        progress: bool = True,
        callback: Any = None,
    ) -> None:
        cuqi.sampler.Sampler.__init__(self, target, initial_point, callback)
        self.progress = progress
        self._reseed(seed)
        self._label = type(self).__name__
        self._line = 0  # of the terminal, for the progress bar

    def _reseed(self, seed: Seed) -> None:
        self.rng = np.random.default_rng(seed)
        self._seed = None if seed is None else digest(self.random_state)

    def validate_target(self) -> None:
        """Check that the target is a posterior with a Gaussian prior."""
        self._prior = GaussianPrior(self.target)

    @property
    def random_state(self) -> Any:
        """The state of `rng`, as plain values."""
        return self.rng.bit_generator.state

    @random_state.setter
    def random_state(self, state: Any) -> None:
        if state is not None:
            self.rng.bit_generator.state = state

    @property
    def acceptance_rate(self) -> float:
        """The mean acceptance probability since the warm-up."""
        rates = self._acc[1 + self.num_warmup :]
        return float(np.mean(rates)) if rates else np.nan

    def log_likelihood(self, x: Array) -> float:
        """The target's log-likelihood; −∞ where it is NaN or the solve fails."""
        try:
            value = float(np.ravel(self.target.likelihood.logd(x))[0])
        except ConductivityError:
            return -np.inf
        return -np.inf if np.isnan(value) else value

    def initialize(self) -> None:
        """Check the starting point and prepare the first step."""
        if self.initial_point is None:
            self.initial_point = self._get_default_initial_point(self.dim)
        self.initial_point = real_array(self.initial_point, "initial_point")
        if self.initial_point.shape != (self.dim,):
            raise ValueError(f"initial_point must have {self.dim} values, one per parameter.")
        if not np.isfinite(self.log_likelihood(self.initial_point)):
            raise ValueError("The likelihood is zero at the start. Give another initial_point.")
        self.num_steps = self.num_warmup = self._num_warmup_samples = 0
        super().initialize()

    def _initialize(self) -> None:
        pass

    def tune(self, skip_len: int, update_count: int) -> None:
        """Adapt to the last step, which was warm-up step `update_count` of `num_warmup`."""

    def _get_default_initial_point(self, dim: int) -> Array:
        return self._prior.mean

    def _dispersed_point(self) -> Array:
        """A start for one of several chains."""
        return self._prior.mean + self._prior.deviation(self.rng)

    def _settings(self) -> dict[str, Any]:
        """The options that a resumed run must share."""
        return {}

    def warmup(self, Nb: int, Nt: int = 1, tune_freq: float | None = None) -> "ChainSampler":
        """Take `Nb` steps that adapt the sampler, keeping every `Nt`-th.

        `tune_freq` is accepted as CUQIpy's samplers do, but every step adapts.
        """
        self._ensure_initialized()
        self.num_warmup = self.num_steps + integer(Nb, "Nb", 0)
        for _ in self._advance(self.num_warmup, Nt):
            pass
        self._num_warmup_samples = len(self._samples)
        return self

    def sample(self, Ns: int, Nt: int = 1, batch_size: int = 0, **kwargs: Any) -> "ChainSampler":
        """Take `Ns` steps, keeping every `Nt`-th."""
        self._ensure_initialized()
        if batch_size:
            return super().sample(Ns, Nt, batch_size, **kwargs)
        for _ in self._advance(self.num_steps + integer(Ns, "Ns", 0), Nt):
            pass
        return self

    def _advance(self, end: int, thin: int = 1) -> Iterator[None]:
        """Step until `end` steps are done in all, yielding after each."""
        first, total = self.num_steps, 0.0
        options = {"position": self._line, "delay": 1, "leave": False, "disable": not self.progress}
        interval = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 5
        with tqdm(
            desc=self._label, total=end, initial=first, mininterval=interval, **options
        ) as bar:
            for index in range(end - first):
                self._acc.append(float(self.step()))
                if self.num_steps < self.num_warmup:
                    self.tune(1, self.num_steps)
                if thin > 0 and index % thin == 0:
                    self._samples.append(self.current_point)
                self.num_steps += 1
                total += self._acc[-1]
                bar.set_postfix_str(f"accepted {total / (index + 1):.0%}", refresh=False)
                bar.update()
                yield
                self._call_callback(index, end - first)

    def get_samples(self, *, warmup: bool = True) -> cuqi.samples.Samples:
        """The chain so far. As in CUQIpy it includes the warm-up, unless ``warmup=False``."""
        kept = self._samples[0 if warmup else self._num_warmup_samples :]
        return cuqi.samples.Samples(np.reshape(kept, (-1, self.dim)).T, self.target.geometry)

    def run(
        self, warmup: int, draws: int, *, checkpoint: PathLike | None = None, interval: float = 10
    ) -> cuqi.samples.Samples:
        """Warm up and sample on one thread, and return the draws after the warm-up.

        Parameters
        ----------
        warmup, draws : int
            The numbers of steps.
        checkpoint : path, optional
            A file that is written every `interval` seconds, on Ctrl-C and at the end. If it
            exists the run resumes from it, and gives exactly the uninterrupted chain; `draws`
            may be raised to extend it. A file of other data or settings is refused.
        interval : float
        """
        warmup, draws = integer(warmup, "warmup", 0), integer(draws, "draws")
        interval = positive(interval, "interval", or_zero=True)
        with threadpool_limits(1):  # the rounding of a product depends on the number of threads
            self._ensure_initialized()
            if checkpoint is not None and Path(checkpoint).exists():
                self.load_checkpoint(checkpoint)
            if self.num_steps and self.num_warmup != warmup:
                raise ValueError(
                    f"Cannot resume: the chain was started with other settings, a warm-up of "
                    f"{self.num_warmup} steps, not {warmup}. Use the same, or a new checkpoint."
                )
            self.num_warmup, self._num_warmup_samples = warmup, self._num_warmup_samples or warmup
            self._run_to(warmup + draws, checkpoint, interval)
        kept = self.get_samples(warmup=False)
        return cuqi.samples.Samples(kept.samples[:, :draws], kept.geometry)

    def _run_to(self, end: int, checkpoint: PathLike | None, interval: float) -> None:
        whole, saved = self._snapshot(), -np.inf
        try:
            for _ in self._advance(end):
                whole = self._snapshot()
                due = self.num_steps == end or time.monotonic() - saved >= interval
                if checkpoint is not None and due:
                    self.save_checkpoint(checkpoint)
                    saved = time.monotonic()
        except KeyboardInterrupt:  # which may strike in the middle of a step
            self._restore(*whole)
            if checkpoint is not None:
                self.save_checkpoint(checkpoint)
            raise

    def _snapshot(self) -> tuple[dict[str, Any], int]:
        return self.get_state()["state"], len(self._samples)

    def _restore(self, state: dict[str, Any], num_samples: int) -> None:
        self.set_state({"metadata": {"sampler_type": type(self).__name__}, "state": state})
        del self._samples[num_samples:], self._acc[self.num_steps + 1 :]

    def _identity(self) -> dict[str, Any]:
        return {
            "sampler": type(self).__name__,
            "data": digest(np.asarray(self.target.data, dtype=float)),
            "dimension": self.dim,
            "seed": self._seed,
            **self._settings(),
        }

    def _probes(self, start: Array) -> list[float]:
        points = [start, start + 0.1 * self._prior.deviation(np.random.default_rng(0))]
        priors = [np.linalg.norm(self._prior.root @ (x - self._prior.mean)) for x in points]
        return [*map(self.log_likelihood, points), *map(float, priors)]

    def save_checkpoint(self, path: PathLike) -> None:
        """Write the state, the history and the random state atomically, with no pickles."""
        self._ensure_initialized()
        own = {"start": self.initial_point, "warmup_samples": self._num_warmup_samples}
        contents = _checkpoint.Checkpoint(
            self._identity(),
            self._probes(self.initial_point),
            self.get_state()["state"] | own,
            np.reshape(self._samples, (-1, self.dim)),
            np.array(self._acc, dtype=float),
        )
        _checkpoint.write(path, contents)

    def load_checkpoint(self, path: PathLike) -> None:
        """Continue the chain in a checkpoint, if it has the same posterior and settings."""
        self._ensure_initialized()
        stored = _checkpoint.read(path)
        start = stored.state.pop("start")
        changed = [
            name for name, value in self._identity().items() if stored.identity.get(name) != value
        ]
        if not changed and not np.allclose(self._probes(start), stored.probes, rtol=1e-7, atol=0):
            changed = ["posterior"]
        if not changed and self._seed and not np.allclose(start, self.initial_point, atol=1e-3):
            changed = ["starting point"]
        if changed:
            raise ValueError(
                f"Cannot resume from {path}: it belongs to a run with other data or settings "
                f"({', '.join(changed)}). Repeat that run's settings, or use a new checkpoint."
            )
        self.initial_point, self._num_warmup_samples = start, stored.state.pop("warmup_samples")
        self._samples, self._acc = list(stored.samples), stored.accepted.tolist()
        self._restore(stored.state, len(self._samples))

    def __repr__(self) -> str:
        steps = self.num_steps if self._is_initialized else 0
        return f"{type(self).__name__}({self.dim} parameters, {steps} steps taken)"
