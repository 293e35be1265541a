"""The posterior file of a checkpoint folder: all that a fit estimated of its chains' posterior.

With it, chains go on under the posterior that they began with, whatever a later fit would find.
docs/formats.md lists its members.
"""

import json
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, cast

import cuqi
import numpy as np
import scipy.sparse as sp

from .._inference import (
    CellPrior,
    EdgeFit,
    Experiment,
    Hierarchy,
    Instrument,
    Job,
    MarkovField,
    Objective,
    Observations,
    posterior_of,
    prior_of,
)
from .._util.arrays import digest
from .._util.storage import atomic_write
from .._util.types import Array
from ..distribution import SharedNoise, SharedPrecision
from ..geometry import FieldMap
from ..noise import NoiseStructure
from ..sampler import ChainSampler, read_checkpoint
from .request import Sampling

_HEADER = {"format": "cuqipy_aet posterior", "version": 1}
_ENTRIES = {"request", "prior", "carried", "freed"}
_CARRIED = (
    "The chains in {} were begun under the posterior of an earlier release. They go on from their "
    "last states under today's, and their {} earlier steps are kept as warm-up."
)
Arrays = dict[str, Array]


class CheckpointFolder:
    """The checkpoints of one request. Without a folder, nothing is stored or restored."""

    def __init__(self, job: Job, method: str, prior: str, run: Sampling) -> None:
        self._job, self._run, self._arrays, self.prior = job, run, Arrays(), prior
        self._freed: list[str] = []  # the classes of the nuisances that the data asked for
        self._carried = 0  # the steps under an earlier release's posterior
        if run.checkpoint is None:
            return
        self._path = Path(run.checkpoint, "posterior.npz")
        self._request = _digest(job, method, prior)
        self._chains = sorted(self._path.parent.glob("chain-*.npz"))
        self._is_older = bool(self._chains) and not self._path.exists()
        if self._is_older and prior == "auto" and job.levels is None:
            size, terms = read_checkpoint(self._chains[0]).identity["dimension"], job.num_terms
            sizes = {job.model.mesh.num_cells: CellPrior.name, terms: "smooth", terms + 2: "levels"}
            self.prior = sizes.get(cast(int, size), prior)
        elif self._chains and self._path.exists():
            header, arrays = _read(self._path)
            if header["request"] == self._request:
                self._arrays, self.prior = arrays, header["prior"]
                self._carried, self._freed = header["carried"], header["freed"]

    def restored(
        self,
        posterior: cuqi.distribution.Posterior,
        job: Job,
        observe: Callable[[Job], Observations],
    ) -> tuple[cuqi.distribution.Posterior, Job, Array | None]:
        """The stored posterior in place of today's, with its job and any stored mode."""
        if not (arrays := self._arrays):
            return posterior, job, None
        held = {type(each).__name__: each for each in self._job.held}
        request = self._job.freeing({held[name]: held[name] for name in self._freed})
        if isinstance(posterior.prior, MarkovField):
            return _edge_posterior(Hierarchy(request), arrays), job, arrays["mode"]
        x = np.append(np.zeros(job.model.mesh.num_cells), arrays["nuisances"])
        model = Experiment(Instrument(request.model), request.nuisances).instrument_for(x).model
        noise = NoiseStructure._make(arrays[f"noise.{name}"][()] for name in NoiseStructure._fields)
        job = replace(job, model=model, data=arrays["data"], noise=noise)
        geometry = copy(posterior.geometry)
        for name in _numbers(geometry):
            setattr(geometry, name, arrays[f"geometry.{name}"].item())
        if "variances" not in arrays:  # a prior of the user's own
            return observe(job).posterior(posterior.prior), job, None
        return observe(job).normal(geometry, arrays["variances"]), job, None

    def prepare(
        self, sampler: ChainSampler, job: Job, edges: EdgeFit | None, mode: Array | None
    ) -> list[Warning]:
        """Store the sampler's posterior, and move chains of an earlier release's onto it."""
        run, request = self._run, self._job
        if run.checkpoint is None or (self._chains and not (self._is_older or self._arrays)):
            return []  # the sampler refuses the chains of another request
        # Earlier releases digested the data as their fit had calibrated and pooled them.
        changed = request.nuisances or request.voltages or request.model.mesh.dimension > 2
        any_data = bool(self._arrays or changed or job.noise.growth or job.noise.length)
        chains = sampler.siblings(run.chains, job.seed, 1) if self._chains else []
        paths = [self._path.with_name(f"chain-{k + 1}.npz") for k in range(len(chains))]
        begun = [(own, path) for own, path in zip(chains, paths, strict=True) if path.exists()]
        steps = [own.take_over(path, run.warmup, any_data) for own, path in begun]
        if not self._arrays:
            self._carried, prior = sum(count or 0 for count in steps), prior_of(sampler.target).name
            header = _HEADER | {"request": self._request, "prior": prior, "carried": self._carried}
            header["freed"] = [type(each).__name__ for each in (edges.freed if edges else ())]
            arrays = _estimates(sampler.target, job, edges, mode)
            with atomic_write(self._path) as temporary, open(temporary, "wb") as file:
                np.savez(file, header=json.dumps(header), **arrays)
        for (own, path), count in zip(begun, steps, strict=True):
            if count is not None:
                own.save_checkpoint(path)
        alert = UserWarning(_CARRIED.format(run.checkpoint, self._carried))
        return [alert] if self._carried else []


def _digest(job: Job, method: str, prior: str) -> str:
    """A hash of all that the user gave and that shapes the posterior."""
    field = job.model.power_density_model.range_geometry
    voltages = [] if job.voltages is None else [*job.voltages.values.ravel(), job.voltages.std]
    given = None if job.estimator is None else job.estimator.given
    numbers: list[Any] = [job.data, voltages, [] if given is None else given]
    numbers += field.points, field.pixel, *(each.std for each in job.held)
    pairs = job.voltages and job.voltages.pairs
    numbers += [[] if each is None else each for each in (field.psf, field.coupling, pairs)]
    options = method, prior, job.levels, job.num_terms, field.blur
    known = (np.where(np.isnan(each), np.inf, each) for each in numbers)
    return digest(job.model.inputs.digest, repr(options), len(job.nuisances), *known)


def _numbers(geometry: cuqi.geometry.Geometry) -> Arrays:
    """A map's arguments, such as its levels."""
    settings = geometry.map_settings() if isinstance(geometry, FieldMap) else {}
    return {name: np.array(value) for name, value in settings.items() if isinstance(value, Real)}


def _estimates(
    posterior: cuqi.distribution.Posterior, job: Job, edges: EdgeFit | None, mode: Array | None
) -> dict[str, Any]:
    """The arrays from which this posterior can be built again."""
    prior, data = posterior.prior, np.asarray(posterior.data)
    if isinstance(prior, MarkovField):
        energy, precision = prior.gaussian, posterior.likelihood.distribution.curvature(data)
        found = {name: getattr(energy, name) for name in ("springs", "anchors", "mean")}
        for name in ("patterns", "local"):
            matrix = getattr(precision, name)
            found |= {
                f"{name}.{k}": getattr(matrix, k) for k in ("data", "indices", "indptr", "shape")
            }
        return found | {
            "data": data,
            "own": precision.own,
            "columns": precision.columns,
            "mode": mode,
        }
    nuisances = np.zeros(0) if edges is None else edges.descent.x[job.model.mesh.num_cells :]
    found = {"data": job.data, "nuisances": nuisances}
    found |= {f"noise.{name}": value for name, value in job.noise._asdict().items()}
    found |= {f"geometry.{name}": value for name, value in _numbers(posterior.geometry).items()}
    if isinstance(prior, cuqi.distribution.Gaussian) and not np.any(prior.mean):
        found["variances"] = prior.cov
    return found


def _edge_posterior(model: Hierarchy, arrays: Arrays) -> cuqi.distribution.Posterior:
    """Build the posterior under the edge prior from its stored arrays."""

    def matrix(name: str) -> sp.csr_matrix:
        parts = tuple(arrays[f"{name}.{part}"] for part in ("data", "indices", "indptr"))
        found = sp.csr_matrix(parts, shape=tuple(arrays[f"{name}.shape"]))
        found.check_format()  # compiled loops check no index
        return found

    precision = SharedPrecision(
        arrays["own"], matrix("patterns"), matrix("local"), arrays["columns"]
    )
    energy = model.prior.given(arrays["springs"])
    energy = replace(energy, anchors=arrays["anchors"], mean=arrays["mean"])
    noise = SharedNoise(model.experiment, precision)
    return posterior_of(Objective(model.experiment, noise, arrays["data"], energy))


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(cast(Any, file)) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        if header["format"] != _HEADER["format"] or _ENTRIES - set(header):
            raise ValueError("another format")
        newer = header["version"] > _HEADER["version"]
    except MemoryError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for damaged bytes
        raise ValueError(
            f"{path} is damaged, truncated or not a posterior file ({error}). Move it away, and "
            "the chains go on under a new fit."
        ) from None
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, newer than the version "
            f"{_HEADER['version']} that this release reads. Upgrade cuqipy-aet."
        )
    return header, arrays
