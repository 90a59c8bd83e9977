"""Between samples of any type and small whole numbers, exactly, for lossless wavelet coding.

With more than `MOST_VALUES`, the coefficients would outgrow the whole numbers that float32 holds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.numbering import (
    MOST_VALUES,
    count_keys,
    deflate_keys,
    inflate_keys,
    ordered_keys,
    samples_of,
)
from fwcode.core.errors import DamagedFileError
from fwcode.images.colour import Planes


def to_integer_planes(samples: NDArray[Any]) -> tuple[Planes, bytes]:
    """Each sample's rank among the values in use, as luma and two differences, and the values."""
    keys = ordered_keys(samples)
    used, _ = count_keys(keys)
    if len(used) > 0.9 * (int(used[-1]) - int(used[0])) > 0 and used[-1] - used[0] < MOST_VALUES:
        used = np.arange(int(used[0]), int(used[-1]) + 1, dtype=used.dtype)  # few gaps: keep them
    planes = np.empty((keys.shape[2], *keys.shape[:2]), np.float32)
    for channel, plane in enumerate(planes):
        plane[:] = np.searchsorted(used, keys[..., channel])
    if len(planes) >= 3:
        red, green, blue = planes[:3]
        red -= green
        blue -= green
        green += np.floor((red + blue) / 4)
        planes[[0, 1]] = planes[[1, 0]]
    return planes, deflate_keys(used)


def from_integer_planes(planes: Planes, values: bytes, dtype: np.dtype) -> NDArray[Any]:
    """Undo `to_integer_planes`, using up the planes."""
    used = inflate_keys(values, dtype.itemsize)
    channels = list(planes)
    if len(planes) >= 3:
        green, red, blue = channels[:3]
        green -= np.floor((red + blue) / 4)
        red += green
        blue += green
        channels[:2] = red, green
    if not 0 <= planes.min() <= planes.max() < len(used):
        raise DamagedFileError("it decodes to samples that it does not list")
    return np.dstack([samples_of(used, dtype)[plane.astype(np.int32)] for plane in channels])
