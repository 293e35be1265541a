"""The only place that reaches for CUQIpy's private names, other than hooks for subclasses."""

from typing import Any

import cuqi


def register_identity_geometry(geometry_type: type) -> None:
    """Tell CUQIpy that a geometry's parameters are its function values.

    Gradients need this of a range geometry. CUQIpy-FEniCS registers its own the same way.
    """
    if geometry_type not in cuqi.geometry._identity_geometries:
        cuqi.geometry._identity_geometries.append(geometry_type)


def is_identity_geometry(geometry: Any) -> bool:
    """Whether CUQIpy knows that the geometry's parameters are its function values."""
    return type(geometry) in cuqi.geometry._identity_geometries
