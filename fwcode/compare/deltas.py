"""Bjøntegaard deltas between two rate-distortion curves, interpolated by PCHIP."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError

Points = Iterable[tuple[float, float]]
SMALL_OVERLAP = 0.5
_USUAL_POINTS = 4
_LOG_RATE, _QUALITY = 0, 1


@dataclass(frozen=True)
class Delta:
    """A mean difference between two curves, or the reason why there is none."""

    value: float | None
    overlap: float | None = None
    """The range that both curves cover, as a share of the range that either covers."""
    reason: str = ""
    """Why `value` is None."""
    warning: str = ""
    """Why `value` deserves less trust than usual."""


class _UnusableCurveError(Exception):
    pass


def bd_rate(anchor: Points, tested: Points) -> Delta:
    """The mean change in file size at equal quality, in percent: negative is better.

    Parameters
    ----------
    anchor, tested : iterable of (rate, quality)
        In any order, with quality in dB. A point at which quality fails to rise with rate is left
        out, with a warning.

    Returns
    -------
    Delta
        Its `value` and `overlap`; the `reason` if there is no value, and any `warning`.

    Examples
    --------
    >>> anchor = [(0.25, 28), (0.5, 31), (1, 34), (2, 37)]
    >>> round(bd_rate(anchor, [(0.8 * rate, quality) for rate, quality in anchor]).value)
    -20
    """
    gap = _mean_gap(anchor, tested, _QUALITY)
    if gap.value is None:
        return gap
    return Delta(100 * math.expm1(gap.value), gap.overlap, warning=gap.warning)


def bd_psnr(anchor: Points, tested: Points) -> Delta:
    """The mean change in quality at equal rate, in dB: positive is better."""
    return _mean_gap(anchor, tested, _LOG_RATE)


def quality_at(points: Points, rates: list[float]) -> NDArray[np.float64]:
    """Read off a curve of two or more rates, on the same interpolation as the deltas use."""
    from scipy.interpolate import PchipInterpolator

    known = sorted({math.log(rate): quality for rate, quality in points}.items())
    return PchipInterpolator(*zip(*known, strict=True))(np.log(rates))


def _mean_gap(anchor: Points, tested: Points, axis: int) -> Delta:
    """The mean of tested minus anchor, over the part of `axis` that both cover."""
    from scipy.interpolate import PchipInterpolator

    warnings: list[str] = []
    try:
        curves = [_curve(anchor, "the anchor", warnings), _curve(tested, "the codec", warnings)]
    except _UnusableCurveError as reason:
        return Delta(None, reason=str(reason))
    starts, ends = (sorted(float(curve[axis, end]) for curve in curves) for end in (0, -1))
    low, high = starts[1], ends[0]
    if high <= low:
        shared = "quality" if axis == _QUALITY else "rate"
        return Delta(None, 0.0, reason=f"the curves share no range of {shared}")
    overlap = (high - low) / (ends[1] - starts[0])
    if overlap < SMALL_OVERLAP:
        warnings.append(f"small overlap: under {SMALL_OVERLAP:.0%}")
    areas = [PchipInterpolator(c[axis], c[1 - axis]).integrate(low, high) for c in curves]
    return Delta(float(areas[1] - areas[0]) / (high - low), overlap, warning="; ".join(warnings))


def _curve(points: Points, whose: str, warnings: list[str]) -> NDArray[np.float64]:
    """Rows of log rate and quality, both strictly rising."""
    try:
        given = [(math.log(rate), float(quality)) for rate, quality in points]
    except (TypeError, ValueError):
        raise FwcodeError(
            "a curve is (rate, quality) pairs of numbers, with rates over 0"
        ) from None
    if len(given) < 2:
        raise _UnusableCurveError(f"too few points: {whose} has {len(given)}, and needs 2")
    if not all(math.isfinite(rate) and quality > -math.inf for rate, quality in given):
        raise _UnusableCurveError(f"{whose} has a point that is not a number")
    # A codec at its limit writes the same file again, or an exact one: neither adds to the curve.
    usable = sorted({point for point in given if point[_QUALITY] < math.inf})
    if len(usable) < 2:
        raise _UnusableCurveError(f"{whose} saturates: its files are exact or all alike")
    if len(usable) < len(given):
        warnings.append(f"{whose} saturates: exact or repeated points are left out")
    rising = _longest_rise(usable)
    if len(rising) < len(usable):
        is_flat = len({quality for _, quality in usable}) == len(rising)
        fault = "saturates" if is_flat else "is not monotonic"
        if 2 * len(rising) <= len(usable):
            raise _UnusableCurveError(f"{whose} {fault}: quality does not rise with rate")
        warnings.append(f"{whose} {fault}: a point where quality does not rise is left out")
    if len(rising) < _USUAL_POINTS:
        warnings.append(f"{whose} has fewer than {_USUAL_POINTS} points")
    return np.array(rising).T


def _longest_rise(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The most points that rise in both rate and quality. Of two that clash, the better stays."""
    if (np.diff(points, axis=0) > 0).all():
        return points
    points = sorted(points, key=lambda point: (point[_LOG_RATE], -point[_QUALITY]))
    rises: list[list[tuple[float, float]]] = []  # the best that ends at each point
    for rate, quality in points:
        below = (
            rise for rise in rises if rise[-1][_LOG_RATE] < rate and rise[-1][_QUALITY] < quality
        )
        rises.append([*max(below, key=len, default=[]), (rate, quality)])
    return max(rises, key=len)
