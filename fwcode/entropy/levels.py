"""Codes quantiser levels under contexts that a model chooses, and says what they would cost.

A level is a zero flag, a magnitude in unary and a sign. Where large magnitudes are expected,
their low bits are sent raw, so that the unary part stays short.
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, chance_of, code_unsigned, learn
from fwcode.entropy.range_coder import CHANCE_BITS, Coder, code_bit, code_raw

Contexts = NDArray[np.int64]
"""A row for each level, with the columns below."""
EVEN_ZERO, ODD_ZERO, SIZE, SIGN_BIAS = range(4)
"""The zero flag's class under each of the trellis's quantisers; the magnitude's; the sign's."""
CONTEXT_COLUMNS = 4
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
_ESCAPE = _FIRST_SIZE + 2 * _SIZE_CLASSES * _UNARY
LEVEL_CELLS = _ESCAPE + INTEGER_CELLS

_COST_BITS = 11
_COSTS = -np.log2((np.arange(1 << _COST_BITS) + 0.5) / (1 << _COST_BITS)).astype(np.float32)


def first_guess() -> NDArray[np.float64]:
    """Probabilities for the cells before any fitting: geometric magnitudes."""
    guess = np.full(LEVEL_CELLS, 0.5)
    means = 2.0 ** ((np.arange(_SIZE_CLASSES) - UNIT_SIZE) / CLASSES_PER_OCTAVE)
    means[_FIRST_SHIFTED:] /= 2
    guess[_FIRST_SIZE:_ESCAPE] = np.tile(np.repeat((means + 0.1) / (means + 1.1), _UNARY), 2)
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
def _magnitude_cells(size: int, quantiser: int) -> tuple[int, int]:
    """The first unary cell, and the number of raw bits."""
    raw_bits = max(size - _FIRST_SHIFTED + CLASSES_PER_OCTAVE, 0) // CLASSES_PER_OCTAVE
    reduced = min(size, _FIRST_SHIFTED + size % CLASSES_PER_OCTAVE)
    return _FIRST_SIZE + (quantiser * _SIZE_CLASSES + reduced) * _UNARY, raw_bits


@inline
def _sign_cell(bias: int, magnitude: int) -> int:
    return _FIRST_SIGN + 2 * abs(bias) + (magnitude > 1)


@inline
def code_level(
    coder: Coder, cells: Cells, contexts: Contexts, index: int, quantiser: int, level: int
) -> int:
    """Code one level under row `index` of `contexts`, and return it."""
    if not code_decision(coder, cells, _zero_cell(contexts, index, quantiser), level != 0):
        return 0
    first, raw_bits = _magnitude_cells(contexts[index, SIZE], quantiser)
    wanted, high = (abs(level) - 1) >> raw_bits, 0
    while high < _UNARY and code_decision(coder, cells, first + high, wanted > high):
        high += 1
    if high == _UNARY:
        high += code_unsigned(coder, cells, _ESCAPE, wanted - _UNARY)
    magnitude = ((high << raw_bits) | code_raw(coder, raw_bits, abs(level) - 1)) + 1
    bias = contexts[index, SIGN_BIAS]
    against = code_decision(coder, cells, _sign_cell(bias, magnitude), (level < 0) != (bias < 0))
    return -magnitude if against != (bias < 0) else magnitude


@inline
def level_costs(
    cells: Cells, contexts: Contexts, index: int, quantiser: int, negative: bool, magnitude: int
) -> tuple[np.float32, np.float32, np.float32]:
    """The bits of zero, of `magnitude` (from 1 up) and of the next, with the given sign."""
    zero_cell, bias = _zero_cell(contexts, index, quantiser), contexts[index, SIGN_BIAS]
    first, raw_bits = _magnitude_cells(contexts[index, SIZE], quantiser)
    high = min((magnitude - 1) >> raw_bits, _UNARY - 2)
    shared = decision_cost(cells, zero_cell, 1) + np.float32(raw_bits)
    shared += decision_cost(cells, _sign_cell(bias, magnitude), negative != (bias < 0))
    for passed in range(high):
        shared += decision_cost(cells, first + passed, 1)
    lower = upper = shared + decision_cost(cells, first + high, 0)
    if min(magnitude >> raw_bits, _UNARY - 2) > high:
        longer = decision_cost(cells, first + high, 1) + decision_cost(cells, first + high + 1, 0)
        upper = shared + longer
    return decision_cost(cells, zero_cell, 0), lower, upper
