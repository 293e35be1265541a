"""Files of power densities, of inputs, of electrodes and of results."""

from ._bodies import BodyKind, body_kind, carries_mesh, placement, read_mesh
from ._conductivity import read_conductivity
from ._data import PowerDensities, read_data
from ._destination import require_free, require_unlocked
from ._electrodes import read_electrodes
from ._formats import WORKBOOK_SUFFIXES
from ._kernel import read_psf
from ._load import IMAGE_SUFFIXES
from ._masks import read_grid, read_mask
from ._names import pair_name
from ._outline import read_outline
from ._outputs import OUTPUTS, output_names, write_outputs
from ._per_electrode import (
    read_currents,
    read_electrode_voltages,
    read_voltage_differences,
    read_voltmeter,
    write_per_electrode,
)
from ._pixels import PixelGrid
from ._result import load_result, save_result
from ._support import read_support
from ._table import MAX_ROWS
from ._tied import tied_to
from ._together import Writers, kept_in, spare_folder, write_together
from ._voltages import read_inputs
from ._write import arc_nodes, write_columns, write_data, write_inputs, write_mesh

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
