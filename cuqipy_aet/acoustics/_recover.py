"""Recover power densities from the boundary signals."""

from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import frozen
from .._util.checks import noise_per_pair, real_array
from .._util.types import Array
from ..geometry import PowerDensityField, error_magnitude
from ..mesh import Mesh, as_mesh
from ._recovered import CompressedSignals, Origin, RecoveredPowerDensity, traced
from ._signals import Pressure, SignalOperator, as_coupling, as_pressure, require_finite
from ._tikhonov import Fit, Tikhonov, envelope_of

# No mesh explains signals better than this share of their size. Its error is smooth, so it does
# not show as noise, and without a floor it would be amplified.
_FLOOR = 1e-3
# If the power varies by the factor _UNEVEN, as in a limited view, no single weight suits the whole
# body, and the penalty is made relative to the local power. The peaks are then given the relative
# error _PEAK_ERROR, so that under the weaker penalty they do not follow the mesh's error.
_UNEVEN, _PEAK_ERROR = 10.0, 0.02
_FAINTEST = 0.01  # a direction is kept if its signal's variance is this share of the noise's
_MAX_DIRECTIONS = 1200


def recover_power_density(
    mesh: Mesh,
    pressure: Pressure,
    signals: ArrayLike,
    coupling: float = 1e-3,
    *,
    noise_std: ArrayLike | None = None,
) -> RecoveredPowerDensity:
    """Solve signals = η ∫ p h dx for the power densities h, with a penalty on their curvature.

    For each pair, the penalty's weight and the noise are those of greatest marginal likelihood,
    so the result does not depend on the units. Where the power is very uneven, as in a limited
    view, the penalty is relative to its local size. The signals of given currents have the
    opposite sign, which is recognised because power is positive.

    Parameters
    ----------
    mesh : Mesh
        The body.
    pressure : array_like of shape (fields, cells), or Waves
        The pressure fields p. There may be fewer or more of them than cells.
    signals : array_like, shape (pairs, fields)
        The measured signals, as `cross_correlation` gives them; they may also be flat.
    coupling : float
        The acousto-electric coupling η, in the inverse unit of the pressure.
    noise_std : float or array_like, optional
        The standard deviation of the signals' noise, one value or one per pair. Give it if the
        fields are few and hardly overlap: then noise cannot be told from detail. If the signals
        clearly show larger errors, those are used.

    Returns
    -------
    RecoveredPowerDensity
        The power densities on cells, flat and pair after pair. The array remembers the signals,
        and `aet.reconstruct` fits those.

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
    rows = _as_signals(signals, len(fields))
    geometry = PowerDensityField(mesh, _count_inputs(len(rows)))
    given = [None] * len(rows) if noise_std is None else [*noise_per_pair(noise_std, len(rows))]
    if not fields.any():
        raise ValueError("The pressure is zero everywhere. Give fields that reach the body.")
    floors = _FLOOR * _pair_sizes(geometry, rows)

    weights = SignalOperator.of(mesh, fields, coupling).weights

    def fit(problem: Tikhonov, floors: Array) -> list[Fit]:
        return [problem.fit(*each) for each in zip(rows, floors, given, strict=True)]

    def solve(problem: Tikhonov, floors: Array) -> Array:
        ratios = [each.ratio for each in fit(problem, floors)]
        return np.array([problem.solve(*each) for each in zip(rows, ratios, strict=True)])

    # A first estimate tells where the power lies, and with that how large the model's errors are.
    problem = Tikhonov(mesh, weights)
    h = solve(problem, floors)
    sign = -1 if np.sum(h[[i == j for i, j in geometry.pairs]] @ mesh.areas) < 0 else 1
    h, rows = sign * h, sign * rows
    size = geometry.split(error_magnitude(geometry, h))
    # The term of second order in η is at most η² ∫ p² √(h_ii h_jj) dx, and typically half that.
    bias = np.array([np.einsum("fc,fc,c->f", weights, fields, s) for s in size]) * coupling / 2
    floors, at_peaks = np.hypot(floors, _rms(bias)), 0.0
    envelope = envelope_of(mesh, h[[i == j for i, j in geometry.pairs]])
    if envelope.max() > _UNEVEN * envelope.min():
        del problem  # as large as the pressure
        problem = Tikhonov(mesh, weights, envelope)
        mean_squares = np.einsum("fc,fc->c", weights, weights) / len(weights)
        at_peaks = _PEAK_ERROR * np.sqrt(size**2 @ mean_squares)
    h = solve(problem, np.hypot(floors, at_peaks))

    fits = fit(problem, floors)  # CompressedSignals adds the mesh's error
    visible = np.sum(problem.eigenvalues > _FAINTEST * min(each.ratio for each in fits))
    kept = problem.directions[:, : np.clip(visible, 1, _MAX_DIRECTIONS)]
    compressed = CompressedSignals(
        geometry,
        weights=kept.T @ weights,
        signals=rows @ kept,
        noise=np.array([each.noise_bound for each in fits]),
        bias=bias @ kept,
        size=geometry.split(error_magnitude(geometry, h)),
        sign=sign,
    )
    origin = Origin(frozen(h.ravel()), compressed, frozen(np.array([each.noise for each in fits])))
    return traced(h.ravel(), origin)


def _rms(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=1))


def _pair_sizes(geometry: PowerDensityField, signals: Array) -> Array:
    """Return the size of each pair's signals, from the pairs ii and jj since h_ij may vanish."""
    own = {i: size for (i, j), size in zip(geometry.pairs, _rms(signals), strict=True) if i == j}
    for i, size in own.items():
        if size == 0:
            raise ValueError(
                f"The signals of input {i + 1} with itself are all zero, so they hold no power "
                "density. Check the order of the pairs: 11, 12, ..., 22, ..."
            )
    return np.array([np.sqrt(own[i] * own[j]) for i, j in geometry.pairs])


def _as_signals(signals: object, fields: int) -> Array:
    """Check the signals, which may be flat, and return them with shape (pairs, fields)."""
    given = values = real_array(signals, "signals")
    if values.ndim == 1 and values.size % fields == 0:
        values = values.reshape(-1, fields)
    if values.ndim != 2 or values.shape[1] != fields or len(values) == 0:
        transposed = values.ndim == 2 and len(values) == fields
        raise ValueError(
            f"signals must have shape (pairs, {fields}), a column per pressure field, not "
            f"{given.shape}. "
            + ("They may be transposed." if transposed else "Pass the fields that made them.")
        )
    inputs = _count_inputs(len(values))
    if inputs * (inputs + 1) // 2 != len(values):
        raise ValueError(
            f"signals has {len(values)} rows, but d inputs give d(d + 1)/2 pairs: 1, 3, 6, ... "
            "Give each pair i ≤ j once, in the order 11, 12, ..., 22, ..."
        )
    require_finite(values.sum(axis=0), "signals")
    return values


def _count_inputs(pairs: int) -> int:
    """Return the number of inputs that gives this many pairs."""
    return isqrt(2 * pairs)
