"""The likelihood of the default method: noise and discretisation error, as the fit gives them.

The values at one point form a group, which errs by Student's t as a whole. Further errors are
shared between neighbours, as correlated noise is, or between all values, as a ground is.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from .._util.types import Array
from ..distribution import SharedPrecision
from ..mesh import Mesh, jump_matrix, smooth_cells
from ..model import ConductivityModel, PowerDensityModel
from ..noise import NoiseStructure, Residual, bumps
from .experiment import Prediction
from .settings import SETTINGS

_POOLED = 0.5  # the share of the cells' errors that is left in their mean around a vertex
_LEAST_WHITE = 0.15  # the least white share of correlated noise, whose bumps miss a tenth of it
_LONG = 3.0  # an inflation from which modelling the correlation is worth its cost
# From this many values in a cell, correlated noise counts as inflated white noise. To model its
# correlation would put the weight on detail that the mesh cannot draw, at the cost of the levels.
CROWDED = 1.5
_GROUND = 10.0  # the deviation of each input's ground, over the voltages' root mean square


class Voltages(NamedTuple):
    """Potentials against an unknown ground for each input, or differences between electrodes."""

    values: Array  # (inputs, leads); NaN if unmeasured. Rows of potentials are centred.
    std: float = 0.0  # their noise, if it is known to be large
    pairs: Array | None = None  # for differences, the two electrodes of each lead

    def leads(self, electrodes: int) -> Array:
        """For each column of `values`, the weights of the electrodes' potentials."""
        each = np.eye(electrodes)
        return each - 1 / electrodes if self.pairs is None else np.subtract(*each[self.pairs.T])

    def aligned(self, predicted: Array) -> Array:
        """Predicted voltages in the shape and against the ground of these; zero in gaps."""
        values = predicted.reshape(self.values.shape) + 0 * self.values
        present = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
        grounds = np.nansum(values, axis=1, keepdims=True) / present * (self.pairs is None)
        return np.nan_to_num(values - grounds)

    def _spread(self, predicted: Array, mesh: Mesh) -> tuple[Array, Array, float]:
        """The residual about the best grounds, its variance, and the mesh's relative error."""
        residual = self.values - predicted.reshape(self.values.shape)
        if self.pairs is None:
            residual -= np.ma.median(np.ma.masked_invalid(residual), 1, keepdims=True).filled(0)
        limits = np.sqrt(np.nanmean(self.values**2)) * np.array(SETTINGS.voltage_noise)
        noise = max(np.clip(1.5 * np.nanmedian(np.abs(residual)), *limits), self.std)
        least, per_width = SETTINGS.voltage_error
        relative = least + per_width * float(np.median(mesh.widths)) / mesh.radius
        return residual.ravel(), noise**2 + (relative * predicted) ** 2, relative

    def misfit(self, predicted: Array, mesh: Mesh) -> float:
        """The mean squared residual over the expected one."""
        residual, variances, _ = self._spread(predicted, mesh)
        return float(np.nanmean(np.minimum(residual**2 / variances, 25)))

    def errors(self, predicted: Array, mesh: Mesh) -> tuple[Array, Array]:
        """Each voltage's own variance, and the errors that they share, as columns."""
        (inputs, leads), (_, variances, relative) = self.values.shape, self._spread(predicted, mesh)
        grounds = np.repeat(np.eye(inputs, inputs * (self.pairs is None)), leads, axis=0)
        grounds *= _GROUND * np.sqrt(np.nanmean(self.values**2))
        together = relative / 2 * np.nan_to_num(self.values).ravel()  # linear elements are stiff
        return variances, np.column_stack([grounds, together])


class Errors(NamedTuple):
    """The errors of a record, before outliers are weighted down."""

    variances: Array  # of each value by itself
    groups: Array  # the number of the point or the voltage that each value belongs to
    common: Array  # the error that the values of a group share
    patterns: sp.spmatrix  # the errors that neighbours share, as columns
    columns: Array  # and those that all share
    dof: float = SETTINGS.dof  # of Student's t, for each group as a whole

    def _squares(self, residual: Array) -> tuple[Array, Array]:
        """Each group's squared Mahalanobis distance, and its number of values."""
        present = ~np.isnan(residual)
        own, left = present / self.variances, np.nan_to_num(residual)
        rr, rc, cc, count = (
            np.bincount(self.groups, each)
            for each in (own * left**2, own * left * self.common, own * self.common**2, present)
        )
        return rr - rc**2 / (1 + cc), count

    def squares(self, residual: Array) -> Array:
        """Each value's share of its group's squared distance: 1 on average, or NaN if missing."""
        squares, count = self._squares(residual)
        return (squares / np.maximum(count, 1))[self.groups] + 0 * residual

    def precision(self, residual: Array) -> SharedPrecision:
        """The Gaussian precision with each group's scale held at its likeliest.

        Student's t is a normal distribution whose scale is random. `residual` is without the shared
        errors' part, and NaN where data are missing.
        """
        squares, count = self._squares(residual)
        weights = ((1 + count / self.dof) / (1 + squares / self.dof))[self.groups]
        local = None
        if self.common.any():
            rows = np.arange(len(weights) + 1)
            local = sp.csr_matrix((self.common / np.sqrt(weights), self.groups, rows))
        own = weights * ~np.isnan(residual) / self.variances
        return SharedPrecision(own, self.patterns, local, self.columns)

    def least_misfit(self, residual: Array) -> float:
        """The negative log-density up to a constant, at the likeliest shared errors."""
        shared, cost = np.zeros(len(residual)), 0.0
        for _ in range(2 * bool(self.patterns.nnz + self.columns.size)):
            near, wide = self.precision(residual - shared).amplitudes(np.nan_to_num(residual))
            shared = self.patterns @ near + self.columns @ wide
            cost = float(near @ near + wide @ wide) / 2
        squares, count = self._squares(residual - shared)
        if self.dof == np.inf:
            return float(cost + squares.sum() / 2)
        return float(cost + (self.dof + count) @ np.log1p(squares / self.dof) / 2)

    def carrying(self, columns: Array) -> "Errors":
        """Add errors that all values share. Their amplitudes come before the others."""
        return self._replace(columns=np.vstack([columns.T, self.columns.T]).T)

    def blend(self, other: "Errors") -> "Errors":
        """The mean of two fits' errors, under which they can be compared."""
        common = np.copysign(np.hypot(self.common, other.common) / np.sqrt(2), self.common)
        return self._replace(variances=(self.variances + other.variances) / 2, common=common)


class ErrorModel:
    """Estimates the errors of one model's data near any prediction.

    Acoustic signals get no discretisation error, because their noise includes it already.
    """

    def __init__(self, model: ConductivityModel, voltages: Voltages | None = None) -> None:
        self._model, self._voltages = model, voltages

    def at(self, found: Prediction, noise: NoiseStructure, floor: float | None = None) -> Errors:
        """The errors near a prediction. A larger `floor` loosens the fit."""
        size, floor = len(found.data), floor or SETTINGS.floor
        if isinstance(self._model, PowerDensityModel):
            errors = self._of_power(found, noise, floor)
        else:
            variances = (per_datum(noise.std, size) * floor / SETTINGS.floor) ** 2
            errors = Errors(variances, np.arange(size), np.zeros(size), *_none(size), np.inf)
        return errors if self._voltages is None else self._with_voltages(found, errors)

    @cached_property
    def _operators(self) -> tuple[sp.csr_matrix, ...]:
        """The matrix of jumps across facets, and that of their mean around each cell."""
        mesh = self._model.mesh
        jumps = jump_matrix(mesh)
        around = abs(jumps).T
        around = sp.diags(1 / np.maximum(around @ np.ones(jumps.shape[0]), 1)) @ around
        return jumps, around.tocsr()

    @cached_property
    def _rim(self) -> Array:
        """The relative error in cells at the outline, which a point spread carries inwards."""
        mesh = self._model.mesh
        return SETTINGS.rim_error * np.isin(mesh.cells, mesh.boundary_vertices).any(axis=1)

    @cached_property
    def _crowding(self) -> Array:
        """How many values lie in one cell, and so share its error."""
        field, mesh = self._model.range_geometry, self._model.mesh
        areas = field.around(np.tile(mesh.areas, (len(field.pairs), 1)))
        return np.maximum(
            areas * len(field.points) / mesh.areas.sum() * (field.location == "points"), 1
        )

    def discretisation(self, found: Prediction) -> tuple[Array, Array, Array]:
        """For each datum: √(h_ii h_jj), the error beyond the floor, and the fit's mean jump.

        Linear elements err where a cell's power is far from the mean around its corners. A cell
        that an edge crosses errs in proportion to the jump, mostly by a factor on all its pairs.
        """
        field, (jumps, around) = found.instrument.field, self._operators
        power, factors = found.power, found.instrument.factors
        gaps = np.array([np.square(pair - smooth_cells(field.mesh, pair)) for pair in power])
        if field.psf is not None:
            gaps += np.square(power * self._rim)
        gaps = np.abs(field.around(gaps * field.sensitivity**2)) * (SETTINGS.per_gap * factors) ** 2
        jump = field.around((around @ np.abs(jumps @ np.log(found.conductivity)))[None])
        jump, size = np.tile(jump, len(power)), factors * field.sizes(power)
        error = np.sqrt(gaps + (SETTINGS.per_jump * jump * size) ** 2)
        return (
            size,
            error * (_POOLED if field.location == "vertices" and not field.blur else 1),
            jump,
        )

    def residual(self, data: Array, found: Prediction) -> Residual:
        """What a fit leaves of the data, with the discretisation error that is expected in it.

        Where many values lie in one cell, they share its error and show the noise within it.
        """
        size, error, _ = self.discretisation(found)
        errors = np.hypot(SETTINGS.floor * size, error * (np.median(self._crowding) < CROWDED))
        return Residual(data[: len(size)] - found.value[: len(size)], size, errors)

    def deviations(self, found: Prediction, noise: NoiseStructure) -> Array:
        """The expected error of each power density by itself."""
        size, error, jump = self.discretisation(found)
        relative = np.hypot(SETTINGS.floor, noise.growth)
        squares = per_datum(noise.std, len(size)) ** 2 + (relative * size) ** 2 + error**2
        return np.sqrt(squares + self._common(found, jump) ** 2)

    def typical(self, found: Prediction) -> float | None:
        """The median of the discretisation error over the power density; None for signals."""
        if not isinstance(self._model, PowerDensityModel):
            return None
        size, error, _ = self.discretisation(found)
        return float(np.median(np.hypot(SETTINGS.floor, error / (size + 1e-300))))

    def _common(self, found: Prediction, jump: Array) -> Array:
        """The error that all pairs at a point share: an unknown factor on them.

        There is none with one input, since that factor could not be told from the conductivity.
        """
        everywhere, per_jump = SETTINGS.common
        several = self._model.range_geometry.num_inputs > 1
        return several * np.sqrt(everywhere**2 + (per_jump * jump) ** 2) * found.data

    def _of_power(self, found: Prediction, noise: NoiseStructure, floor: float) -> Errors:
        """The errors of power densities."""
        field, (size, error, jump) = self._model.range_geometry, self.discretisation(found)
        std, growth = noise.std * noise.inflation, noise.growth * np.max(noise.inflation)
        (patterns, columns), tight = _none(len(size)), np.isclose(floor, SETTINGS.floor)
        if np.max(noise.inflation) > _LONG and np.median(self._crowding) < CROWDED and tight:
            std, growth = (
                np.maximum(noise.white, _LEAST_WHITE * noise.std),
                _LEAST_WHITE * noise.growth,
            )
            heights = per_datum(np.maximum(noise.std**2 - np.square(noise.white), 0), len(size))
            shapes = sp.block_diag([bumps(field.points, noise.length)] * len(field.pairs))
            patterns = sp.diags(np.sqrt(heights + (noise.growth * size) ** 2)) @ shapes
        variances = per_datum(std, len(size)) ** 2 + (growth * size) ** 2
        variances += self._crowding * ((floor * size) ** 2 + error**2)
        groups = np.tile(np.arange(len(field.points)), len(field.pairs))
        common = np.sqrt(self._crowding) * self._common(found, jump)
        return Errors(variances, groups, common, patterns, columns)

    def _with_voltages(self, found: Prediction, errors: Errors) -> Errors:
        """Append the errors of the voltages to those of the power densities."""
        assert self._voltages is not None
        cut = len(found.data)
        variances, columns = self._voltages.errors(found.value[cut:], self._model.mesh)
        together = np.full((len(self._model.inputs.conductances()), 1), SETTINGS.contact_error)
        return Errors(
            np.append(errors.variances, variances),
            np.append(errors.groups, errors.groups.max() + 1 + np.arange(len(variances))),
            np.pad(errors.common, (0, len(variances))),
            sp.vstack([errors.patterns, sp.csr_matrix((len(variances), errors.patterns.shape[1]))]),
            block_diag(found.change(contacts=together)[:cut].T, columns.T).T,
            errors.dof,
        )


def per_datum(values: Array | float, size: int) -> Array:
    """One value for each datum, from one in all, one for each pair or one for each datum."""
    return np.repeat(values, size // np.size(values))


def _none(rows: int) -> tuple[sp.csr_matrix, Array]:
    """Empty `patterns` and `columns`, for values that share no errors."""
    return sp.csr_matrix((rows, 0)), np.empty((rows, 0))
