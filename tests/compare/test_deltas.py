import math

import bjontegaard
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwcode import FwcodeError
from fwcode.compare import bd_psnr, bd_rate

LINE = [(0.25, 28), (0.5, 31), (1, 34), (2, 37)]


@pytest.mark.parametrize("seed", range(20))
def test_deltas_agree_with_the_bjontegaard_package(seed):
    random = np.random.default_rng(seed)
    columns = []
    for count in random.integers(4, 8, 2):
        columns += [0.1 * random.uniform(1.3, 2, count).cumprod()]
        columns += [25 + random.uniform(1, 3, count).cumsum()]
    anchor, tested = list(zip(*columns[:2], strict=True)), list(zip(*columns[2:], strict=True))
    settings = {"method": "pchip", "require_matching_points": False, "min_overlap": 0}
    for ours, theirs in ((bd_rate, bjontegaard.bd_rate), (bd_psnr, bjontegaard.bd_psnr)):
        assert ours(anchor, tested[::-1]).value == pytest.approx(theirs(*columns, **settings), 1e-9)


def test_parallel_lines_in_closed_form():
    halved = [(rate / 2, quality) for rate, quality in LINE]
    rate, quality = bd_rate(LINE, halved), bd_psnr(LINE, halved)
    assert (rate.value, rate.overlap, rate.reason, rate.warning) == (pytest.approx(-50), 1, "", "")
    assert (quality.value, quality.overlap) == pytest.approx((3, 0.5))


@pytest.mark.parametrize(
    ("tested", "reason"),
    [
        ([], "too few points"),
        ([(1, 30)], "too few points"),
        ([(1, 30)] * 4, "saturates"),
        ([(1, math.inf), (2, math.inf)], "saturates"),
        ([(0.5, 33), (1, 33), (2, 33)], "saturates"),
        ([(0.5, 34), (1, 33), (2, 30)], "not monotonic"),
        ([(1, 30), (1, 34)], "not monotonic"),
        ([(1, 30), (2, math.nan)], "not a number"),
        ([(4, 40), (8, 43)], "share no range"),
    ],
)
@pytest.mark.parametrize("delta", [bd_rate, bd_psnr])
def test_a_reason_stands_in_for_nan(delta, tested, reason):
    for result in (delta(LINE, tested), delta(tested, LINE)):
        assert result.value is None
        assert reason in result.reason


@pytest.mark.parametrize(
    ("tested", "warning"),
    [
        ([(4 * rate, quality + 6) for rate, quality in LINE], "small overlap"),
        (LINE[:3], "fewer than 4 points"),
        ([*LINE, LINE[-1], (8, math.inf)], "saturates"),
        ([*LINE, (4, 37)], "saturates: a point where"),
        ([*LINE, (0.7, 30)], "not monotonic: a point where"),
        ([*LINE, (0.3, 36)], "not monotonic: a point where"),
        ([*LINE, (1, 33)], "not monotonic: a point where"),
        ([*LINE, (4, 36)], "not monotonic: a point where"),
    ],
)
def test_doubtful_values_carry_a_warning(tested, warning):
    result = bd_rate(LINE, tested)
    assert result.value == pytest.approx(0, abs=1e-9)
    assert warning in result.warning


curves = st.lists(st.tuples(st.floats(1e-4, 100), st.floats(0, 99).map(round)), max_size=4)


@given(curves, curves)
def test_every_pair_of_curves_gives_a_number_or_a_reason(anchor, tested):
    result = bd_rate(anchor, tested)
    assert bool(result.reason) if result.value is None else math.isfinite(result.value)


def test_what_is_not_a_curve_is_refused():
    with pytest.raises(FwcodeError, match="rates over 0"):
        bd_rate(LINE, [(0, 20), (1, 30)])
