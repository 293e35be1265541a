"""The loop and the random state that all our samplers share."""

import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import cuqi
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._checks import digest, integer, positive, real_array
from .._storage import atomic_write, require_writable
from .._types import Array, PathLike, Seed
from ..distribution._prior import GaussianPrior
from ..pde import ConductivityError
from . import _checkpoint, _resume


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
    _HISTORY_KEYS = cuqi.sampler.Sampler._HISTORY_KEYS | {"_warmup_end"}
    initial_point: Any
    current_point: Array
    _samples: list[Array]
    _acc: list[float]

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
        self._one_of_several = False

    def _reseed(self, seed: Seed) -> None:
        if not isinstance(seed, np.random.SeedSequence | np.random.Generator | None):
            seed = integer(seed, "seed", 0)
        self.rng = np.random.default_rng(seed)
        self._seed = None if seed is None else digest(_checkpoint.as_json(self.random_state))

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
        rates = self._acc[self._warmup_end[1] :] if self._is_initialized else []
        return float(np.mean(rates)) if rates else np.nan

    def log_likelihood(self, x: Array) -> float:
        """The target's log-likelihood; −∞ where it is NaN or the solve fails."""
        try:
            value = float(np.ravel(self.target.likelihood.logd(x))[0])
        except (ConductivityError, np.linalg.LinAlgError):
            return -np.inf
        return value if np.isfinite(value) else -np.inf

    def initialize(self) -> None:
        """Check the starting point and prepare the first step."""
        if self._is_initialized:
            raise ValueError("The sampler is already initialized. Use reinitialize to start anew.")
        start = self.initial_point
        self._start_repeats = start is not None or self._seed is not None
        if start is None and self._one_of_several:
            start = self._dispersed_point()
        elif start is None:
            start = self._get_default_initial_point(self.dim)
        start = np.atleast_1d(real_array(start, "initial_point")).copy()
        if start.shape != (self.dim,) or not np.isfinite(start).all():
            raise ValueError(f"initial_point must be {self.dim} finite values, one per parameter.")
        if self.log_likelihood(start) == -np.inf:
            raise ValueError("The likelihood is zero at the start. Give another initial_point.")
        self.initial_point, self.num_steps, self.num_warmup = start, 0, 0
        self._warmup_end = (0, 1)  # in `_samples`, and in `_acc`, which CUQIpy starts with a 1
        super().initialize()

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what `get_state` returned, with the same random numbers."""
        self._ensure_initialized()
        super().set_state(state)

    def _initialize(self) -> None:
        pass

    def tune(self, skip_len: int, update_count: int) -> None:
        """Adapt to the last step, which was warm-up step `update_count` of `num_warmup`."""

    def _get_default_initial_point(self, dim: int) -> Array:
        return self._prior.mean

    def _dispersed_point(self) -> Array:
        """A start for one of several chains: a draw of the prior, drawn in until it is possible."""
        mean, offset = self._prior.mean, self._prior.deviation(self.rng)
        points = (mean + offset / 2**halvings for halvings in range(20))
        return next((x for x in points if self.log_likelihood(x) > -np.inf), mean)

    def _settings(self) -> dict[str, Any]:
        """The options that a resumed run must share."""
        return {}

    def warmup(self, Nb: int, Nt: int = 1, tune_freq: float | None = None) -> "ChainSampler":
        """Take `Nb` steps that adapt the sampler, keeping every `Nt`-th.

        `tune_freq` is accepted as CUQIpy's samplers do, but every step adapts.
        """
        count, thin = integer(Nb, "Nb", 0), integer(Nt, "Nt", 0)
        self._ensure_initialized()
        if count:
            self.num_warmup = self.num_steps + count
        for _ in self._advance(count, thin):
            pass
        return self

    def sample(
        self, Ns: int, Nt: int = 1, batch_size: int = 0, sample_path: PathLike = "CUQI_samples"
    ) -> "ChainSampler":
        """Take `Ns` steps, keeping every `Nt`-th.

        With a `batch_size`, all steps also go to ``batch_0000.npz`` and so on in the folder
        `sample_path`, as in CUQIpy. The last batch may be shorter.
        """
        count, thin = integer(Ns, "Ns", 0), integer(Nt, "Nt", 0)
        if integer(batch_size, "batch_size", 0):
            require_writable(sample_path, "batches")
        self._ensure_initialized()
        self.num_warmup = min(self.num_warmup, self.num_steps)  # an interrupted warm-up ends here
        batch = []
        for index in self._advance(count, thin):
            if batch_size:
                batch.append(self.current_point)
                if len(batch) == batch_size or index + 1 == count:
                    number = index // batch_size
                    with atomic_write(Path(sample_path, f"batch_{number:04d}.npz")) as file:
                        np.savez(file, samples=batch, batch_id=number)
                    batch = []
        return self

    def _advance(self, end: int, thin: int = 1, first: int = 0) -> Generator[int, None, None]:
        """Take the steps numbered from `first` to before `end`, yielding each one's number."""
        options = {"position": self._line, "delay": 1, "leave": False, "disable": not self.progress}
        pause = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 5
        accepted = 0.0
        with tqdm(desc=self._label, total=end, initial=first, mininterval=pause, **options) as bar:
            for index in range(first, end):
                self._whole_step(keep=thin > 0 and index % thin == 0)
                accepted += self._acc[-1]
                bar.set_postfix_str(f"accepted {accepted / (index - first + 1):.0%}", refresh=False)
                bar.update()
                self._call_callback(index, end)
                yield index

    def _whole_step(self, keep: bool) -> None:
        """Step, tune and record; or, if Ctrl-C or an error strikes midway, do none of it."""
        state, warmup_end = self.get_state(), self._warmup_end
        num_samples, num_rates = len(self._samples), len(self._acc)
        try:
            self._acc.append(float(self.step()))
            if keep:
                self._samples.append(self.current_point)
            if self.num_steps < self.num_warmup:
                self.tune(1, self.num_steps)
                self._warmup_end = len(self._samples), len(self._acc)
            self.num_steps += 1
        except BaseException:
            self.set_state(state)
            self._warmup_end = warmup_end
            del self._samples[num_samples:], self._acc[num_rates:]
            raise

    def get_samples(self, *, warmup: bool = True) -> cuqi.samples.Samples:
        """The chain so far. As in CUQIpy it includes the warm-up, unless ``warmup=False``."""
        self._ensure_initialized()
        kept = self._samples[0 if warmup else self._warmup_end[0] :]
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
            A file that is written at the start, as the chain runs, on Ctrl-C or an error, and at
            the end. If it exists the run resumes, and gives exactly the uninterrupted chain;
            `draws` may be raised to extend it. A file of other data or settings is refused.
        interval : float
            The seconds between checkpoints.
        """
        warmup, draws = integer(warmup, "warmup", 0), integer(draws, "draws")
        interval = positive(interval, "interval", or_zero=True)
        if checkpoint is not None:
            require_writable(Path(checkpoint).parent, "checkpoints")
        with threadpool_limits(1):  # the rounding of a product depends on the number of threads
            self._ensure_initialized()
            if self.num_steps and self.num_warmup != warmup:
                raise ValueError(
                    f"Cannot go on: this sampler's chain has a warm-up of {self.num_warmup} "
                    f"steps, not {warmup}. Give the same, or use a new sampler."
                )
            saved = None
            if checkpoint is not None and Path(checkpoint).exists():
                saved = _resume.catch_up(self, checkpoint, warmup)
            self.num_warmup = warmup
            missing = draws - (len(self._samples) - self._warmup_end[0])
            end = max(warmup, self.num_steps) + missing
            if missing > 0 or saved != self.num_steps:  # a finished checkpoint stays untouched
                with closing(self._advance(end, first=self.num_steps)) as steps:
                    _resume.follow(self, steps, checkpoint, interval)
        kept = self.get_samples(warmup=False)
        return cuqi.samples.Samples(kept.samples[:, :draws], kept.geometry)

    def save_checkpoint(self, path: PathLike) -> None:
        """Write the state, the history and the random state atomically, with no pickles."""
        self._ensure_initialized()
        _checkpoint.write(path, _resume.capture(self))

    def load_checkpoint(self, path: PathLike) -> None:
        """Continue the chain in a checkpoint, if it has the same posterior and settings."""
        self._ensure_initialized()
        _resume.restore(self, _resume.read_matching(self, path))

    def __repr__(self) -> str:
        steps = self.num_steps if self._is_initialized else 0
        return f"{type(self).__name__}({self.dim} parameters, {steps} steps taken)"
