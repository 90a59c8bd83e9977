"""Adaptive probability models for the range coder: bits, small symbols and integers.

A model is a flat array of cells, one per context. A cell holds a probability and the number of
bits it has seen; it learns as a running mean at first, and later forgets at a fixed rate.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.jit import inline
from fwcode.entropy.range_coder import CERTAIN, CHANCE_BITS, Coder, code_bit, code_raw

Cells = NDArray[np.int64]
MEMORY = 255
"""About how many bits a cell remembers, unless told otherwise; at most `LONGEST_MEMORY`."""
LONGEST_MEMORY = 1023
INTEGER_CELLS = 64
"""The cells that one context of `code_unsigned` or `code_signed` takes."""

_COUNT_BITS = 10
_PRECISION = 28
_GAINS = np.array([CERTAIN // (seen + 2) for seen in range(LONGEST_MEMORY + 1)], np.int32)
_LONGEST_EXPONENT = 31
_LEAST_CHANCE = 4


def new_cells(count: int, probability: ArrayLike = 0.5, seen: ArrayLike = 0) -> Cells:
    """Cells that start at `probability` of a 1, as firmly as if they had `seen` that many bits."""
    scaled = np.clip(np.multiply(probability, 1 << _PRECISION), 1, (1 << _PRECISION) - 1)
    return np.zeros(count, np.int64) | (scaled.astype(np.int64) << _COUNT_BITS) | np.asarray(seen)


def probabilities(cells: Cells) -> NDArray[np.float64]:
    """The probability of a 1 in each cell."""
    return (cells >> _COUNT_BITS) / (1 << _PRECISION)


@inline
def chance_of(cells: Cells, context: int) -> int:
    """A cell's probability, as the range coder takes it."""
    chance = cells[context] >> (_COUNT_BITS + _PRECISION - CHANCE_BITS)
    return min(max(chance, _LEAST_CHANCE), CERTAIN - _LEAST_CHANCE)


@inline
def learn(cells: Cells, context: int, bit: int, memory: int) -> None:
    """Move a cell towards `bit`, as the mean of at most `memory` bits would move."""
    probability, seen = cells[context] >> _COUNT_BITS, cells[context] & LONGEST_MEMORY
    probability += (((bit << _PRECISION) - probability) * _GAINS[seen]) >> CHANCE_BITS
    cells[context] = (probability << _COUNT_BITS) | min(seen + 1, memory)


@inline
def code_flag(coder: Coder, cells: Cells, context: int, bit: int) -> int:
    """Code one bit with the cell `context`, and learn from it."""
    bit = code_bit(coder, chance_of(cells, context), bit)
    learn(cells, context, bit, MEMORY)
    return bit


@inline
def code_symbol(coder: Coder, cells: Cells, first: int, bits: int, value: int) -> int:
    """Code a `bits`-bit symbol with the `2**bits` cells from `first` on."""
    node = 1
    for shift in range(bits - 1, -1, -1):
        node = (node << 1) | code_flag(coder, cells, first + node, (value >> shift) & 1)
    return node - (1 << bits)


@inline
def code_unsigned(coder: Coder, cells: Cells, first: int, value: int) -> int:
    """Code a value below 2**32 - 1 as an adaptive Elias gamma code."""
    exponent = 0
    while exponent < _LONGEST_EXPONENT and code_flag(
        coder, cells, first + exponent, (value + 1) >> (exponent + 1) != 0
    ):
        exponent += 1
    if exponent == 0:
        return 0
    rest = exponent - 1
    top = code_flag(coder, cells, first + _LONGEST_EXPONENT + exponent, ((value + 1) >> rest) & 1)
    return (((2 | top) << rest) | code_raw(coder, rest, value + 1)) - 1


@inline
def code_signed(coder: Coder, cells: Cells, first: int, value: int) -> int:
    """Code a magnitude as `code_unsigned` does, and then its sign."""
    size = code_unsigned(coder, cells, first, abs(value))
    if size and code_flag(coder, cells, first + INTEGER_CELLS - 1, value < 0):
        return -size
    return size
