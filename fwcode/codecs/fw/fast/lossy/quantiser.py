"""Quantises and codes every other column of some groups, along one run of the trellis.

The context of a level is its spread, in quarter octaves; how far its mean leans from zero; and
which of the trellis's two quantisers is due. Levels are counted in the direction of the mean.
"""

import numpy as np

from fwcode.codecs.fw.fast.lossy.records import (
    INSIDE,
    LEAST_OCTAVE,
    MEANS,
    RECORD,
    RESIDUALS,
    SPREADS,
    TARGETS,
)
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import LANES, add_compare_select, float_bits
from fwcode.entropy.tokens import (
    BIT,
    TokenCoder,
    code_number,
    cost_of,
    is_decoding,
    put_cursor,
    ready_row,
    take_cursor,
)

STATES = 8
"""As in `entropy.trellis`, with Ungerboeck's smaller code. Its costs fit one vector."""
_ODD_STATE_MASK, _ODD_LEVEL_MASK = 0o13 >> 1, 0o04 >> 1
OCTAVES, PER_OCTAVE, LEANS = 8, 4, 3
LEVEL_CONTEXTS = OCTAVES * PER_OCTAVE * LEANS * 2
_PRICE = np.float32(0.075 / BIT)  # of a unit of cost, in squared steps
_FIRST_CLASS = (127 + LEAST_OCTAVE) * PER_OCTAVE  # in the bits of a float32
_SLIGHT_LEAN, _STRONG_LEAN = np.float32(0.15), np.float32(0.5)  # of the spread
_UNREACHABLE = 1e30

# An entry of the queue. The search first keeps each state's way in where it then puts the number.
_PLACE, _CONTEXT, _RAW_BITS, _NUMBER, _BRANCHES = range(5)
ENTRY = 8


def _previous_state(state: int, parity: int) -> int:
    was_odd = state >> 2
    return (state ^ _ODD_STATE_MASK * was_odd ^ _ODD_LEVEL_MASK * parity) << 1 | was_odd


_SOURCES = [[_previous_state(state, parity) for state in range(STATES)] for parity in (0, 1)]
_extend_paths = add_compare_select(
    _SOURCES, [[2 * (source & 1) + parity for source in _SOURCES[parity]] for parity in (0, 1)]
)
_step_back = inline(_previous_state)


@inline
def spread_class(spread: float) -> int:
    return int((float_bits(spread) >> 21) - _FIRST_CLASS)


@lean_kernel
def _search(
    coder: TokenCoder, records: Floats, queue: Integers, length: int, state: int, costs: Floats
) -> None:
    """Put in the queue the numbers with the least squared error plus the price of their bits."""
    tables = coder.tables
    for other in range(STATES):
        costs[other] = 0 if other == state else _UNREACHABLE
    for entry in range(0, length, ENTRY):
        miss = records[np.uint64(queue[np.uint64(entry + _PLACE)] + TARGETS)]
        size, raw_bits = abs(miss), queue[np.uint64(entry + _RAW_BITS)]
        for quantiser in range(2):
            row = ready_row(tables, queue[np.uint64(entry + _CONTEXT)] + quantiser)
            target = size + np.float32(0.5 * quantiser)
            below = np.int64(target) | (target < 1)
            number, error = 2 * below - (miss >= 0), target - np.float32(below)
            even = size * size + _PRICE * cost_of(tables, row, 0)
            odd = error * error + _PRICE * cost_of(tables, row, number >> raw_bits)
            even_level = 0
            if target > 1:  # else 0 and 1 are the only levels worth a thought
                error -= np.float32(1)
                above = error * error + _PRICE * cost_of(tables, row, number + 2 >> raw_bits)
                other_even, odd = (above, odd) if below & 1 else (odd, above)
                even_level = below + (below & 1) if other_even < even else 0
                even = other_even if other_even < even else even
            queue[np.uint64(entry + _BRANCHES + 2 * quantiser)] = even_level
            queue[np.uint64(entry + _BRANCHES + 2 * quantiser + 1)] = below | 1
            costs[STATES + 2 * quantiser], costs[STATES + 2 * quantiser + 1] = even, odd
        queue[np.uint64(entry + _NUMBER)] = _extend_paths(costs)
    for other in range(STATES):
        state = other if costs[other] < costs[np.uint64(state)] else state
    for entry in range(length - ENTRY, -1, -ENTRY):
        parity = queue[np.uint64(entry + _NUMBER)] >> state & 1
        state = _step_back(state, parity)
        level = queue[np.uint64(entry + _BRANCHES + 2 * (state & 1) + parity)]
        is_up = records[np.uint64(queue[np.uint64(entry + _PLACE)] + TARGETS)] >= 0
        queue[np.uint64(entry + _NUMBER)] = 2 * level - (is_up & (level > 0))


@lean_kernel
def code_columns(
    coder: TokenCoder,
    records: Floats,
    count: int,
    first: int,
    state: int,
    queue: Integers,
    costs: Floats,
) -> int:
    """Fill in the residuals of the even columns, or the odd. Gives the trellis's next state."""
    length = 0
    for record in range(0, count * RECORD, RECORD):
        for at in range(record + first, record + LANES, 2):
            mean, spread = records[np.uint64(at + MEANS)], records[np.uint64(at + SPREADS)]
            size = spread_class(spread)
            raw_bits = (size >> 2) - OCTAVES + 1
            raw_bits = raw_bits if raw_bits > 0 else 0
            lean = (abs(mean) > _SLIGHT_LEAN * spread) + (abs(mean) > _STRONG_LEAN * spread)
            queue[np.uint64(length + _PLACE)] = at
            queue[np.uint64(length + _CONTEXT)] = (
                (size - raw_bits * PER_OCTAVE) * LEANS + lean
            ) * 2
            queue[np.uint64(length + _RAW_BITS)] = raw_bits
            miss = records[np.uint64(at + TARGETS)] - mean
            records[np.uint64(at + TARGETS)] = -miss if mean < 0 else miss
            length += ENTRY * (records[np.uint64(at + INSIDE)] > 0)
    if not is_decoding(coder):
        _search(coder, records, queue, length, state, costs)
    words, tables, cursor = coder.words, coder.tables, take_cursor(coder)
    for entry in range(0, length, ENTRY):
        at, context = queue[np.uint64(entry + _PLACE)], queue[np.uint64(entry + _CONTEXT)]
        raw_bits, number = queue[np.uint64(entry + _RAW_BITS)], queue[np.uint64(entry + _NUMBER)]
        cursor, number = code_number(words, tables, cursor, context + (state & 1), raw_bits, number)
        level = number + 1 >> 1  # 0, 1, 2, 3... stand for 0, 1, -1, 2...
        halves = 2 * level - (state & (level > 0))
        is_up = number & 1 ^ (records[np.uint64(at + MEANS)] < 0)
        records[np.uint64(at + RESIDUALS)] = np.float32(0.5) * np.float32(halves * (2 * is_up - 1))
        state = state >> 1 ^ _ODD_STATE_MASK * (state & 1) ^ _ODD_LEVEL_MASK * (level & 1)
    put_cursor(coder, cursor)
    return state
