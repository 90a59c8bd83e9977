"""Warns where a target, or the lack of one, will not give what the user meant."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.outliers import outliers_in
from fwcode.codecs.layers.source import FAR_FENCE
from fwcode.codecs.layers.target import error_at
from fwcode.core.errors import warn
from fwcode.images.holes import Mask
from fwcode.images.psnr import mean_square_error, peak_of_data, range_of

_NAME_THE_PEAK = "if that is not meant, give their full scale with --peak (peak=)"
_UNUSED_BITS = 2
_RUINOUS_ERROR = 0.1  # of the spread
# A result is far from its input below this PSNR, or if it misses this much of the variance.
_LEAST_PSNR, _MOST_VARIANCE_MISSED = 18.0, 0.4
_UNSEEN_PSNR = 35.0


def warn_of_peak(samples: NDArray[Any], not_data: Mask | None, psnr: float) -> None:
    """Where the peak that a PSNR is taken against lies far above the picture."""
    if samples.itemsize == 1:
        return
    peak = peak_of_data(samples, not_data)
    if samples.dtype.kind == "f" and outliers_in(samples, not_data, FAR_FENCE) is not None:
        warn(f"a few far samples set the peak that the PSNR is taken against; {_NAME_THE_PEAK}")
        return
    low, high = range_of(samples, not_data)
    is_small = samples.dtype.kind != "f" and max(high, 0) - min(low, 0) < peak / 2**_UNUSED_BITS
    is_drowned = high - low < min(peak / 2**_UNUSED_BITS, error_at(psnr, peak) / _RUINOUS_ERROR)
    if high > low and (is_small or is_drowned):
        warn(
            f"the PSNR is taken against a peak of {peak:.10g}, and the samples use a small part "
            f"of that range; {_NAME_THE_PEAK}"
        )


def warn_if_far(
    codec: str, samples: NDArray[Any], decoded: NDArray[Any], not_data: Mask | None
) -> None:
    """Where a codec, left to choose the quality, has lost the picture."""
    low, high = range_of(samples, not_data)
    if decoded.shape != samples.shape or not 0 < high - low < math.inf:
        return
    span = 255.0 if samples.dtype == np.uint8 else high - low
    error = mean_square_error(samples, decoded, not_data, span)
    psnr = -10 * math.log10(error) if error else math.inf
    variance = np.var((samples if not_data is None else samples[~not_data]) / np.float64(span))
    if psnr < _LEAST_PSNR or (psnr < _UNSEEN_PSNR and error > _MOST_VARIANCE_MISSED * variance):
        warn(
            f"the result of {codec} is far from its input ({psnr:.1f} dB); "
            "give a target such as --psnr (psnr=), or use another codec"
        )
