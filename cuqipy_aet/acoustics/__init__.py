"""Ultrasound, the boundary signals that it causes, and power densities recovered from those.

`propagate` simulates pressure fields in a plane, `cross_correlation` gives their signals, and
`recover_power_density` inverts the signals. For a scan with a focused pulse, `point_spread` gives
the instrument's response.
"""

from ._point_spread import point_spread
from ._recover import recover_power_density
from ._recovered import RecoveredPowerDensity
from ._signals import LinearSignalModel, SignalModel, cross_correlation
from ._sources import Source, ring_sources
from ._waves import Waves, propagate

__all__ = [
    "LinearSignalModel",
    "RecoveredPowerDensity",
    "SignalModel",
    "Source",
    "Waves",
    "cross_correlation",
    "point_spread",
    "propagate",
    "recover_power_density",
    "ring_sources",
]
