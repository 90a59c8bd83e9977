"""The samples that a file keeps apart from the codec, and exactly: nodata, NaN and outliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.bitmap import pack_mask, read_mask
from fwcode.core.binary import Reader, sized, varint
from fwcode.core.errors import DamagedFileError
from fwcode.images.holes import Mask

_RUN_LENGTH = np.dtype("<u4")


@dataclass(frozen=True)
class Exceptions:
    """Arrays here have shape (frames, H, W, C)."""

    where: Mask | None
    samples: NDArray[Any]
    """Only those at `where` count."""
    guard: NDArray[Any]
    """The nodata value and what any other sample becomes if it decodes to that; or empty."""

    def restore(self, decoded: NDArray[Any]) -> NDArray[Any]:
        if len(self.guard):
            decoded = np.where(decoded == self.guard[0], self.guard[1], decoded)
        return decoded if self.where is None else np.where(self.where, self.samples, decoded)

    def viewed(self, view: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        """The exceptions of a part of the array, or of the array at another size."""
        if self.where is None:
            return self
        return replace(self, where=view(self.where), samples=view(self.samples))

    def to_bytes(self) -> bytes:
        guard = sized(_little_endian(self.guard))
        if self.where is None:
            return guard
        values = self.samples[self.where]
        patterns = values.view(f"u{values.itemsize}")  # NaN does not equal itself
        starts = np.flatnonzero(np.r_[True, patterns[1:] != patterns[:-1]])
        lengths = np.diff(starts).astype(_RUN_LENGTH).tobytes()  # the last run takes the rest
        runs = varint(len(starts)) + lengths + _little_endian(values[starts])
        return guard + runs + pack_mask(self.where)

    @classmethod
    def read(cls, data: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Self:
        reader = Reader(data)
        if len(guard := reader.sized()) not in (0, 2 * dtype.itemsize):
            raise DamagedFileError("its nodata value is not valid")
        samples = np.zeros(shape, dtype)
        if reader.at_end:
            return cls(None, samples, _samples_in(guard, dtype))
        count = max(reader.varint(), 1)
        lengths = np.frombuffer(reader.take((count - 1) * _RUN_LENGTH.itemsize), _RUN_LENGTH)
        values = _samples_in(reader.take(count * dtype.itemsize), dtype)
        where = read_mask(reader.rest(), shape)
        if (last := np.count_nonzero(where) - int(lengths.sum())) < 1:
            raise DamagedFileError("its exact samples do not match their places")
        samples[where] = values.repeat(np.append(lengths.astype(np.int64), last))
        return cls(where, samples, _samples_in(guard, dtype))


def _little_endian(samples: NDArray[Any]) -> bytes:
    return samples.astype(samples.dtype.newbyteorder("<")).tobytes()


def _samples_in(data: bytes, dtype: np.dtype) -> NDArray[Any]:
    samples = np.frombuffer(data, dtype.newbyteorder("<"))
    return samples.view(np.uint8) != 0 if dtype.kind == "b" else samples.astype(dtype)
