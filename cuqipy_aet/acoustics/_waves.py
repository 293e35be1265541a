"""Simulated ultrasound, and its values on a mesh."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._linalg import multiply
from .._util.arrays import evaluate, frozen
from .._util.checks import coordinates, positive
from .._util.errors import Message
from .._util.guard import Guarded
from .._util.types import Array, Function
from ..mesh import REFINE, Grid, Mesh
from ._leapfrog import COURANT_LIMIT, covering_grid, interpolation, march, node_positions
from ._sources import RICKER_BAND, RICKER_DELAY, Source, as_sources, require_planar, ricker

_NODES_PER_WAVELENGTH, _FEWEST_NODES = 4.0, 3.0  # at the pulse's highest frequency
_FEWEST_STEPS = 8  # per period of that frequency
_FEWEST_CELLS = 3  # across a wavelength at the peak frequency
_PHASE_ERROR = 0.01  # radians that time stepping may add at the peak frequency
_MAX_VALUES = 500_000_000
_MAX_UPDATES = 2e11


class Waves(Guarded):
    """Snapshots of the pressure, source after source, as `propagate` returns them.

    ``len(waves)`` is the number of fields: sources times snapshots.

    Attributes
    ----------
    sources : list of Source
        The sources, in the order of the fields.
    times : ndarray
        The times of the snapshots, which are the same for every source.
    wavelength : float
        The wavelength at the pulse's peak frequency, where sound is slowest.
    spacing : float
        The spacing of the simulation's grid.
    time_step : float
        The simulation's time step.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(6)
    >>> waves = aet.acoustics.propagate(mesh, [(1.2, 0), (0, 1.2)], frequency=1)
    >>> waves.on(mesh).shape == (2 * len(waves.times), mesh.num_cells)
    True
    """

    _FIXED = ("sources", "times", "wavelength", "spacing", "time_step")
    _REMEDY = "Call propagate again."

    def __init__(
        self,
        sources: list[Source],
        times: Array,
        grid: Grid,
        snapshots: Array,
        wavelength: float,
        time_step: float,
    ) -> None:
        self.sources, self.times, self.wavelength = sources, frozen(times), wavelength
        self.spacing, self.time_step = float(grid.spacing[0]), time_step
        self._grid, self._snapshots = grid, snapshots  # (sources, nodes, times)

    def on(self, mesh: Mesh) -> Array:
        """Return the mean pressure on each cell of any mesh of the body, as (fields, cells)."""
        mesh = require_planar(mesh)
        _require_resolved(mesh, self.wavelength)
        # Halfway from the centroid to each corner: the three-point rule of degree two.
        points = (mesh.vertices[mesh.cells.T] + mesh.centroids) / 2
        return self._sample(sum(interpolation(self._grid, each) for each in points) / 3)

    def at(self, points: ArrayLike) -> Array:
        """Return the pressure at points of shape (n, 2), as an array of shape (fields, n)."""
        return self._sample(interpolation(self._grid, coordinates(points, 2)))

    def _sample(self, matrix: sp.csr_matrix) -> Array:
        _require_fits(len(self), matrix.shape[0])
        values = np.empty((len(self.sources), len(self.times), matrix.shape[0]))
        for shot, snapshots in zip(values, self._snapshots, strict=True):
            shot[:] = multiply(matrix, snapshots).T
        return values.reshape(len(self), -1)

    def __len__(self) -> int:
        return len(self.sources) * len(self.times)

    def __repr__(self) -> str:
        return (
            f"Waves({len(self.sources)} source(s) at {len(self.times)} times, "
            f"wavelength {self.wavelength:.3g})"
        )


def propagate(
    mesh: Mesh,
    sources: Source | Sequence[Source] | ArrayLike,
    *,
    frequency: float,
    speed: float | Function = 1.0,
    duration: float | None = None,
    interval: float | None = None,
    spacing: float | None = None,
    time_step: float | None = None,
) -> Waves:
    """Solve (c⁻² ∂²/∂t² − Δ) p = Σ a w(t − delay) δ(x − position) in free space, from rest.

    The pulse w is a Ricker wavelet, which peaks 1.25 periods after t = 0 and holds frequencies
    up to 2.76 times `frequency`. Any consistent units serve.

    Parameters
    ----------
    mesh : Mesh
        The body, which must be planar. Its boundary does not reflect sound.
    sources : Source, sequence of Source, or array_like of shape (n, 2)
        Each is simulated alone. Positions stand for point sources.
    frequency : float
        The pulse's peak frequency.
    speed : float or callable
        The speed of sound c: a number, or a function of (x, y) in and around the body.
    duration : float, optional
        The simulated time; by default, until the last pulse has left the body.
    interval : float, optional
        The time between snapshots; by default half a period of the highest frequency.
    spacing, time_step : float, optional
        The grid's spacing and the longest time step. The defaults keep the error near 1%;
        values that cannot resolve the pulse are refused.

    Returns
    -------
    Waves

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(8)
    >>> aet.acoustics.propagate(mesh, aet.acoustics.ring_sources(mesh, 4), frequency=1)
    Waves(4 source(s) at 26 times, wavelength 1)
    """
    mesh, shots = require_planar(mesh), as_sources(sources)
    frequency = positive(frequency, "frequency")
    highest = RICKER_BAND * frequency
    corners = np.vstack([mesh.vertices, *(shot.positions for shot in shots)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    speed_at = partial(_speed_at, speed, low, high)

    survey = covering_grid(low, high, (high - low).max() / 100)
    slowest = speed_at(node_positions(survey)).min()
    _require_resolved(mesh, slowest / frequency)
    firing = [shot.firing_times(speed_at) for shot in shots]
    if duration is None:
        passage = max(
            delay + np.hypot(*(mesh.vertices[mesh.boundary_vertices] - position).T).max() / slowest
            for shot, delays in zip(shots, firing, strict=True)
            for position, delay in zip(shot.positions, delays, strict=True)
        )
        duration = passage + 2 * RICKER_DELAY / frequency
    duration = positive(duration, "duration")
    interval = positive(0.5 / highest if interval is None else interval, "interval")
    count = int(np.ceil(duration / interval * (1 - 1e-9)))

    spacing = _spacing(spacing, slowest / highest)
    grid = covering_grid(low, high, spacing)
    _require_fits(len(shots) * count, grid.size)
    speeds = speed_at(node_positions(grid))
    longest = _time_step(time_step, spacing / speeds.max(), frequency, duration)
    stride = int(np.ceil(interval / longest * (1 - 1e-9)))
    step = interval / stride
    if (updates := len(shots) * count * stride * grid.size) > _MAX_UPDATES:
        raise ValueError(
            f"The simulation needs {updates:.1e} node updates; the limit is {_MAX_UPDATES:.0e}. "
            "Use fewer sources, a lower frequency or a longer time_step."
        )

    clock = step * np.arange(count * stride)[:, None]
    snapshots = np.empty((len(shots), grid.size, count))
    for shot, delays, record in zip(shots, firing, snapshots, strict=True):
        impulses = step * np.cumsum(shot.amplitudes * ricker(frequency * (clock - delays)), axis=0)
        for k, pressure in enumerate(march(grid, speeds, step, shot.positions, impulses, stride)):
            record[:, k] = pressure
    times = interval * np.arange(1, count + 1)
    return Waves(shots, times, grid, snapshots, float(slowest / frequency), step)


def _speed_at(speed: float | Function, low: Array, high: Array, points: Array) -> Array:
    """The speed of sound, continued as a constant beyond the box of the body and the sources."""
    if not callable(speed):
        if np.ndim(speed):
            raise ValueError(
                "speed must be a number or a function of (x, y), not an array: sound also travels "
                "outside the mesh. Interpolate your values, for example with scipy.interpolate."
            )
        return np.full(len(points), positive(speed, "speed"))
    points = np.clip(points, low, high)
    values = evaluate(speed, points)
    bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
    if bad.size:
        x, y = points[bad[0]]
        raise ValueError(
            f"speed must be positive and finite in and around the body, but is {values[bad[0]]} "
            f"at ({x:.4g}, {y:.4g}). Give the speed of the surrounding medium too."
        )
    return values


def _spacing(given: float | None, shortest_wavelength: float) -> float:
    if given is None:
        return shortest_wavelength / _NODES_PER_WAVELENGTH
    if positive(given, "spacing") > (limit := shortest_wavelength / _FEWEST_NODES):
        raise ValueError(
            f"A spacing of {given:g} cannot resolve the pulse, whose shortest wavelength is "
            f"{shortest_wavelength:.3g}. Give less than {limit:.3g}, or a lower frequency."
        )
    return float(given)


def _time_step(given: float | None, crossing: float, frequency: float, duration: float) -> float:
    """Choose or check the longest time step. The fastest sound takes `crossing` between nodes."""
    stable, resolving = COURANT_LIMIT * crossing, 1 / (_FEWEST_STEPS * RICKER_BAND * frequency)
    if given is None:
        # Leapfrog turns the phase too fast by the share (ωΔt)² / 24.
        omega = 2 * np.pi * frequency
        return min(0.9 * stable, resolving, np.sqrt(24 * _PHASE_ERROR / (omega**3 * duration)))
    if positive(given, "time_step") > min(stable, resolving):
        cause = "is unstable on this grid" if given > stable else "cannot resolve the pulse"
        raise ValueError(
            f"A time_step of {given:g} {cause}. Give less than {min(stable, resolving):.3g}."
        )
    return float(given)


def cell_width(mesh: Mesh) -> float:
    """Return the typical width of a cell, as a root mean square weighted by area."""
    return float(np.sqrt(np.average(mesh.widths**2, weights=mesh.areas)))


def _require_resolved(mesh: Mesh, wavelength: float) -> None:
    size = cell_width(mesh)
    if wavelength < _FEWEST_CELLS * size:
        cause = (
            f"The mesh, with cells about {size:.3g} wide, cannot resolve the wavelength "
            f"speed / frequency = {wavelength:.3g}, which must span {_FEWEST_CELLS} cells. "
            "Check that the units agree; else lower the frequency or "
        )
        raise ValueError(Message(cause, REFINE, "."))


def _require_fits(fields: int, points: int) -> None:
    if fields * points > _MAX_VALUES:
        raise ValueError(
            f"{fields:,} fields at {points:,} points pass the limit of {_MAX_VALUES:,} values. "
            "Use fewer sources, a longer interval or a lower frequency, and check that the "
            "sources and the mesh share their unit of length."
        )
