"""From signals to power densities."""

from typing import Any

import numpy as np

from .._checks import real_array
from .._types import Array
from ..geometry import PowerDensityField
from ..mesh._mesh import Mesh, as_mesh
from ..noise._estimate import local_size
from ._arguments import as_coupling, as_pressure, as_signals, count_inputs
from ._evidence import Evidence
from ._models import SignalOperator
from ._recovered import RecoveredPowerDensity
from ._tikhonov import Tikhonov

# No mesh explains signals better than this share of their size. Its error is smooth, so it does
# not show as noise, and without a floor it would be amplified.
_FLOOR = 1e-3
_FAINTEST = 0.1  # a direction is kept if its signal's variance is this share of the noise's
_MAX_DIRECTIONS = 1200


def recover_power_density(
    mesh: Mesh, pressure: Any, signals: Any, coupling: float = 1e-3, *, noise_std: Any = None
) -> RecoveredPowerDensity:
    """Solve signals = η ∫ p h dx for the power densities h, with a penalty on their curvature.

    For each pair, the penalty's weight and the noise are those of greatest marginal likelihood,
    so the result does not depend on the units.

    Parameters
    ----------
    mesh : Mesh
    pressure : array_like of shape (fields, cells), or Waves
        Any fields, fewer or more than the cells.
    signals : array_like, shape (pairs, fields)
    coupling : float
        η, in the inverse unit of the pressure.
    noise_std : float or array_like, optional
        The standard deviation of the signals' noise, one value or one per pair. Give it if the
        fields are few and hardly overlap: then noise cannot be told from detail. If the signals
        clearly show larger errors, those are used.

    Returns
    -------
    RecoveredPowerDensity
        A flat array, pair after pair, which `aet.reconstruct` traces back to the signals.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(6)
    >>> inputs = aet.boundary.from_functions(mesh, lambda x, y: x)
    >>> pressure = np.random.default_rng(0).standard_normal((50, mesh.num_cells))
    >>> signals = aet.acoustics.cross_correlation(mesh, 4, inputs, pressure)
    >>> h = aet.acoustics.recover_power_density(mesh, pressure, signals)
    >>> h.shape, np.allclose(h, 4, rtol=0.02)
    ((216,), True)
    """
    mesh, coupling = as_mesh(mesh), as_coupling(coupling)
    fields = as_pressure(mesh, pressure)
    signals = as_signals(signals, len(fields))
    geometry = PowerDensityField(mesh, count_inputs(len(signals)))
    given = _noise_per_pair(noise_std, len(signals))
    if not fields.any():
        raise ValueError("The pressure is zero everywhere. Give fields that reach the body.")
    floors = _FLOOR * _pair_sizes(geometry, signals)

    weights = SignalOperator.of(mesh, fields, coupling).weights
    problem = Tikhonov(mesh, weights)
    bias = np.zeros_like(signals)
    for _ in range(2):  # the first pass tells how large the linearisation error is
        errors = np.hypot(floors, _rms(bias))
        fits = [problem.fit(*each) for each in zip(signals, errors, given, strict=True)]
        h = np.array([problem.solve(y, fit.ratio) for y, fit in zip(signals, fits, strict=True)])
        size = geometry.split(local_size(geometry, h))
        # The term of second order in η is at most η² ∫ p² √(h_ii h_jj) dx, and typically half.
        bias = np.array([np.einsum("fc,fc,c->f", weights, fields, s) for s in size]) * coupling / 2

    visible = np.sum(problem.eigenvalues > _FAINTEST * min(fit.ratio for fit in fits))
    kept = problem.directions[:, : np.clip(visible, 1, _MAX_DIRECTIONS)]
    evidence = Evidence(
        geometry,
        weights=kept.T @ weights,
        signals=signals @ kept,
        noise=np.array([fit.noise_bound for fit in fits]),
        bias=bias @ kept,
        size=size,
    )
    return RecoveredPowerDensity._of(h.ravel(), evidence, np.array([fit.noise for fit in fits]))


def _rms(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=1))


def _pair_sizes(geometry: PowerDensityField, signals: Array) -> Array:
    """The size of each pair's signals, taken from the pairs ii and jj since h_ij may vanish."""
    own = {i: size for (i, j), size in zip(geometry.pairs, _rms(signals), strict=True) if i == j}
    for i, size in own.items():
        if size == 0:
            raise ValueError(
                f"The signals of input {i + 1} with itself are all zero, so they hold no power "
                "density. Check the order of the pairs: 11, 12, ..., 22, ..."
            )
    return np.array([np.sqrt(own[i] * own[j]) for i, j in geometry.pairs])


def _noise_per_pair(noise_std: Any, pairs: int) -> list[float | None]:
    if noise_std is None:
        return [None] * pairs
    values = real_array(noise_std, "noise_std").ravel()
    if values.size not in (1, pairs) or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(
            f"noise_std must be finite and not negative: one value, or one per pair ({pairs})."
        )
    return list(np.broadcast_to(values, pairs))
