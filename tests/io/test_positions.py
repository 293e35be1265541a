"""Rows go where the file says, and never by their order without a word on skipped numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuqipy_aet.boundary import arc_by_angle
from cuqipy_aet.io import read_data, read_inputs
from cuqipy_aet.mesh import unit_disc

MESH = unit_disc(3)
ARC = arc_by_angle(MESH, 0, np.pi)


@pytest.fixture(params=["h11.csv", "f1.csv", "h11.npz", "f1.npz"])
def load(request, tmp_path):
    """Save reversed rows under the names given for x, y, z or other numbers; compare the values."""
    path = tmp_path / request.param
    x, y = MESH.vertices[ARC.vertices if path.stem == "f1" else slice(None)][::-1].T
    values = 5 + x + 2 * y

    def load(**labels):
        numbers = {"x": x, "y": y, "z": 0 * x, "other": 3 * y, "more": 3 * x}
        columns = {label: numbers[key] for key, label in labels.items()} | {path.stem: values}
        if path.suffix == ".npz":
            np.savez(path, steps=3, spectrum=np.ones(99), **columns)
        else:
            header = ",".join(f'"{label}"' for label in columns)
            np.savetxt(path, np.transpose([*columns.values()]), "%.17g", ",", header=header)
        read = read_inputs(path, MESH, arc=ARC) if path.stem == "f1" else read_data(path, MESH)
        found = read.values.ravel()
        return {"position": np.allclose(found, values[::-1]), "order": np.allclose(found, values)}

    return load


@pytest.mark.parametrize(
    "names",
    [
        "Points:0,Points:1,Points:2",
        "Points_0,Points_1",
        "xc,yc",
        "cx,cy,cz",
        "x0,x1",
        "x0,x1,x2",
        "x1,x2",
        "x_1,x_2,x_3",
        "x[0],x[1]",
        "pos_x,pos_y",
        "coord_x_mm,coord_y_mm",
        "X [m],Y [m]",
        "Centroid X,Centroid Y,Centroid Z",
        "CoordinateX,CoordinateY",
        "X Location (m),Y Location (m)",
        "Position[X] (m),Position[Y] (m)",
    ],
)
def test_usual_names_of_positions(load, names):
    labels = dict(zip("xyz", names.split(","), strict=False))
    assert load(**labels)["position"]
    assert load(other="id", **dict(reversed(labels.items())))["position"]


def test_plain_names_come_first(load):
    assert load(other="xc", more="yc", x="x", y="y")["position"]


@pytest.mark.parametrize(
    "names",
    ["east,north", "x1,y1", "x1,x2,y1,y2", "x0,x2", "Points:1,Points:2", "xc,yc,pos_x,pos_y", "z"],
)
def test_skipped_numbers_are_named(load, names):
    labels = dict(zip(["x", "y", "other", "more"], names.split(","), strict=False))
    with pytest.warns(UserWarning, match=f"order of the .* {names.replace(',', ', ')} are skipped"):
        assert load(**labels)["order"]


def test_nothing_skipped_is_no_warning(load):
    assert load()["order"]


def test_a_third_coordinate_is_z(load):
    with pytest.raises(ValueError, match="not in one plane"):
        load(x="Points:0", y="Points:1", other="Points:2")


def test_words_are_no_positions_but_unnamed_numbers_may_be(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("tissue,h11\n" + "fat,1\n" * 54)
    assert read_data(path, MESH).points is None
    path.write_text(",where,h11\n" + '7,"(0.5, 1)",1\n' * 54)
    with pytest.warns(UserWarning, match="mesh's cells, and the numbers in column 1, where are"):
        read_data(path, MESH)


def test_one_array_of_positions(tmp_path):
    points = MESH.centroids[::-1]
    np.savez(tmp_path / "a.npz", nodes=MESH.vertices, centroids=points, h11=points[:, 0])
    assert_allclose(read_data(tmp_path / "a.npz", MESH).values, MESH.centroids[:, 0])
    np.savez(tmp_path / "a.npz", r=points.T, h11=points[:, 0])
    with pytest.warns(UserWarning, match="numbers in r are skipped"):
        read_data(tmp_path / "a.npz", MESH)


def test_axes_of_a_grid_under_other_names(tmp_path):
    np.savez(tmp_path / "a.npz", x1=[0, 0.25, 0.5], x2=[0, 0.5], h11=[[0, 1, 2], [20, 21, 22]])
    data = read_data(tmp_path / "a.npz", MESH)
    assert_allclose(data.values, data.points @ [4, 40])


def test_options_without_effect_are_reported(tmp_path):
    np.savez(tmp_path / "a.npz", h11=np.ones(54), f1=np.ones(37))
    np.savez(tmp_path / "b.npz", x=MESH.vertices[:, 0], y=MESH.vertices[:, 1], h11=np.ones(37))
    for read, name, option, value in [
        (read_data, "a", "length_scale", 10),
        (read_data, "b", "decimal", ","),
        (read_data, "b", "at", "cells"),
        (read_inputs, "a", "length_scale", 10),
        (read_inputs, "a", "angle_unit", "degrees"),
    ]:
        with pytest.warns(UserWarning, match=f"{option} has no effect on .*{name}.npz"):
            read(tmp_path / f"{name}.npz", MESH, **{option: value})
    assert read_data(tmp_path / "b.npz", MESH, at="vertices").points == "vertices"
