"""Statistics of the conductivity, and diagnostics of chains."""

from ._diagnostics import ConvergenceWarning, Diagnostics, diagnose, fraction_from_percent
from ._reconstruction import Measured, Reconstruction
from ._summary import Summary, summarize

__all__ = ["ConvergenceWarning", "Diagnostics", "Summary", "diagnose", "summarize"]
