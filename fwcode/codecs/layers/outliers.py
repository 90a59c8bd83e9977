"""Finds the few samples, such as hot pixels, that lie far outside the range of the others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.images.holes import Mask, union

FAR_FENCE = 64
"""In spreads of the bulk. A sample further out would use up a codec's precision."""
_FEW = 0.002  # of the samples, at each end
_FEW_IN_A_SMALL_IMAGE = 4
_LEAST_SAMPLES = 256
_MOST_SAMPLED, _QUICKLY_SAMPLED = 1 << 20, 1 << 15
_GLANCED_AT, _SAFE_SHARE = 1 << 12, 1 / 8  # samples; of the fence
_NARROW_SPAN = 1 << 15
_FILL_VALUE_GAP = 4  # spreads, between a much repeated extreme and the rest
_LEAST_REST = 0.05


def outliers_in(
    samples: NDArray[Any], ignored: Mask | None, fence: float, sampled: int = _MOST_SAMPLED
) -> Mask | None:
    """Those that lie over `fence` times the spread of the bulk away from it.

    The bulk is found from about so many `sampled` ones.
    """
    if samples.itemsize == 1:
        return None
    data = samples.ravel() if ignored is None else samples[~ignored]
    if data.size < _LEAST_SAMPLES:
        return None
    least, most = float(data.min()), float(data.max())
    low, high = _bulk_of(np.sort(data[:: (data.size // _GLANCED_AT) | 1]))
    if max(low - least, most - high) < _SAFE_SHARE * fence * (high - low):
        return None  # spares most arrays a long sort
    low, high = _bulk_of(np.sort(data[:: (data.size // sampled) | 1]))
    if not (reach := fence * (high - low)):
        return None
    if low - reach <= least and most <= high + reach:
        return None
    far = (samples < np.float64(low - reach)) | (samples > np.float64(high + reach))
    return union(far if ignored is None else far & ~ignored)


def costly_outliers(samples: NDArray[Any], ignored: Mask | None, steps: float) -> Mask | None:
    """For bounded coding of samples that span so many steps. A narrow span costs nothing."""
    if steps < _NARROW_SPAN:
        return None
    return outliers_in(samples, ignored, FAR_FENCE, _QUICKLY_SAMPLED)


def _bulk_of(ordered: NDArray[Any]) -> tuple[float, float]:
    """The range of all but a few, and but for a fill value that nobody declared."""
    low, high = _trimmed(ordered)
    for rest in (ordered[ordered > ordered[0]], ordered[ordered < ordered[-1]]):
        if len(rest) >= max(_LEAST_REST * len(ordered), _LEAST_SAMPLES):
            start, end = _trimmed(rest)
            if max(start - low, high - end) > _FILL_VALUE_GAP * (end - start) > 0:
                return start, end
    return low, high


def _trimmed(ordered: NDArray[Any]) -> tuple[float, float]:
    few = max(int(_FEW * len(ordered)), _FEW_IN_A_SMALL_IMAGE)
    return float(ordered[few]), float(ordered[-1 - few])
