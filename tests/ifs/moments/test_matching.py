import numpy as np
import pytest
from scipy import optimize

from fwcode import FwcodeError
from fwcode.ifs.measures import EXAMPLES, IFS
from fwcode.ifs.moments import (
    MomentTable,
    admissible_scalings,
    exact_moments,
    fit_moments,
    match_moments,
    moment_distance,
    picture_moments,
    recover_from_moments,
)
from fwcode.ifs.moments.overdetermined import MomentError

SNOWFLAKE, STROKE = (exact_moments(EXAMPLES[name]) for name in ("snowflake", "stroke"))


@pytest.mark.parametrize(
    ("moments", "axis", "count", "expected"),
    [
        (SNOWFLAKE, 0, 2, [(0, 17 / 23)]),
        (SNOWFLAKE, 1, 3, [(0, 1 / 3)]),
        (STROKE, 0, 4, [(0, 0.57862)]),
        (STROKE, 1, 5, [(0, 0.46470)]),
        (STROKE, 0, 6, [(0, 0.39602), (0.539955, 0.544190)]),
        (STROKE, 1, 7, [(0, 0.29208), (0.409949, 0.410133)]),
    ],
)
def test_admissible_ranges(moments, axis, count, expected):
    np.testing.assert_allclose(admissible_scalings(moments, axis, count), expected, atol=1e-5)


def test_table_1b():
    match = match_moments(SNOWFLAKE, (3, 3), 0.25)
    np.testing.assert_allclose(match.displacements[:3, 1], [0.034275, 0.375, 0.715725], atol=1e-6)
    p = match.probabilities[[4, 1, 0]]
    np.testing.assert_allclose(p, [0.402906, 0.147134, 0.002140], atol=1e-6)


@pytest.mark.parametrize("order", [(1, 1), (2, 2), (3, 2), (2, 4)])
def test_a_match_has_the_moments_of_region_r(camera, order):
    moments, (n1, n2) = picture_moments(camera[::8, ::8], 8), order
    error = np.abs(exact_moments(match_moments(moments, order), 8).raw - moments.raw)
    assert max(error[:n1, :n2].max(), error[: 2 * n1, 0].max(), error[0, : 2 * n2].max()) < 1e-9


def test_invalid_matches_are_refused():
    assert len(match_moments(STROKE, (4, 4), (0.568, 0.29))) == 16
    with pytest.raises(FwcodeError, match=r"negative probability, -0\.0014"):
        match_moments(STROKE, (4, 4), (0.57, 0.29))
    with pytest.raises(FwcodeError, match=r"displacement of 1\.1"):
        match_moments(STROKE, (5, 5), (0.57, 0.29))
    with pytest.raises(FwcodeError, match="no 4 real displacements"):
        match_moments(SNOWFLAKE, (4, 4), 0.5)
    with pytest.raises(FwcodeError, match="up to order 19"):
        match_moments(SNOWFLAKE, (10, 2))


@pytest.mark.parametrize(
    ("system", "order"),
    [
        (EXAMPLES["stroke"], 18),
        (EXAMPLES["snowflake"], 12),
        # Both its marginals are uniform, and so suggest a scaling of 1/2.
        (IFS.homogeneous(1 / 3, np.array([[0, 1], [1, 0], [2, 2]]) / 3), 10),
    ],
)
def test_recovery_from_exact_moments(system, order):
    found = recover_from_moments(exact_moments(system, order))
    assert len(found) == len(system) and found.scaling == pytest.approx(system.scaling, abs=1e-9)
    rising = np.lexsort(system.displacements.T[::-1])
    np.testing.assert_allclose(found.displacements, system.displacements[rising], atol=1e-7)
    np.testing.assert_allclose(found.probabilities, system.probabilities[rising], atol=1e-7)


def test_recovery_from_moments_about_the_origin():
    found = recover_from_moments(MomentTable(STROKE.raw))
    np.testing.assert_allclose(found.probabilities, EXAMPLES["stroke"].probabilities, atol=1e-3)


def test_the_fern_has_no_homogeneous_moments():
    with pytest.raises(FwcodeError, match="no homogeneous IFS"):
        recover_from_moments(exact_moments(EXAMPLES["fern"], 10))


@pytest.mark.parametrize("objective", ["mu", "nu"])
def test_gradients_are_those_of_the_objectives(objective):
    error, point = (
        MomentError(STROKE, (3, 2), objective, 8),
        np.random.default_rng(0).random(13) / 2,
    )
    numeric = optimize.approx_fprime(point, lambda at: error(at)[0])
    np.testing.assert_allclose(error(point)[1], numeric, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("objective", ["mu", "nu"])
def test_overdetermined_fit(objective):
    start = match_moments(SNOWFLAKE, (3, 3), 0.3)
    found = fit_moments(SNOWFLAKE, (3, 3), objective=objective, start=start).pruned(1e-3)
    assert len(found) == 5 and found.scaling == pytest.approx((1 / 3, 1 / 3), abs=1e-3)
    rough = fit_moments(STROKE, (3, 3), objective=objective)
    assert moment_distance(exact_moments(rough, 9), STROKE) < 2e-4
    assert 0 <= rough.displacements.min() <= rough.displacements.max() <= 1
