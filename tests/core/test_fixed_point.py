import math

import pytest

from fwcode import FwcodeError
from fwcode.core.fixed_point import collage_bounds, iterate


def test_finds_the_fixed_point_of_the_cosine():
    assert iterate(math.cos, 1.0).value == pytest.approx(0.7390851332, abs=1e-9)


def test_an_expanding_map_is_refused_or_reported():
    with pytest.raises(FwcodeError, match="contractive"):
        iterate(lambda x: 2 * x + 1, 1.0, max_iterations=30)
    assert not iterate(lambda x: -x, 1.0, must_converge=False).converged


@pytest.mark.parametrize("count", [0, 10**9, math.inf, None])
def test_iterations_are_bounded(count):
    with pytest.raises(FwcodeError, match="iterations"):
        iterate(math.cos, 1.0, max_iterations=count)


def test_collage_bounds_are_tight_for_linear_maps():
    # The target 1 is at distance 1 from the fixed point 0 of x / 2 and of -x / 2.
    assert collage_bounds(0.5, 0.5)[1] == collage_bounds(1.5, 0.5)[0] == 1
