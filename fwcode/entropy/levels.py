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
"""A row for each level: its zero class under each of two quantisers, its size and its lean."""
SIZE, LEAN = 2, 3
ZERO_CLASSES = 64
UNIT_SIZE = 20
"""The size class of a mean magnitude of one; four classes make an octave."""
LARGEST_SIZE = 124
STRONGEST_LEAN = 15
"""A lean is positive if a positive level is the likelier, and its magnitude is a class."""

_UNSHIFTED, _SIZE_CLASSES, _UNARY = 28, 32, 20
_MEMORY = 1023
_FIRST_SIGN = 2 * ZERO_CLASSES
_FIRST_SIZE = _FIRST_SIGN + 2 * (STRONGEST_LEAN + 1)
_ESCAPE = _FIRST_SIZE + 2 * _SIZE_CLASSES * _UNARY
LEVEL_CELLS = _ESCAPE + INTEGER_CELLS

_COST_BITS = 11
_COSTS = -np.log2((np.arange(1 << _COST_BITS) + 0.5) / (1 << _COST_BITS)).astype(np.float32)


def first_guess() -> NDArray[np.float64]:
    """Probabilities for the cells before any fitting: geometric magnitudes."""
    guess = np.full(LEVEL_CELLS, 0.5)
    means = 2.0 ** ((np.arange(_SIZE_CLASSES) - UNIT_SIZE) / 4)
    means[_UNSHIFTED:] /= 2
    guess[_FIRST_SIZE:_ESCAPE] = np.tile(np.repeat((means + 0.1) / (means + 1.1), _UNARY), 2)
    guess[:_FIRST_SIGN] = np.tile(1 / (1 + 2.0 ** ((28 - np.arange(ZERO_CLASSES)) / 4)), 2)
    return guess


@inline
def code_decision(coder: Coder, cells: Cells, context: int, bit: int) -> int:
    """As `code_flag`, with the long memory that suits cells fitted in advance."""
    bit = code_bit(coder, chance_of(cells, context), bit)
    learn(cells, context, bit, _MEMORY)
    return bit


@inline
def decision_cost(cells: Cells, context: int, bit: int) -> np.float32:
    index = chance_of(cells, context) >> CHANCE_BITS - _COST_BITS
    return _COSTS[np.uint64(index if bit else (1 << _COST_BITS) - 1 - index)]


@inline
def _magnitude_cells(size: int, quantiser: int) -> tuple[int, int]:
    """The first unary cell, and the number of raw bits."""
    shift = max(size - _UNSHIFTED + 4, 0) >> 2
    reduced = min(size, _UNSHIFTED + (size & 3))
    return _FIRST_SIZE + (quantiser * _SIZE_CLASSES + reduced) * _UNARY, shift


@inline
def _sign_cell(lean: int, magnitude: int) -> int:
    return _FIRST_SIGN + 2 * abs(lean) + (magnitude > 1)


@inline
def code_level(
    coder: Coder, cells: Cells, contexts: Contexts, index: int, quantiser: int, level: int
) -> int:
    zero_cell = quantiser * ZERO_CLASSES + contexts[index, quantiser]
    if not code_decision(coder, cells, zero_cell, level != 0):
        return 0
    first, shift = _magnitude_cells(contexts[index, SIZE], quantiser)
    wanted, high = abs(level) - 1 >> shift, 0
    while high < _UNARY and code_decision(coder, cells, first + high, wanted > high):
        high += 1
    if high == _UNARY:
        high += code_unsigned(coder, cells, _ESCAPE, wanted - _UNARY)
    magnitude = (high << shift | code_raw(coder, shift, abs(level) - 1)) + 1
    lean = contexts[index, LEAN]
    against = code_decision(coder, cells, _sign_cell(lean, magnitude), (level < 0) != (lean < 0))
    return -magnitude if against != (lean < 0) else magnitude


@inline
def level_costs(
    cells: Cells, contexts: Contexts, index: int, quantiser: int, negative: bool, magnitude: int
) -> tuple[np.float32, np.float32, np.float32]:
    """The bits of zero, of `magnitude` (from 1 up) and of the next, with the given sign."""
    zero_cell = quantiser * ZERO_CLASSES + contexts[index, quantiser]
    lean = contexts[index, LEAN]
    first, shift = _magnitude_cells(contexts[index, SIZE], quantiser)
    high = min(magnitude - 1 >> shift, _UNARY - 2)
    shared = decision_cost(cells, zero_cell, 1) + np.float32(shift)
    shared += decision_cost(cells, _sign_cell(lean, magnitude), negative != (lean < 0))
    for passed in range(high):
        shared += decision_cost(cells, first + passed, 1)
    own = next_one = shared + decision_cost(cells, first + high, 0)
    if min(magnitude >> shift, _UNARY - 2) > high:
        longer = decision_cost(cells, first + high, 1) + decision_cost(cells, first + high + 1, 0)
        next_one = shared + longer
    return decision_cost(cells, zero_cell, 0), own, next_one
