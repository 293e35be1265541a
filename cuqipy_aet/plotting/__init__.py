"""Figures of fields, inputs and results."""

from ._fields import plot_field, plot_inputs
from ._results import conductivity_style, plot_cases, plot_reconstruction, plot_summary

__all__ = ["plot_field", "plot_inputs", "plot_reconstruction", "plot_summary"]
