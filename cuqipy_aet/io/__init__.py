"""Read a body, its inputs and its data from files, and write results.

`read_data` describes the file formats and the size limits that all readers share. A damaged or
ambiguous file raises a ValueError that names the remedy, and whatever a reader has to assume it
says in a warning. Meshes are read by `aet.mesh.read`.
"""

# Each thing that a user has is one module, with its reader and any writer. Reading has two steps:
#   1. `_tables` opens a file of any format as a table; `_arrays` and `_grids` help with images.
#   2. `_positions` places the rows in the mesh; `_crop`, `_coverage` and `_boundary_interpolation`
#      do what is special to scans, to conductivities and to boundary voltages.

from .._formats import MAX_ROWS, pair_name
from ..mesh import PixelGrid
from ._conductivity import read_conductivity
from ._currents_and_voltages import (
    read_currents,
    read_electrode_voltages,
    read_measured_voltages,
    read_voltage_differences,
    write_per_electrode,
)
from ._electrodes import read_electrodes
from ._file_kinds import body_kind, carries_mesh, is_mesh_file, is_unnamed, is_workbook, placement
from ._inputs import arc_nodes, inputs_belong_to_mesh, read_inputs, write_inputs
from ._masks import read_conducting_pixels, read_grid, read_mask
from ._outline import read_outline
from ._outputs import OUTPUTS, output_names, write_mesh, write_outputs
from ._power_densities import PowerDensities, read_data, read_psf, write_data
from ._result import load_result, save_result, stored_settings
from ._safe_writing import (
    Writers,
    require_free,
    require_unlocked,
    spare_folder,
    with_spare_folder,
    write_columns,
    write_together,
)

__all__ = [
    "PixelGrid",
    "PowerDensities",
    "load_result",
    "read_conductivity",
    "read_currents",
    "read_data",
    "read_electrode_voltages",
    "read_electrodes",
    "read_grid",
    "read_inputs",
    "read_mask",
    "read_outline",
    "read_voltage_differences",
    "save_result",
    "write_data",
    "write_inputs",
    "write_outputs",
]
