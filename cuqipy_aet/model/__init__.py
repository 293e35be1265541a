"""The forward model: from parameters of the conductivity to power densities."""

from ._power_density import PowerDensityModel

__all__ = ["PowerDensityModel"]
