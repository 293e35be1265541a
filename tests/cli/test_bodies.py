"""Meshes that are made, refined or found beside the data, and conductivities from files."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import savemat

import cuqipy_aet as aet

OUTLINE = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 3], [0, 3]], float)
CELLS = [[0, 1, 2], [0, 2, 3], [0, 3, 5], [3, 4, 5]]
AXIS = np.arange(6.0)


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize(
    ("kind", "arrays"),
    [
        ("mesh", {"vertices": OUTLINE, "cells": CELLS}),
        ("mesh", {"x": OUTLINE[:, 0], "y": OUTLINE[:, 1], "tri": CELLS}),
        ("mesh", {"vertices": OUTLINE, "misnamed": CELLS}),
        ("outline", {"vertices": OUTLINE}),
        ("outline", {"x": OUTLINE[:, 0], "y": OUTLINE[:, 1], "label": np.ones(6)}),
        ("mask", {"x": AXIS, "y": AXIS, "H": np.ones((6, 6))}),
        ("mask", {"x": np.tile(AXIS, 6), "y": AXIS.repeat(6), "mask": np.ones(36)}),
        ("scan", {"x": AXIS, "y": AXIS, "h11": np.ones((6, 6))}),
        ("conductivity", {"x": AXIS, "y": AXIS, "sigma": np.ones((6, 6))}),
    ],
)
def test_arrays_are_told_apart_by_content(tmp_path, kind, arrays):
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    save_hdf5(tmp_path / "a.h5", arrays)
    assert [aet.io.body_kind(path) for path in tmp_path.iterdir()] == [kind] * 3


def test_simulate_hands_on_the_mesh_of_an_outline_with_electrodes_on_vertices(run, given):
    hole = [[0.3, 0.3], [0.7, 0.3], [0.5, 0.7]]
    table("outline.csv", "x,y", np.vstack([OUTLINE, [np.nan, np.nan], hole]))
    drive = "--electrodes 5 --contact-impedance 0.1 --currents adjacent"
    outcome = run(f"simulate --mesh outline.csv --mesh-size 0.4 --refine {drive} --out a")
    assert "outline in outline.csv, with 1 hole(s), refined 1" in outcome.out
    call = given(outcome.next_arguments)
    assert call.points is None and set(call.mesh.groups) == {"outline", "hole1"}
    assert_array_equal(np.unique(call.inputs.electrodes.shares), [0, 1])
    assert (
        "would replace"
        in run("simulate --mesh a/mesh.npz --refine --view 1 --out a --overwrite").err
    )


def test_an_arc_ends_on_vertices(run):
    table("outline.csv", "x,y", OUTLINE)
    run("simulate --mesh outline.csv --mesh-size 0.3 --arc-degrees -17 61 --out a")
    mesh = aet.mesh.read("a/mesh.npz")
    ends = mesh.vertices[aet.io.read_inputs("a/voltages.csv", mesh).arc.vertices[[0, -1]]]
    assert_allclose(np.angle((ends - mesh.center) @ [1, 1j], deg=True), [-17, 61], atol=1e-6)


def test_simulate_refines_a_mesh_without_interior_vertices(run, given, monkeypatch):
    monkeypatch.setattr("cuqipy_aet.cli._body._REFINED_CELLS", 300)
    save_hdf5("cad.h5", {"vertices": OUTLINE, "cells": CELLS})
    outcome = run("simulate --mesh cad.h5 --view 1/4 --mesh-size 1 --out a")
    assert "refined 3 time(s)" in outcome.err and "--mesh-size has no effect" in outcome.err
    assert given(outcome.next_arguments).mesh.num_cells == 256


@pytest.mark.parametrize("place", ["centroids", "vertices"])
@pytest.mark.parametrize("name", ["--rings 4", "--mesh box:2"])
def test_rows_of_the_unrefined_mesh_keep_their_places(given, name, place):
    mesh = aet.mesh.box(2) if "box" in name else aet.mesh.unit_disc(4)
    points, axes = getattr(mesh, place), ",".join("xyz"[: mesh.dimension])
    table("bare.csv", "h11", 3 + points[:, 0])
    table("placed.csv", f"{axes},h11", points[::-1], 3 + points[::-1, 0])
    table("bare-f.csv", "f1", 2 + mesh.vertices[:, 1])
    table("placed-f.csv", f"{axes},f1", mesh.vertices, 2 + mesh.vertices[:, 1])
    for kind in ("bare", "placed"):
        call = given(f"{kind}.csv {name} --refine 2 --voltages {kind}-f.csv")
        assert call.mesh == aet.mesh.refine(mesh, 2) and call.pixel == [0] and not call.warnings
        assert_allclose(call.values, 3 + call.points[:, 0])
        arc = call.inputs.arc.vertices
        assert len(arc) == len(call.mesh.boundary_vertices)
        assert_allclose(call.inputs.values[0], 2 + call.mesh.vertices[arc, 1])


def test_written_voltages_and_rows_of_the_refined_mesh_serve_too(given, example):
    mesh, inputs, _ = example
    fine = aet.mesh.refine(mesh)
    table("fine.csv", "h11", np.ones(fine.num_cells))
    call = given("fine.csv --rings 8 --refine --voltages voltages.csv --inputs 1")
    assert call.points is None and np.all(np.diff(call.inputs.arc.parameter) > 0)
    assert_array_equal(call.inputs.values[0, ::2], inputs.values[0])
    assert_array_equal(call.inputs.values[0, 1::2], inputs.edge_values[0])


def test_densities_of_the_unrefined_mesh_are_handed_on(run, given):
    table("j.csv", "f1", aet.mesh.unit_disc(3).vertices[:, 0])
    outcome = run("simulate --rings 3 --refine --current-density j.csv --out a")
    assert given(outcome.next_arguments).points is None


def test_the_data_file_gives_its_mesh(given):
    disc = aet.mesh.unit_disc(3)
    values = 1.0 + np.arange(disc.num_cells)
    points = np.pad(3 * disc.vertices, [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", disc.cells)], cell_data={"h11": [values]}).write("a.vtu")
    np.savez("a.npz", p=3 * disc.vertices, t=disc.cells, h11=values)
    for line, radius in {
        "a.npz": 3,
        "a.vtu": 3,
        "a.vtu --mesh auto": 3,
        "a.vtu --mesh a.vtu --length-scale 2": 6,
        "a.npz --rings 3": 1,
    }.items():
        call = given(f"{line} --view 1")
        assert call.points is None and call.mesh.vertices.max() == pytest.approx(radius)
        assert_array_equal(call.values, values)


def test_cell_values_are_carried_to_the_refined_mesh(run):
    values = 1.0 + np.arange(aet.mesh.unit_disc(2).num_cells)
    table("sigma.csv", "sigma", values)
    drive = "--electrodes 4 --contact-impedance 1 --currents adjacent"
    line = f"simulate --rings 2 --refine --conductivity sigma.csv {drive} --out a"
    assert "--levels" not in run(line).next_arguments
    assert_array_equal(
        np.loadtxt("a/truth.csv", delimiter=",", skiprows=1)[:, 2], np.tile(values, 4)
    )


@pytest.mark.parametrize(("air", "area"), [("", 80), ("0,0\n", 80), ("0,0.1\n", 120)])
def test_labels_give_the_body_and_its_conductivity(run, air, area):
    labels = np.ones((8, 10), "u1")
    labels[:3, :4] = 2  # top left
    Image.fromarray(np.pad(labels, 1)).save("organs.png")
    Path("v.csv").write_text(f"label,conductivity\n{air}1,4\n2,9\n")
    flags = "--mesh auto --spacing 1 --origin center --axes image --view 1"
    assert run(f"simulate --conductivity organs.png --values v.csv {flags} --out a").err == ""
    x, y, sigma = np.loadtxt("a/truth.csv", delimiter=",", skiprows=1).T
    assert np.all((x < -1) & (y > 1) | (sigma < 9)) and sigma.max() == 9
    assert aet.mesh.read("a/mesh.npz").areas.sum() == pytest.approx(area)
    np.save("organs.npy", labels)
    assert "give --values" in run(f"simulate --conductivity organs.npy {flags} --out b").err


@pytest.mark.parametrize(("cells", "coarse"), [(3, True), (7, False)])
def test_a_coarse_solid_is_warned_of(run, monkeypatch, cells, coarse):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("cuqipy_aet.cli._simulate.simulate", stop)
    err = run(f"simulate --mesh ball:{cells} --voltages linear --out a").err
    assert ("too coarse" in err) == coarse
