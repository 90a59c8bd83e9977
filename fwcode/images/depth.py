"""Between a file's own levels, from 0 to its maxval, and samples that fill their type."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def full_scale(levels: NDArray[Any], maxval: int) -> NDArray[Any]:
    """Stretch 0..maxval over the smallest unsigned type that holds it. No two levels merge."""
    dtype = np.min_scalar_type(maxval)
    top = np.iinfo(dtype).max
    if maxval == top:
        return levels.astype(dtype, copy=False)
    if dtype.itemsize > 2:
        return np.rint(levels * (top / maxval)).astype(dtype)
    table = (np.arange(maxval + 1, dtype=np.int64) * top + maxval // 2) // maxval
    return table.astype(dtype)[levels.view(np.uint8) if levels.dtype == bool else levels]


def nearest_levels(samples: NDArray[Any], maxval: int) -> NDArray[Any]:
    """Undo `full_scale`."""
    return np.rint(samples * (maxval / np.iinfo(samples.dtype).max)).astype(samples.dtype)


def on_levels(samples: NDArray[Any], maxval: int) -> NDArray[Any]:
    """The nearest samples that a file with this maxval holds."""
    if samples.itemsize > 2:
        return full_scale(nearest_levels(samples, maxval), maxval)
    every = np.arange(np.iinfo(samples.dtype).max + 1, dtype=samples.dtype)
    return full_scale(nearest_levels(every, maxval), maxval)[samples]


def suits(maxval: int, dtype: np.dtype) -> bool:
    """Whether `full_scale` stretches such levels into this type."""
    return dtype == np.min_scalar_type(maxval) and maxval < np.iinfo(dtype).max


def true_maxval(samples: NDArray[Any], maxval: int | None) -> int | None:
    """`maxval`, if the samples are its levels stretched; otherwise None."""
    if maxval and suits(maxval, samples.dtype) and (on_levels(samples, maxval) == samples).all():
        return maxval
    return None


def bits_of(maxval: int | None) -> int | None:
    """The bits that have just this many levels, if any do."""
    return maxval.bit_length() if maxval and (maxval + 1).bit_count() == 1 else None
