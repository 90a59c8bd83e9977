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
_MOST_GUARDS = 32


@dataclass(frozen=True)
class Exceptions:
    where: Mask | None
    """With shape (frames, H, W, C)."""
    values: NDArray[Any]
    """Those at `where`, in NumPy's order."""
    guards: NDArray[Any]
    """Rows of a value that marks missing data, and what a sample becomes if it decodes to that."""

    @classmethod
    def of(cls, frames: NDArray[Any], where: Mask | None, guards: Any = ()) -> Self | None:
        """None if there is nothing to keep or to guard."""
        if where is None and not len(guards):
            return None
        values = np.empty(0, frames.dtype) if where is None else frames[where]
        return cls(where, values, np.array(guards, frames.dtype).reshape(-1, 2))

    def restore(self, decoded: NDArray[Any]) -> NDArray[Any]:
        """The decoded samples with the exceptions put back; in place, where they can be written."""
        decoded = np.require(decoded, requirements="W")
        for marker, beside in self.guards:
            for frame in decoded:
                np.copyto(frame, beside, where=frame == marker)
        if self.where is not None:
            decoded[self.where] = self.values
        return decoded

    def viewed(self, view: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        """The exceptions of a part of the array, or of the array at another size."""
        if self.where is None:
            return self
        samples, where = np.zeros(self.where.shape, self.values.dtype), view(self.where)
        samples[self.where] = self.values
        return replace(self, where=where, values=view(samples)[where])

    def to_bytes(self, *, quick: bool = False) -> bytes:
        guards = sized(_little_endian(self.guards))
        if self.where is None:
            return guards
        patterns = self.values.view(f"u{self.values.itemsize}")  # NaN does not equal itself
        starts = np.flatnonzero(np.r_[True, patterns[1:] != patterns[:-1]])
        lengths = np.diff(starts).astype(_RUN_LENGTH).tobytes()  # the last run takes the rest
        runs = varint(len(starts)) + lengths + _little_endian(self.values[starts])
        return guards + runs + pack_mask(self.where, quick=quick)

    @classmethod
    def read(cls, data: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Self:
        reader = Reader(data)
        guard_bytes = reader.sized()
        count, left_over = divmod(len(guard_bytes), 2 * dtype.itemsize)
        if left_over or count > _MOST_GUARDS:
            raise DamagedFileError("its nodata value is not valid")
        guards = _samples_in(guard_bytes, dtype).reshape(-1, 2)
        if reader.at_end:
            return cls(None, np.empty(0, dtype), guards)
        count = max(reader.varint(), 1)
        lengths = np.frombuffer(reader.take((count - 1) * _RUN_LENGTH.itemsize), _RUN_LENGTH)
        values = _samples_in(reader.take(count * dtype.itemsize), dtype)
        where = read_mask(reader.rest(), shape)
        if (last := np.count_nonzero(where) - int(lengths.sum())) < 1:
            raise DamagedFileError("its exact samples do not match their places")
        return cls(where, values.repeat(np.append(lengths.astype(np.int64), last)), guards)


def _little_endian(samples: NDArray[Any]) -> bytes:
    return samples.astype(samples.dtype.newbyteorder("<")).tobytes()


def _samples_in(data: bytes, dtype: np.dtype) -> NDArray[Any]:
    samples = np.frombuffer(data, dtype.newbyteorder("<"))
    return samples.view(np.uint8) != 0 if dtype.kind == "b" else samples.astype(dtype)
