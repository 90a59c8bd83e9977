"""Between samples of any type and small whole numbers, exactly, for lossless wavelet coding."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.container import inflate
from fwcode.core.errors import DamagedFileError
from fwcode.images.colour import Planes

MOST_VALUES = 1 << 16
"""With more, the coefficients would outgrow the whole numbers that float32 holds."""


def ordered_keys(samples: NDArray[Any]) -> NDArray[Any]:
    """Unsigned integers in the samples' own order, one for each pattern of bits."""
    keys = samples.view(f"u{samples.itemsize}")
    top = keys.dtype.type(1 << 8 * samples.itemsize - 1)
    if samples.dtype.kind == "f":
        return np.where(keys >= top, ~keys, keys | top)
    return keys ^ top if samples.dtype.kind == "i" else keys


def samples_of(keys: NDArray[Any], dtype: np.dtype) -> NDArray[Any]:
    """Undo `ordered_keys`."""
    top = keys.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "f":
        return np.where(keys >= top, keys ^ top, ~keys).view(dtype)
    return (
        keys != 0 if dtype.kind == "b" else (keys ^ top if dtype.kind == "i" else keys).view(dtype)
    )


def used_keys(keys: NDArray[Any]) -> NDArray[Any]:
    if keys.itemsize > 2:
        return np.unique(keys)
    used = np.zeros(1 << 8 * keys.itemsize, bool)
    used[keys] = True
    return np.flatnonzero(used).astype(keys.dtype)


def to_integer_planes(samples: NDArray[Any]) -> tuple[Planes, bytes]:
    """Each sample's rank among the values in use, as luma and two differences, and the values."""
    keys = ordered_keys(samples)
    used = used_keys(keys)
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
    gaps = np.diff(used, prepend=used.dtype.type(0)).astype(used.dtype.newbyteorder("<"))
    return planes, zlib.compress(gaps.tobytes(), 9)


def from_integer_planes(planes: Planes, values: bytes, dtype: np.dtype) -> NDArray[Any]:
    """Undo `to_integer_planes`, using up the planes."""
    gaps = inflate(values, MOST_VALUES * dtype.itemsize)
    if not gaps or len(gaps) % dtype.itemsize:
        raise DamagedFileError("its list of sample values is not valid")
    used = np.cumsum(np.frombuffer(gaps, f"<u{dtype.itemsize}"), dtype=f"u{dtype.itemsize}")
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
