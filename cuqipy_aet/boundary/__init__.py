"""The inputs, which drive current through the body's boundary.

There are three kinds. `Inputs` are voltages on an accessible `Arc` Γ1, with the rest of the
boundary grounded, as in the paper. `Currents` flow through `Electrodes`, and a `CurrentDensity`
through an arc, while the rest of the boundary insulates.
"""

from ._arc import Arc, arc_by_angle, arc_by_group, arc_by_length
from ._currents import Currents, adjacent, opposite, trigonometric
from ._density import CurrentDensity
from ._drive import MAX_INPUTS, Conditions, Drive, System, Voltages, require_inputs
from ._electrodes import Electrodes, Sliding
from ._facets import vertex_normals
from ._outline import loop_edges, mesh_to_fit, nearest_on_edges
from ._placement import (
    belt,
    electrodes_at,
    electrodes_by_angle,
    electrodes_by_length,
    outline_places,
)
from ._rings import rings
from ._voltages import (
    Inputs,
    from_functions,
    from_values,
    harmonics,
    limited_view,
    require_flat,
    require_voltages,
)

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
