"""The first layer of a plane: a grid of blocks, each the measure of its own homogeneous IFS."""

import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.markov import settled_mass
from fwcode.ifs.measures.pictures import UNIT_SQUARE, as_picture
from fwcode.ifs.measures.system import IFS

# Each holds halves, thirds and fifths exactly, as the classic fractals need.
DENOMINATORS = (60, 180, 900, 3600, 14400, 57600)
MOST_MAPS = 64
MOST_BLOCKS = 16  # along a side
_LONGEST_NUMBER = 1024  # bytes; the largest system takes under 900


@dataclass(frozen=True)
class WholeSystem:
    """An IFS of the unit square into itself, in whole multiples of 1 / `denominator`."""

    denominator: int
    scaling: tuple[int, ...]
    maps: tuple[tuple[int, int, int], ...]
    """Each has its x and y displacements and its weight, in rising order."""

    @classmethod
    def nearest(cls, system: IFS, denominator: int) -> Self:
        scaling = np.rint(np.array(system.scaling) * denominator).astype(int)
        scaling = np.clip(scaling, 1, _largest_scaling(denominator))
        offsets = np.clip(np.rint(system.displacements * denominator), 0, denominator - scaling)
        places, which = np.unique(offsets, axis=0, return_inverse=True)
        weights = np.rint(np.bincount(which.ravel(), system.probabilities) * denominator)
        rows = np.column_stack([places, weights if weights.any() else weights + 1]).astype(int)
        maps = tuple((x, y, weight) for x, y, weight in rows.tolist() if weight)
        return cls(denominator, tuple(scaling.tolist()), maps)

    def as_ifs(self) -> IFS:
        rows, unit = np.array(self.maps), self.denominator
        return IFS.homogeneous(np.divide(self.scaling, unit), rows[:, :2] / unit, rows[:, 2])

    def density(self, shape: tuple[int, ...]) -> Floats:
        """The invariant measure as an image whose mean is 1."""
        height, width = shape
        return as_picture(settled_mass(self.as_ifs(), (width, height), UNIT_SQUARE)) * (
            height * width
        )

    def to_bytes(self) -> bytes:
        """All fields as the digits of one number, each in the base that it needs."""
        unit, weights = self.denominator, {(x, y): weight for x, y, weight in self.maps}
        digits, axes = [(DENOMINATORS.index(unit), len(DENOMINATORS))], []
        for scaling, offsets in zip(self.scaling, zip(*weights, strict=True), strict=True):
            axes.append(sorted(set(offsets)))
            digits += [(scaling - 1, _largest_scaling(unit)), (len(axes[-1]) - 1, MOST_MAPS)]
            digits += [(offset, unit - scaling + 1) for offset in axes[-1]]
        for place in itertools.product(*axes):
            digits += [(1, 2), (weights[place] - 1, unit)] if place in weights else [(0, 2)]
        number = 0
        for digit, base in reversed(digits):
            number = number * base + digit
        return number.to_bytes((number.bit_length() + 7) // 8, "little")

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if len(data) > _LONGEST_NUMBER:
            raise DamagedFileError("a system in it is too long")
        number = int.from_bytes(data, "little")

        def digit(base: int) -> int:
            nonlocal number
            number, value = divmod(number, base)
            return value

        unit, scaling, axes = DENOMINATORS[digit(len(DENOMINATORS))], [], []
        for _ in range(2):
            scaling.append(digit(_largest_scaling(unit)) + 1)
            axes.append([digit(unit - scaling[-1] + 1) for _ in range(digit(MOST_MAPS) + 1)])
        maps = tuple((x, y, digit(unit) + 1) for x, y in itertools.product(*axes) if digit(2))
        if number or not 1 <= len(maps) <= MOST_MAPS:
            raise DamagedFileError("a system in it is not valid")
        return cls(unit, tuple(scaling), maps)


def _largest_scaling(denominator: int) -> int:
    return denominator * 9 // 10


@dataclass(frozen=True)
class Block:
    """Samples are `offset + gain * density`. With no system the block is flat."""

    offset: float
    gain: float = 0.0
    system: WholeSystem | None = None

    def draw(self, shape: tuple[int, ...]) -> Floats:
        if self.system is None:
            return np.full(shape, self.offset)
        return self.offset + self.gain * self.system.density(shape)

    def to_bytes(self) -> bytes:
        if self.system is None:
            return sized(b"") + struct.pack("<e", self.offset)
        return sized(self.system.to_bytes()) + struct.pack("<ee", self.offset, self.gain)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        number = reader.sized()
        levels = reader.unpack("<ee" if number else "<e")
        if not all(map(math.isfinite, levels)):
            raise DamagedFileError("a block's brightness is not a number")
        return cls(levels[0], levels[1], WholeSystem.from_bytes(number)) if number else cls(*levels)


@dataclass(frozen=True)
class Layer:
    """A square number of blocks, row by row. With none, the layer is zero."""

    blocks: tuple[Block, ...] = ()

    @property
    def side(self) -> int:
        return math.isqrt(len(self.blocks))

    def draw(self, shape: tuple[int, ...], zoom: int = 1) -> np.ndarray:
        plane = np.zeros((shape[0] * zoom, shape[1] * zoom), np.float32)
        for block, region in zip(self.blocks, regions(shape, self.side, zoom), strict=True):
            plane[region] = block.draw(plane[region].shape)
        return plane

    def to_bytes(self) -> bytes:
        return bytes([self.side]) + b"".join(block.to_bytes() for block in self.blocks)

    @classmethod
    def read(cls, reader: Reader, shape: tuple[int, ...]) -> Self:
        if (side := reader.byte()) > min(MOST_BLOCKS, *shape):
            raise DamagedFileError("it has too many blocks")
        return cls(tuple(Block.read(reader) for _ in range(side * side)))


def regions(shape: tuple[int, ...], side: int, zoom: int = 1) -> Iterator[tuple[slice, ...]]:
    cuts = (
        [slice(zoom * (i * n // side), zoom * ((i + 1) * n // side)) for i in range(side)]
        for n in shape
    )
    return itertools.product(*cuts)
