"""Previews: an image at a half, a quarter... of each side."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError


def check_reduce(reduce: int) -> int:
    """`reduce` as a plain power of two."""
    is_whole = isinstance(reduce, numbers.Integral) and not isinstance(reduce, bool)
    if not (is_whole and reduce >= 1 and int(reduce).bit_count() == 1):
        raise FwcodeError(f"reduce must be 1, 2, 4, 8 or another power of two, not {reduce!r}")
    return int(reduce)


def reduced_side(side: int, reduce: int) -> int:
    """What is left of a side: its share, rounded up."""
    return -(-side // reduce)


def shrink(image: NDArray[Any], reduce: int) -> NDArray[Any]:
    """The mean of each square of `reduce` pixels a side, in the image's own type."""
    if reduce == 1:
        return image
    means = _block_means(_block_means(image, reduce).swapaxes(0, 1), reduce).swapaxes(0, 1)
    return np.ascontiguousarray(means if image.dtype.kind == "f" else np.rint(means), image.dtype)


def _block_means(rows: NDArray[Any], size: int) -> NDArray[np.float64]:
    size = min(size, len(rows))
    sums = np.zeros((reduced_side(len(rows), size), *rows.shape[1:]))
    for offset in range(size):
        members = rows[offset::size]
        sums[: len(members)] += np.divide(members, size, dtype=np.float64)  # cannot overflow
    sums[-1] *= size / (len(rows) % size or size)
    return sums
