"""Figures of fields, inputs and results."""

from ._cases import plot_cases
from ._fields import plot_field
from ._inputs import plot_inputs
from ._panels import conductivity_style
from ._results import plot_reconstruction, plot_summary

__all__ = ["plot_field", "plot_inputs", "plot_reconstruction", "plot_summary"]
