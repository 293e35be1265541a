"""Read and write tables of currents and of measured voltages, by electrode and by input."""

from pathlib import Path

import numpy as np

from .._formats import CURRENTS, ELECTRODE_VOLTAGES, Options, Quantity, Sheets, Table
from .._util.types import Array, PathLike
from ..boundary import MAX_INPUTS, Currents, Electrodes
from ._tables import note_skipped, numbered_columns, open_table, sorted_by_number

_SI_UNITS = {"i": ("", "a", "a/m"), "u": ("", "v")}
_PAIR_COLUMNS = ["plus", "minus"]


def read_currents(
    path: PathLike,
    electrodes: Electrodes,
    *,
    depth: float | None = None,
    decimal: str | None = None,
    sheet: Sheets = None,
) -> Currents:
    """Read the currents that flow into the body through each electrode.

    The table has one row for each electrode, and the columns I1, I2, ..., one for each of up to 64
    inputs. An idle electrode has the current 0. A column named electrode numbers the rows, which
    may then come in any order. With a column named input instead, the rows are the inputs and I1,
    I2, ... are the electrodes. A square table needs one of these two columns. Units such as mA are
    not converted, and get a warning.

    Parameters
    ----------
    path : str or path
        A table or a file of named arrays, in the formats of `read_data`.
    electrodes : Electrodes
        The electrodes that carry the currents.
    depth : float, optional
        As for `aet.boundary.Currents`.
    decimal, sheet : optional
        As for `read_data`.

    Returns
    -------
    Currents
        The inputs, for `aet.reconstruct`.

    Examples
    --------
    >>> np.savez("currents.npz", I1=[1, 0, -1, 0], I2=[0, 1, 0, -1])
    >>> aet.io.read_currents("currents.npz", aet.boundary.belt(aet.mesh.unit_disc(8), 4))
    Currents(2 through Electrodes(4, contact impedance unknown))
    """
    count = _count_electrodes(electrodes)
    with open_table(path, Options(CURRENTS, decimal, sheet)) as table:
        values = _by_electrode(table, CURRENTS, count)
        if (empty := np.argwhere(np.isnan(values)) + 1).size:
            raise ValueError(
                f"Input {empty[0, 0]} has no current at electrode {empty[0, 1]}. "
                "Give 0 for an idle electrode."
            )
        return Currents(electrodes, values, depth=depth)


def read_electrode_voltages(
    path: PathLike, electrodes: Electrodes, *, decimal: str | None = None, sheet: Sheets = None
) -> Array:
    """Read the voltages that were measured at the electrodes.

    The table is laid out as for `read_currents`, with the columns U1, U2, ... or V1, V2, ... An
    empty cell or NaN is unmeasured. Each input may have any ground.

    Parameters
    ----------
    path : str or path
        A table or a file of named arrays, in the formats of `read_data`.
    electrodes : Electrodes
        The electrodes at which the voltages were measured.
    decimal, sheet : optional
        As for `read_data`.

    Returns
    -------
    ndarray of shape (inputs, electrodes)
        The argument `voltages` of `aet.reconstruct`.

    Examples
    --------
    >>> np.savez("measured.npz", U1=[2, 1, 0, np.nan])
    >>> aet.io.read_electrode_voltages("measured.npz", aet.boundary.belt(aet.mesh.unit_disc(8), 4))
    array([[ 2.,  1.,  0., nan]])
    """
    values, pairs = read_measured_voltages(path, electrodes, decimal=decimal, sheet=sheet)
    if pairs is not None:
        raise ValueError(f"{path} holds voltages between pairs. Use read_voltage_differences.")
    return values


def read_voltage_differences(
    path: PathLike, electrodes: Electrodes, *, decimal: str | None = None, sheet: Sheets = None
) -> tuple[Array, Array]:
    """Read voltages that were measured between pairs of electrodes.

    The table has one row for each pair. The columns plus and minus number its two electrodes, from
    1 unless one of the numbers is 0. The columns U1, U2, ..., one for each input, hold the
    potential of plus less that of minus. An empty cell or NaN is unmeasured.

    Parameters
    ----------
    path : str or path
        A table or a file of named arrays, in the formats of `read_data`.
    electrodes : Electrodes
        The electrodes between which the voltages were measured.
    decimal, sheet : optional
        As for `read_data`.

    Returns
    -------
    voltages : ndarray of shape (inputs, pairs)
        The argument `voltages` of `aet.reconstruct`.
    pairs : ndarray of shape (pairs, 2)
        Its argument `voltage_pairs`: the electrodes plus and minus, counted from 0.

    Examples
    --------
    >>> np.savez("pairs.npz", plus=[1, 2], minus=[2, 4], U1=[np.nan, 0.5])
    >>> belt = aet.boundary.belt(aet.mesh.unit_disc(8), 4)
    >>> aet.io.read_voltage_differences("pairs.npz", belt)[1].tolist()
    [[0, 1], [1, 3]]
    """
    values, pairs = read_measured_voltages(path, electrodes, decimal=decimal, sheet=sheet)
    if pairs is None:
        raise ValueError(
            f"{path} has no columns plus and minus. Add them, or use read_electrode_voltages."
        )
    return values, pairs


def read_measured_voltages(
    path: PathLike, electrodes: Electrodes, *, decimal: str | None = None, sheet: Sheets = None
) -> tuple[Array, Array | None]:
    """Read measured voltages of either kind.

    Returns the electrodes' potentials and None, or the differences and the two electrodes of each.
    """
    count, pairs = _count_electrodes(electrodes), None
    with open_table(path, Options(ELECTRODE_VOLTAGES, decimal, sheet)) as table:
        if table.columns.keys() & _PAIR_COLUMNS:
            values, pairs = _by_pair(table, count)
        else:
            values = _by_electrode(table, ELECTRODE_VOLTAGES, count)
        if np.isnan(values).all():
            raise ValueError("Every voltage is empty or NaN. Export the file again.")
        if (empty := np.flatnonzero(np.isnan(values).all(axis=1)) + 1).size:
            table.notes.append(f"Every voltage of input {', '.join(map(str, empty))} is missing.")
    return values, pairs


def write_per_electrode(
    path: Path, initial: str, values: Array, pairs: Array | None = None
) -> None:
    """Write values of shape (inputs, electrodes or `pairs`) as CSV, in full precision.

    `initial` starts the names of the columns: "I" for currents and "U" for voltages.
    """
    labels = ["electrode"] if pairs is None else _PAIR_COLUMNS
    numbers = 1 + (np.arange(values.shape[1])[:, None] if pairs is None else pairs)
    header = [*labels, *(f"{initial}{k + 1}" for k in range(len(values)))]
    rows = [map(repr, a + b) for a, b in zip(numbers.tolist(), values.T.tolist(), strict=True)]
    path.write_text("".join(",".join(row) + "\n" for row in [header, *rows]), encoding="ascii")


def _count_electrodes(electrodes: Electrodes) -> int:
    if not isinstance(electrodes, Electrodes):
        raise TypeError(
            f"Expected Electrodes after the path, not {type(electrodes).__name__}. "
            "Currents hold theirs as inputs.electrodes."
        )
    return len(electrodes)


def _by_pair(table: Table, count: int) -> tuple[Array, Array]:
    """The voltages with shape (inputs, pairs), and each pair's electrodes from 0."""
    if not table.columns.keys() >= set(_PAIR_COLUMNS) or "pattern" in table.columns:
        raise ValueError(
            "Voltages between electrodes need a row for each pair, with the columns plus, minus "
            "and U1, U2, ... for the inputs."
        )
    names, rows = numbered_columns(table, ELECTRODE_VOLTAGES), table.filled_rows(table.columns)
    table.require(_PAIR_COLUMNS, rows)
    ends = table.stack(_PAIR_COLUMNS)[:, rows].T
    first = int(0 not in ends)
    valid = np.isin(ends - first, np.arange(count)).all(axis=1) & (ends[:, 0] != ends[:, 1])
    if (wrong := np.flatnonzero(~valid)).size:
        raise ValueError(
            f"plus and minus must be two different electrodes from {first} to {count - 1 + first}, "
            "but {} has {:g} and {:g}.".format(table.where(rows[wrong[0]]), *ends[wrong[0]])
        )
    if first and count not in ends:
        table.notes.append(
            f"No pair has electrode 0 or {count}, so the electrodes are taken to count from 1. "
            "If they count from 0, add 1 to plus and minus."
        )
    _note_unit(table, names)
    note_skipped(table, "plus, minus, and U1, U2 and so on")
    return table.stack(names)[:, rows], ends.astype(int) - first


def _by_electrode(table: Table, quantity: Quantity, count: int) -> Array:
    """The values with shape (inputs, electrodes), whichever of the two the rows are."""
    label = quantity.first[0]
    names, rows = numbered_columns(table, quantity), table.filled_rows(table.columns)
    if {"electrode", "pattern"} <= table.columns.keys():
        raise ValueError(
            "The rows are numbered both by electrode and by input. Give one row for each "
            f"electrode, and the columns {label}1, {label}2, ... for the inputs."
        )
    if "pattern" in table.columns:
        if len(names) != count:
            raise ValueError(
                f"Each row is an input, so the {count} electrodes need the columns {label}1 to "
                f"{label}{count}, but {table.heading} ends at {label}{len(names)}."
            )
        values = table.stack(names)[:, sorted_by_number(table, rows, "pattern")].T
    else:
        values = table.stack(names)[:, _electrode_rows(table, rows, len(names), count)]
    if len(values) > MAX_INPUTS:
        raise ValueError(f"The file has {len(values)} inputs, but the limit is {MAX_INPUTS}.")
    _note_unit(table, names)
    note_skipped(table, f"electrode or input, and {label}1, {label}2 and so on")
    return values


def _electrode_rows(table: Table, rows: Array, columns: int, count: int) -> Array:
    """The row of each electrode, in a table whose rows are not numbered as inputs."""
    numbered = "electrode" in table.columns
    if not numbered and len(rows) < count == len(table):
        rows = np.arange(count)  # the empty ones are unmeasured, not padding
    if len(rows) != count:
        hint = " If each row is an input, number the rows in a column named input."
        raise ValueError(
            f"The file has {len(rows)} rows, but there are {count} electrodes. Give one row for "
            f"each.{hint * (columns == count and not numbered)}"
        )
    if columns == count and not numbered:
        raise ValueError(
            f"The table has {count} rows and {count} columns, so either could be the electrodes. "
            "Number the rows in a column named electrode, or input, to say what they are."
        )
    return sorted_by_number(table, rows, "electrode")


def _note_unit(table: Table, names: list[str]) -> None:
    if (unit := max(table.units[name] for name in names)) not in _SI_UNITS[names[0][0]]:
        table.notes.append(
            f"The values are in {unit!r}, and are not converted. The conductivity is in S/m "
            "only if currents are in A, voltages in V and lengths in m."
        )
