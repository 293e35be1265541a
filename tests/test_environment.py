"""A home or cache folder that is missing, unwritable or damaged costs only speed."""

import errno
import os
import runpy
import shutil
import subprocess
import sys
import zipfile

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cuqipy_aet as aet
from cuqipy_aet.geometry import _modes

NO_HOME = """
import os, pwd
del os.environ["HOME"]
pwd.getpwuid = {}.__getitem__  # as for a user whom the system does not list
"""
WORK = """
import os
before = {name: os.environ.get(name) for name in ("HOME", "XDG_CACHE_HOME")}
import cuqipy_aet as aet, ORDER, numpy as np
assert before == {name: os.environ.get(name) for name in before}
aet.geometry.MaternKL(aet.mesh.unit_disc(3), 4)
assert cuqi.samples.Samples(np.random.default_rng(0).normal(size=(2, 99))).compute_ess().min() > 9
assert arviz.preview
"""
KERNELS = """
from cuqipy_aet._util.compile import compiled

@compiled
def inner(x):
    return 2 * x

@compiled
def outer(x):
    return inner(x) + 1
"""


@pytest.mark.skipif(os.name != "posix", reason="Windows finds the home folder by other means")
@pytest.mark.parametrize(
    ("prelude", "order"),
    [("", "arviz, cuqi"), (NO_HOME, "matplotlib.pyplot, cuqi, arviz")],
    ids=["unwritable", "missing"],
)
def test_the_package_works_without_a_home_folder(tmp_path, prelude, order):
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    settings = ("XDG_", "MPLCONFIGDIR", "CUQIPY_AET_CACHE")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(settings)}
    environment["HOME"] = str(tmp_path / "file")
    command = [sys.executable, "-c", prelude + WORK.replace("ORDER", order)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert os.listdir(tmp_path) == ["file"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Where Numba keeps machine code."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    return tmp_path / "numba"


@pytest.fixture
def define(tmp_path, folder):
    """Defines the kernels anew, as another process would, and returns the outer one."""
    source = tmp_path / "kernels.py"
    source.write_text(KERNELS)
    return lambda: runpy.run_path(str(source))["outer"]


def hits(kernel):
    """Check the kernel for two signatures, and count those that came from the disk."""
    assert (kernel(3), kernel(0.25)) == (7, 1.5)
    return sum(kernel.stats.cache_hits.values())


def flip(content):
    middle = content.index(b"ELF") + 80 if b"ELF" in content else len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 0x40]) + content[middle + 1 :]


def test_machine_code_is_kept_until_its_source_changes(define, tmp_path):
    assert [hits(define()), hits(define())] == [0, 2]
    (tmp_path / "kernels.py").write_text(KERNELS.replace("2 * x", "20 * x"))
    assert define()(3) == 61


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-99], flip])
def test_damaged_machine_code_is_replaced(define, folder, damage):
    hits(define())
    for path in folder.glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert [hits(define()), hits(define())] == [0, 2]


def test_machine_code_for_another_signature_is_not_run(define, folder):
    hits(define())
    first, second = folder.glob("*/*outer*")
    shutil.copy(first, second)
    assert hits(define()) == 1


def test_kernels_run_when_their_folder_is_lost_after_set_up(define, folder):
    kernel = define()
    shutil.rmtree(folder)
    folder.touch()
    assert hits(kernel) == 0


def test_kernels_run_when_no_folder_can_be_made(define, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "makedirs", refuse)
    assert [hits(define()), hits(define())] == [0, 0]


def test_kernels_run_on_a_full_disk(define, folder, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    assert hits(define()) == 0
    assert list(folder.glob("*/*")) == []


def test_kernels_run_when_numbas_internals_have_moved(define, monkeypatch):
    monkeypatch.delattr("numba.core.caching.CompileResultCacheImpl")
    assert hits(define()) == 0


def test_no_damaged_byte_in_the_cache_changes_the_modes(tmp_path, monkeypatch):
    mesh = aet.mesh.unit_disc(12)  # the modes exceed what zipfile reads ahead
    expected = _modes.laplace_modes(mesh, 9, "dirichlet", tmp_path)
    monkeypatch.setattr(_modes, "_compute", lambda *_: expected)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        start = archive.getinfo("modes.npy").header_offset
    headers = [*range(start, start + 200), *range(len(content) - 140, len(content))]
    damaged = [content.replace(b"<f4", b"<f2")]
    damaged += [content[:k] + bytes([content[k] ^ 1]) + content[k + 1 :] for k in headers]
    for version in damaged:
        path.unlink()  # far quicker than truncating, on some file systems
        path.write_bytes(version)
        found = _modes.laplace_modes(mesh, 9, "dirichlet", tmp_path)
        assert all(map(np.array_equal, found, expected))


def test_a_folder_in_place_of_the_cached_modes_does_no_harm(tmp_path):
    mesh = aet.mesh.unit_disc(3)
    expected = aet.geometry.MaternKL(mesh, 4, cache=tmp_path).par2fun(np.ones(4))
    (path,) = tmp_path.iterdir()
    path.unlink()
    path.mkdir()
    assert_array_equal(aet.geometry.MaternKL(mesh, 4, cache=tmp_path).par2fun(np.ones(4)), expected)
