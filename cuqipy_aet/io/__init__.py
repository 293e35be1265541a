"""Files of power densities and of boundary voltages."""

from ._data import PowerDensities, read_data
from ._voltages import read_inputs
from ._write import write_data, write_inputs

__all__ = ["PowerDensities", "read_data", "read_inputs", "write_data", "write_inputs"]
