"""Exact coding in reversible wavelets, of samples of any type as small whole numbers.

With more than `MOST_VALUES`, the coefficients would outgrow the whole numbers that float32 holds.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.pixel.numbering import (
    MOST_VALUES,
    count_keys,
    deflate_keys,
    inflate_keys,
    ordered_keys,
    samples_of,
)
from fwcode.codecs.planes import PlaneCodec, channels_of
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError
from fwcode.images.colour import Planes


@dataclass(frozen=True)
class ExactWavelets:
    dtype: np.dtype
    values: bytes
    """Those that the samples use, deflated. The stream has their ranks."""
    stream: Stream

    @classmethod
    def encode(cls, samples: NDArray[Any], model: Model) -> Self:
        planes, values = to_integer_planes(samples)
        stream, _ = Stream.encode(Pyramid.of(planes, exact=True), model)
        return cls(samples.dtype, values, stream)

    def to_bytes(self) -> bytes:
        return sized(self.values) + self.stream.to_bytes()

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader, shape = Reader(data), (channels_of(header), header.shape[0], header.shape[1])
        return cls(header.dtype, reader.sized(), Stream.read(reader.rest(), shape, exact=True))

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return from_integer_planes(self.stream.decode(), self.values, self.dtype)

    def describe(self) -> dict[str, Any]:
        return {"coder": "wavelets", "lossless": True} | self.stream.describe()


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
