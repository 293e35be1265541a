"""Figures of fields, inputs and results."""

from ._fields import plot_field, plot_inputs

__all__ = ["plot_field", "plot_inputs"]
