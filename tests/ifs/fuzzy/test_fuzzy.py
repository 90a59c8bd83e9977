import math

import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.fuzzy import (
    FUZZY_EXAMPLES,
    FuzzyIFS,
    StepMap,
    fit_fuzzy,
    level_set,
    level_set_distance,
    p_norm,
    render_fuzzy,
    symmetric_difference_distance,
)
from fwcode.ifs.measures import AffineMap, hausdorff_distance

HALVES = [AffineMap(0.5, 0), AffineMap(0.5, 0.5)]
SQUARE, LEAF = FUZZY_EXAMPLES["fuzzy-square"], FUZZY_EXAMPLES["fuzzy-leaf"]


def fuzzy_pair(seed, side=16):
    pair = np.random.default_rng(seed).random((2, side, side)) ** 8
    return (pair / pair.max(axis=(1, 2), keepdims=True)).round(2)


def test_example_1_matches_refinement_by_hand():
    u = np.ones(1)
    for _ in range(4):
        u = np.r_[np.where(u < 0.25, u / 4, u - 0.18), u, 0.33 * u, np.sin(u)]
    np.testing.assert_allclose(FUZZY_EXAMPLES["fuzzy-interval"].attractor(256), u, atol=1e-12)


def test_example_2_has_binomial_level_counts():
    u = SQUARE.attractor(64)
    assert [np.sum(u == 1 - j / 4) for j in range(4)] == [
        math.comb(6, j) * 3 ** (6 - j) for j in range(4)
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_metrics_match_their_definitions(seed):
    u, v = fuzzy_pair(seed)
    sets = [(level_set(u, a), level_set(v, a)) for a in np.arange(101) / 100]
    assert level_set_distance(u, v) == pytest.approx(max(hausdorff_distance(*s) for s in sets) / 16)
    areas = np.array([np.mean(a ^ b) for a, b in sets])
    assert symmetric_difference_distance(u, v) == pytest.approx(areas[1:].mean())
    weighted = 0.3 * areas[0] + areas[1:] @ np.diff(np.linspace(0, 1, 101) ** 2)
    assert symmetric_difference_distance(u, v, lambda t: 0.3 + t * t) == pytest.approx(weighted)
    assert level_set_distance(u, u) == 0


@pytest.mark.parametrize("system", [SQUARE, LEAF])
@pytest.mark.parametrize("seed", range(3))
def test_contraction_and_the_collage_theorem_hold_to_a_cell(system, seed):
    u, v = (np.kron(each, np.ones((8, 8))) for each in fuzzy_pair(seed, 6))
    if system is LEAF:  # its maps take the corners out of the square
        u, v = (np.pad(each[::2, ::2], 12) for each in (u, v))
    cell = math.sqrt(2) / 48
    after = level_set_distance(system.apply(u), system.apply(v))
    assert after <= system.contractivity * level_set_distance(u, v) + cell
    lower, upper = system.collage_bounds(u)
    assert lower - cell <= level_set_distance(u, system.attractor(48)) <= upper + cell


def test_p_norms_brighten_overlaps():
    def overlap(rule):
        return FuzzyIFS([HALVES[0]] * 2, rule=rule).apply([1, 1, 0.3, 0.3])[:2].tolist()

    assert overlap(p_norm(1)) == pytest.approx([1, 0.6])
    assert overlap(p_norm(2)) == pytest.approx([1, 0.3 * math.sqrt(2)])
    assert overlap(p_norm(1e9)) == pytest.approx(overlap(p_norm(math.inf))) == [1, 0.3]
    with pytest.raises(FwcodeError, match="supremum only"):
        FuzzyIFS(HALVES, rule=p_norm(2)).collage_bounds([1, 0])


@pytest.mark.parametrize(
    ("grey", "complaint"),
    [
        (lambda t: 4 * t * (1 - t), "must not decrease"),
        (lambda t: 1.0 * (t > 0.3), "right continuous, but jumps just after 0.3"),
        (lambda t: np.ceil(10 * t) / 10, "right continuous"),
        (np.sign, "right continuous"),
        ((0.5, 0.5), "0 to 0"),
        ((2, 0), r"within \[0, 1\]"),
        ((0.9, 0), "1 to 1"),
        (math.sqrt, "np.vectorize"),
    ],
)
def test_each_condition_on_grey_maps_is_checked(grey, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        FuzzyIFS(HALVES, [(0.5, 0), grey])


@pytest.mark.parametrize(
    "grey", [np.cbrt, lambda t: t >= 0.3, lambda t: np.floor(100 * t) / 100, StepMap([1 / 3], [1])]
)
def test_right_continuous_grey_maps_pass(grey):
    assert FuzzyIFS(HALVES, [(0.5, 0), grey]).attractor(8).max() == 1


def test_the_fit_recovers_example_2():
    target = SQUARE.attractor(64)
    fitted = fit_fuzzy(target, SQUARE.maps)
    assert fitted.grey_maps[0]([0.25, 0.5, 0.75, 1]).tolist() == [0, 0.25, 0.5, 0.75]
    np.testing.assert_array_equal(fitted.attractor(64), target)


def test_the_fit_recovers_the_overlapping_leaf():
    target = LEAF.attractor(64, tolerance=1e-6)
    fitted = fit_fuzzy(target, LEAF.maps)
    assert np.abs(fitted.apply(target) - target).max() < 0.02
    assert symmetric_difference_distance(fitted.attractor(64), target) < 0.002


def test_the_fit_is_the_best_staircase_without_overlap():
    target = np.append(np.random.default_rng(0).random(31) ** 2, 1)
    shrunk = np.rint(4 * target.reshape(-1, 2).max(axis=1)).astype(int)
    tables = [np.array([0, *sorted(rest)]) / 4 for rest in np.ndindex(5, 5, 5, 5)]
    errors = np.array([np.sum((t[shrunk] - target.reshape(2, -1)) ** 2, axis=1) for t in tables])
    free, normal = errors.min(axis=0), errors[[t[-1] == 1 for t in tables]].min(axis=0)
    fitted = fit_fuzzy(target, HALVES, steps=4)
    assert np.sum((fitted.apply(target) - target) ** 2) == pytest.approx(min(free + normal[::-1]))


@pytest.mark.parametrize("name", FUZZY_EXAMPLES)
@pytest.mark.parametrize("shape", [(1, 1), (37, 53)])
def test_pictures_are_normal_at_any_size(name, shape):
    picture = render_fuzzy(name, shape)
    assert picture.shape == shape and picture.min() >= 0 and picture.max() == 1


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: FuzzyIFS([AffineMap(1, 0)]), "must contract"),
        (lambda: FuzzyIFS([AffineMap(0.5, 1)]), "rescale them"),
        (lambda: level_set_distance([0.5, 0], [1, 0]), "must reach 1"),
        (lambda: fit_fuzzy([0, 255], HALVES), "rescale it"),
        (lambda: render_fuzzy("leaf"), "fuzzy-leaf"),
    ],
)
def test_bad_fuzzy_input_is_refused(attempt, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        attempt()
