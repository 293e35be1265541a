"""The cases of PDEs, models and acoustics."""

import pickle
from copy import copy

import cuqi
import numpy as np
from assignment_parts import (
    FIELD,
    INPUTS,
    MESH,
    OTHER_INPUTS,
    PRESSURE,
    TWO,
    WIGGLE,
    Case,
    belt,
    model,
    of_model,
)

import cuqipy_aet as aet
from cuqipy_aet.geometry import CellField, Exp, PowerDensityField, Sigmoid
from cuqipy_aet.model import PowerDensityModel
from cuqipy_aet.pde import ConductivityPDE


def of_pde(pde):
    pde.assemble(2 + WIGGLE)
    return [pde.observe(pde.solve()[0]), pde.tangent(WIGGLE[:, None], 2 + WIGGLE)]


def source(positions=((1.2, 0), (1.2, 0.3)), **options):
    return aet.acoustics.Source(positions, **options)


def waves(shot):
    return aet.acoustics.propagate(MESH, shot, frequency=0.5, duration=3)


def signal_model(power_density_model=None, domain_geometry=None, range_geometry=None):
    A = aet.acoustics.SignalModel(power_density_model or model(domain_geometry), PRESSURE)
    if range_geometry is not None:
        A.range_geometry = range_geometry
    return A


def voltage_model(power_density_model=None, domain_geometry=None, impedance=0.05, **attributes):
    if power_density_model is not None:
        return aet.model.VoltageModel.beside(power_density_model)
    inputs = aet.boundary.opposite(belt(impedance), 1)
    A = aet.model.VoltageModel(domain_geometry or Exp(FIELD), inputs)
    A.range_geometry = attributes.get("range_geometry", A.range_geometry)
    return A


def linear_model(**attributes):
    A = aet.acoustics.LinearSignalModel(MESH, PRESSURE)
    return Reference(A.get_matrix(), **attributes) if attributes else A


class Reference(cuqi.model.AffineModel):
    """CUQIpy's own model of a matrix."""

    def __init__(self, matrix, shift=0, **geometries):
        ends = {
            "range_geometry": cuqi.geometry.Continuous1D(4),
            "domain_geometry": PowerDensityField(MESH),
        }
        super().__init__(matrix, shift, **ends | geometries)


def of_linear_model(A):
    h = 2 + WIGGLE
    twins = [A] * 3 if isinstance(A, Reference) else [A, copy(A), pickle.loads(pickle.dumps(A))]
    return [repr(A.range_geometry), repr(A.domain_geometry), *(twin(h) for twin in twins)]


def pde_case(backend):
    def build(observation=None):
        points = observation and observation.location
        return PowerDensityModel(CellField(MESH), INPUTS, points=points, backend=backend).pde

    return Case(build, {"observation": PowerDensityField(MESH, points="vertices")}, of_pde)


def recovered():
    return aet.acoustics.recover_power_density(MESH, PRESSURE, PRESSURE @ MESH.areas)


CASES = {
    "VoltageModel": lambda: Case(
        voltage_model,
        {
            "power_density_model": voltage_model(impedance=0.5).power_density_model,
            "domain_geometry": Sigmoid(FIELD),
            "range_geometry": cuqi.geometry.Discrete(4),
        },
        of_model,
    ),
    "ConductivityPDE": lambda: pde_case("sparse"),
    "FEniCS PDE": lambda: pde_case("fenics"),
    "PowerDensityModel": lambda: Case(
        model,
        {"domain_geometry": Sigmoid(FIELD), "pde": ConductivityPDE(TWO, points="vertices")},
        of_model,
    ),
    "SignalModel": lambda: Case(
        signal_model,
        {
            "power_density_model": model(pde=ConductivityPDE(OTHER_INPUTS)),
            "domain_geometry": Sigmoid(FIELD),
            "range_geometry": cuqi.geometry.Discrete(4),
        },
        of_model,
    ),
    "LinearSignalModel": lambda: Case(
        linear_model,
        {"shift": np.ones(4), "range_geometry": cuqi.geometry.Discrete(4)}
        | {"domain_geometry": Exp(CellField(MESH))},
        of_linear_model,
    ),
    "Source": lambda: Case(
        source,
        {"positions": [[0, 1.2], [0.3, 1.2]], "focus": (0, 0.5), "delays": 0.3, "amplitudes": 2},
        lambda shot: [waves(shot).on(MESH)],
    ),
    "Waves": lambda: Case(lambda: waves(source())),
    "RecoveredPowerDensity": lambda: Case(recovered),
}
