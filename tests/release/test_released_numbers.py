"""The released programs still give the released numbers, or numbers that the truth bears out."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import release_programs as programs
from release_files import BEFORE_THE_REVISION, RELEASES, assert_close, load

import cuqipy_aet as aet

INPUTS = aet.boundary.limited_view(aet.mesh.unit_disc(10), 1 / 2)
MESH = INPUTS.mesh
TRUTH = programs.PHANTOM.on(MESH)


class Demands(NamedTuple):
    """What a reconstruction of the released phantom under one prior must achieve."""

    prior: str
    error: float  # the largest mean of |log(estimate / truth)|
    trusted: float  # the least share of the body that is trusted
    coverage: float  # the least share of the cells whose 95% interval holds the truth
    width: float  # the largest mean width of the intervals in log σ, over that error
    error_over_std: float  # mean |estimate - truth| over the mean deviation, within a factor of √2
    error_over_posterior_std: float  # the same without the systematic part


# Since 0.2.0 the fit under the edge prior gives the levels their start and their prior, and the
# smooth prior's variance is estimated. So these programs no longer give the numbers of the first
# two releases, and are held to the truth. Thirty smooth terms cannot follow the phantom's edge, so
# the smooth prior's intervals cover only three quarters of it.
REVISED = {
    "reconstruct_without_levels": Demands("levels", 0.021, 0.55, 0.93, 13, 0.48, 1.25),
    "reconstruct_smooth": Demands("smooth", 0.08, 0.2, 0.6, 4, 1.45, 1.9),
}
CASES = [
    pytest.param(release, case, id=f"{release.name}-{case}")
    for release in RELEASES
    for case in sorted({key.partition(": ")[0] for key in load(release / "numbers.npz")})
]


@cache
def numbers_now(case):
    return programs.NUMBERS[case][0]()


def error(mean):
    return aet.phantom.log_error(MESH, mean, TRUTH)


@pytest.mark.parametrize(("release", "case"), CASES)
def test_numbers_are_those_of_the_release(release, case):
    found, tolerance = numbers_now(case), programs.NUMBERS[case][1]
    released = {
        key.partition(": ")[2]: values
        for key, values in load(release / "numbers.npz").items()
        if key.startswith(f"{case}: ")
    }
    if case in REVISED and release.name in BEFORE_THE_REVISION:
        assert error(found["mean"]) < 1.02 * error(released["mean"])
        released = {"noise_std": released["noise_std"]}
    for name, expected in released.items():
        assert_close(found[name], expected, tolerance, f"{case}: {name}")


@pytest.fixture(scope="module", params=REVISED.values(), ids=list(REVISED))
def revised(request, seed):
    """The result of a revised program for new noise, and what it must achieve."""
    exact = aet.testproblem.simulate(MESH, programs.PHANTOM, INPUTS)
    data = aet.noise.add_noise(aet.geometry.PowerDensityField(MESH), exact, 0.01, seed=seed).data
    demands = request.param
    return programs.reconstruct(INPUTS, data, prior=demands.prior, num_terms=30), demands


def unmet(result, demands):
    """The names of the demands that a result fails."""
    miss = np.abs(result.mean - TRUTH).mean()
    wrong = np.abs(np.log(result.mean / TRUTH))[result.trusted] > 0.15
    width = np.log(result.upper / result.lower).mean()

    def is_calibrated(std, ratio):
        return 2**-0.5 < miss / std.mean() / ratio < 2**0.5

    met = {
        "error": error(result.mean) < demands.error,
        "trusted share": result.trusted_share > demands.trusted,
        "trusted cells": wrong.sum() <= 0.02 * wrong.size,  # trust allows 2.3 deviations
        "coverage": np.mean((result.lower <= TRUTH) & (result.upper >= TRUTH)) > demands.coverage,
        "width": width < demands.width * error(result.mean),
        "std": is_calibrated(result.std, demands.error_over_std),
        "posterior std": is_calibrated(
            programs.outcome(result)["std"], demands.error_over_posterior_std
        ),
    }
    return {name for name, holds in met.items() if not holds}


def test_a_revised_program_is_true_to_the_phantom(revised):
    result, demands = revised
    assert not unmet(result, demands)
    assert result.info["fits"] and result.info["misfit_ratio"] < 0.5
    if demands.prior == "levels":
        assert result.levels[0] == pytest.approx(4, rel=0.015)
        assert result.levels[1] == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize(("factor", "noticed_by"), [(0.5, "coverage"), (2, "width")])
def test_a_halved_or_doubled_deviation_is_noticed(revised, factor, noticed_by):
    result, demands = revised
    wrong = replace(
        result,
        std=factor * result.std,
        systematic=factor * result.systematic,
        lower=result.mean * (result.lower / result.mean) ** factor,
        upper=result.mean * (result.upper / result.mean) ** factor,
    )
    assert unmet(wrong, demands) == {noticed_by, "std", "posterior std"}


def test_wrong_trust_and_a_wrong_mean_are_noticed(revised):
    result, demands = revised
    nowhere = np.zeros(MESH.num_cells, dtype=bool)
    assert unmet(replace(result, trusted=nowhere), demands) == {"trusted share"}
    too_high = replace(result, mean=1.2 * result.mean, std=1.2 * result.std)
    assert unmet(too_high, demands) >= {"error", "trusted cells"}
