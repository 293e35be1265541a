from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import cuqipy_aet as aet
from cuqipy_aet import boundary, io

BOX, BALL, DISC = aet.mesh.box(2), aet.mesh.ball(6), aet.mesh.unit_disc(3)
TOP = boundary.arc_by_group(BOX, "top")
CURRENTS = boundary.opposite(boundary.rings(BOX, 4, [-0.5, 0.5], contact_impedance=0.1))
AXIS = np.linspace(-0.9, 0.9, 10)


def field(x, y, z):
    return 10 + x + 2 * y + 4 * z


def voxels(order, x=AXIS, y=AXIS, z=AXIS, inside=lambda *position: True):
    grids = np.meshgrid(x, y, z, indexing="ij")
    values = np.where(inside(*grids), field(*grids), np.nan)
    return {"x": x, "y": y, "z": z, "h11": values.transpose(list(map("xyz".index, order)))}


def assert_placed(data):
    assert_allclose(data.values, field(*data.points.T))


@pytest.mark.parametrize("points", [None, "vertices", BALL.centroids[::50]], ids=type)
def test_data_come_back(tmp_path, points):
    values = field(*aet.geometry.PowerDensityField(BOX, points=points).points.T)
    io.write_data(tmp_path / "a.csv", BOX, values, points=points)
    data = io.read_data(tmp_path / "a.csv", BOX)
    assert_array_equal(data.values, values)
    assert_array_equal(data.points, points)


@pytest.mark.parametrize("order", ["xyz", "yxz", "zyx", "zxy"])
def test_the_order_of_voxels_is_never_assumed(tmp_path, order):
    savemat(file := tmp_path / "a.mat", voxels(order, AXIS[:8], AXIS[:9]))
    assert_placed(io.read_data(file, BOX))

    savemat(file, voxels(order))
    with pytest.raises(ValueError, match="axes='zyx' for a stack"):
        io.read_data(file, BOX)
    assert_placed(io.read_data(file, BOX, axes=order))

    lopsided = aet.mesh.box(4, (-1, -1, -1), (1, 0.4, -0.2))
    savemat(file, voxels(order, inside=lambda x, y, z: (y < 0.4) & (z < -0.2)))
    with pytest.warns(UserWarning, match=f"order {order}, which alone fits"):
        assert_placed(io.read_data(file, lopsided))


def test_meshgrids_need_no_order(tmp_path):
    x, y, z = np.meshgrid(AXIS, AXIS, AXIS)
    np.savez(tmp_path / "a.npz", x=x, y=y, z=z, h11=field(x, y, z))
    assert_placed(io.read_data(tmp_path / "a.npz", BOX))


@pytest.mark.parametrize(
    ("arrays", "mesh", "message"),
    [
        ({"x": AXIS, "y": AXIS, "h11": AXIS}, BOX, "two-dimensional.*solid"),
        ({"x": AXIS, "y": AXIS, "z": AXIS, "h11": np.ones((10, 10))}, BOX, "two-dimensional"),
        (voxels("xyz"), DISC, "three-dimensional.*planar"),
        ({"x": AXIS, "y": AXIS, "z": AXIS, "h11": AXIS}, DISC, "mesh is planar"),
        (voxels("xyz") | {"z": AXIS[1:]}, BOX, "not their edges"),
        (voxels("xyz"), BALL, "outside the mesh"),
    ],
)
def test_unsuitable_data(tmp_path, arrays, mesh, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        io.read_data(tmp_path / "a.npz", mesh)


def test_one_slice_is_pointed_out(tmp_path):
    np.savez(tmp_path / "a.npz", x=AXIS, y=AXIS, z=0 * AXIS, h11=AXIS)
    with pytest.warns(UserWarning, match="one slice"):
        io.read_data(tmp_path / "a.npz", BOX)


@pytest.mark.parametrize("where", [BOX, TOP], ids=["whole", "top"])
def test_voltages_come_back(tmp_path, where):
    inputs = boundary.from_functions(where, [field, lambda x, y, z: x * y])
    io.write_inputs(tmp_path / "a.csv", inputs)
    assert io.read_inputs(tmp_path / "a.csv", BOX) == inputs
    points = BOX.vertices[inputs.arc.vertices[::-1]]
    np.savez(tmp_path / "a.npz", points=points, f1=field(*points.T))
    assert_allclose(io.read_inputs(tmp_path / "a.npz", BOX).values, inputs.values[:1])


def test_scattered_voltages_must_cover_the_arc(tmp_path):
    points = np.random.default_rng(0).normal(size=(1500, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    points, top = points[points[:, 2] > -0.1], boundary.arc_by_group(BALL, "top")
    np.savez(file := tmp_path / "a.npz", points=points, f1=field(*points.T))
    values = io.read_inputs(file, BALL, arc=top).values
    assert_allclose(values, boundary.from_functions(top, field).values, atol=0.1)
    with pytest.raises(ValueError, match="do not reach"):
        io.read_inputs(file, BALL)
    with pytest.raises(ValueError, match="not on the boundary"):
        io.read_inputs(file, BALL, length_scale=0.5)


@pytest.mark.parametrize(
    "inputs",
    [
        boundary.from_functions(TOP, field),
        boundary.CurrentDensity(TOP, lambda x, y, z: x),
        CURRENTS,
    ],
    ids=type,
)
def test_results_come_back(tmp_path, inputs):
    mean = field(*BOX.centroids.T)
    io.save_result(tmp_path / "a.nc", aet.statistics.Reconstruction(inputs, mean, mean, mean > 9))
    loaded = io.load_result(tmp_path / "a.nc")
    assert loaded.inputs == inputs
    assert_array_equal(loaded.mesh.groups["top"], BOX.groups["top"])


def test_a_stored_solid_opens():
    result = io.load_result(Path(__file__).parents[1] / "fixtures" / "result-v2-solid.nc")
    assert result.mesh == BOX and len(result.mesh.groups) == 6
    assert_allclose(result.inputs.electrodes.shares, CURRENTS.electrodes.shares, atol=1e-8)
    assert_allclose(result.mean, field(*BOX.centroids.T))
