"""The sampling loop and the random stream that all our samplers share."""

import warnings
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from .._inference import prior_of
from .._util.arrays import digest
from .._util.checks import integer, real_array
from .._util.errors import IgnoredOption, Message, Option
from .._util.guard import Guarded
from .._util.progress import progress_bar
from .._util.storage import atomic_write, require_writable
from .._util.types import Array, PathLike, Seed
from ..pde import ConductivityError
from ._checkpoint import as_json

_Sampler = TypeVar("_Sampler", bound="SeededSampler")
Callback = Callable[[Any, int, int], object]
_IMPOSSIBLE = -1e150  # CUQIpy's Gaussian gives a failed solve a finite log-density below this


class SeededSampler(Guarded, cuqi.sampler.Sampler):
    """A CUQIpy sampler that has its own random stream, and undoes a step that is interrupted."""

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
        self._is_initialized, self._placeholder_start = False, np.empty(0)
        cuqi.sampler.Sampler.__init__(self, target, initial_point, callback)
        self.progress, self.rng = progress, seed
        self._label = type(self).__name__
        self._bar_line: int | None = None  # in the terminal, if this chain is one of several

    @property
    def rng(self) -> np.random.Generator:
        """The sampler's own random generator. Assign a generator or a seed to replace it."""
        return self._rng

    @rng.setter
    def rng(self, seed: Seed) -> None:
        if not isinstance(seed, np.random.SeedSequence | np.random.Generator | None):
            seed = integer(seed, "seed", 0)
        self._rng = np.random.default_rng(seed)
        self._seed = None if seed is None else digest(as_json(self.random_state))

    @property
    def target(self) -> cuqi.distribution.Posterior:
        """The posterior. If another is assigned, as `HybridGibbs` does, the chain continues."""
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
        self._on_new_target()

    def validate_target(self) -> None:
        """Check that the target is a posterior, with a prior that this sampler can handle."""
        self._prior = prior_of(self.target)

    def _on_new_target(self) -> None:
        if not self._is_initialized:
            return
        self.refresh()
        if (
            type(self).refresh is SeededSampler.refresh
            and self._STATE_KEYS != SeededSampler._STATE_KEYS
        ):
            warnings.warn(
                f"{type(self).__name__} has a new target, but may hold values of the old one. "
                "Define refresh() to compute them again.",
                stacklevel=4,
            )

    def refresh(self) -> None:
        """Recompute the values that are cached for the target at `current_point`.

        This is called whenever the target or the point may have changed. Override it in a
        subclass that caches any, such as the log-density.
        """

    @property
    def random_state(self) -> Mapping[str, object]:
        """The state of the bit generator of `rng`, as a dictionary. It can be assigned."""
        return self.rng.bit_generator.state

    @random_state.setter
    def random_state(self, state: Mapping[str, object] | None) -> None:
        if state is not None:
            self.rng.bit_generator.state = state

    @property
    def acceptance_rate(self) -> float:
        """The mean acceptance probability since the warm-up, or NaN if no step has followed it."""
        rates = self._acc[self._warmup_end[1] :] if self._is_initialized else []
        return float(np.mean(rates)) if rates else np.nan

    def log_likelihood(self, x: Array) -> float:
        """The target's log-likelihood at `x`, or −∞ if it is NaN or the forward solve fails."""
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
        start = None if self.initial_point is self._placeholder_start else self.initial_point
        if (assigned := getattr(self, "current_point", None)) is not None:
            start = assigned
        self._start_is_reproducible = start is not None or self._seed is not None
        if start is None and self._bar_line is not None:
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
        """Continue from a state that `get_state` returned, with the same random numbers."""
        self._ensure_initialized()
        super().set_state(state)

    def _initialize(self) -> None:
        self.refresh()

    def tune(self, skip_len: int, update_count: int) -> None:
        """Adapt the sampler during the warm-up. By default this does nothing.

        Parameters
        ----------
        skip_len : int
            The number of steps since the last call.
        update_count : int
            The number of earlier calls.
        """

    def _acceptance_excess(self, wanted: float, skip_len: int) -> float:
        """The recent acceptance rate minus the `wanted` one.

        `HybridGibbs` tunes only every `skip_len` steps, so the difference is then weighted up.
        """
        if skip_len == 1:
            return self._acc[-1] - wanted
        return float(np.mean(self._acc[-skip_len:]) - wanted) * min(np.sqrt(skip_len), 3)

    def _get_default_initial_point(self, dim: int) -> Array:
        if self.target is None:  # `HybridGibbs` asks for a start before it sets the target
            self._placeholder_start = np.zeros(dim)
            return self._placeholder_start
        return self._default_point()

    def _default_point(self) -> Array:
        return self._prior.mean

    def _dispersed_point(self) -> Array:
        """A start for one of several chains: a prior draw, shrunk until its likelihood is not 0."""
        mean, offset = self._prior.mean, self._prior.deviation(self.rng)
        points = (mean + offset / 2**halvings for halvings in range(20))
        return next((x for x in points if self.log_likelihood(x) > -np.inf), mean)

    def warmup(self: _Sampler, Nb: int, Nt: int = 1, tune_freq: float | None = None) -> _Sampler:
        """Take steps that adapt the sampler, and return the sampler.

        Parameters
        ----------
        Nb : int
            The number of steps.
        Nt : int
            One step in this many is stored; 0 stores none.
        tune_freq : float, optional
            CUQIpy's argument. Here every step adapts, so it has no effect and gets a warning.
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
        """Take steps without adapting, and return the sampler. `get_samples` has the draws.

        Parameters
        ----------
        Ns : int
            The number of steps.
        Nt : int
            One step in this many is stored; 0 stores none.
        batch_size : int
            If positive, all steps are also written to ``batch_0000.npz`` and so on, this many to
            a file, as in CUQIpy. The last batch may be shorter.
        sample_path : str or Path
            The folder for those files.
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
        accepted, line = 0.0, self._bar_line or 0
        with progress_bar(self._label, end, self.progress, initial=first, line=line) as bar:
            for index in range(first, end):
                self._atomic_step(keep=thin > 0 and index % thin == 0)
                accepted += self._acc[-1]
                bar.set_postfix_str(f"accepted {accepted / (index - first + 1):.0%}", refresh=False)
                bar.update()
                point = self.current_point
                self._call_callback(index, end)
                if self.current_point is not point:
                    self.refresh()
                yield index

    def _atomic_step(self, keep: bool) -> None:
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
        """Return the chain so far. As in CUQIpy it has the warm-up, unless ``warmup=False``."""
        self._ensure_initialized()
        kept = self._samples[0 if warmup else self._warmup_end[0] :]
        return cuqi.samples.Samples(np.reshape(kept, (-1, self.dim)).T, self.target.geometry)

    def __repr__(self) -> str:
        steps = self.num_steps if self._is_initialized else 0
        if self.target is None:
            return f"{type(self).__name__}(no target)"
        return f"{type(self).__name__}({self.dim} parameters, {steps} steps taken)"
