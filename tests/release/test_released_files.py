"""What a release stored opens whole, and its chains go on as they would have."""

import json
import shutil
import sys

import numpy as np
import pytest
import release_files as files
import release_programs as programs
from numpy.testing import assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.sampler import read_checkpoint

ROUNDING = 1e-4  # of single-precision modes, grown along a chain


def is_carried(run):
    return run.parent.name in files.BEFORE_THE_REVISION and run.stem[4:] in files.CARRIED


def each(pattern, version="*", carried=None):
    """Run a test on every release's files of one kind; of runs, on those `carried` or not."""
    paths = sorted(files.FIXTURES.glob(f"release-{version}/{pattern}"))
    paths = [path for path in paths if not path.stem.endswith("-expected")]
    if carried is not None:
        paths = [path for path in paths if is_carried(path) == carried]
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.stem}")


def case(path):
    """A stored file's name in the tables of `release_files`, and what its release made of it."""
    return path.stem.partition("-")[2], files.load(path.with_name(f"{path.stem}-expected.npz"))


def assert_whole(result, expected):
    found = files.contents(result)
    assert set(found) == set(expected)
    for name, values in expected.items():
        if name.startswith("derived"):
            files.assert_close(found[name], values, 1e-5, name)
        elif name in ("settings", "info"):
            assert json.loads(values.item()).items() <= json.loads(found[name].item()).items()
        else:
            assert found[name].dtype.kind == values.dtype.kind, name
            assert_array_equal(found[name], values, err_msg=name)


@each("result-*.nc")
def test_a_result_opens_whole_and_can_be_saved_again(path, tmp_path):
    result, expected = aet.io.load_result(path), case(path)[1]
    assert_whole(result, expected)
    aet.io.save_result(tmp_path / "again.nc", result)
    assert_whole(aet.io.load_result(tmp_path / "again.nc"), expected)


@each("checkpoint-*.npz")
@pytest.mark.parametrize("by_hand", [False, True], ids=["run", "load_checkpoint"])
def test_a_checkpoint_continues_its_chain(path, by_hand, tmp_path):
    (name, expected), steps = case(path), []
    target, stop = files.stored_posterior(path.parent), files.STOPS[name]
    sampler = programs.sampler(name, target, callback=lambda _, index, total: steps.append(index))
    if by_hand:
        sampler.load_checkpoint(path)
        assert_array_equal(sampler.get_samples().samples, expected["chain"][:, :stop])
    copy = None if by_hand else shutil.copy(path, tmp_path)
    draws = sampler.run(files.WARMUP, files.DRAWS, checkpoint=copy).samples
    chain = sampler.get_samples().samples
    assert steps == list(range(stop, files.WARMUP + files.DRAWS))
    assert_array_equal(chain[:, :stop], expected["chain"][:, :stop])
    assert_array_equal(draws, chain[:, files.WARMUP :])
    files.assert_close(chain, expected["chain"], ROUNDING)
    files.assert_close(sampler.acceptance_rate, expected["rate"], ROUNDING)


@each("checkpoint-*.npz")
def test_a_checkpoint_is_still_refused_for_other_data(path):
    other = programs.posterior(*programs.measured(6, view=1))
    with pytest.raises(ValueError, match="other data or settings"):
        programs.sampler(case(path)[0], other).load_checkpoint(path)


@pytest.fixture
def unfinished(path, tmp_path, monkeypatch):
    """The current folder as the user left it at Ctrl-C."""
    name, expected = case(path)
    if expected["arithmetic"] != files.arithmetic() and name in files.NEED_SAME_ARITHMETIC:
        pytest.skip("the run computes its data, and was stored under other rounding")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(path, "out/checkpoints")
    line, _, steps = files.RUNS[name]
    for word in line.split():
        if word.endswith((".csv", ".npz")):
            shutil.copy(path.with_name(word), word)
    return line, steps, expected


def assert_resumes(line, steps, expected):
    status, points = files.run_command(line, steps)
    assert status == expected["status"]
    files.assert_close(points, expected["points"], ROUNDING)
    if status == 0:
        result = aet.io.load_result("out/result.nc")
        files.assert_close(result.samples.samples, expected["draws"], ROUNDING)
        files.assert_close(result.mean, expected["mean"], ROUNDING)


@each("run-*", carried=True)
def test_chains_of_a_changed_posterior_go_on_with_every_step_kept(path, unfinished, capsys):
    before = [read_checkpoint(file) for file in sorted(path.glob("chain-*"))]
    status, first = files.run_command(unfinished[0], 3)
    assert (status, len(first)) == (130, 3)
    for k, old in enumerate(before, 1):
        new, count = read_checkpoint(f"out/checkpoints/chain-{k}.npz"), len(old.samples)
        assert_array_equal(np.array(new.samples)[:count, : len(old.samples[0])], old.samples)
        assert new.warmup_end[0] >= count
    if len(before) > 1:  # the second has not moved yet
        last = before[-1].state["current_point"]
        assert_array_equal(new.state["current_point"][: len(last)], last)

    status, rest = files.run_command(unfinished[0], 100)
    length = 6 + int(unfinished[0].partition("--draws ")[2].split()[0])
    assert (status, len(rest)) == (0, len(before) * length - 3)
    assert f"{sum(len(each.samples) for each in before)} earlier steps" in capsys.readouterr().err
    draws = aet.io.load_result("out/result.nc").samples.samples
    steps = np.vstack([first, rest]).reshape(len(before), length, -1)
    assert_array_equal(draws.T, np.vstack(steps[:, 6:])[:, : len(draws)])


@each("run-*", carried=False)
def test_the_same_command_resumes(unfinished):
    assert_resumes(*unfinished)


@each("run-*", carried=False)
def test_the_same_command_resumes_in_a_later_release(unfinished, monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "cuqipy_aet" and "__version__" in vars(module):
            monkeypatch.setattr(module, "__version__", "99.0.0")
    assert_resumes(*unfinished)


@each("run-pcn", version="0.1.0")
def test_a_record_from_before_a_flag_stands_for_values_at_points(unfinished, capsys):
    line, steps, expected = unfinished
    assert files.run_command(f"{line} --blur 0.1", steps)[0] == 1
    assert "(--blur)" in capsys.readouterr().err
    assert_resumes(f"{line} --pixel 0 --blur 0", steps, expected)


@each("run-pcn")
def test_another_command_is_still_refused(path, unfinished, tmp_path, capsys):
    status, points = files.run_command(f"{unfinished[0]} --seed 7", unfinished[1])
    assert (status, np.size(points)) == (1, 0)
    assert "--seed" in capsys.readouterr().err
    for file in path.iterdir():
        assert (tmp_path / "out/checkpoints" / file.name).read_bytes() == file.read_bytes()
