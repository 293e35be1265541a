"""Bodies on which a search or a guard can go wrong: folded anatomy, and metal."""

import numpy as np
import pytest

import cuqipy_aet as aet


def drive(mesh, count, impedance):
    return aet.boundary.opposite(aet.boundary.belt(mesh, count, contact_impedance=impedance), 2)


def test_a_folded_head_is_found_through_unknown_contacts_and_gain(seed):
    mesh, fine, head = (
        aet.mesh.unit_disc(28),
        aet.mesh.unit_disc(90),
        aet.phantom.folded_head(0, fold=0.35),
    )
    axis, rng = (np.arange(80) + 0.5) / 40 - 1, np.random.default_rng(seed)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    points, cells = points[np.hypot(*points.T) < 0.98], aet.geometry.CellField(fine)
    model = aet.model.PowerDensityModel(cells, drive(fine, 16, 0.1), points=points, pixel=1 / 40)
    exact = model.predict(head)
    std = 0.01 * np.median(exact[: len(points)])
    voltages = aet.model.VoltageModel(cells, model.inputs).predict(head).reshape(2, 16)
    data = 1.5 * rng.normal(exact, std)
    result = aet.reconstruct(mesh, drive(mesh, 16, None), data, points=points, voltages=voltages)

    weights = np.vstack([rng.dirichlet(np.ones(3), 60), np.eye(3)])
    logs = np.log(head(*(weights @ mesh.vertices[mesh.cells]).T))
    errors, calm = np.abs(np.log(result.mean) - logs[:60].mean(axis=0)), np.ptp(logs, axis=0) == 0
    assert np.average(errors, weights=mesh.areas * calm) < 0.1  # a lost head has 0.7
    assert result.trusted_share > 0.1
    assert np.average(errors < 0.15, weights=mesh.areas * calm * result.trusted) > 0.98
    assert result.info["noise_correlation"] == 0
    assert result.gain == pytest.approx(1.5, rel=0.05)


def test_a_rod_of_a_thousand_times_the_conductivity_is_bracketed_and_the_rest_trusted(seed):
    """The rod itself comes out about a quarter too high, which its interval must allow for."""
    mesh = aet.mesh.unit_disc(16)
    inputs = drive(mesh, 8, 0.05)
    rod = aet.phantom.Phantom(1.0, [aet.phantom.Inclusion(0.3, 0.2, 0.3, 1000.0)])
    data = aet.testproblem.simulate(mesh, rod, inputs)
    data *= np.random.default_rng(seed).normal(1, 0.01, data.shape)
    result = aet.reconstruct(mesh, inputs, data, prior="edges", n_jobs=1)
    distance = np.hypot(*(mesh.centroids - [0.3, 0.2]).T)
    inside, outside = distance < 0.22, distance > 0.38
    assert 600 < np.median(result.lower[inside]) < 1000 < np.median(result.upper[inside]) < 2500
    assert not result.trusted[inside].any()
    assert result.info["fits"] and result.trusted_share > 0.4
    right = np.abs(np.log(result.mean / np.where(inside, 1000, 1))) < 0.15
    assert right[result.trusted & (inside | outside)].mean() > 0.98
