"""The forward model: from parameters of the conductivity to what is measured."""

from ._base import ConductivityModel, is_unsolved, linearize
from ._derived import DerivedModel, VoltageModel
from ._power_density import PowerDensityModel

__all__ = ["PowerDensityModel", "VoltageModel"]
