"""The released programs still give the released numbers."""

import pytest
from release_files import RELEASES, assert_close, load
from release_programs import NUMBERS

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
        if key.startswith(f"{case}: "):
            assert_close(found[key.partition(": ")[2]], expected, tolerance, key)
