import dataclasses
import errno
import itertools
import os
from pathlib import Path

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pandas
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_other_programs_read_the_files(tmp_path, tiny):
    table, grid, whole, figure = aet.io.write_outputs(tmp_path / "new" / "out", tiny)
    assert table.read_text().splitlines()[:2] == [
        "x,y,mean,std,trusted",
        "1.0,0.3333333333333333,4.0,0.5,1",
    ]
    expected = np.column_stack([tiny.mesh.centroids, tiny.mean, tiny.std, tiny.trusted])
    assert_array_equal(np.genfromtxt(table, delimiter=",", skip_header=1), expected)
    assert_array_equal(pandas.read_csv(table, dtype=str).to_numpy().astype(float), expected)
    read = meshio.read(grid)
    assert_array_equal(read.cells_dict["triangle"], tiny.mesh.cells)
    assert_array_equal(read.point_data["f1"], [0, 1, 0.5, 0, 0])
    for name in ("mean", "std", "trusted", "lower", "upper", "inclusion_probability"):
        assert_array_equal(read.cell_data[name][0], getattr(tiny, name))
    assert aet.io.load_result(whole).levels == tiny.levels
    assert plt.imread(figure).std() > 0.1 and not plt.get_fignums()


def test_one_earlier_file_stops_all_writing(tmp_path, tiny):
    (tmp_path / "result.nc").write_text("earlier")
    with pytest.raises(FileExistsError, match=r"overwrite=True.*result\.nc"):
        aet.io.write_outputs(tmp_path, tiny)
    with pytest.raises(NotADirectoryError):
        aet.io.write_outputs(tmp_path / "result.nc" / "below", tiny, overwrite=True)
    assert contents(tmp_path) == {"result.nc": b"earlier"}


@pytest.mark.usefixtures("blank_figure")
def test_a_full_disk_leaves_the_earlier_set_whole(tmp_path, tiny, monkeypatch):
    def fill(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    aet.io.write_outputs(tmp_path, tiny)
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        aet.io.write_outputs(tmp_path, dataclasses.replace(tiny, mean=tiny.upper), overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.usefixtures("blank_figure")
@pytest.mark.parametrize("fault", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
@pytest.mark.parametrize("move", range(7))
def test_the_files_are_replaced_all_or_not_at_all(tmp_path, tiny, monkeypatch, move, fault):
    folder, replace, moves = tmp_path / "out", os.replace, itertools.count()

    def failing(source, target):
        assert len({text == b"old" for text in visible()}) < 2  # what a kill would leave
        if next(moves) == move:
            raise fault
        replace(source, target)

    def visible():
        return [path.read_bytes() for path in folder.glob("[!.]*")]

    folder.mkdir()
    for name in aet.io.OUTPUTS:
        (folder / name).write_text("old")
    before = contents(folder)
    (tmp_path / "out-new").mkdir()
    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(type(fault)) as caught:
        aet.io.write_outputs(folder, tiny, overwrite=True)
    assert contents(folder) == before
    if isinstance(fault, OSError):
        spare = tmp_path / "out-new-2"
        assert f"has it open. The new results are kept in {spare} " in str(caught.value)
        assert contents(spare).keys() == before.keys()
        assert_array_equal(aet.io.load_result(spare / "result.nc").mean, tiny.mean)


@pytest.mark.usefixtures("blank_figure")
def test_a_failed_figure_costs_no_numbers_and_leaves_no_stale_picture(tmp_path, tiny, monkeypatch):
    (tmp_path / "reconstruction.png").write_text("earlier")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: 1 / 0)
    with pytest.warns(UserWarning, match="numbers are saved, but not the figure"):
        paths = aet.io.write_outputs(tmp_path, tiny, overwrite=True)
    assert set(paths) == set(tmp_path.iterdir()) and len(paths) == 3
    assert not plt.get_fignums()
