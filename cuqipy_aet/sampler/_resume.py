"""Saving a sampler's chain as it runs, and deciding whether another sampler may continue it."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import digest
from .._storage import remove_leftovers
from .._types import Array, PathLike
from ._checkpoint import Checkpoint, as_json, read

if TYPE_CHECKING:
    from ._chain import ChainSampler


def capture(sampler: "ChainSampler") -> Checkpoint:
    """All that is needed to continue the sampler's chain."""
    # A level-set likelihood is flat about the prior's mean, so one point lies far from it.
    far = sampler._prior.mean + sampler._prior.deviation(np.random.default_rng(0))
    points = np.array([sampler.initial_point, sampler.current_point, far])
    return Checkpoint(
        _identity(sampler),
        points,
        _probes(sampler, points),
        sampler.get_state()["state"],
        sampler._samples,
        sampler._acc,
        sampler._warmup_end,
    )


def restore(sampler: "ChainSampler", stored: Checkpoint) -> None:
    """Put the sampler where the checkpoint's was."""
    sampler.set_state({"metadata": {"sampler_type": type(sampler).__name__}, "state": stored.state})
    sampler.initial_point, sampler._warmup_end = stored.points[0], stored.warmup_end
    sampler._samples, sampler._acc = stored.samples, stored.accepted


def read_matching(sampler: "ChainSampler", path: PathLike, warmup: int | None = None) -> Checkpoint:
    """Read a checkpoint, and refuse it if it is another run's. Nothing is changed."""
    if Path(path).is_dir():
        raise IsADirectoryError(
            f"{path} is a folder, but one chain's checkpoint is a file. Name one, such as "
            f"{Path(path, 'chain.npz')}."
        )
    stored = read(path)
    changed = _differences(sampler, stored)
    if warmup not in (None, stored.state["num_warmup"]):
        changed.append(f"a warm-up of {stored.state['num_warmup']} steps, not {warmup}")
    if changed:
        raise ValueError(
            f"Cannot resume from {path}: it belongs to a run with other data or settings "
            f"({', '.join(changed)}). Repeat that run's settings, or use a new checkpoint."
        )
    return stored


def catch_up(sampler: "ChainSampler", path: PathLike, warmup: int) -> int:
    """Continue from the sampler or the checkpoint, whichever is ahead; return the file's steps."""
    stored = read_matching(sampler, path, warmup)
    shared = min(len(sampler._samples), len(stored.samples))
    if shared and not np.array_equal(sampler._samples[shared - 1], stored.samples[shared - 1]):
        raise ValueError(
            f"Cannot resume from {path}: this sampler already holds another chain. Use a new "
            "sampler, or a new checkpoint."
        )
    if stored.state["num_steps"] >= sampler.num_steps:
        restore(sampler, stored)
    return stored.state["num_steps"]


def follow(
    sampler: "ChainSampler", steps: Iterable[int], path: PathLike | None, interval: float
) -> None:
    """Take the steps, with a checkpoint at the start, every `interval` seconds, and at any end."""
    saved_steps, saved_at = None, 0.0

    def save() -> None:
        nonlocal saved_steps, saved_at
        if path is not None and saved_steps != sampler.num_steps:
            sampler.save_checkpoint(path)
            saved_steps, saved_at = sampler.num_steps, time.monotonic()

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


def _differences(sampler: "ChainSampler", stored: Checkpoint) -> list[str]:
    identity = _identity(sampler).items()
    changed = [k for k, value in identity if as_json(stored.identity.get(k)) != as_json(value)]
    if changed:
        return changed
    if set(stored.state) != sampler._STATE_KEYS:
        return ["another release of the sampler"]
    # These two are computed, so they are compared with room for another machine's rounding.
    if not np.allclose(_probes(sampler, stored.points), stored.probes, rtol=1e-7, atol=1e-9):
        return ["model, noise or prior"]
    shift = sampler._prior.root @ (stored.points[0] - sampler.initial_point)
    if sampler._start_repeats and np.abs(shift).max() > 1e-3:
        return ["starting point"]
    return []


def _identity(sampler: "ChainSampler") -> dict[str, Any]:
    data = np.ravel(getattr(sampler.target.likelihood, "data", [])).astype("<f8")
    return {
        "sampler": type(sampler).__name__,
        "data": digest(np.where(np.isnan(data), np.inf, data)),  # NaN has many bit patterns
        "dimension": sampler.dim,
        "seed": sampler._seed,
        **sampler._settings(),
    }


def _probes(sampler: "ChainSampler", points: Array) -> Array:
    prior = sampler._prior
    return np.array(
        [[sampler.log_likelihood(x), np.linalg.norm(prior.root @ (x - prior.mean))] for x in points]
    )
