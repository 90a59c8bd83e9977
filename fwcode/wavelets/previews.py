"""A low band as a picture of the whole image at a smaller size."""

import math

import numpy as np
from numpy.typing import NDArray

from fwcode.core.preview import shrink


def preview_of(
    lows: NDArray[np.float32], size: tuple[int, int], depth: int, reduce: int
) -> NDArray[np.float32]:
    """Planes of `size` over `reduce`, from their CDF 9/7 `lows` after `depth` levels.

    A low band's sample lies on the first pixel of the square that it stands for, and a preview's
    in the middle. So the band is moved by nearly half a sample, and then shrunk if need be.
    """
    for axis, side in enumerate(size, 1):
        splits = min(depth, (side - 1).bit_length())  # a side of one is not split
        lows = _moved(lows, axis, (1 - 0.5**splits) / 2, math.sqrt(0.5**splits))
    return np.stack([shrink(plane, reduce >> depth) for plane in lows])


def _moved(planes: NDArray[np.float32], axis: int, by: float, gain: float) -> NDArray[np.float32]:
    """Samples from `by` further along an axis, by a Catmull-Rom spline."""
    rest, count = 1 - by, planes.shape[axis]
    outer = -by * rest / 2
    weights = (
        outer * rest,
        rest + by * rest * (1 - 1.5 * by),
        by + by * rest * (1 - 1.5 * rest),
        outer * by,
    )
    moved = np.zeros_like(planes)
    for offset, weight in enumerate(weights, -1):
        neighbours = planes.take(np.arange(count) + offset, axis, mode="clip")
        moved += np.float32(gain * weight) * neighbours
    return moved
