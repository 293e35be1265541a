"""`diagnose` against ArviZ and against chains whose faults are known."""

import arviz
import numpy as np
import pytest
from cuqi.samples import Samples
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from cuqipy_aet.statistics import diagnose


def autoregressive(rho, chains=4, length=1000, seed=0):
    """Shape (chains, parameters, draws)."""
    noise = np.random.default_rng(seed).standard_normal((chains, 3, length))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)


def of(draws, **options):
    return diagnose([Samples(chain) for chain in draws], **options)


def test_agrees_with_arviz(seed):
    draws = autoregressive(0.6, seed=seed)
    found, data = of(draws, percent=90), arviz.convert_to_dataset(draws.transpose(0, 2, 1))
    assert_allclose(found.ess, arviz.ess(data).x)
    assert_allclose(found.rhat, arviz.rhat(data).x)
    assert_allclose(found.hdi, arviz.hdi(data, 0.9).x)
    assert found.converged


@pytest.mark.parametrize("chains", [1, 4])
def test_effective_size_of_a_known_process(chains, seed):
    found = of(autoregressive(0.8, chains, 60_001 // chains, seed))
    assert_allclose(found.ess, 60_000 * 0.2 / 1.8, rtol=0.2)
    assert_allclose(found.hdi, [[-1.96, 1.96]] * 3, atol=0.2)
    assert found.converged


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("fault", ["drift", "spread", "stuck", "stuck late", "slow"])
def test_a_fault_in_one_parameter_of_one_chain_is_reported(chains, fault, seed):
    draws = autoregressive(0.2, chains, seed=seed)
    series = draws[0, 1]
    series[:] = {
        "drift": series + np.linspace(0, 4, 1000),
        "spread": series * np.linspace(0.2, 8, 1000),
        "stuck": 0.0,
        "stuck late": np.where(np.arange(1000) < 300, series, 0.0),
        "slow": np.repeat(series[:4], 250) / 10,
    }[fault]
    found = of(draws)
    assert not found.converged
    assert found.rhat.argmax() == 1
    assert repr(found).startswith("not converged")


@pytest.mark.parametrize("length", [2, 3, 7, 8, 9, 30])
def test_short_chains_have_not_converged(length, seed):
    found = of(autoregressive(0, 1, length, seed))
    assert not found.converged
    assert not np.isnan([found.ess, found.rhat]).any()


def test_a_pinned_function_value_is_no_stuck_chain(seed):
    draws = autoregressive(0, seed=seed)[0]
    draws[0] = 4
    assert diagnose(Samples(draws, is_par=False)).converged
    assert not diagnose(Samples(draws)).converged
    assert not diagnose(Samples(0 * draws, is_par=False)).converged
