import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.measures import (
    EXAMPLES,
    IFS,
    UNIT_SQUARE,
    AffineMap,
    attractor_picture,
    chaos_game,
    default_window,
    invariant_measure,
    markov_operator,
    to_grey,
)
from fwcode.ifs.measures.pictures import pooled

SIERPINSKI, SNOWFLAKE, FERN = (EXAMPLES[name] for name in ("sierpinski", "snowflake", "fern"))


def test_snowflake_is_a_kronecker_power():
    cross = np.array([[0, 0.15, 0], [0.15, 0.4, 0.15], [0, 0.15, 0]])
    expected = np.kron(np.kron(cross, cross), cross)
    np.testing.assert_allclose(invariant_measure(SNOWFLAKE, 27), expected, atol=1e-12)


def test_sierpinski_is_pascals_triangle_with_y_upwards():
    y, x = np.mgrid[63:-1:-1, :64]
    np.testing.assert_array_equal(attractor_picture(SIERPINSKI, 64), x & y == 0)
    np.testing.assert_allclose(invariant_measure(SIERPINSKI, 64), (x & y == 0) / 3**6, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_upright_step_shares_mass_by_area(seed):
    random = np.random.default_rng(seed)
    picture, scaling = random.random((11, 17)), random.uniform(-0.9, 0.9, 2)
    offset = random.random(2) * (1 - np.abs(scaling)) - np.minimum(scaling, 0)

    def overlaps(cells, s, d):
        ends = np.sort(
            [s * np.arange(cells) + d * cells, s * np.arange(1, cells + 1) + d * cells], 0
        )
        target = np.arange(cells)[:, None]
        return np.maximum(np.minimum(ends[1], target + 1) - np.maximum(ends[0], target), 0) / abs(s)

    across, up = overlaps(17, scaling[0], offset[0]), overlaps(11, scaling[1], offset[1])
    expected = (up @ picture[::-1] @ across.T)[::-1] / picture.sum()
    found = markov_operator(IFS([AffineMap(scaling, offset)]), picture, UNIT_SQUARE)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("name", EXAMPLES)
def test_markov_operator_and_chaos_game_agree(name):
    smooth = invariant_measure(EXAMPLES[name], 108)
    random = chaos_game(EXAMPLES[name], 108, points=300_000)
    assert smooth.sum() == pytest.approx(1) and random.sum() == pytest.approx(1)
    assert np.abs(pooled(smooth, 9) - pooled(random, 9)).sum() < 0.04


def test_chaos_game_is_seeded():
    first, again, other = (chaos_game(FERN, 32, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_window_crops_the_same_measure():
    part = invariant_measure(SNOWFLAKE, (9, 18), (0, 1 / 3, 2 / 3, 2 / 3))
    np.testing.assert_allclose(part, invariant_measure(SNOWFLAKE, 27)[9:18, :18], atol=1e-9)


def test_bounds_and_default_window():
    np.testing.assert_allclose(FERN.bounds, [[-2.1820, 0], [2.6558, 9.9983]], atol=5e-3)
    assert default_window(EXAMPLES["stroke"]) == UNIT_SQUARE
    assert default_window(FERN).top > 9.9983


def test_a_single_point_is_drawn():
    assert invariant_measure(IFS([AffineMap(0.0, [3, 4])]), 5)[2, 2] == pytest.approx(1)


def test_pooling_shares_pixels_by_area():
    mass = np.random.default_rng(0).random((7, 5))
    expected = mass.repeat(3, 0).repeat(2, 1).reshape(3, 7, 2, 5).sum(axis=(1, 3)) / 6
    np.testing.assert_allclose(pooled(mass, (3, 2)), expected)


def test_grey_levels():
    assert to_grey([[0, 1, 4]], bits=8, gamma=2).tolist() == [[0, 128, 255]]
    assert to_grey([[0, 1, 5]]).tolist() == [[0, 13107, 65535]]


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda: IFS([]), "needs one"),
        (lambda: IFS.homogeneous(0.5, [0, 1], [1, -1]), "negative"),
        (lambda: invariant_measure(IFS.homogeneous(0.5, [0, 1])), "two dimensions"),
        (lambda: invariant_measure(IFS.homogeneous(2, [[0, 0], [1, 1]])), "contracts"),
        (lambda: IFS([AffineMap(0.5, [0, 0]), AffineMap(1.5, [1, 1])]).bounds, "stretches"),
        (lambda: invariant_measure(FERN, 0), "size"),
        (lambda: invariant_measure(FERN, 64, (1, 0, 0, 1)), "window"),
        (lambda: invariant_measure(FERN, 64, (0, 0, 0.01, 0.01)), "chaos game"),
        (lambda: markov_operator(FERN, np.zeros((4, 4))), "black"),
        (lambda: to_grey([[1]], gamma=0), "gamma"),
    ],
)
def test_refusals(work, cause):
    with pytest.raises(FwcodeError, match=cause):
        work()
