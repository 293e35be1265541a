"""CUQIpy's conventions hold, and its samplers' traps are guarded."""

import pickle
from copy import copy

import cuqi
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import truncnorm

import cuqipy_aet as aet
from cuqipy_aet._inference import SparseMass
from cuqipy_aet.sampler import PCN
from cuqipy_aet.sampler._hmc import _Leapfrog, _SplitIntegrator


def chain(sampler, **options):
    return sampler.get_samples(**options).samples


def test_warmup_and_sample_chain_up_to_run(make):
    sampler = make().warmup(10).sample(8).sample(12)
    assert isinstance(sampler, cuqi.sampler.Sampler)
    assert sampler.get_samples().geometry == sampler.target.geometry
    assert chain(sampler).shape == (6, 30)
    assert_array_equal(chain(sampler, warmup=False), make().run(10, 20).samples)
    assert not np.array_equal(chain(sampler), chain(make(seed=2).warmup(10).sample(20)))
    assert "30 steps" in repr(sampler)


def test_thinning(make):
    whole = chain(make().warmup(9).sample(10))
    thinned = make().warmup(9, Nt=3).sample(10, Nt=4)
    assert_array_equal(chain(thinned), whole[:, [0, 3, 6, 9, 13, 17]])
    assert_array_equal(chain(thinned, warmup=False), whole[:, 9::4])
    assert_array_equal(make().warmup(9, Nt=0).run(9, 10).samples, whole[:, 9:])


def test_callback(make):
    calls = []
    make(callback=lambda s, *counts: calls.append((*counts, chain(s).shape[1]))).warmup(2).sample(3)
    assert calls == [(0, 2, 1), (1, 2, 2), (0, 3, 3), (1, 3, 4), (2, 3, 5)]


def test_reinitialize_clears_all_but_the_stream(make):
    sampler = make().warmup(10).sample(5)
    before, start = chain(sampler), sampler.initial_point.copy()
    sampler.reinitialize()
    assert chain(sampler).shape == (6, 0)
    assert np.isnan(sampler.acceptance_rate)
    assert_array_equal(sampler.current_point, start)
    assert chain(sampler.warmup(10).sample(5)).shape == before.shape
    assert not np.array_equal(chain(sampler), before)


def test_state_history_and_pickle_carry_the_chain_on(make):
    first = make().warmup(10).sample(5)
    copied, second, third = pickle.loads(pickle.dumps(first)), make(seed=7), make(seed=8)
    second.set_state(first.get_state())
    third.set_state(first.get_state())
    third.set_history(pickle.loads(pickle.dumps(first.get_history())))
    expected = chain(first.sample(10), warmup=False)
    assert_array_equal(chain(second.sample(10), warmup=False), expected[:, 5:])
    assert_array_equal(chain(third.sample(10), warmup=False), expected)
    assert_array_equal(chain(copied.sample(10), warmup=False), expected)


def test_batches_hold_every_step(make, tmp_path):
    sampler = make().sample(10, batch_size=4, sample_path=tmp_path)
    batches = [np.load(path)["samples"] for path in sorted(tmp_path.iterdir())]
    assert [len(batch) for batch in batches] == [4, 4, 2]
    assert_array_equal(np.vstack(batches).T, chain(make().sample(10)))
    assert sampler.num_steps == 10


def test_global_random_state_is_neither_used_nor_changed(make):
    results = []
    for state in (0, 1):
        np.random.seed(state)
        results.append(make().run(5, 10).samples)
        make(seed=None).run(2, 2)
        assert np.random.rand() == np.random.RandomState(state).rand()
    assert_array_equal(*results)


@pytest.mark.parametrize(
    "failure", [np.nan, np.inf, aet.pde.ConductivityError("failed"), np.linalg.LinAlgError()]
)
def test_failure_is_a_rejection(custom, failure, seed):
    def log_likelihood(x):
        if x[0] < 0 and isinstance(failure, Exception):
            raise failure
        return failure if x[0] < 0 else 0.0

    draws = PCN(custom(log_likelihood), 1.0, seed=seed).run(0, 2000).samples
    assert draws.min() >= 0
    assert draws.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.1)  # a half-normal
    with pytest.raises(ValueError, match="zero at the start"):
        PCN(custom(log_likelihood), initial_point=[-1]).sample(1)


@pytest.mark.parametrize("name", ["PCN", "LaplaceHMC"])
def test_chains_keep_to_positive_conductivity(name, seed):
    mesh = aet.mesh.unit_disc(1)
    cells = aet.geometry.CellField(mesh)
    A = aet.model.PowerDensityModel(cells, aet.boundary.limited_view(mesh, 1))
    x = cuqi.distribution.Gaussian(np.ones(6), 1, geometry=cells, name="x")
    y = cuqi.distribution.Gaussian(A(x), 100, name="y")  # knows nothing of failed solves
    posterior = cuqi.distribution.Posterior(y.to_likelihood(A(np.ones(6))), x, name="x")
    options = {"max_steps": 5} if name == "LaplaceHMC" else {}
    sampler = getattr(aet.sampler, name)(posterior, seed=seed, **options)
    chains = aet.sampler.run_chains(sampler, 30, 50, n_jobs=1)
    assert 0 < min(chain.samples.min() for chain in chains) < 0.1


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_an_integrator_that_is_reversed_retraces_its_path(kind):
    rng, start = np.random.default_rng(0), np.arange(3.0)
    if kind == "dense":
        motion = _SplitIntegrator(start, np.ones(3), 2 * np.eye(3), np.eye(3) / 2, rng)
    else:
        mass = SparseMass(lambda p: p / 4, lambda rng: 2 * rng.normal(size=3), np.ones((3, 1)))
        motion = _Leapfrog(start, mass, rng)
    kept = copy(motion)
    there = motion.drift(0.3)
    motion.kick(there**2, 0.3)
    assert_array_equal(kept.drift(0.3), there)
    motion.reverse()
    motion.kick(there**2, 0.3)
    np.testing.assert_allclose(motion.drift(0.3), start, atol=1e-12)


def test_hmc_is_exact_and_keeps_long_steps_beside_a_wall(seed):
    def forward(x):
        if x.min() <= 0:
            raise aet.pde.ConductivityError("not positive")
        return 0 * x

    model = cuqi.model.Model(forward, 6, 6, jacobian=lambda x: np.zeros((6, 6)))
    x = cuqi.distribution.Gaussian(np.ones(6), 1, name="x")
    y = cuqi.distribution.Gaussian(model(x), 1, name="y")
    posterior = cuqi.distribution.Posterior(y.to_likelihood(np.zeros(6)), x, name="x")
    sampler = aet.sampler.LaplaceHMC(posterior, seed=seed, progress=False)
    draws, exact = sampler.run(100, 3000).samples, truncnorm(-1, np.inf, loc=1)
    assert sampler.step_size > 0.1  # rejections at the wall would shrink it to below 0.03
    # Each bound is over five standard errors.
    assert draws.mean() == pytest.approx(exact.mean(), abs=0.08)
    assert np.mean(draws < 0.3) == pytest.approx(exact.cdf(0.3), abs=0.03)


def test_pcn_starts_at_the_prior_mean_and_copies_a_given_start(linear):
    assert_array_equal(PCN(linear()).sample(0).current_point, linear.mean)
    start = np.ones(3)
    sampler = PCN(linear(), initial_point=start).sample(0)
    start[:] = 5
    assert_array_equal(sampler.current_point, 1)


def test_a_step_does_not_read_the_history(custom):
    class History(list):
        def __getitem__(self, index):
            assert index == -1
            return super().__getitem__(index)

        def __iter__(self):
            raise AssertionError("a cost that grows with the chain")

    sampler = PCN(custom(lambda x: 0.0), seed=0).sample(0)
    sampler._acc, sampler._samples = History([1]), History()
    assert len(sampler.warmup(20).sample(20)._samples) == 40


def test_interruption_in_the_middle_of_a_step_undoes_it(make):
    sampler = make().warmup(5)
    step = sampler.step

    def interrupted():
        step()
        raise KeyboardInterrupt

    sampler.step = interrupted
    with pytest.raises(KeyboardInterrupt):
        sampler.sample(5)
    del sampler.step
    assert_array_equal(chain(sampler.sample(5)), chain(make().warmup(5).sample(5)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: PCN(p, 1.5), "at most 1"),
        (lambda p: PCN(p, seed=-1), "seed"),
        (lambda p: PCN(p, target_acceptance=23), "fraction"),
        (lambda p: PCN(p, initial_point=[1, 2]).sample(1), "3 finite values"),
        (lambda p: PCN(p, initial_point=[1, 2, np.nan]).sample(1), "3 finite values"),
        (lambda p: PCN(p).sample(5, Nt=0.5), "Nt"),
        (lambda p: PCN(p).run(5, 0), "draws"),
        (lambda p: PCN(p).warmup(5).run(6, 5), "warm-up of 5"),
    ],
)
def test_bad_arguments(linear, call, message):
    with pytest.raises(ValueError, match=message):
        call(linear())
