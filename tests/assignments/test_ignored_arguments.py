"""An argument without effect gets a warning."""

import pytest
from assignment_parts import MESH, TWO, posterior

import cuqipy_aet as aet


def test_ignored_arguments_warn_and_are_not_recorded():
    with pytest.warns(UserWarning, match="tune_freq has no effect"):
        aet.sampler.PCN(posterior(), seed=0).warmup(2, tune_freq=0.5)
    data = aet.testproblem.simulate(MESH, 2.0, TWO)
    for method, options in {
        "laplace": {"chains": 3, "warmup": 7},
        "analytic": {"prior": "smooth", "num_terms": 5, "draws": 9},
    }.items():
        with pytest.warns(UserWarning) as caught:
            result = aet.reconstruct(MESH, TWO, data, method=method, **options)
        for name, value in options.items():
            assert any(str(each.message).startswith(f"{name} has no effect") for each in caught)
            assert result.settings.get(name) != value
