"""Hölder exponents from the scaling of wavelet coefficients (Vrscay 2001, section 4.3.3)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pywt
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.images.arrays import check_samples

Values = NDArray[np.float64]
SMOOTHEST = 4.0
"""The vanishing moments of CDF 9/7: no higher exponent can be told from this one."""
_ROUNDING = 1e-10  # of the samples' range
_COARSEST = 12


def holder_from_scaling(scaling: ArrayLike, dimensions: int = 2, gap: int = 1) -> Values:
    """The exponent of an attractor whose subtrees shrink by `scaling` every `gap` levels.

    This inverts eq. 98, which in d dimensions reads `scaling = 2 ** -(exponent + d / 2)`.

    >>> float(holder_from_scaling(0.5, dimensions=1))
    0.5
    """
    with np.errstate(divide="ignore"):
        return -np.log2(np.abs(np.asarray(scaling, np.float64))) / gap - dimensions / 2


def holder_exponents(samples: Any, *, finest: int = 2, coarsest: int = 5) -> NDArray[np.float32]:
    """The local Hölder exponent at each sample of a signal or a grey image.

    At each level, take the largest coefficient whose wavelet lies over the sample. The one
    scaling that best carries each of these to the next finer gives the exponent, by eq. 98.
    A step has 0, a kink 1, and white noise `-dimensions / 2`.

    Parameters
    ----------
    finest, coarsest : int
        The levels to fit, counted from the samples: level j sees details of 2**j samples.
        Level 1 is left out by default because sampling distorts it.
    """
    values = check_samples(samples, "signal").astype(np.float64)
    if values.ndim not in (1, 2):
        raise FwcodeError(f"expected a 1-D signal or one 2-D plane, not shape {values.shape}")
    whole = all(isinstance(level, int | np.integer) for level in (finest, coarsest))
    if not (whole and 1 <= finest < coarsest <= _COARSEST):
        raise FwcodeError(
            f"levels must be whole numbers with 1 <= finest < coarsest <= {_COARSEST}, "
            f"not {finest} and {coarsest}"
        )
    shape, values = values.shape, np.atleast_1d(values.squeeze())
    values /= np.abs(values).max() or 1.0
    values = (values - values.min()) / (np.ptp(values) or 1.0)
    offsets = np.arange(finest, coarsest + 1) - (finest + coarsest) / 2
    slope, flat = np.zeros(values.shape), np.zeros(values.shape, bool)
    for level, largest in enumerate(_largest_coefficients(values, coarsest), start=1):
        if level >= finest:
            flat |= largest < _ROUNDING * 2**level
            slope += offsets[level - finest] * np.log2(np.maximum(largest, _ROUNDING))
        progress.report("measuring regularity", level / coarsest)
    scaling = 2 ** (-slope / (offsets @ offsets))
    exponents = np.minimum(holder_from_scaling(scaling, values.ndim), SMOOTHEST)
    return np.where(flat, SMOOTHEST, exponents).astype(np.float32).reshape(shape)


def _largest_coefficients(low: Values, levels: int) -> Iterator[Values]:
    """Fine to coarse, from the transform at every shift, so that no position is favoured."""
    wavelet = pywt.Wavelet("bior4.4")
    filters = [np.trim_zeros(np.array(taps)) for taps in (wavelet.dec_lo, wavelet.dec_hi)]
    for level in range(levels):
        bands = [low]
        for axis in range(low.ndim):
            bands = [_filtered(band, taps, axis, 1 << level) for band in bands for taps in filters]
        low, *details = bands
        magnitudes = np.sqrt(sum(detail * detail for detail in details))
        yield ndimage.maximum_filter(magnitudes, (2 << level) + 1, mode="mirror")


def _filtered(values: Values, taps: Values, axis: int, spacing: int) -> Values:
    """Correlate along an axis with taps `spacing` samples apart, mirrored at the ends."""
    values, reach = np.moveaxis(values, axis, 0), len(taps) // 2 * spacing
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "reflect")
    total = np.zeros_like(values)
    for index, tap in enumerate(taps):
        total += tap * padded[index * spacing :][: len(values)]
    return np.moveaxis(total, 0, axis)
