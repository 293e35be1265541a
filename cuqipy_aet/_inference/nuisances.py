"""Nuisance parameters: whatever is unknown beside the conductivity.

Each is one class, with its prior, its effect on the prediction and what it reports. `Experiment`
joins them to the conductivity in one vector, which the search, the draws and the chains share.
"""

from copy import copy
from dataclasses import replace
from math import comb
from typing import cast

import numpy as np

from .._util.types import Array
from ..boundary import Currents, Electrodes, Sliding, vertex_normals
from ..geometry import PowerDensityField
from ..mesh import Mesh, edge_width, largest_jumps, polynomials, smooth_cells
from ..pde import ConductivityPDE
from .experiment import CellNuisance, InnerNuisance, Instrument, Nuisance, Prediction
from .settings import SETTINGS


def _rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(np.square(values), axis))


def _mesh_scale(mesh: Mesh) -> float:
    """The root of a cell's width in radii.

    The mesh's own error passes for shifts of the boundary that grow about in proportion to it.
    """
    return float(np.sqrt(np.median(mesh.widths) / mesh.radius))


class Gain(Nuisance):
    """The logarithm of the data over the true power densities."""

    mimics_level = True

    def __init__(self, guess: float) -> None:
        self.mean, self.std = np.log([guess]), np.array([SETTINGS.level_std])

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return replace(instrument, factors=instrument.factors * np.exp(values[0]))

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        return prediction.data[:, None]

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        return {"gain": float(np.exp(values[0])), "gain_error": float(_rms(draws))}


class Contacts(InnerNuisance):
    """The logarithms of the contacts' conductances: a part that all share, and one for each."""

    quantity, mimics_level = "contacts", True

    def __init__(self, count: int, guess: float) -> None:
        self.mean = np.append(np.log(guess), np.zeros(count))
        self.std = np.repeat(SETTINGS.contacts_std, [1, count])
        self._sums = np.column_stack([np.ones(count), np.eye(count)])

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return replace(instrument, model=instrument.model.adjusted(np.exp(self._sums @ values)))

    def jvp(self, directions: Array) -> Array:
        return self._sums @ directions

    def vjp(self, weights: Array) -> Array:
        return self._sums.T @ weights

    def precision(self, probes: Array) -> Array:
        return self._sums.T @ super().precision(probes[1:]) @ self._sums

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        return {"contact_error": _rms(self._sums @ draws, 1).tolist()}


class Coupling(CellNuisance):
    """The logarithm of the pressure times the tissue's coupling constant, relative to the gain.

    Beside a gain that is estimated it is `centred`: its mean over the body is left to the gain.
    """

    quantity = "coupling"

    def __init__(self, mesh: Mesh, centred: bool) -> None:
        self._shares, self._centred = mesh.areas / mesh.areas.sum(), centred
        self.mean, self.std = np.zeros(mesh.num_cells), SETTINGS.coupling_std / self._shares**0.5

    def jvp(self, directions: Array) -> Array:
        return directions - self._centred * self._shares @ directions

    def vjp(self, weights: Array) -> Array:
        return weights - np.multiply.outer(self._shares, self._centred * weights.sum(axis=0))

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return instrument.observing(instrument.field.coupled(np.exp(self.jvp(values))))

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        return {"coupling": "free"}

    def freed(self, prediction: Prediction, values: Array) -> Nuisance | None:
        """Free it if its estimate varies within tissues.

        The mesh's error at edges is a factor on all pairs too, so edges do not count. Some of that
        error spreads beyond them, most in a solid or under a filter, so the threshold rises with
        the body's mean jump.
        """
        mesh = prediction.instrument.model.mesh
        jumps = smooth_cells(mesh, largest_jumps(mesh, np.log(prediction.conductivity)), 1)
        calm = 1 / (1 + (jumps / (2 * SETTINGS.knee)) ** 4)
        sums, counts = smooth_cells(mesh, np.column_stack([calm * values, calm]), 30).T
        variance = np.cov(sums / counts, aweights=calm * self._shares)
        case = -1 if prediction.instrument.field.is_filtered else mesh.dimension - 2
        per_jump = SETTINGS.least_coupling_per_jump[case]
        least = SETTINGS.least_coupling + per_jump * (self._shares @ jumps)
        return self if variance > least**2 else None


class Fading(Nuisance):
    """How blurred data fade towards the outline, as a power of each value's share in the body.

    It is 1 for a raw scan, which averages in the zeros around the body, and 0 for a normalised one.
    """

    mean, std = np.array([0.5]), np.array([0.5])

    def _logs(self, field: PowerDensityField) -> Array:
        """The logarithm of each value's share in the body; zero under a point spread."""
        logs = np.log(field.coverage().clip(0.05, 1)) * (field.psf is None)
        return np.tile(logs, len(field.pairs))

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        fading = np.exp(values[0] * self._logs(instrument.field))
        return replace(instrument, factors=instrument.factors * fading)

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        return (prediction.data * self._logs(prediction.instrument.field))[:, None]

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        return {"faded_rim": bool(values[0] > 0.5), "fading": float(values[0])}


class Blur(Fading):
    """A Gaussian blur that was not stated: its fading, and its variance in squared radii."""

    priority = 0

    def __init__(self, mesh: Mesh, guess: float = 0.0) -> None:
        self._mesh, self._cell = mesh, float(np.median(mesh.widths) / mesh.radius) ** 2
        self.mean = np.append(Fading.mean * (guess > 0), guess)
        self.std = np.append(Fading.std, SETTINGS.blur_std**2)

    def width(self, variance: float) -> float:
        """The blur's standard deviation in the mesh's unit."""
        return self._mesh.radius * float(np.sqrt(np.clip(variance, 1e-3 * self._cell, 1)))

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        blurred = instrument.observing(instrument.field.blurred(self.width(values[1])))
        return super().adjust(blurred, values)

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        field, factors = prediction.instrument.field, prediction.instrument.factors
        step = 0.02 * self._cell if field.blur else self._cell
        wider = field.blurred(self.width(max(values[1], 0) + step))
        logs = self._logs(wider)
        ahead = (
            factors
            * np.exp(values[0] * (logs - self._logs(field)))
            * wider.observe(prediction.power)
        )
        return np.column_stack([prediction.data * logs, (ahead - prediction.data) / step])

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        if not self.mean[1]:
            return {}
        return super().report(values, draws) | {"blur": self.width(values[1])}

    def freed(self, prediction: Prediction, values: Array) -> Nuisance | None:
        """Free it if the residual shows a blur, or the fit's edges are wider than a body's own.

        The edges count because a fit takes up much of a blur by widening them.
        """
        width = edge_width(self._mesh, np.log(prediction.conductivity)) / self._mesh.radius
        variance = max(values[1], 2 * width**2 * (SETTINGS.soft_edge < width < SETTINGS.blur_std))
        return (
            Blur(self._mesh, variance) if variance > SETTINGS.least_blur**2 * self._cell else None
        )


class Places(Nuisance):
    """How far each electrode lies from where it is thought to be, along the boundary."""

    def __init__(self, electrodes: Electrodes, std: float, always_carried: bool = False) -> None:
        self.always_carried = always_carried
        self._sliding, self._count = Sliding(electrodes), len(electrodes)
        self._radius = electrodes.mesh.radius  # the parameters' unit
        self.mean = np.zeros(len(electrodes) * (electrodes.mesh.dimension - 1))
        self.std = self.mean + std / self._radius

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        model, inputs = copy(instrument.model), cast(Currents, instrument.model.inputs)
        moved = inputs.through(self._sliding.moved(inputs.electrodes, self._radius * values))
        model.pde = ConductivityPDE(moved).observing(instrument.field)
        return replace(instrument, model=model)

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        instrument = prediction.instrument
        moves = self._sliding.displacements(cast(Currents, instrument.model.inputs).electrodes)
        return prediction.by_displacements(self._radius * moves)

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        distances = np.linalg.norm(values.reshape(self._count, -1), axis=1)
        return {"electrode_shifts": (self._radius * distances).tolist()}

    def freed(self, prediction: Prediction, values: Array) -> Nuisance | None:
        """Free them if any electrode is off by more than the mesh's error could explain."""
        least = SETTINGS.least_shift * _mesh_scale(prediction.instrument.model.mesh)
        return self if np.abs(values).max() > least else None


class Outline(Nuisance):
    """How far the true outline lies outside the mesh's: the terms of a smooth function.

    The result belongs on the user's mesh, so this one is always held, and acts to first order.
    """

    can_fit = False

    def __init__(self, mesh: Mesh, std: float, always_carried: bool = False) -> None:
        self._mesh, self.always_carried = mesh, always_carried
        rim, d = mesh.boundary_vertices, mesh.dimension
        terms = polynomials(mesh, mesh.vertices[rim], degree := SETTINGS.shape_degree[d - 2])
        count = terms.shape[1] - comb(degree - 2 + d, d)  # as many as a sphere has harmonics
        shapes = np.zeros((count, mesh.num_vertices, 1))
        shapes[:, rim, 0] = np.linalg.svd(terms, full_matrices=False)[0].T[:count]
        self.moves = shapes * np.sqrt(len(rim)) * vertex_normals(mesh)
        self.mean, self.std = np.zeros(count), np.full(count, std / np.sqrt(count))

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        return prediction.by_displacements(self.moves)

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        return {"outline_shift": float(np.linalg.norm(values))}

    def freed(self, prediction: Prediction, values: Array) -> Nuisance | None:
        """Carry a `Warp` instead: an outline that seems off may be a fault of the image."""
        return Warp(self._mesh, self) if np.linalg.norm(values) > _least_shift(prediction) else None

    def if_inexact(self) -> Nuisance:
        """Look for a `Warp` too.

        A warp may leave the outline nearly in place, but it costs too much to look for one always.
        """
        return self if self.always_carried else Warp(self._mesh, self, always_carried=False)


def _least_shift(prediction: Prediction) -> float:
    """The shift of the outline from which it counts as wrong.

    Thin layers under the skin look like a shift, so this is larger for a body with many edges.
    """
    mesh = prediction.instrument.model.mesh
    jump = mesh.areas @ largest_jumps(mesh, np.log(prediction.conductivity)) / mesh.areas.sum()
    by_edges = SETTINGS.least_outline_per_jump * float(jump)
    return max(SETTINGS.least_outline * _mesh_scale(mesh), by_edges) * mesh.radius


class Warp(Nuisance):
    """A distortion of the whole image: an outline's terms, then those of a smooth displacement."""

    can_fit = False

    def __init__(self, mesh: Mesh, outline: Outline, always_carried: bool = True) -> None:
        d, self._outline, self.always_carried = mesh.dimension, outline, always_carried
        degree = SETTINGS.shape_degree[d - 2]
        degrees = np.repeat(range(degree + 1), [comb(k + d - 1, k) for k in range(degree + 1)])
        shapes = np.linalg.qr(polynomials(mesh, mesh.vertices, degree))[0].T
        moves = np.einsum("kv,ab->kavb", shapes * np.sqrt(mesh.num_vertices), np.eye(d))
        self._moves = np.concatenate([outline.moves, moves.reshape(-1, *mesh.vertices.shape)])
        sizes = np.repeat(1 / (1 + degrees), d)
        self.std = np.append(
            outline.std, sizes * np.linalg.norm(outline.std) / np.linalg.norm(sizes)
        )
        self.mean = 0 * self.std

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        return prediction.by_displacements(self._moves)

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        own, warp = np.split(values, [len(self._outline.mean)])
        found = self._outline.report(own, draws)
        return found | {"warp": float(np.linalg.norm(warp))} if self.always_carried else found

    def freed(self, prediction: Prediction, values: Array) -> Nuisance | None:
        """Keep it for good if it moves the outline, or shears the image.

        The inner terms' size does not count, because the data hardly see a warp that keeps angles.
        A shear acts like an anisotropic conductivity, so it shows such a tissue too.
        """
        mesh, shift = prediction.instrument.model.mesh, values[: len(self._outline.mean)]
        moved = np.linalg.norm(shift) >= SETTINGS.least_warped * _least_shift(prediction)
        if self.always_carried or not (moved or self._shear(mesh, values) > SETTINGS.least_shear):
            return None
        return Warp(mesh, self._outline)

    def _shear(self, mesh: Mesh, values: Array) -> float:
        """The root mean square of the gap between the greatest and the least principal strain."""
        inner = slice(len(self._outline.mean), None)
        moves = np.tensordot(values[inner], self._moves[inner], 1)
        slopes = np.einsum("cad,cae->cde", mesh.gradients, moves[mesh.cells])
        gaps = np.ptp(np.linalg.eigvalsh(slopes + slopes.swapaxes(1, 2)), axis=1) / 2
        return float(np.sqrt(np.average(gaps**2, weights=mesh.areas)))


class Slope(Nuisance):
    """The gradient of log σ across the body, per radius. It acts through the prior alone."""

    def __init__(self, dimension: int) -> None:
        self.mean, self.std = np.zeros(dimension), np.full(dimension, SETTINGS.slope_std)

    def adjust(self, instrument: Instrument, values: Array) -> Instrument:
        return instrument

    def derivative(self, prediction: Prediction, values: Array) -> Array:
        return np.zeros((len(prediction.data), len(values)))

    def report(self, values: Array, draws: Array) -> dict[str, object]:
        return {}
