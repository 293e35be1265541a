"""How current is driven: voltages on an arc Γ1, electrodes, or a current density."""

from ._arc import Arc, arc_by_angle, arc_by_group, arc_by_length, loop_edges
from ._belts import belt, electrodes_by_angle, electrodes_by_length, outline_places
from ._centres import electrodes_at
from ._currents import Currents
from ._density import CurrentDensity
from ._drive import MAX_INPUTS, Conditions, Drive, System, Voltages, require_inputs
from ._electrodes import Electrodes
from ._fitting import mesh_to_fit
from ._inputs import (
    Inputs,
    from_functions,
    from_values,
    harmonics,
    limited_view,
    require_flat,
    require_voltages,
)
from ._moving import Sliding, vertex_normals
from ._patterns import adjacent, opposite, trigonometric
from ._rings import rings

__all__ = [
    "Arc",
    "CurrentDensity",
    "Currents",
    "Electrodes",
    "Inputs",
    "adjacent",
    "arc_by_angle",
    "arc_by_group",
    "arc_by_length",
    "belt",
    "electrodes_at",
    "electrodes_by_angle",
    "electrodes_by_length",
    "from_functions",
    "from_values",
    "harmonics",
    "limited_view",
    "opposite",
    "rings",
    "trigonometric",
]
