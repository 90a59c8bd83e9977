import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.functions import IFSM, AffineGreyMap
from fwcode.ifs.fuzzy import FUZZY_EXAMPLES
from fwcode.ifs.general import SUM, SUPREMUM, FractalTransform, Rule
from fwcode.ifs.measures import EXAMPLES, AffineMap, hausdorff_distance

OVERLAPPING = [AffineMap(0.5, 0), AffineMap(0.5, 0.25)]


def test_sets_are_a_case():
    y, x = np.indices((64, 64))
    gasket = FractalTransform(EXAMPLES["sierpinski"].maps, rule=SUPREMUM).attractor(64)
    np.testing.assert_array_equal(gasket, (x & y) == 0)


def test_sets_with_turning_and_singular_maps_are_a_case():
    into_square = AffineMap(0.09, [0.5, 0.05])
    maps = [into_square @ w @ into_square.inverse() for w in EXAMPLES["fern"].maps]
    drawn = np.argwhere(FractalTransform(maps, rule=SUPREMUM).attractor(128))[:, ::-1] + 0.5
    points = 128 * into_square.apply(EXAMPLES["fern"].attractor(0.015))
    rounding = np.sqrt(2) * (0.5 + 128 * 0.09 * 0.015)  # a step's, on the grid and on the points
    assert hausdorff_distance(drawn, points) < rounding / (1 - 0.85)


def test_fuzzy_sets_are_a_case():
    leaf = FUZZY_EXAMPLES["fuzzy-leaf"]
    general = FractalTransform(leaf.maps, leaf.grey_maps, np.maximum)
    np.testing.assert_array_equal(general.attractor(32), leaf.attractor(32))


def test_ifsm_is_a_case():
    maps = [AffineMap([0.6, -0.5], [0, 0.9]), AffineMap([[0.4, 0.1], [-0.1, 0.4]], [0.3, 0.3])]
    grey_maps = [(0.5, 0.2), AffineGreyMap(-0.4, lambda x, y: x * y)]
    general, special = FractalTransform(maps, grey_maps, SUM), IFSM(maps, grey_maps)
    np.testing.assert_allclose(general.attractor((20, 31)), special.attractor((20, 31)), atol=1e-9)


@pytest.mark.parametrize(("rule", "both"), [(np.minimum, 2), (lambda a, b: a * b, 6)])
def test_a_new_rule_sees_only_the_copies_that_are_there(rule, both):
    transform = FractalTransform(OVERLAPPING, [(2, 0), lambda t: t + 2], rule)
    assert transform.apply(np.ones(4)).tolist() == [2, both, 3, 0]


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: Rule(np.subtract), "not symmetric"),
        (lambda: Rule(lambda x, y: np.sqrt(x + y)), "not associative"),  # eq. 16 as printed
        (lambda: Rule(max), "two arrays"),
        (lambda: FractalTransform(OVERLAPPING, [(1, 0)]), "one grey map for each"),
        (lambda: FractalTransform([AffineMap(0, 0)]).attractor(4), "one-to-one"),
        (lambda: FractalTransform(OVERLAPPING, [(9, 0)] * 2).attractor(4), "no fixed point"),
    ],
)
def test_bad_transforms_are_refused(attempt, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        attempt()
