import pytest

from cuqipy_aet.fenics import load_dolfin


@pytest.fixture(scope="session")
def dl():
    return load_dolfin()
