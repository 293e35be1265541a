import dataclasses
from pathlib import Path

import arviz
import cuqi
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuqipy_aet as aet

FIXTURE = Path(__file__).parents[1] / "fixtures" / "result-v1.nc"


def assert_same(loaded, result):
    for field in dataclasses.fields(result):
        got, wanted = getattr(loaded, field.name), getattr(result, field.name)
        if field.name == "chains":
            for one, other in zip(got, wanted, strict=True):
                assert isinstance(one, cuqi.samples.Samples) and one.geometry == other.geometry
                assert_array_equal(one.samples, other.samples)
                assert_array_equal(*(c.geometry.par2fun(c.samples[:, 0]) for c in (one, other)))
        elif field.name == "diagnostics" and wanted is not None:
            np.testing.assert_equal(vars(got), vars(wanted))
        elif field.name == "measured" and wanted is not None:
            np.testing.assert_equal(got._asdict(), wanted._asdict())
        elif isinstance(wanted, np.ndarray):
            assert_array_equal(got, wanted, strict=True)
        else:
            assert got == wanted
    assert_array_equal(loaded.inputs.arc.parameter, result.inputs.arc.parameter)
    assert_array_equal(loaded.mesh.cells, result.mesh.cells)
    assert_array_equal(loaded.mesh.vertex_map, result.mesh.vertex_map)
    np.testing.assert_equal(loaded.mesh.groups, result.mesh.groups)


@pytest.fixture(scope="module")
def problem():
    inputs = aet.boundary.limited_view(aet.mesh.unit_disc(8), count=2)
    phantom = aet.phantom.Phantom(4, [aet.phantom.Inclusion(0.2, 0.1, 0.4, 8)], 0.05)
    return inputs.mesh, inputs, aet.testproblem.simulate(inputs.mesh, phantom, inputs)


CHAINS = {"warmup": 5, "draws": 12, "n_jobs": 1}
METHODS = {
    "laplace-levels": {"method": "laplace", "prior": "levels", "num_terms": 12, "draws": 12},
    "laplace-smooth": {"method": "laplace", "prior": "smooth", "num_terms": 12, "draws": 12},
    "laplace-edges": {"method": "laplace", "prior": "edges", "draws": 12},
    "mcmc-edges": {"method": "mcmc", "prior": "edges", "chains": 2, **CHAINS},
    "mcmc-levels": {"method": "mcmc", "levels": (4, 8), "num_terms": 12, "chains": 2, **CHAINS},
    "pcn": {"method": "pcn", "levels": (4, 8), "num_terms": 12, **CHAINS},
    "analytic": {"method": "analytic"},
}


# Only the storage is tested, so the chains are short and the expansions coarse.
@pytest.mark.filterwarnings("ignore:The sampling has not converged:UserWarning")
@pytest.mark.filterwarnings("ignore:The model does not fit the data:UserWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_comes_back_whole_and_opens_in_arviz(tmp_path, problem, method):
    result = aet.reconstruct(*problem, **METHODS[method])
    aet.io.save_result(tmp_path / "result.nc", result)
    loaded = aet.io.load_result(tmp_path / "result.nc")
    assert_same(loaded, result)
    opened = arviz.from_netcdf(tmp_path / "result.nc")
    assert_array_equal(opened.conductivity["mean"], result.mean)
    if result.chains:
        assert opened.posterior.x.dims == ("chain", "draw", "parameter")
        assert_array_equal(opened.posterior.x[-1].T, result.chains[-1].samples)
    if result.diagnostics:
        assert_allclose(aet.statistics.summarize(loaded.samples, warn=False).mean, result.mean)


def test_version_1_loads_value_by_value_without_an_eigensolver(tiny, monkeypatch):
    monkeypatch.delattr("cuqipy_aet.geometry._kl.laplace_modes")
    loaded = aet.io.load_result(FIXTURE)
    assert_same(loaded, tiny)
    # The eigenvalues are 16/25 and 9/25, and the second mode's cell means are 0, 1/3, 0, -1/3.
    field = 0.8 * 0.5 + 0.6 * np.array([0, 1, 0, -1]) / 3
    expected = 4 + (8 * np.e - 4) / (1 + np.exp(-3 * (field - 0.25)))
    assert_allclose(loaded.samples.geometry.par2fun([1, 1, 0, 2]), expected)


def test_version_2_loads_value_by_value(tiny_edges):
    loaded = aet.io.load_result(FIXTURE.with_name("result-v2.nc"))
    assert_same(loaded, tiny_edges)
    assert_allclose(loaded.samples.geometry.par2fun([0, 1, 2, -1]), np.exp([0, 1, 2, -1]))


def test_version_3_loads_value_by_value(tiny_coupled):
    loaded = aet.io.load_result(FIXTURE.with_name("result-v3.nc"))
    assert_same(loaded, tiny_coupled)
    assert loaded.coupling.tolist() == [0.5, 1, 1.25, 2] and loaded.psf.tolist() == [[-1, 2, -0.5]]


def test_heaviside_chains_come_back_and_other_geometries_are_refused(tmp_path, tiny):
    def on(geometry):
        draws = np.linspace(-1, 1, 3 * geometry.par_dim).reshape(-1, 3)
        return dataclasses.replace(
            tiny, chains=[cuqi.samples.Samples(draws, geometry)], diagnostics=None
        )

    result = on(aet.geometry.Heaviside(tiny.samples.geometry.geometry, 2, 1, threshold=0.1))
    aet.io.save_result(tmp_path / "a.nc", result)
    assert_same(aet.io.load_result(tmp_path / "a.nc"), result)
    with pytest.raises(ValueError, match=r"CellField.*cannot be stored"):
        aet.io.save_result(tmp_path / "b.nc", on(aet.geometry.CellField(tiny.mesh)))
    with pytest.raises(ValueError, match="A set cannot be stored"):
        aet.io.save_result(tmp_path / "b.nc", dataclasses.replace(tiny, info={"odd": {1}}))
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_an_existing_file_is_replaced_only_when_asked(tmp_path, tiny):
    path = tmp_path / "result.nc"
    path.write_text("earlier")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        aet.io.save_result(path, tiny)
    assert path.read_text() == "earlier"
    aet.io.save_result(path, tiny, overwrite=True)
    assert_same(aet.io.load_result(path), tiny)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(tmp_path, share):
    content = FIXTURE.read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"cut\.nc: The file is truncated"):
        aet.io.load_result(tmp_path / "cut.nc")


def test_a_flipped_bit_is_refused_or_harmless(tmp_path, tiny):
    content, path = FIXTURE.read_bytes(), tmp_path / "flipped.nc"
    values = [content.index(tiny.mean.tobytes()), content.index(b"1.25")]
    for place in [*values, *range(0, len(content), len(content) // 40)]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        try:
            loaded = aet.io.load_result(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert place not in values
            assert_same(loaded, tiny)


def test_newer_foreign_and_missing_files_are_named_as_such(tmp_path):
    path = tmp_path / "result.nc"
    with pytest.raises(FileNotFoundError):
        aet.io.load_result(path)
    path.write_bytes(FIXTURE.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(ValueError, match=r"version 4, newer .* Upgrade"):
        aet.io.load_result(path)
    arviz.from_dict({"x": np.zeros((1, 4))}).to_netcdf(str(tmp_path / "other.nc"))
    with pytest.raises(ValueError, match="not a result of cuqipy-aet"):
        aet.io.load_result(tmp_path / "other.nc")


DISC = aet.mesh.unit_disc(4)
MESH = aet.mesh.Mesh(DISC.vertices, DISC.cells[::-1, ::-1])
BELT = aet.boundary.belt(MESH, 3, 0.7, start=0.2)
ROUNDED = [[0.667, -0.333, -0.333], [0, 1, -1]]


@pytest.mark.parametrize(
    "inputs",
    [
        aet.boundary.Currents(BELT, ROUNDED),
        aet.boundary.Currents(BELT.with_impedance([0.1, 0.2, 0.3]), ROUNDED),
        aet.boundary.CurrentDensity(
            aet.boundary.arc_by_angle(MESH, 0, np.pi), lambda x, y: x + 0.01
        ),
    ],
    ids=["unknown impedance", "known impedance", "density"],
)
def test_the_drive_comes_back_exactly(tmp_path, inputs):
    ones = np.ones(MESH.num_cells)
    result = aet.statistics.Reconstruction(inputs, ones, ones, ones > 0)
    aet.io.save_result(tmp_path / "result.nc", result)
    loaded = aet.io.load_result(tmp_path / "result.nc").inputs
    assert type(loaded) is type(inputs) and loaded == inputs
    np.testing.assert_array_equal(
        *(aet.pde.ConductivityPDE(each.guessed(1)).power_density(1) for each in (loaded, inputs))
    )


def test_a_stored_result_with_estimated_gain_and_contacts_opens():
    result = aet.io.load_result(FIXTURE.with_name("result-v2-currents.nc"))
    electrodes = result.inputs.electrodes
    np.testing.assert_array_equal(result.inputs.patterns, [[1, 0, -1, 0], [0, 1, 0, -1]])
    np.testing.assert_allclose(electrodes.shares, aet.boundary.belt(DISC, 4).shares, atol=1e-12)
    assert electrodes.contact_impedance == pytest.approx([0.06228184, 0.06050364] * 2)
    assert (result.gain, result.mean.mean()) == pytest.approx((1.398068585, 2.142180617))
