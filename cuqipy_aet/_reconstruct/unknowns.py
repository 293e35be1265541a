"""A request's nuisance parameters, their first guesses, and what to blame for a poor fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inference import (
    SETTINGS,
    Blur,
    Contacts,
    Coupling,
    Fading,
    Gain,
    Nuisance,
    Outline,
    Places,
    Voltages,
)
from .._util.checks import choice, positive
from .._util.errors import Message, Option, Part
from .._util.types import Field, Levels
from ..boundary import Currents, Drive
from ..mesh import REFINE
from ..model import PowerDensityModel
from .measurements import Measurements, typical_conductivity, uniform_gain
from .voltages import require_plausible, uniform_fit


class Stated(NamedTuple):
    """What the user says of the instrument and the set-up. None leaves a thing to the defaults."""

    voltages: Voltages | None
    gain: float | None
    blur: float | None
    coupling: str  # "auto", "uniform", "free" or "given"
    electrode_std: float | None
    outline_std: float | None
    noise_std: ArrayLike | None
    levels: Levels | None


class Unknowns(NamedTuple):
    """The nuisance parameters of a job, and the first guess of its conductivity."""

    fitted: tuple[Nuisance, ...]
    held: tuple[Nuisance, ...]  # until the data ask for them
    typical: float  # the conductivity of the uniform body that fits best


def coupling_kind(inputs: Drive, coupling: str | Field) -> str:
    """One of "auto", "uniform", "free" and "given"."""
    if not isinstance(coupling, str):
        return "given"
    kind = choice(coupling, "coupling", ("auto", "uniform", "free"))
    if kind == "free" and len(inputs) == 1:
        cause = "One input cannot tell the coupling from the conductivity. Add an input, or drop "
        raise ValueError(Message(cause, Option("coupling", "free"), "."))
    return kind


def checked_std(inputs: Drive, std: float | None, name: str) -> float | None:
    """Check the deviation of the electrodes' places or of the outline."""
    if std is None:
        return None
    if (std := positive(std, name, or_zero=True)) > inputs.mesh.radius / 2:
        cause = (
            f" is {std:g}, but the body's radius is only {inputs.mesh.radius:.3g}. Give a length "
            "in the mesh's unit."
        )
        raise ValueError(Message(Option(name), cause))
    if std and name == "electrode_std" and not isinstance(inputs, Currents):
        raise ValueError(Message(Option(name), f" needs electrodes, which {inputs} lacks."))
    return std


def list_unknowns(inputs: Drive, measured: Measurements, stated: Stated, exact: bool) -> Unknowns:
    """List the nuisances that are fitted from the start, and those that are held.

    `measured.model` has the contacts that are given, or typical ones for a conductivity of 1. If
    the set-up is taken as `exact`, only what the user asks for is held.
    """
    model, values, voltages = measured.model, measured.values / (stated.gain or 1), stated.voltages
    count = len(model.inputs.conductances()) if inputs.has_unknown_contacts else 0
    fitted: list[Nuisance] = []
    if voltages is not None:
        require_plausible(model, voltages)
    if finds_gain := voltages is not None and stated.gain is None:
        typical, contacts = uniform_fit(model, voltages, count)
        uniform = model.adjusted(np.full(count, contacts)) if count else model
        fitted.append(Gain(uniform_gain(uniform, values, typical)))
    elif count:  # with typical contacts all power is in proportion to 1/σ
        typical = contacts = 1 / uniform_gain(model, values, 1.0)
    else:
        typical = typical_conductivity(model, values)
    if count:
        fitted.append(Contacts(count, contacts))
    if measured.recovered is not None:
        return Unknowns(tuple(fitted), (), typical)
    mesh, held = inputs.mesh, list[Nuisance]()
    may_vary = stated.coupling == "auto" and len(inputs) > 1 and not exact
    # Behind a pulse a free coupling costs little with three inputs, and much with two.
    if stated.coupling == "free" or (may_vary and len(inputs) > 2 and _is_band_pass(model)):
        fitted.append(Coupling(mesh, finds_gain))
    elif may_vary:
        held.append(Coupling(mesh, finds_gain))
    if stated.blur:
        fitted.append(Fading())
    elif stated.blur is None and not exact:
        held.append(Blur(mesh))
    if isinstance(inputs, Currents) and stated.electrode_std:
        held.append(Places(inputs.electrodes, stated.electrode_std, always_carried=True))
    elif isinstance(inputs, Currents) and stated.electrode_std is None and not exact:
        held.append(Places(inputs.electrodes, SETTINGS.electrode_std * mesh.radius))
    if stated.outline_std:
        held.append(Outline(mesh, stated.outline_std, always_carried=True))
    elif stated.outline_std is None and len(inputs) > 1 and not exact:  # like the coupling
        held.append(Outline(mesh, SETTINGS.outline_std * mesh.radius))
    return Unknowns(tuple(fitted), tuple(held), typical)


def _is_band_pass(model: PowerDensityModel) -> bool:
    """Whether the point spread removes the mean, and with it most signs of a coupling."""
    psf = model.range_geometry.psf
    return psf is not None and bool(abs(psf.sum()) < np.abs(psf).sum() / 4)


def coupling_status(stated: Stated, held: tuple[Nuisance, ...]) -> str:
    """What the result says of a coupling that is not fitted."""
    if stated.coupling == "auto" and not any(isinstance(each, Coupling) for each in held):
        return "assumed uniform"
    return "given" if stated.coupling == "given" else "uniform"


def likely_causes(inputs: Drive, measured: Measurements, stated: Stated) -> Message:
    """What to check after a poor fit: first what the user stated, then what no fit can mend."""
    field, electrodes = measured.model.range_geometry, isinstance(inputs, Currents)
    contacts = electrodes and not inputs.has_unknown_contacts
    unit = stated.voltages is None and (contacts or stated.levels is not None)
    causes: list[tuple[object, tuple[Part, ...]]] = [
        (stated.levels, ("the ", Option("levels"), ", or a body with more than two")),
        (stated.noise_std is not None, ("too small a ", Option("noise_std"))),
        (stated.coupling in ("uniform", "given"), ("a wrong ", Option("coupling"))),
        (field.psf is not None, ("the axes, the origin or the scale of the point spread",)),
        (stated.blur is not None, ("a wrong ", Option("blur"))),
        (stated.gain is not None or unit, ("the data's unit, or a wrong ", Option("gain"))),
        (contacts, ("the contact impedances, which are estimated if they are left out",)),
        (electrodes, ("the currents, or the order and the places of the electrodes",)),
        (not electrodes, ("the inputs (the view, and what is applied on it)",)),
        (field.psf is None and field.pixel.any(), ("a pulse that needs ", Option("psf"))),
        (len(inputs) > 1, ("the order of the pairs",)),
        (len(inputs) > 1, ("an anisotropic tissue such as muscle, which the model lacks",)),
    ]
    listed = (part for applies, parts in causes if applies for part in (*parts, "; "))
    return Message("Likely causes: ", *listed, "the outline, or too coarse a mesh (", REFINE, ").")
