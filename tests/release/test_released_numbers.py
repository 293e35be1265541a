"""The released programs still give the released numbers."""

import numpy as np
import pytest
from release_files import RELEASES, assert_close, load
from release_programs import NUMBERS, PHANTOM

import cuqipy_aet as aet

# The fit under the edge prior gives the levels their start and their prior, and the smooth prior's
# variance is estimated. Each has moved the results by at most these shares; and trust with them.
MOVED = {
    "reconstruct_without_levels": {
        "mean": 0.015,
        "levels": 0.003,
        "misfit_ratio": 0.05,
        "std": 0.35,
    },
    "reconstruct_smooth": {"mean": 0.02, "misfit_ratio": 0.1, "std": 0.35},
}
CASES = [
    pytest.param(release, case, id=f"{release.name}-{case}")
    for release in RELEASES
    for case in sorted({key.partition(": ")[0] for key in load(release / "numbers.npz")})
]


@pytest.mark.parametrize(("release", "case"), CASES)
def test_numbers_are_those_of_the_release(release, case):
    function, tolerance = NUMBERS[case]
    found = function()
    for key, expected in load(release / "numbers.npz").items():
        own, _, name = key.partition(": ")
        if own != case:
            continue
        if case in MOVED and name == "trusted":
            close = np.abs(found["mean"] / PHANTOM.on(aet.mesh.unit_disc(10)) - 1) < 0.15
            assert np.mean(found[name] & ~expected & ~close) <= 0.01
        else:
            assert_close(found[name], expected, MOVED.get(case, {}).get(name, tolerance), key)
