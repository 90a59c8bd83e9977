import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.measures import (
    EXAMPLES,
    IFS,
    AffineMap,
    attractor_picture,
    chaos_game,
    invariant_measure,
    to_grey,
)
from fwcode.ifs.moments import (
    estimate_scaling,
    mexican_hat_transform,
    picture_moments,
    recover,
    singular_scalings,
)

SNOWFLAKE, SIERPINSKI = EXAMPLES["snowflake"], EXAMPLES["sierpinski"]
UNEQUAL = IFS.homogeneous((0.4, 0.25), [[0, 0], [0.6, 0.1], [0.25, 0.75]], [0.3, 0.45, 0.25])
SCATTERED = IFS.homogeneous(
    (0.21, 0.18),
    [[0.03, 0.08], [0.31, 0], [0.7, 0.12], [0.11, 0.41], [0.47, 0.36], [0.78, 0.5], [0.3, 0.8]],
    [1, 2, 3, 2.5, 1.5, 1, 2],
)


def assert_same_system(found, true, tolerance=0.005):
    assert found is not None and len(found) == len(true)
    nearest = np.linalg.norm(true.displacements[:, None] - found.displacements, axis=2).argmin(1)
    assert found.scaling == pytest.approx(true.scaling, abs=tolerance)
    np.testing.assert_allclose(found.displacements[nearest], true.displacements, atol=tolerance)
    np.testing.assert_allclose(found.probabilities[nearest], true.probabilities, atol=tolerance)


def test_transform_against_its_definition():
    picture = np.random.default_rng(0).random((20, 30))
    y, x = (np.mgrid[19:-1:-1, :30] + 0.5) / np.array([20, 30])[:, None, None]
    squares = ((x - 0.3) / 0.1) ** 2 + ((y - 0.8) / 0.2) ** 2
    expected = np.sum((2 - squares) * np.exp(-squares / 2) * picture) / picture.sum()
    assert mexican_hat_transform(picture, (0.3, 0.8), [0.1], [0.2]).item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("system", "size", "equal"),
    [(SNOWFLAKE, 243, True), (SIERPINSKI, 512, True), (UNEQUAL, 512, False)],
)
def test_wavelet_finds_the_scalings_and_a_fixed_point(system, size, equal):
    estimate = estimate_scaling(invariant_measure(system, size), equal=equal)
    assert estimate.scaling == pytest.approx(system.scaling, abs=0.01)
    gaps = np.linalg.norm(system.seeds() - estimate.centre, axis=1)
    assert gaps.min() < 2 / size
    assert estimate.probability == pytest.approx(system.probabilities[gaps.argmin()], abs=0.03)


def test_hankel_determinant_refines_and_counts():
    moments = picture_moments(invariant_measure(SNOWFLAKE, 243), 12)
    scaling, count, _ = singular_scalings(moments, 0, (0.31, 0.35))[0]
    assert count == 3 and scaling == pytest.approx(0.33336, abs=1e-5)


@pytest.mark.parametrize(
    ("system", "picture"),
    [
        (SNOWFLAKE, lambda: to_grey(invariant_measure(SNOWFLAKE, 256))),
        (SNOWFLAKE, lambda: to_grey(invariant_measure(SNOWFLAKE, 729), bits=8)),
        (SIERPINSKI, lambda: to_grey(invariant_measure(SIERPINSKI, 81))),
        (SIERPINSKI, lambda: np.dstack([~attractor_picture(SIERPINSKI, 128)] * 3)),
        (UNEQUAL, lambda: to_grey(invariant_measure(UNEQUAL, (150, 220)), bits=8) / 2 + 40),
        (SCATTERED, lambda: chaos_game(SCATTERED, 256)),
        (EXAMPLES["stroke"], lambda: to_grey(invariant_measure(EXAMPLES["stroke"], 256))),
    ],
)
def test_recovery(system, picture):
    found = recover(picture())
    assert_same_system(found.system, system)
    assert found.is_close


def test_no_faint_map_is_invented_beside_a_true_one():
    system = IFS.homogeneous(0.24787, [[0.243, 0.7], [0.594, 0.008], [0.15, 0.22]], [44, 18, 38])
    assert_same_system(recover(to_grey(invariant_measure(system))).system, system)


def test_the_papers_method_alone():
    found = recover(invariant_measure(SNOWFLAKE, 243))
    assert_same_system(found.first_estimate, SNOWFLAKE, 1e-4)


def test_an_axis_without_spread_takes_the_others_scaling():
    cantor = IFS.homogeneous(1 / 3, [[0, 0.3], [2 / 3, 0.3]])
    assert_same_system(recover(invariant_measure(cantor, 243)).system, cantor)


def test_other_pictures_are_told_apart(camera):
    mixed = IFS([AffineMap(0.25, [0, 0]), *UNEQUAL.maps[1:]])
    drawn = [invariant_measure(system, 128) for system in (EXAMPLES["fern"], mixed)]
    for picture in (camera[::4, ::4], np.random.default_rng(0).random((64, 64)), *drawn):
        found = recover(picture)
        assert found.system is None and found.misfit > 0.3


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (np.zeros((64, 64)), "flat"),
        (np.full((64, 64, 3), 7), "flat"),
        (np.eye(20), "too small"),
        (np.ones(100), "shape"),
        (np.full((64, 64), np.nan), "finite"),
    ],
)
def test_refusals(picture, cause):
    with pytest.raises(FwcodeError, match=cause):
        recover(picture)
