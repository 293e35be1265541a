"""The cases of meshes, drives, phantoms and geometries."""

import numpy as np
from assignment_parts import (
    FIELD,
    INPUTS,
    MESH,
    OTHER_FIELD,
    WIGGLE,
    Case,
    X,
    belt,
    model,
    of_model,
)

import cuqipy_aet as aet
from cuqipy_aet.geometry import CellField, Exp, MaternKL, PowerDensityField, Sigmoid


class Square(aet.geometry.FieldMap):
    def map(self, field):
        return 1 + field**2


class Uniform(aet.geometry.MeshGeometry):
    _mesh, _key, par_shape = MESH, (), property(lambda self: (1,))

    def gradient(self, direction, wrt):
        return np.sum(direction, keepdims=True)


def map_case(kind, **changes):
    def build(geometry=FIELD, imap=None, **settings):
        geometry = kind(geometry, **settings)
        if imap is not None:  # CUQIpy's own attribute, for which there is no argument
            geometry.imap = imap
        return geometry

    models = {}  # each is built before the assignment

    def observe(geometry):
        _, A = models.setdefault(id(geometry), (geometry, model(geometry)))
        x = np.resize(X, geometry.par_dim)
        found = [geometry.par2fun(x), A(x), geometry.fingerprint()]
        found += of_model(A) if kind in (Exp, Sigmoid) else []
        return found + ([geometry.fun2par(1 + WIGGLE**2)] if geometry.imap else [])

    changes |= {"geometry": OTHER_FIELD, "imap": np.log}
    return Case(build, changes, observe, ("variables",))


LEVELS = {"background": 2, "inclusion": 3, "threshold": 0.1, "level_spread": 0.5}
CASES = {
    "Mesh": lambda: Case(
        lambda **given: aet.mesh.Mesh(MESH.vertices, MESH.cells, **given),
        {"groups": {"side": MESH.facets.outer}, "frame": "lps"},
        lambda mesh: [
            str(aet.mesh.refine(mesh).frame),
            *(repr(aet.boundary.arc_by_group(mesh, name)) for name in mesh.groups),
        ],
        ("vertex_map",),
    ),
    "Arc": lambda: Case(
        lambda parameter=None: aet.boundary.Arc(MESH, MESH.boundary_vertices[:5], parameter),
        {"parameter": np.linspace(0, 1, 5) ** 2},
        lambda arc: [aet.boundary.harmonics(arc).digest],
    ),
    "Inputs": lambda: Case(lambda: INPUTS[0]),
    "Electrodes": lambda: Case(belt),
    "Currents": lambda: Case(lambda: aet.boundary.opposite(belt())),
    "CurrentDensity": lambda: Case(lambda: aet.boundary.CurrentDensity(MESH, lambda x, y: x)),
    "Inclusion": lambda: Case(lambda: aet.phantom.Inclusion(0, 0, 1, 1)),
    "Phantom": lambda: Case(aet.phantom.reference),
    "MeshGeometry": lambda: Case(Uniform, notes=("variables",)),
    "CellField": lambda: Case(lambda: CellField(MESH), notes=("variables",)),
    "MaternKL": lambda: Case(lambda: MaternKL(MESH, 3), notes=("variables",)),
    "PowerDensityField": lambda: Case(lambda: PowerDensityField(MESH), notes=("variables",)),
    "FieldMap": lambda: map_case(Square),
    "Exp": lambda: map_case(Exp, offset=1, scale=1, shift=1, amplitude=2),
    "Heaviside": lambda: map_case(aet.geometry.Heaviside, **LEVELS),
    "Sigmoid": lambda: map_case(Sigmoid, sharpness=2, **LEVELS),
}
