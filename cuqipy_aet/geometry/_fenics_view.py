"""The path under which tests/fenics imports the view."""

from ._views import FEniCSGeometryView

__all__ = ["FEniCSGeometryView"]
