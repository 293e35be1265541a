"""The released programs still give the released numbers."""

import numpy as np
import pytest
from release_files import RELEASES, assert_close, load
from release_programs import NUMBERS

# Since 0.1.0 the fit under the edge prior gives the levels their start and their prior, which moves
# the result by these shares; and it has a say in trust, which may therefore shrink.
MOVED = {"mean": 0.015, "levels": 0.003, "misfit_ratio": 0.05, "std": 0.35}
LESS_TRUSTED = ("reconstruct_smooth", "reconstruct_without_levels")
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
        first = release.name == "release-0.1.0"
        moved = MOVED if first and case == "reconstruct_without_levels" else {}
        if first and case in LESS_TRUSTED and name == "trusted":
            assert np.mean(found[name] & ~expected) <= 0.01
        else:
            assert_close(found[name], expected, moved.get(name, tolerance), key)
