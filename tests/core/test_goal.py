import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwcode import FwcodeError, Goal
from fwcode.core.goal import byte_budget, check_target


def goal(max_bytes=None, psnr=None):
    return Goal(max_bytes, psnr, lambda data: 10 * math.log10(len(data)), lambda n: n + 20, 10_000)


def power_law(power, calls=None):
    def encode_at(step):
        if calls is not None:
            calls.append(step)
        return bytes(int(min(1e4 / step**power, 1e6)) + 5)

    return encode_at


@given(st.integers(300, 50_000), st.floats(0.5, 2), st.floats(0.01, 100))
def test_a_size_is_met_from_below_in_few_trials(size, power, start):
    calls = []
    payload = goal(max_bytes=size).search(power_law(power, calls), start, 1e-4, 1e6)
    assert 0.98 * size <= len(payload) <= size
    assert len(calls) <= 10


@given(st.floats(25, 50), st.floats(0.01, 100))
def test_a_quality_is_met_from_above(psnr, start):
    payload = goal(psnr=psnr).search(power_law(1), start, 1e-4, 1e6)
    assert psnr <= 10 * math.log10(len(payload)) <= psnr + 0.05


def test_a_jump_in_size_gives_the_side_that_fits():
    payload = goal(max_bytes=500).search(lambda step: bytes(900 if step < 3 else 100), 1, 0.1, 99)
    assert len(payload) == 100


def test_the_smallest_rate_that_an_error_names_is_enough():
    with pytest.raises(FwcodeError, match="smallest possible") as refusal:
        goal(max_bytes=3).search(power_law(1), 1, 1e-4, 1e6)
    assert byte_budget(float(re.search(r"is ([\d.]+) bpp", str(refusal.value))[1]), 10_000) == 25


def test_too_high_a_quality_names_the_highest():
    with pytest.raises(FwcodeError, match=r"highest possible is 40\.00"):
        goal(psnr=70).search(power_law(1), 5, 1, 1e6)


@given(st.floats(1e-3, 50), st.integers(1, 10**7))
def test_a_budget_never_exceeds_its_rate(bpp, pixels):
    size = byte_budget(bpp, pixels)
    assert 8 * size / pixels <= bpp < 8 * (size + 1.001) / pixels


@pytest.mark.parametrize(
    "target",
    [
        (1, 30, False),
        (1, None, True),
        (0, None, False),
        (math.nan, None, False),
        (None, "9", False),
    ],
)
def test_bad_targets(target):
    with pytest.raises(FwcodeError):
        check_target(*target)
