"""Between one channel's samples, of any type, and the whole numbers from 0 that the model codes."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.binary import Reader, sized, varint
from fwcode.core.container import inflate
from fwcode.core.errors import DamagedFileError

MOST_VALUES = 1 << 16
"""The longest list of values."""
_AS_BEFORE, _RANGE, _LIST, _GRID = range(4)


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
    if dtype.kind == "b":
        return keys != 0
    return (keys ^ top if dtype.kind == "i" else keys).view(dtype)


def count_keys(keys: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The keys in use, in order, and how often each occurs."""
    if keys.itemsize > 2:
        return np.unique(keys, return_counts=True)
    counts = np.zeros(1 << 8 * keys.itemsize, np.int64)
    for part in np.array_split(keys, keys.size // (1 << 20) + 1):  # bincount widens its input
        counts += np.bincount(part.ravel(), minlength=len(counts))
    used = np.flatnonzero(counts)
    return used.astype(keys.dtype), counts[used]


def deflate_keys(used: NDArray[Any]) -> bytes:
    """Sorted keys, as zlib of the gaps between them."""
    gaps = np.diff(used, prepend=used.dtype.type(0))
    return zlib.compress(gaps.astype(used.dtype.newbyteorder("<")).tobytes(), 9)


def inflate_keys(block: bytes, itemsize: int) -> NDArray[Any]:
    gaps = inflate(block, MOST_VALUES * itemsize)
    if not gaps or len(gaps) % itemsize:
        raise DamagedFileError("its list of sample values is not valid")
    return np.cumsum(np.frombuffer(gaps, f"<u{itemsize}"), dtype=f"u{itemsize}")


@dataclass(frozen=True)
class Range:
    """Number n is the key `lowest + n`."""

    lowest: int
    highest: int
    """The largest number."""

    def numbers(self, samples: NDArray[Any]) -> NDArray[Any]:
        keys = ordered_keys(samples)
        return keys - keys.dtype.type(self.lowest) if self.lowest else keys

    def samples(self, numbers: NDArray[Any], dtype: np.dtype) -> NDArray[Any]:
        keys = numbers.astype(f"u{dtype.itemsize}")
        return samples_of(keys + keys.dtype.type(self.lowest), dtype)

    def to_bytes(self, dtype: np.dtype) -> bytes:
        ends = (end.to_bytes(dtype.itemsize, "little") for end in (self.lowest, self.highest))
        return bytes([_RANGE]) + b"".join(ends)


@dataclass(frozen=True)
class ValueList:
    """Number n is the n-th of the keys in use. It closes the gaps of a sparse histogram."""

    keys: NDArray[Any]

    @property
    def highest(self) -> int:
        return len(self.keys) - 1

    def numbers(self, samples: NDArray[Any]) -> NDArray[Any]:
        keys = ordered_keys(samples)
        if keys.itemsize > 2:
            return np.searchsorted(self.keys, keys).astype(np.uint16)
        ranks = np.zeros(1 << 8 * keys.itemsize, keys.dtype)
        ranks[self.keys] = np.arange(len(self.keys))
        return ranks[keys]

    def samples(self, numbers: NDArray[Any], dtype: np.dtype) -> NDArray[Any]:
        return samples_of(self.keys, dtype)[numbers]

    def to_bytes(self, dtype: np.dtype) -> bytes:
        return bytes([_LIST]) + sized(deflate_keys(self.keys))


@dataclass(frozen=True)
class EvenGrid:
    """Number n is the sample nearest to `origin + n * spacing`. It alone is not exact."""

    origin: float
    spacing: float
    highest: int

    def numbers(self, samples: NDArray[Any]) -> NDArray[Any]:
        steps = (samples.astype(np.float64) - self.origin) / self.spacing
        return np.rint(steps).astype(np.min_scalar_type(self.highest))

    def samples(self, numbers: NDArray[Any], dtype: np.dtype) -> NDArray[Any]:
        limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        with np.errstate(over="ignore"):
            values = self.origin + numbers.astype(np.float64) * self.spacing
        return values.clip(float(limits.min), float(limits.max)).astype(dtype)

    def to_bytes(self, dtype: np.dtype) -> bytes:
        return bytes([_GRID]) + struct.pack("<2d", self.origin, self.spacing) + varint(self.highest)


Numbering = Range | ValueList | EvenGrid


def write_numberings(numberings: list[Numbering], dtype: np.dtype) -> bytes:
    blocks = [numbering.to_bytes(dtype) for numbering in numberings]
    return b"".join(
        bytes([_AS_BEFORE]) if block == before else block
        for before, block in zip([b"", *blocks], blocks, strict=False)
    )


def read_numberings(reader: Reader, channels: int, dtype: np.dtype) -> list[Numbering]:
    numberings: list[Numbering] = []
    for _ in range(channels):
        kind = reader.byte()
        if kind == _AS_BEFORE and numberings:
            numberings.append(numberings[-1])
        elif kind == _RANGE:
            ends = (int.from_bytes(reader.take(dtype.itemsize), "little") for _ in range(2))
            numberings.append(Range(*ends))
        elif kind == _LIST:
            numberings.append(ValueList(inflate_keys(reader.sized(), dtype.itemsize)))
        elif kind == _GRID and dtype.kind != "b":
            origin, spacing = reader.unpack("<2d")
            if not np.isfinite([origin, spacing]).all():
                raise DamagedFileError("its grid of sample values is not valid")
            numberings.append(EvenGrid(origin, spacing, reader.varint()))
        else:
            raise DamagedFileError("its numbering of sample values is not valid")
    return numberings
