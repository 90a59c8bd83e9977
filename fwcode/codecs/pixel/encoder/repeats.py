"""Finds the pixels whose surroundings occur more than once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed
from fwcode.core.jit import lean_kernel
from fwcode.core.simd import prefetch

_SIDE = 3
_FEWEST_TABLE_BITS, _MOST_TABLE_BITS = 10, 22


class Repeats(NamedTuple):
    """Pixels are *twins* if the 3 x 3 squares around them are the same."""

    firsts: NDArray[np.int32]
    """The flat index of each pixel's first twin, which may be itself."""
    counts: NDArray[np.int32]
    """How many twins each pixel has, with itself."""


def find_repeats(colours: NDArray[np.int64]) -> Repeats:
    """Of a tile. Squares are hashed, so now and then a twin is missed."""
    bits = min(max(colours.size.bit_length(), _FEWEST_TABLE_BITS), _MOST_TABLE_BITS)
    firsts, counts = np.zeros((2, colours.size), np.int32)
    table, hashes = np.zeros(1 << bits, np.int64), np.zeros(colours.shape[1], np.int64)
    _find_twins(np.pad(colours, _SIDE // 2, "edge"), table, hashes, Repeats(firsts, counts))
    return Repeats(firsts.reshape(colours.shape), counts[firsts].reshape(colours.shape))


@lean_kernel
def _find_twins(
    padded: NDArray[np.int64], table: NDArray[np.int64], hashes: NDArray[np.int64], found: Repeats
) -> None:
    """Fill flat `firsts`, and the counts of first twins. An entry is a check, and an index + 1."""
    width, mask = len(hashes), len(table) - 1
    for row in range(len(padded) - _SIDE + 1):
        for column in range(width):
            square = 0
            for down in range(_SIDE):
                for right in range(_SIDE):
                    square = hashed(square, padded[row + down, column + right])
            hashes[column] = square
            prefetch(table, (square >> 40) & mask)
        for column in range(width):
            place, check = (hashes[column] >> 40) & mask, hashes[column] & 0x7FFFFFFF
            if table[place] >> 32 != check or not table[place]:
                table[place] = (check << 32) | (row * width + column + 1)
            first = (table[place] & 0xFFFFFFFF) - 1
            found.firsts[row * width + column] = first
            found.counts[first] += 1
