import math

import numpy as np
import pytest
from scipy import optimize, spatial, stats

from fwcode import FwcodeError
from fwcode.ifs.measures import (
    EXAMPLES,
    IFS,
    AffineMap,
    Atoms,
    attractor_picture,
    box_counting_dimension,
    hausdorff_distance,
    kantorovich_distance,
    similarity_dimension,
)


@pytest.mark.parametrize("seed", range(3))
def test_distances_against_the_definitions(seed):
    a, b = np.random.default_rng(seed).random((2, 12, 2))
    pairs = spatial.distance.cdist(a, b)
    assert hausdorff_distance(a, b) == pytest.approx(max(pairs.min(0).max(), pairs.min(1).max()))
    best = pairs[optimize.linear_sum_assignment(pairs)].mean()
    assert kantorovich_distance(Atoms(a), Atoms(b)) == pytest.approx(best)
    on_the_line = stats.wasserstein_distance(a[:, 0], b[:, 0], a[:, 1], b[:, 1])
    assert kantorovich_distance(Atoms(*a.T), Atoms(*b.T)) == pytest.approx(on_the_line)


@pytest.mark.parametrize("name", ["sierpinski", "fern", "twin-dragon"])
def test_both_operators_contract(name):
    system, (a, b) = EXAMPLES[name], np.random.default_rng(0).random((2, 8, 2))
    c = system.contractivity + 1e-9
    assert hausdorff_distance(system.apply(a), system.apply(b)) <= c * hausdorff_distance(a, b)
    mapped = kantorovich_distance(Atoms(a).mapped(system), Atoms(b).mapped(system))
    assert mapped <= c * kantorovich_distance(Atoms(a), Atoms(b))


def test_pictures_and_masks():
    one = np.zeros((10, 10))
    one[1:3, 1:3] = [[1, 2], [3, 4]]
    other = np.roll(one, (3, 4), (0, 1))
    assert kantorovich_distance(one, other) == pytest.approx(0.5)
    assert kantorovich_distance(one, 2 * one) == 0
    assert hausdorff_distance(one > 0, other > 0) == 5


def test_attractor_is_within_its_bound_of_the_cantor_set():
    cantor, exact = IFS.homogeneous(1 / 3, [0, 2 / 3]), np.zeros((1, 1))
    for _ in range(12):
        exact = cantor.apply(exact)
    assert hausdorff_distance(cantor.attractor(1e-3), exact) <= 1e-3 / (1 - 1 / 3)


def test_dimensions():
    sierpinski, golden = EXAMPLES["sierpinski"], IFS([AffineMap(0.5, 0), AffineMap(0.25, 0.75)])
    assert similarity_dimension(sierpinski) == pytest.approx(math.log2(3))
    assert similarity_dimension(EXAMPLES["twin-dragon"]) == pytest.approx(2)
    assert similarity_dimension(golden) == pytest.approx(math.log2((1 + 5**0.5) / 2))
    for members in (sierpinski.attractor(1 / 256), attractor_picture(sierpinski, 256)):
        assert box_counting_dimension(members) == pytest.approx(math.log2(3), abs=0.03)
    assert box_counting_dimension(np.ones((128, 128), bool)) == pytest.approx(2)


@pytest.mark.parametrize(
    "work",
    [
        lambda: hausdorff_distance(np.zeros((3, 3), bool), np.ones((3, 3), bool)),
        lambda: hausdorff_distance([[0, 0]], [0.0]),
        lambda: Atoms([0, 1], [1, -1]),
        lambda: box_counting_dimension([[0, 0], [1, 1]]),
        lambda: kantorovich_distance(*map(Atoms, np.random.default_rng(0).random((2, 2000, 2)))),
    ],
)
def test_refusals(work):
    with pytest.raises(FwcodeError):
        work()
