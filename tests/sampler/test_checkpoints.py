"""What a checkpoint accepts and refuses."""

import errno
import json
import os
import shutil
from pathlib import Path

import cuqi
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet._util.storage import atomic_write
from cuqipy_aet.sampler import PCN, LaplaceHMC

FIXTURE = Path(__file__).parents[1] / "fixtures" / "checkpoint-v1.npz"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "chain.npz"


def never(*arguments):
    raise AssertionError("a step was taken")


def test_a_finished_run_is_read_back_or_extended(make, path):
    whole = make().run(10, 30).samples
    assert_array_equal(make().run(10, 20, checkpoint=path).samples, whole[:, :20])
    assert_array_equal(make(callback=never).run(10, 5, checkpoint=path).samples, whole[:, :5])
    steps = []
    resumed = make(callback=lambda _, *counts: steps.append(counts))
    assert_array_equal(resumed.run(10, 30, checkpoint=path).samples, whole)
    assert steps == [(k, 40) for k in range(30, 40)]


def test_save_and_load_by_hand_without_a_seed(make, path):
    first, second = make(seed=None).warmup(10, Nt=2).sample(5), make(seed=None)
    first.save_checkpoint(path)
    second.load_checkpoint(path)
    assert_array_equal(*(s.sample(9).get_samples(warmup=False).samples for s in (first, second)))
    assert first.acceptance_rate == second.acceptance_rate


@pytest.mark.parametrize("bits", [np.random.MT19937, np.random.Philox, np.random.SFC64])
def test_any_generator(linear, path, bits):
    def run(draws, **options):
        return PCN(linear(), seed=np.random.Generator(bits(0))).run(5, draws, **options).samples

    run(5, checkpoint=path)
    assert_array_equal(run(20, checkpoint=path), run(20))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda p: PCN(p(data=p.data + 1e-9), seed=0), r"\(data\)"),
        (lambda p: PCN(p(noise=1.001), seed=0), "noise"),
        (lambda p: PCN(p(matrix=1.001 * p.matrix), seed=0), "model"),
        (lambda p: PCN(p(cov=1.001), seed=0), "prior"),
        (lambda p: PCN(p(mean=-p.mean), seed=0), "prior"),
        (lambda p: PCN(p(mean=[0.0, 0], matrix=p.matrix[:, :2]), seed=0), "dimension"),
        (lambda p: PCN(p(), seed=1), "seed"),
        (lambda p: PCN(p()), "seed"),
        (lambda p: PCN(p(), 0.2, seed=0), "scale"),
        (lambda p: PCN(p(), seed=0, target_acceptance=0.3), "target_acceptance"),
        (lambda p: PCN(p(), seed=0, initial_point=np.zeros(3)), "starting point"),
        (lambda p: LaplaceHMC(p(), seed=0), "sampler"),
    ],
)
def test_other_data_or_settings_are_refused(linear, path, build, cause):
    PCN(linear(), seed=0).run(5, 5, checkpoint=path)
    before, other = path.read_bytes(), build(linear)
    with pytest.raises(ValueError, match=f"other data or settings.*{cause}|settings {cause}"):
        other.run(5, 10, checkpoint=path)
    assert path.read_bytes() == before
    assert other.num_steps == 0


def test_other_warmup_or_start_is_refused_without_a_seed(linear, path):
    PCN(linear()).run(5, 5, checkpoint=path)
    other = PCN(linear())
    with pytest.raises(ValueError, match="warm-up of 5 steps, not 6"):
        other.run(6, 5, checkpoint=path)
    assert other.num_steps == 0
    with pytest.raises(ValueError, match="starting point"):
        PCN(linear(), initial_point=np.zeros(3)).run(5, 5, checkpoint=path)
    with pytest.raises(ValueError, match="already holds another chain"):
        other.warmup(5).sample(20).run(5, 30, checkpoint=path)
    assert other.num_steps == 25


def test_another_inclusion_level_is_refused_though_the_start_has_no_inclusion(path):
    mesh = aet.mesh.unit_disc(4)

    def sampler(inclusion):
        sigma = aet.geometry.Heaviside(aet.geometry.MaternKL(mesh, 9), 4, inclusion, threshold=0.3)
        A = aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh))
        x = cuqi.distribution.Gaussian(np.zeros(9), 1, geometry=sigma, name="x")
        likelihood = aet.likelihood.L1Likelihood(A(x), np.ones(96), 0.1)
        return PCN(cuqi.distribution.Posterior(likelihood, x, name="x"), seed=0)

    sampler(8).save_checkpoint(path)
    with pytest.raises(ValueError, match="model, noise or prior"):
        sampler(9).load_checkpoint(path)


def test_a_likelihood_without_data(custom, path):
    PCN(custom(lambda x: -x @ x), seed=0).run(5, 5, checkpoint=path)
    assert PCN(custom(lambda x: -x @ x), seed=0).run(5, 9, checkpoint=path).Ns == 9
    with pytest.raises(ValueError, match="model, noise or prior"):
        PCN(custom(lambda x: -2 * x @ x), seed=0).run(5, 9, checkpoint=path)


def test_an_unusable_place_is_found_before_the_first_step(linear, tmp_path):
    (tmp_path / "file").write_text("kept")
    sampler = PCN(linear(), callback=never)
    with pytest.raises(OSError, match=r"Cannot write checkpoints.*not a folder"):
        sampler.run(5, 5, checkpoint=tmp_path / "file" / "chain.npz")
    with pytest.raises(OSError, match="Cannot write checkpoints"):
        aet.sampler.run_chains(sampler, 5, 5, checkpoint=tmp_path / "file" / "below")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        sampler.run(5, 5, checkpoint=tmp_path)
    assert (tmp_path / "file").read_text() == "kept"


def test_after_a_failed_write_the_sampler_keeps_its_lead(linear, path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sampler = PCN(linear(), seed=0, callback=lambda *_: monkeypatch.setattr(os, "fsync", full))
    with pytest.raises(OSError, match="earlier one is whole"):
        sampler.run(5, 20, checkpoint=path)
    monkeypatch.undo()
    sampler.callback = never
    whole = PCN(linear(), seed=0).run(5, 20).samples
    assert_array_equal(sampler.run(5, 20, checkpoint=path).samples, whole)
    again = PCN(linear(), seed=0, callback=never)
    assert_array_equal(again.run(5, 20, checkpoint=path).samples, whole)


def test_damage_is_reported_or_harmless(linear, path):
    whole = PCN(linear(), seed=0).run(5, 20, checkpoint=path).samples
    good = path.read_bytes()
    for content in (b"", good[:100], good[:-30], b"x,y\n1,2\n"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, truncated or not a checkpoint"):
            PCN(linear(), seed=0).run(5, 20, checkpoint=path)
        assert path.read_bytes() == content
    for k in range(0, len(good), 37):
        path.write_bytes(good[:k] + bytes([good[k] ^ 0x55]) + good[k + 1 :])
        sampler = PCN(linear(), seed=0)
        try:
            sampler.load_checkpoint(path)
        except ValueError as error:
            assert str(path) in str(error)
        else:
            assert_array_equal(sampler.get_samples(warmup=False).samples, whole)


def test_cuqipys_pickled_checkpoint_is_not_unpickled(linear, path):
    cuqi.sampler.PCN(linear()).save_checkpoint(path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        PCN(linear()).load_checkpoint(path)


def test_newer_version(linear, path):
    with np.load(FIXTURE) as archive:
        header = json.loads(str(archive["header"])) | {"version": 999}
    np.savez(path, header=json.dumps(header))
    with pytest.raises(ValueError, match=r"version 999.*Upgrade"):
        PCN(linear()).load_checkpoint(path)


def test_version_1_loads_and_continues(linear, path):
    """The file is ``PCN(linear(), seed=0).run(10, 20, checkpoint=...)``. Never rewrite it."""
    shutil.copy(FIXTURE, path)
    with np.load(FIXTURE) as archive:
        stored = np.repeat(archive["draws"], archive["repeats"], axis=0)[10:].T
    steps = []
    sampler = PCN(linear(), seed=0, callback=lambda _, index, total: steps.append(index))
    draws = sampler.run(10, 200, checkpoint=path).samples
    assert steps == list(range(30, 210))
    assert_array_equal(draws[:, :20], stored)
    assert len(np.unique(draws[0, 20:])) > 20


def test_only_abandoned_temporary_files_are_removed(tmp_path):
    target = tmp_path / "a[1].csv"
    old, live = (tmp_path / f".a[1].{mark * 8}.partial.csv" for mark in "01")
    other = tmp_path / ".a[1].mine.partial.csv"
    for file in (old, live, other):
        file.touch()
    for file in (old, other):
        os.utime(file, (0, 0))
    with atomic_write(target) as temporary:
        temporary.write_text("new")
    assert set(tmp_path.iterdir()) == {target, live, other}
