import math

import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.functions import GreyMap, dyadic_maps, sample_function
from fwcode.ifs.local import fit_local_ifsm
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.multifunctions import Multifunction, SumIFSMF, UnionIFSMF, fit_interval_ifsm

OVERLAPPING = [AffineMap(0.6, 0), AffineMap(0.6, 0.4)]
GREYS = [(0.7, 0), (0.5, 0)]


def _random_multifunction(rng, cells, pieces):
    starts = rng.integers(0, 40, (cells, pieces))
    return Multifunction(np.stack([starts, starts + rng.integers(0, 6, starts.shape)], -1))


def _points(pieces):
    return np.unique(np.concatenate([np.arange(start, end + 0.25, 0.5) for start, end in pieces]))


@pytest.mark.parametrize(
    "condensation, first, last, means",
    [
        ((0.5, 1), [5 / 3, 10 / 3], [1, 2], [1.2576, 2.5151]),
        (
            (lambda x: 0.5 * (x >= 0.5), lambda x: 1 + 0.5 * (x >= 0.5)),
            [0, 10 / 3],
            [1, 3],
            [0.6137, 3.1288],
        ),
    ],
)
def test_the_examples_of_figure_1(condensation, first, last, means):
    found = SumIFSMF(OVERLAPPING, GREYS, condensation).attractor(4096)
    np.testing.assert_allclose(found.pieces[[0, -1], 0], [first, last], atol=1e-6)
    assert [found.lower.mean(), found.upper.mean()] == pytest.approx(means, abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_distances_match_those_of_point_sets(seed):
    rng = np.random.default_rng(seed)
    first, second = _random_multifunction(rng, 30, 4), _random_multifunction(rng, 30, 3)
    pairs = zip(first.pieces, second.pieces, strict=True)
    gaps = [np.abs(_points(a)[:, None] - _points(b)) for a, b in pairs]
    expected = np.array([max(gap.min(0).max(), gap.min(1).max()) for gap in gaps])
    assert first.distance(second) == expected.max()
    assert first.distance(second, 3) == pytest.approx(np.mean(expected**3) ** (1 / 3))


def test_pieces_are_merged_and_sorted():
    found = Multifunction([[[5, 6], [0, 2], [1, 3]], [[0, 9], [1, 2], [4, 5]]])
    assert found.pieces.tolist() == [[[0, 3], [5, 6]], [[0, 9], [0, 9]]]


def test_a_union_builds_the_cantor_set():
    everywhere = [w for w in dyadic_maps(2) for _ in range(2)]
    found = UnionIFSMF(everywhere, [(1 / 3, 0), (1 / 3, 2 / 3)] * 2, max_pieces=4).attractor(4)
    np.testing.assert_allclose(9 * found.pieces[0], [[0, 1], [2, 3], [6, 7], [8, 9]], atol=1e-7)


def test_a_sum_adds_sets_and_a_negative_scaling_swaps_ends():
    function = Multifunction(np.tile([[0, 1], [10, 10]], (10, 1, 1)))
    found = SumIFSMF(OVERLAPPING, [(2, 0), (-2, 0)]).apply(function)
    assert found.pieces[5].tolist() == [[-10, -9], [-1, 1], [9, 10]]
    assert (found.lower[9], found.upper[9]) == (-20, 0)


def test_a_curved_grey_map_reaches_its_peak_inside_an_interval():
    halves = UnionIFSMF(dyadic_maps(4, 2), [GreyMap(np.sin, 1)] * 4)
    found = halves.apply(Multifunction.between(np.zeros((2, 2)), np.full((2, 2), np.pi)))
    np.testing.assert_allclose(found.upper, 1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("p", [1, 2, math.inf])
@pytest.mark.parametrize("is_union", [True, False])
def test_the_bounds_hold(seed, p, is_union):
    rng = np.random.default_rng(seed)
    greys = rng.uniform(-0.6, 0.6, (2, 2))
    weights = [lambda x: 1.01 - x, lambda x: x + 0.01]
    system = (
        UnionIFSMF(OVERLAPPING, greys)
        if is_union
        else SumIFSMF(OVERLAPPING, greys, (0, 1), weights)
    )
    first, second = (
        Multifunction(_random_multifunction(rng, 10, 2).pieces.repeat(30, 0)) for _ in "ab"
    )
    moved = system.apply(first).distance(system.apply(second), p)
    assert moved <= system.contractivity(p) * first.distance(second, p) + 1e-12
    lower, upper = system.collage_bounds(first, p)
    assert lower <= first.distance(system.attractor(300, tolerance=1e-3), p) <= upper


def test_the_corrected_constant_of_proposition_7_is_attained():
    system = SumIFSMF([AffineMap(0.2, 0), AffineMap(0.8, 0.2)], [(0.9, 0), (0, 0)])
    zero, one = (Multifunction.between(*[sample_function(level, 100)] * 2) for level in (0, 1))
    assert system.apply(zero).distance(system.apply(one), 2) == pytest.approx(0.402, abs=1e-3)
    assert system.contractivity(2) == pytest.approx(0.402, abs=1e-3)


def test_block_coding_keeps_aligned_widths_exactly(camera):
    image, delta = camera[::4, ::4] * 1.0, np.kron([[0, 20], [20, 40]], np.ones((64, 64)))
    system = fit_interval_ifsm(image - delta, image + delta, 4)
    found = system.attractor()
    np.testing.assert_allclose(found.upper - found.lower, 2 * delta, atol=1e-6)
    assert np.std(found.lower + delta - image) < 1.1 * np.std(
        fit_local_ifsm(image, 4).attractor() - image
    )
    assert system.apply(found).distance(found) < 1e-6


@pytest.mark.parametrize(
    "action, words",
    [
        (lambda: Multifunction.between([1.0], [0.0]), "above"),
        (lambda: Multifunction.between([1.0], [2.0, 3.0]), "shape"),
        (lambda: UnionIFSMF(OVERLAPPING[:1], GREYS[:1]).attractor(10), "cover"),
        (lambda: SumIFSMF(OVERLAPPING, GREYS, 1.0), "pair"),
        (lambda: SumIFSMF(OVERLAPPING, GREYS, weights=[1, 0]), "weights"),
        (lambda: SumIFSMF(OVERLAPPING, [(3, 1)] * 2).attractor(10), "no fixed point"),
    ],
)
def test_refusals(action, words):
    with pytest.raises(FwcodeError, match=words):
        action()
