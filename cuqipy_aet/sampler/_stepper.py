"""The loop and the random state that all our samplers share."""

import warnings
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._inference import prior_of
from .._util.checks import digest, integer, real_array
from .._util.errors import IgnoredOption, Message, Option
from .._util.guard import Guarded
from .._util.progress import progress_bar
from .._util.storage import atomic_write, require_writable
from .._util.types import Array, PathLike, Seed
from ..pde import ConductivityError
from ._checkpoint import as_json

_Sampler = TypeVar("_Sampler", bound="Stepper")
Callback = Callable[[Any, int, int], object]
_IMPOSSIBLE = -1e150  # CUQIpy's Gaussian gives a failed solve a finite log-density below this


class Stepper(Guarded, cuqi.sampler.Sampler):
    """CUQIpy's interface of a sampler, with a random stream of its own and whole steps."""

    # Spelt out, so that checkpoints do not change with CUQIpy's lists.
    _STATE_KEYS = frozenset({"current_point", "random_state", "num_steps", "num_warmup"})
    _HISTORY_KEYS = frozenset({"_samples", "_acc", "_warmup_end"})
    initial_point: Array
    current_point: Array
    _samples: list[Array]
    _acc: list[float]

    def __init__(
        self,
        target: cuqi.distribution.Posterior | None = None,
        *,
        seed: Seed = None,
        initial_point: ArrayLike | None = None,
        progress: bool = True,
        callback: Callback | None = None,
    ) -> None:
        self._is_initialized, self._placeholder = False, np.empty(0)
        cuqi.sampler.Sampler.__init__(self, target, initial_point, callback)
        self.progress, self.rng = progress, seed
        self._label = type(self).__name__
        self._line: int | None = None  # of the terminal, if this chain is one of several

    @property
    def rng(self) -> np.random.Generator:
        """The sampler's own random stream; a seed may be assigned too."""
        return self._rng

    @rng.setter
    def rng(self, seed: Seed) -> None:
        if not isinstance(seed, np.random.SeedSequence | np.random.Generator | None):
            seed = integer(seed, "seed", 0)
        self._rng = np.random.default_rng(seed)
        self._seed = None if seed is None else digest(as_json(self.random_state))

    @property
    def target(self) -> cuqi.distribution.Posterior:
        """The posterior. The chain goes on under any other, as `HybridGibbs` needs."""
        return self._target

    @target.setter
    def target(self, target: cuqi.distribution.Posterior | None) -> None:
        if self._is_initialized and getattr(target, "dim", None) != self.dim:
            raise ValueError(f"This chain has {self.dim} parameters. Build a new sampler.")
        earlier, self._target = vars(self).get("_target"), target
        try:
            if target is not None:
                self.validate_target()
        except BaseException:
            self._target = earlier
            raise
        self._retarget()

    def validate_target(self) -> None:
        """Check that the target is a posterior, with a prior that this sampler can handle."""
        self._prior = prior_of(self.target)

    def _retarget(self) -> None:
        if not self._is_initialized:
            return
        self.refresh()
        if type(self).refresh is Stepper.refresh and self._STATE_KEYS != Stepper._STATE_KEYS:
            warnings.warn(
                f"{type(self).__name__} has a new target, but may hold values of the old one. "
                "Define refresh() to compute them again.",
                stacklevel=4,
            )

    def refresh(self) -> None:
        """Compute again what is kept of the target at `current_point`; either may have changed."""

    @property
    def random_state(self) -> Mapping[str, object]:
        """The state of `rng`, as plain values."""
        return self.rng.bit_generator.state

    @random_state.setter
    def random_state(self, state: Mapping[str, object] | None) -> None:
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
        return value if _IMPOSSIBLE < value < np.inf else -np.inf

    def initialize(self) -> None:
        """Check the starting point and prepare the first step."""
        if self._is_initialized:
            raise ValueError("The sampler is already initialized. Use reinitialize to start anew.")
        if self.target is None:
            raise ValueError("The sampler has no target. Give it a posterior.")
        self.validate_target()
        start = None if self.initial_point is self._placeholder else self.initial_point
        if (assigned := getattr(self, "current_point", None)) is not None:
            start = assigned
        self._start_repeats = start is not None or self._seed is not None
        if start is None and self._line is not None:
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

    def set_state(self, state: Mapping[str, object]) -> None:
        """Go on from what `get_state` returned, with the same random numbers."""
        self._ensure_initialized()
        super().set_state(state)

    def _initialize(self) -> None:
        self.refresh()

    def tune(self, skip_len: int, update_count: int) -> None:
        """Adapt to the last `skip_len` steps, after `update_count` earlier adaptations."""

    def _adjustment(self, wanted: float, skip_len: int) -> float:
        """The excess of the acceptance rate. `HybridGibbs` tunes seldom, so that counts more."""
        if skip_len == 1:
            return self._acc[-1] - wanted
        return float(np.mean(self._acc[-skip_len:]) - wanted) * min(np.sqrt(skip_len), 3)

    def _get_default_initial_point(self, dim: int) -> Array:
        if self.target is None:  # `HybridGibbs` asks before it gives one
            self._placeholder = np.zeros(dim)
            return self._placeholder
        return self._default_point()

    def _default_point(self) -> Array:
        return self._prior.mean

    def _dispersed_point(self) -> Array:
        """A start for one of several chains: a draw of the prior, drawn in until it is possible."""
        mean, offset = self._prior.mean, self._prior.deviation(self.rng)
        points = (mean + offset / 2**halvings for halvings in range(20))
        return next((x for x in points if self.log_likelihood(x) > -np.inf), mean)

    def warmup(self: _Sampler, Nb: int, Nt: int = 1, tune_freq: float | None = None) -> _Sampler:
        """Take `Nb` steps that adapt the sampler, keeping every `Nt`-th.

        Every step adapts, so CUQIpy's `tune_freq` gets a warning.
        """
        if tune_freq is not None:
            unused = Message(Option("tune_freq"), " has no effect: every warm-up step adapts.")
            warnings.warn(unused, IgnoredOption, stacklevel=2)
        count, thin = integer(Nb, "Nb", 0), integer(Nt, "Nt", 0)
        self._ensure_initialized()
        if count:
            self.num_warmup = self.num_steps + count
        for _ in self._advance(count, thin):
            pass
        return self

    def sample(
        self: _Sampler,
        Ns: int,
        Nt: int = 1,
        batch_size: int = 0,
        sample_path: PathLike = "CUQI_samples",
    ) -> _Sampler:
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
        self.validate_target()
        self.refresh()
        accepted, line = 0.0, self._line or 0
        with progress_bar(self._label, end, self.progress, initial=first, line=line) as bar:
            for index in range(first, end):
                self._whole_step(keep=thin > 0 and index % thin == 0)
                accepted += self._acc[-1]
                bar.set_postfix_str(f"accepted {accepted / (index - first + 1):.0%}", refresh=False)
                bar.update()
                point = self.current_point
                self._call_callback(index, end)
                if self.current_point is not point:
                    self.refresh()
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

    def __repr__(self) -> str:
        steps = self.num_steps if self._is_initialized else 0
        if self.target is None:
            return f"{type(self).__name__}(no target)"
        return f"{type(self).__name__}({self.dim} parameters, {steps} steps taken)"
