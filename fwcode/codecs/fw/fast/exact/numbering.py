"""Between a block's samples, of any type, and the numbers that are predicted.

A number has at most `NUMBER_BITS`. What a sample has beyond those is its *remainder*, sent raw.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.exact.wavefront import NUMBER_BITS
from fwcode.codecs.pixel.numbering import (
    MOST_VALUES,
    ValueList,
    count_keys,
    deflate_keys,
    inflate_keys,
    ordered_keys,
    samples_of,
)
from fwcode.core.arrays import Integers
from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError

Samples = NDArray[Any]
_KEYS, _LIST, _FIXED_POINT = range(3)
_SAMPLED, _SAMPLED_ROWS = 1 << 14, 16
_BITS_PER_LISTED = 10
_LEAST_LIST_SAVING = 0.1  # bits a sample; a list bends the scale, which the prediction pays for


@dataclass(frozen=True)
class Keys:
    """The high bits of the samples' keys, less the lowest. For floats, a logarithmic scale."""

    dtype: np.dtype
    lowest: int
    shift: int
    spare: int
    """The low bits of a key less the lowest, which are zero in all."""

    def split(self, samples: Samples) -> tuple[Samples, Integers | None]:
        """The numbers and the remainders, if there are any."""
        keys = ordered_keys(samples)
        above = keys - keys.dtype.type(self.lowest) if self.lowest else keys
        if self.shift == self.spare:
            return above >> self.shift if self.shift else above, None
        return above >> self.shift, ((above & (1 << self.shift) - 1) >> self.spare).astype(np.int64)

    def widths(self, numbers: Samples) -> Integers | None:
        """How many bits each number's remainder has."""
        return np.full(numbers.shape, self.shift - self.spare) if self.shift > self.spare else None

    def join(self, numbers: Samples, remainders: Integers | None) -> Samples:
        keys = numbers.astype(np.int32, order="C").astype(f"u{self.dtype.itemsize}")
        if self.shift:
            keys <<= self.shift
        if remainders is not None:
            keys |= remainders.astype(keys.dtype) << self.spare
        keys += keys.dtype.type(self.lowest)
        return samples_of(keys, self.dtype)

    def to_bytes(self) -> bytes:
        lowest = self.lowest.to_bytes(self.dtype.itemsize, "little")
        return bytes([_KEYS, self.shift, self.spare]) + lowest


@dataclass(frozen=True)
class Listed:
    """A sample's rank among the values in use."""

    dtype: np.dtype
    values: ValueList

    def split(self, samples: Samples) -> tuple[Samples, None]:
        return self.values.numbers(samples), None

    def widths(self, numbers: Samples) -> None:
        return None

    def join(self, numbers: Samples, remainders: Integers | None) -> Samples:
        ranks = numbers.astype(np.int32, order="C").clip(0, self.values.highest)
        return self.values.samples(ranks, self.dtype)

    def to_bytes(self) -> bytes:
        return bytes([_LIST]) + sized(deflate_keys(self.values.keys))


@dataclass(frozen=True)
class FloatCells:
    """Floats on a linear scale: each lies in a cell of width two to the `exponent`.

    Cell 0 holds +0 alone. Cells 1, 2... count up from zero, and -1, -2... down. A remainder says
    which float of its cell a sample is, so the smaller ones have more bits.
    """

    dtype: np.dtype
    lowest: int
    """The cell that is number 0."""
    exponent: int
    spare: int
    """The low bits of a float, which are zero in all."""

    def cells(self, samples: Samples) -> Integers:
        sizes = np.ldexp(np.abs(samples, dtype=np.float64), -self.exponent).astype(np.int64)
        return np.where(np.signbit(samples), -1 - sizes, sizes + (samples != 0))

    def split(self, samples: Samples) -> tuple[Samples, Integers]:
        cells = self.cells(samples)
        remainders = self._patterns(np.abs(samples)) - self._first_patterns(np.abs(cells) - 1)
        return cells - self.lowest, remainders >> self.spare

    def widths(self, numbers: Samples) -> Integers:
        sizes = np.abs(numbers.astype(np.int64, order="C") + self.lowest)
        floats = self._first_patterns(sizes) - self._first_patterns(sizes - 1) >> self.spare
        return np.frexp((floats - 1).clip(0))[1].astype(np.int64).clip(0, 63 - self.spare)

    def join(self, numbers: Samples, remainders: Integers | None) -> Samples:
        assert remainders is not None
        cells = numbers.astype(np.int64, order="C") + self.lowest
        patterns = self._first_patterns(np.abs(cells) - 1) + (remainders << self.spare)
        sizes = patterns.astype(f"i{self.dtype.itemsize}").view(self.dtype)
        return np.where(cells < 0, -sizes, sizes)

    def _first_patterns(self, sizes: Integers) -> Integers:
        with np.errstate(over="ignore"):
            return self._patterns(np.ldexp(sizes.clip(0), self.exponent).astype(self.dtype))

    def _patterns(self, floats: Samples) -> Integers:
        return floats.view(f"i{self.dtype.itemsize}").astype(np.int64)

    def to_bytes(self) -> bytes:
        return struct.pack("<BqhB", _FIXED_POINT, self.lowest, self.exponent, self.spare)


Numbering = Keys | Listed | FloatCells


def read_numbering(reader: Reader, dtype: np.dtype) -> Numbering:
    kind, bits = reader.byte(), 8 * dtype.itemsize
    if kind == _KEYS:
        shift, spare = reader.take(2)
        if spare <= shift < bits:
            return Keys(dtype, int.from_bytes(reader.take(dtype.itemsize), "little"), shift, spare)
    elif kind == _LIST:
        return Listed(dtype, ValueList(inflate_keys(reader.sized(), dtype.itemsize)))
    elif kind == _FIXED_POINT and dtype.kind == "f":
        lowest, exponent, spare = reader.unpack("<qhB")
        if spare < bits:
            return FloatCells(dtype, lowest, exponent, spare)
    raise DamagedFileError("its numbering of sample values is not valid")


def numbering_for(block: Samples) -> Numbering:
    """The one that looks cheapest on a few rows of (frames, H, W, C) samples."""
    keys = ordered_keys(block)
    if listed := _listed(keys, block.dtype):
        return listed
    lowest, highest = int(keys.min()), int(keys.max())
    spare = _zero_bits(keys - keys.dtype.type(lowest)) if block.itemsize > 2 else 0
    by_keys = Keys(
        block.dtype, lowest, max((highest - lowest).bit_length() - NUMBER_BITS, spare), spare
    )
    if block.dtype.kind != "f" or not (fixed_point := _fixed_point(block)):
        return by_keys
    rows = block[len(block) // 2, :: block.shape[1] // _SAMPLED_ROWS + 1]
    return by_keys if _rough_bits(by_keys, rows) <= _rough_bits(fixed_point, rows) else fixed_point


def _listed(keys: Samples, dtype: np.dtype) -> Listed | None:
    """If closing the gaps between the values in use saves more than their list costs."""
    some = np.sort(
        keys.flat[:: keys.size // _SAMPLED | 1], kind="stable" if keys.itemsize < 4 else None
    )
    gaps = np.diff(some)
    gaps = gaps[gaps > 0]
    if len(gaps) > 0.9 * len(some) or 2 * np.count_nonzero(gaps == 1) >= 1.5 * len(gaps):
        return None  # spares the full count where values hardly repeat, or leave few gaps
    used, counts = count_keys(keys)
    if len(used) > MOST_VALUES:
        return None
    octaves = np.log2(np.diff(used).astype(np.float64))
    saving = np.minimum(counts[1:], counts[:-1]) @ octaves
    cost = (_BITS_PER_LISTED + octaves).sum() + _LEAST_LIST_SAVING * keys.size
    return Listed(dtype, ValueList(used)) if saving > cost else None


def _zero_bits(patterns: Samples) -> int:
    """How many of the lowest bits are zero in all."""
    any_set = int(np.bitwise_or.reduce(patterns, axis=None))
    return (any_set & -any_set).bit_length() - 1 if any_set else 0


def _fixed_point(block: Samples) -> FloatCells | None:
    """With the narrowest cells that all hold a float, and whose numbers fit."""
    ends = np.array([block.min(), block.max()])
    low, high = ends.tolist()
    if not 0 < high - low < math.inf:
        return None
    limits = np.finfo(block.dtype)
    spare = min(_zero_bits(block.view(f"u{block.itemsize}")), limits.nmant)
    top = max(math.frexp(max(-low, high))[1], limits.minexp + 1)
    exponent = max(top - limits.nmant - 1 + spare, math.frexp(high - low)[1] - NUMBER_BITS + 1)
    lowest = int(FloatCells(block.dtype, 0, exponent, spare).cells(ends)[0])
    return FloatCells(block.dtype, min(lowest, -1) if low == 0 else lowest, exponent, spare)  # -0


def _rough_bits(numbering: Numbering, rows: Samples) -> float:
    numbers = numbering.split(rows)[0].astype(np.float64)
    bends = np.abs(np.diff(numbers, min(2, rows.shape[1] - 1), axis=1))
    widths = numbering.widths(numbers)
    wide_average = np.log2(1 + (bends + np.roll(bends, 1, axis=1) + np.roll(bends, 2, axis=1)) / 3)
    return float(wide_average.mean() + (0 if widths is None else widths.mean()))
