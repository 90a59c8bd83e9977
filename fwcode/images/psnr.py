"""Peak signal-to-noise ratio, as every target and report in fwcode takes it."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.images.holes import Mask, hidden_colour, not_finite, union

_CHUNK = 1 << 18


def peak_of(image: NDArray[Any]) -> float:
    """The range of an integer type; for floats 1 if they lie in [0, 1], or else their spread."""
    if image.dtype.kind in "iu":
        return float(2 ** (8 * image.dtype.itemsize) - 1)
    return peak_of_data(image, _not_data(image))


def peak_of_data(samples: NDArray[Any], ignored: Mask | None) -> float:
    """`peak_of` the samples that are not `ignored`."""
    if samples.dtype.kind in "iu":
        return peak_of(samples)
    low, high = range_of(samples, ignored)
    return 1.0 if 0 <= low <= high <= 1 else (high - low or abs(high))


def range_of(samples: NDArray[Any], ignored: Mask | None) -> tuple[float, float]:
    """The least and the greatest of the samples that are not `ignored`; zeros if all are."""
    data = samples if ignored is None else samples[~ignored]
    return (float(data.min()), float(data.max())) if data.size else (0.0, 0.0)


def check_peak(peak: float | None) -> None:
    is_number = isinstance(peak, numbers.Real) and not isinstance(peak, bool)
    if peak is not None and not (is_number and 0 < peak < math.inf):
        raise FwcodeError(f"peak must be a positive number, not {peak!r}")


def psnr(original: NDArray[Any], decoded: NDArray[Any], *, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB, over all channels.

    Samples of the original that are not data take no part: NaN, infinities, the masked ones of a
    masked array, and colour under zero alpha.

    Parameters
    ----------
    original, decoded : array
        Of one shape.
    peak : float, optional
        The value of full scale, such as 4095 for 12-bit samples in `uint16`. By default the whole
        range of an integer type; for floats 1 if they lie in [0, 1], or else their spread.

    Returns
    -------
    float
        Infinite if no sample differs.

    Examples
    --------
    >>> import fwcode, numpy as np
    >>> black = np.zeros((4, 4), np.uint16)
    >>> round(fwcode.psnr(black, black + 41, peak=4095), 1)
    40.0
    """
    check_peak(peak)
    masked = np.ma.getmaskarray(original) if np.ma.is_masked(original) else None
    original, decoded = np.asarray(original), np.asarray(decoded)
    if original.shape != decoded.shape or not original.size:
        raise FwcodeError(f"cannot compare images of shapes {original.shape} and {decoded.shape}")
    ignored = union(masked, _not_data(original))
    error = mean_square_error(original, decoded, ignored, peak or peak_of_data(original, ignored))
    return -10 * math.log10(error) if error else math.inf


def mean_square_error(
    original: NDArray[Any], decoded: NDArray[Any], ignored: Mask | None, unit: float = 1.0
) -> float:
    """Over the samples that are not `ignored`, in units that keep the squares from overflowing."""
    first, second = (a.ravel() if ignored is None else a[~ignored] for a in (original, decoded))
    total = 0.0
    for start in range(0, first.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        error = np.subtract(first[part], second[part], dtype=np.float64) / unit
        total += float(np.einsum("i,i", error, error))
    return total / max(first.size, 1)


def _not_data(image: NDArray[Any]) -> Mask | None:
    return union(not_finite(image), hidden_colour(image) if image.ndim == 3 else None)
