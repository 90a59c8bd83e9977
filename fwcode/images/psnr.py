"""Peak signal-to-noise ratio, as every target and report in fwcode takes it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError

_CHUNK = 1 << 18


def peak_of(image: NDArray[Any]) -> float:
    """The range of an integer type; for floats 1 if they lie in [0, 1], or else their spread."""
    if image.dtype.kind in "iu":
        return float(2 ** (8 * image.dtype.itemsize) - 1)
    low, high = float(image.min()), float(image.max())
    return 1.0 if 0 <= low <= high <= 1 else (high - low or abs(high))


def psnr(original: NDArray[Any], decoded: NDArray[Any]) -> float:
    """PSNR in dB over all channels; infinite for equal images."""
    original, decoded = np.asarray(original), np.asarray(decoded)
    if original.shape != decoded.shape or not original.size:
        raise FwcodeError(f"cannot compare images of shapes {original.shape} and {decoded.shape}")
    first, second, peak, total = original.ravel(), decoded.ravel(), peak_of(original), 0.0
    for start in range(0, first.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        error = np.subtract(first[part], second[part], dtype=np.float64) / peak
        total += float(np.einsum("i,i", error, error))
    return -10 * math.log10(total / first.size) if total else math.inf
