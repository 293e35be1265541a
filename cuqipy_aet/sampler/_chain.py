"""Chains that are saved as they run, and that only the same run may continue."""

import time
from collections.abc import Iterable
from contextlib import closing, suppress
from copy import deepcopy
from pathlib import Path

import cuqi
import numpy as np
from threadpoolctl import threadpool_limits

from .._util.arrays import digest
from .._util.checks import integer, positive
from .._util.errors import CheckpointMismatch
from .._util.storage import remove_leftovers, require_writable
from .._util.types import Array, PathLike
from ._checkpoint import Checkpoint, as_json, read_checkpoint, write_checkpoint
from ._seeded import SeededSampler

# Two of the ways in which a run can differ from a checkpoint, as error messages name them.
_POSTERIOR, _START = "model, noise or prior", "starting point"


class ChainSampler(SeededSampler):
    """The base class of samplers that have their own random stream and can be checkpointed.

    A subclass defines `step`, which draws from ``self.rng`` and returns the acceptance
    probability, and may define `_initialize` and `tune`. `tune` is called after every warm-up
    step. Attributes named in ``_STATE_KEYS`` (numbers, or arrays that are replaced rather than
    changed in place) go into checkpoints. Set those that depend on the target in `refresh`.

    Parameters
    ----------
    target : Posterior
        The distribution to sample. Leave it out within `HybridGibbs`, which sets it.
    seed : int, SeedSequence or Generator, optional
        The source of all random numbers. NumPy's global random state is neither used nor changed.
    initial_point : array_like, optional
        The first point of the chain; by default the prior's mean.
    progress : bool
        Whether long runs show a progress bar.
    callback : callable, optional
        Called as ``callback(sampler, index, total)`` after each step.

    Examples
    --------
    >>> issubclass(aet.sampler.PCN, aet.sampler.ChainSampler)
    True
    """

    def run(
        self, warmup: int, draws: int, *, checkpoint: PathLike | None = None, interval: float = 10
    ) -> cuqi.samples.Samples:
        """Warm up and sample on one thread, and return the draws after the warm-up.

        Parameters
        ----------
        warmup, draws : int
            The numbers of steps in the warm-up and after it.
        checkpoint : str or Path, optional
            A file that is written at the start, as the chain runs, on Ctrl-C or an error, and at
            the end. If it exists the run resumes, and gives exactly the uninterrupted chain;
            `draws` may be raised to extend it. A file of other data or settings is refused.
        interval : float
            The seconds between checkpoints.

        Returns
        -------
        Samples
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
                saved = self._catch_up(checkpoint, warmup)
            self.num_warmup = warmup
            missing = draws - (len(self._samples) - self._warmup_end[0])
            end = max(warmup, self.num_steps) + missing
            if missing > 0 or saved != self.num_steps:  # a finished checkpoint stays untouched
                with closing(self._advance(end, first=self.num_steps)) as steps:
                    self._step_and_save(steps, checkpoint, interval)
        kept = self.get_samples(warmup=False)
        return cuqi.samples.Samples(kept.samples[:, :draws], kept.geometry)

    def save_checkpoint(self, path: PathLike) -> None:
        """Write the chain so far and its random state to `path`, atomically and with no pickles."""
        self._ensure_initialized()
        # A level-set likelihood is flat about the prior's mean, so probe far from it too.
        far = self._prior.mean + self._prior.deviation(np.random.default_rng(0))
        points = np.array([self.initial_point, self.current_point, far])
        state = {name: getattr(self, name) for name in self._STATE_KEYS}
        history = self._samples, self._acc, self._warmup_end
        stored = Checkpoint(self._identity(), points, self._probes(points), state, *history)
        write_checkpoint(path, stored)

    def load_checkpoint(self, path: PathLike) -> None:
        """Continue the chain in a checkpoint, if it has the same posterior and settings."""
        self._restore(self.matching_checkpoint(path))

    def matching_checkpoint(self, path: PathLike, warmup: int | None = None) -> Checkpoint:
        """Read and return a checkpoint, without changing the sampler.

        Parameters
        ----------
        path : str or Path
            The checkpoint file.
        warmup : int, optional
            The length of the warm-up that the stored run must have.

        Raises
        ------
        ValueError
            If the file is damaged, or belongs to a run with other data or settings.
        """
        self._ensure_initialized()
        stored = read_checkpoint(path)
        changed = self._differences(stored)
        if warmup not in (None, stored.state["num_warmup"]):
            changed.append(f"a warm-up of {stored.state['num_warmup']} steps, not {warmup}")
        if changed:
            raise CheckpointMismatch(
                f"Cannot resume from {path}: it belongs to a run with other data or settings "
                f"({', '.join(changed)}). Repeat that run's settings, or use a new checkpoint."
            )
        return stored

    def take_over(self, path: PathLike, warmup: int, any_data: bool) -> int | None:
        """Continue from a checkpoint whose posterior has changed, as between two releases.

        All stored steps are kept as warm-up, and a new warm-up follows. Parameters that the
        stored chain lacks take their values from this sampler's starting point.

        Parameters
        ----------
        path : str or Path
            The checkpoint file. It is refused if the sampler's settings or seed differ.
        warmup : int
            The length of the warm-up, which must be that of the stored run.
        any_data : bool
            Whether the data may differ too.

        Returns
        -------
        int or None
            The number of steps that became warm-up. It is 0 if only the starting point has
            changed, and the stored chain then simply continues. It is None if nothing has
            changed, and the checkpoint is then not loaded.
        """
        self._ensure_initialized()
        stored = read_checkpoint(path)
        changed, last = set(self._differences(stored)), stored.state["current_point"]
        allowed = {
            _POSTERIOR,
            _START,
            *["data"] * any_data,
            *["dimension"] * (len(last) < self.dim),
        }
        if not changed or changed - allowed or warmup != stored.state["num_warmup"]:
            self.matching_checkpoint(path, warmup)  # it refuses any other difference
            return None
        start = self.initial_point
        if changed == {_START}:
            self._restore(stored)
            self.initial_point = start
            return 0
        padded = {id(x): np.append(x, start[len(x) :]) for x in (*stored.samples, last)}
        self._samples, self._acc = [padded[id(x)] for x in stored.samples], stored.accepted
        self.current_point, self.num_warmup = padded[id(last)], warmup
        self._warmup_end = len(self._samples), len(self._acc)
        self.refresh()
        return len(stored.samples)

    def siblings(self, count: int, seed: int | None, lines: int) -> list["ChainSampler"]:
        """Return the independent copies of this sampler that `run_chains` runs.

        Each has its own random stream. Unless an `initial_point` was given, each also draws its
        own starting point. This sampler must not have been run.

        Parameters
        ----------
        count : int
            The number of copies.
        seed : int or None
            The seed of all their streams. If None, they derive from this sampler's.
        lines : int
            The number of lines in the terminal that their progress bars share.
        """
        if self._is_initialized:
            raise ValueError("run_chains takes a sampler of aet.sampler that has not yet been run.")
        if seed is None and self._seed is not None:
            seed = int(deepcopy(self.rng).integers(2**63))
        copies = [
            self._copy_with(_label=f"chain {k + 1} of {count}", _bar_line=k % lines)
            for k in range(count)
        ]
        for own, stream in zip(copies, np.random.SeedSequence(seed).spawn(count), strict=True):
            own.rng = None if seed is None else stream
        return copies

    def _settings(self) -> dict[str, float]:
        """The options that a resumed run must share."""
        return {}

    def _restore(self, stored: Checkpoint) -> None:
        for name in self._STATE_KEYS:
            setattr(self, name, stored.state[name])
        self.initial_point, self._warmup_end = stored.points[0], stored.warmup_end
        self._samples, self._acc = stored.samples, stored.accepted

    def _catch_up(self, path: PathLike, warmup: int) -> int:
        """Load the checkpoint unless the sampler is ahead of it. Return its number of steps."""
        stored = self.matching_checkpoint(path, warmup)
        shared = min(len(self._samples), len(stored.samples))
        if shared and not np.array_equal(self._samples[shared - 1], stored.samples[shared - 1]):
            raise ValueError(
                f"Cannot resume from {path}: this sampler already holds another chain. Use a new "
                "sampler, or a new checkpoint."
            )
        if stored.state["num_steps"] >= self.num_steps:
            self._restore(stored)
        return stored.state["num_steps"]

    def _step_and_save(self, steps: Iterable[int], path: PathLike | None, interval: float) -> None:
        """Take the steps, saving at the start, every `interval` seconds, and at any end."""
        saved_steps, saved_at = None, 0.0

        def save() -> None:
            nonlocal saved_steps, saved_at
            if path is not None and saved_steps != self.num_steps:
                self.save_checkpoint(path)
                saved_steps, saved_at = self.num_steps, time.monotonic()

        if path is not None:
            remove_leftovers(path)
        try:
            save()
            for _ in steps:
                if time.monotonic() - saved_at >= interval:
                    save()
            save()
        except BaseException:
            with suppress(Exception):  # the first error is the one to report
                save()
            raise

    def _differences(self, stored: Checkpoint) -> list[str]:
        """The names of what differs between this run and a stored one."""
        identity = self._identity().items()
        changed = [k for k, value in identity if as_json(stored.identity.get(k)) != as_json(value)]
        if set(changed) - {"data"}:
            return changed
        if not set(stored.state) >= self._STATE_KEYS:
            return ["another release of the sampler"]
        # The posterior is compared by its values, with a tolerance for the rounding of another
        # machine or release. Simulated data are rounded too, so they may differ in their last
        # digits, as long as those values agree very closely.
        tolerance = 1e-10 if changed else 1e-7
        if not np.allclose(
            self._probes(stored.points), stored.probes, rtol=tolerance, atol=tolerance / 100
        ):
            return changed or [_POSTERIOR]
        shift = (stored.points[0] - self.initial_point) / self._prior.spread
        return [_START] if self._start_is_reproducible and np.abs(shift).max() > 1e-3 else []

    def _identity(self) -> dict[str, object]:
        data = np.ravel(getattr(self.target.likelihood, "data", [])).astype("<f8")
        return {
            "sampler": type(self).__name__,
            "data": digest(np.where(np.isnan(data), np.inf, data)),  # NaN has many bit patterns
            "dimension": self.dim,
            "seed": self._seed,
            **self._settings(),
        }

    def _probes(self, points: Array) -> Array:
        """For each point, its log-likelihood and its distance from the prior's mean."""
        energy = self._prior.energy
        return np.array([[self.log_likelihood(x), np.sqrt(2 * abs(energy(x)[0]))] for x in points])
