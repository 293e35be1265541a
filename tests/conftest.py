import importlib.util
import locale
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--require-fenics", action="store_true", help="fail, rather than skip, without dolfin"
    )
    parser.addoption(
        "--seeds", type=int, help="run only the statistical tests, each with this many seeds"
    )


@pytest.fixture(scope="module")
def seed(request):
    """A statistical test draws all its noise and its chains from this seed."""
    return request.param


def is_statistical(test):
    listed = any("seed" in mark.args[0] for mark in test.iter_markers("parametrize"))
    return "seed" in test.fixturenames and not listed


def pytest_generate_tests(metafunc):
    if is_statistical(metafunc.definition):
        seeds = range(metafunc.config.getoption("--seeds") or 1)
        metafunc.parametrize("seed", seeds, indirect=True, ids="seed{}".format)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--seeds"):
        items[:] = filter(is_statistical, items)


def pytest_runtest_setup(item):
    if item.get_closest_marker("fenics") and importlib.util.find_spec("dolfin") is None:
        outcome = pytest.fail if item.config.getoption("--require-fenics") else pytest.skip
        outcome("dolfin is not installed")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["CUQIPY_AET_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _keep_the_locale():
    """dolfin's XML files switch the process to the C locale."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)
