"""Grey maps of fuzzy sets, and the four conditions on them (Cabrelli et al. 1992, section 2.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats, finite_array

GreyFunction = Callable[[Floats], Floats]
ROUNDING = 1e-9  # grey levels this close count as equal
_PROBES = np.linspace(0, 1, 1025)
_SMALLEST_JUMP = 1e-3


@dataclass(frozen=True, init=False, eq=False)
class StepMap:
    """A staircase that is `values[k]` from `thresholds[k]` on, and 0 below the first.

    >>> StepMap([0.5, 0.75], [0.2, 1])([0.4, 0.5, 0.8]).tolist()
    [0.0, 0.2, 1.0]
    """

    thresholds: Floats
    values: Floats

    def __init__(self, thresholds: ArrayLike, values: ArrayLike) -> None:
        edges, heights = finite_array(thresholds, "thresholds"), finite_array(values, "values")
        if edges.ndim != 1 or edges.shape != heights.shape or (np.diff(edges) <= 0).any():
            raise FwcodeError("give increasing thresholds, and one value for each")
        self.__dict__.update(thresholds=edges, values=heights)

    def __call__(self, levels: ArrayLike) -> Floats:
        steps = self.thresholds.searchsorted(np.asarray(levels, np.float64), "right")
        return np.append(0.0, self.values)[steps]


def check_conditions(grey_maps: Sequence[GreyFunction]) -> None:
    """Refuse grey maps that would take a normal, upper semicontinuous set out of that class."""
    for number, grey in enumerate(grey_maps, 1):
        if fault := _fault(grey):
            raise FwcodeError(f"grey map {number} {fault}")
    if max(grey(_PROBES)[-1] for grey in grey_maps) < 1 - ROUNDING:
        raise FwcodeError("one grey map at least must take 1 to 1, or the attractor fades away")


def _fault(grey: GreyFunction) -> str | None:
    try:
        values = np.asarray(grey(_PROBES.copy()), np.float64).reshape(_PROBES.shape)
    except (TypeError, ValueError):
        return "must take and give arrays; write it with NumPy, or wrap it in np.vectorize"
    if not np.all((values >= -ROUNDING) & (values <= 1 + ROUNDING)):
        return "must keep its values within [0, 1]"
    if values[0] > ROUNDING:
        return f"must take 0 to 0, not to {values[0]:.6g}"
    if (falls := np.flatnonzero(np.diff(values) < -ROUNDING)).size:
        return f"must not decrease, but does after {_PROBES[falls[0]]:.4g}"
    if (place := _left_continuous_jump(grey)) is not None:
        return f"must be right continuous, but jumps just after {place:.6g}; use >= rather than >"
    return None


def _left_continuous_jump(grey: GreyFunction) -> float | None:
    """Narrow each jump to two adjacent floats. The rounder of the two is where it was meant."""

    def value(bits: NDArray[np.int64]) -> Floats:
        return np.asarray(grey(bits.view(np.float64).copy()), np.float64)

    low, high = _PROBES[:-1].view(np.int64), _PROBES[1:].view(np.int64)
    while (high - low).max() > 1:
        middle = low + (high - low) // 2
        left, centre, right = map(value, (low, middle, high))
        goes_left = centre - left > right - centre
        low, high = np.where(goes_left, low, middle), np.where(goes_left, middle, high)
    before, after = low.view(np.float64), high.view(np.float64)
    jumps = value(high) - value(low) > _SMALLEST_JUMP
    late, prompt = (jumps & (side.round(9) == side) for side in (before, after))
    # By majority, because rounding shifts a few steps of a map such as floor(100 t) / 100.
    return float(before[late][0]) if late.sum() > prompt.sum() else None
