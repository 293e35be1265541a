"""The forward model: from parameters of the conductivity to power densities."""

from ._base import ConductivityModel, is_unsolved, linearize
from ._power_density import PowerDensityModel

__all__ = ["PowerDensityModel"]
