"""Codes quantiser levels under contexts that a model chooses, and says what they would cost.

The trellis's even quantiser takes level k for k, and its odd one for k - sign(k) / 2 (Marcellin and
Fischer 1990). A level is a zero flag, a magnitude in unary and a sign. Where large magnitudes are
expected, their low bits are sent raw, so that the unary part stays short.
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, subroutine
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, chance_of, code_unsigned, learn
from fwcode.entropy.range_coder import CHANCE_BITS, Coder, code_bit, code_raw
from fwcode.entropy.trellis import BRANCHES, Branches, set_prices

Contexts = NDArray[np.int64]
"""A row for each level, with the columns below."""
EVEN_ZERO, ODD_ZERO, SIZE, SIGN_BIAS = range(4)
"""The zero flag's class under each of the trellis's quantisers; the magnitude's; the sign's."""
ZERO_CLASSES = 64
TOSS_UP = 28
"""The zero class in which zero is as likely as not."""
CLASSES_PER_OCTAVE = 4
UNIT_SIZE = 20
"""The size class of a mean magnitude of one."""
LARGEST_SIZE = 124
STRONGEST_BIAS = 15
"""A sign bias is positive if a positive level is the likelier, and its magnitude is a class."""

_FIRST_SHIFTED = 28  # from this size class up, each octave sends one more raw bit
_SIZE_CLASSES = _FIRST_SHIFTED + CLASSES_PER_OCTAVE
_UNARY = 20  # the longest unary part, after which the rest escapes
_MEMORY = 1023
# The cells: zero flags, signs, unary digits and the escape.
_FIRST_SIGN = 2 * ZERO_CLASSES
_FIRST_SIZE = _FIRST_SIGN + 2 * (STRONGEST_BIAS + 1)
EXCESS_CELLS = _SIZE_CLASSES * _UNARY
"""The cells of one code for what a magnitude exceeds its least by. All share the escape's."""
_ESCAPE = _FIRST_SIZE + 2 * EXCESS_CELLS
LEVEL_CELLS = _ESCAPE + INTEGER_CELLS

_COST_BITS = 11
_COSTS = -np.log2((np.arange(1 << _COST_BITS) + 0.5) / (1 << _COST_BITS)).astype(np.float32)


def geometric_excess() -> NDArray[np.float64]:
    """Probabilities for `EXCESS_CELLS` cells, with the mean that each size class stands for."""
    means = 2.0 ** ((np.arange(_SIZE_CLASSES) - UNIT_SIZE) / CLASSES_PER_OCTAVE)
    means[_FIRST_SHIFTED:] /= 2
    return np.repeat((means + 0.1) / (means + 1.1), _UNARY)


def first_guess() -> NDArray[np.float64]:
    """Probabilities for the cells before any fitting: geometric magnitudes."""
    guess = np.full(LEVEL_CELLS, 0.5)
    guess[_FIRST_SIZE:_ESCAPE] = np.tile(geometric_excess(), 2)
    odds_of_zero = 2.0 ** ((TOSS_UP - np.arange(ZERO_CLASSES)) / CLASSES_PER_OCTAVE)
    guess[:_FIRST_SIGN] = np.tile(1 / (1 + odds_of_zero), 2)
    return guess


@inline
def code_decision(coder: Coder, cells: Cells, context: int, bit: int) -> int:
    """As `code_flag`, with the long memory that suits cells fitted in advance."""
    bit = code_bit(coder, chance_of(cells, context), bit)
    learn(cells, context, bit, _MEMORY)
    return bit


@inline
def decision_cost(cells: Cells, context: int, bit: int) -> np.float32:
    """The bits that `code_decision` would spend."""
    index = chance_of(cells, context) >> (CHANCE_BITS - _COST_BITS)
    return _COSTS[np.uint64(index if bit else len(_COSTS) - 1 - index)]


@inline
def _zero_cell(contexts: Contexts, index: int, quantiser: int) -> int:
    return quantiser * ZERO_CLASSES + contexts[index, EVEN_ZERO + quantiser]


@inline
def _unary_cells(first: int, size: int) -> tuple[int, int]:
    """The first unary cell of a size class, and the number of raw bits."""
    raw_bits = max(size - _FIRST_SHIFTED + CLASSES_PER_OCTAVE, 0) // CLASSES_PER_OCTAVE
    return first + min(size, _FIRST_SHIFTED + size % CLASSES_PER_OCTAVE) * _UNARY, raw_bits


@subroutine
def code_excess(coder: Coder, cells: Cells, first: int, size: int, excess: int) -> int:
    """Code a number from 0 up, with the `EXCESS_CELLS` from `first` on."""
    first, raw_bits = _unary_cells(first, size)
    wanted, high = excess >> raw_bits, 0
    while high < _UNARY and code_decision(coder, cells, first + high, wanted > high):
        high += 1
    if high == _UNARY:
        high += code_unsigned(coder, cells, _ESCAPE, wanted - _UNARY)
    return (high << raw_bits) | code_raw(coder, raw_bits, excess)


@subroutine
def excess_cost(cells: Cells, first: int, size: int, excess: int) -> np.float32:
    """The bits that `code_excess` would spend, but for those of an escape."""
    first, raw_bits = _unary_cells(first, size)
    high = min(excess >> raw_bits, _UNARY - 1)
    bits = np.float32(raw_bits) + decision_cost(cells, first + high, 0)
    for passed in range(high):
        bits += decision_cost(cells, first + passed, 1)
    return bits


@inline
def _sign_cell(bias: int, magnitude: int) -> int:
    return _FIRST_SIGN + 2 * abs(bias) + (magnitude > 1)


@inline
def value_of(quantiser: int, level: int) -> np.float32:
    """What a level stands for, in steps."""
    return np.float32(level) - np.float32(0.5) * np.float32(quantiser * np.sign(level))


@inline
def code_level(
    coder: Coder, cells: Cells, contexts: Contexts, index: int, quantiser: int, level: int
) -> int:
    """Code one level under row `index` of `contexts`, and return it."""
    if not code_decision(coder, cells, _zero_cell(contexts, index, quantiser), level != 0):
        return 0
    first, bias = _FIRST_SIZE + quantiser * EXCESS_CELLS, contexts[index, SIGN_BIAS]
    magnitude = 1 + code_excess(coder, cells, first, contexts[index, SIZE], abs(level) - 1)
    against = code_decision(coder, cells, _sign_cell(bias, magnitude), (level < 0) != (bias < 0))
    return -magnitude if against != (bias < 0) else magnitude


@inline
def price_levels(
    cells: Cells,
    contexts: Contexts,
    index: int,
    value: np.float32,
    weight: np.float32,
    bit_price: np.float32,
    branches: Branches,
) -> None:
    """Fill row `index` of `branches`: each quantiser's best even and best odd level for `value`.

    A level costs its squared error times `weight`, and `bit_price` for each of its bits.
    """
    size, sign, bias = abs(value), -1 if value < 0 else 1, contexts[index, SIGN_BIAS]
    even = odd = first_even = first_odd = np.float32(0)
    for quantiser in range(2):
        first_even, first_odd = even, odd
        zero_cell, first = _zero_cell(contexts, index, quantiser), _FIRST_SIZE
        first += quantiser * EXCESS_CELLS
        below = max(int(size + np.float32(0.5 * quantiser)), 1)
        shared = decision_cost(cells, zero_cell, 1)
        shared += decision_cost(cells, _sign_cell(bias, below), (value < 0) != (bias < 0))
        even = weight * size * size + bit_price * decision_cost(cells, zero_cell, 0)
        branches[index, BRANCHES + 2 * quantiser] = 0
        for magnitude in range(below, below + 2):
            error = size - value_of(quantiser, magnitude)
            bits = shared + excess_cost(cells, first, contexts[index, SIZE], magnitude - 1)
            cost = weight * error * error + bit_price * bits
            if magnitude & 1:
                odd = cost
                branches[index, BRANCHES + 2 * quantiser + 1] = sign * magnitude
            elif cost <= even:
                even = cost
                branches[index, BRANCHES + 2 * quantiser] = sign * magnitude
    set_prices(branches, index, (first_even, first_odd, even, odd))
