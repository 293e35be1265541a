"""The accessible arc Γ1 and the voltages applied on it."""

from ._arc import Arc, arc_by_angle, arc_by_group, arc_by_length, loop_edges
from ._drive import MAX_INPUTS, Drive, System, require_inputs
from ._inputs import Inputs, from_functions, from_values, harmonics, limited_view, require_voltages

__all__ = [
    "Arc",
    "Inputs",
    "arc_by_angle",
    "arc_by_group",
    "arc_by_length",
    "from_functions",
    "from_values",
    "harmonics",
    "limited_view",
]
