"""Entropy-constrained trellis-coded quantisation (Marcellin and Fischer 1990).

Two quantisers take turns. In an even state level k stands for k; in an odd state it stands for
k - sign(k) / 2. The parity of each level steers the state, through Ungerboeck's 64-state code.
The last levels of a search are chosen blind to what follows, which costs up to two bits. So runs
should be long, or be searched some way past the levels that are kept.
"""

from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import add_compare_select
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import Contexts, level_costs

STATES = 64
VALUE, WEIGHT = range(2)
"""The columns of a demand: the value, and the weight of its squared error."""
DEMAND_COLUMNS = 2
_ODD_STATE_MASK, _ODD_LEVEL_MASK = 0o103 >> 1, 0o024 >> 1
_BRANCHES = 4  # one for each quantiser and parity
_SURVIVORS = _BRANCHES  # the column after the branches' magnitudes
_UNREACHABLE = np.float32(1e30)


class Trellis(NamedTuple):
    """Room for the search along one run of values."""

    choices: Integers  # by value: each branch's magnitude, then each state's way in, as a mask
    costs: Floats  # of the best path to each state, and then of the branches


def new_trellis(longest: int) -> Trellis:
    """Room for runs of up to `longest` values."""
    choices = np.zeros((longest, _BRANCHES + 1), np.int64)
    return Trellis(choices, np.zeros(STATES + _BRANCHES, np.float32))


@inline
def next_state(state: int, level: int) -> int:
    """The state after `level`."""
    return (state >> 1) ^ (_ODD_STATE_MASK * (state & 1)) ^ (_ODD_LEVEL_MASK * (level & 1))


@inline
def value_of(state: int, level: int) -> np.float32:
    """What `level` stands for in `state`."""
    return np.float32(level) - np.float32(0.5) * np.float32((state & 1) * np.sign(level))


def _previous_state(state: int, parity: int) -> int:
    """The state from which a level of this parity leads to `state`."""
    was_odd = 2 * state // STATES
    shifted = state ^ (_ODD_STATE_MASK * was_odd) ^ (_ODD_LEVEL_MASK * parity)
    return (shifted << 1) | was_odd


_SOURCES = [[_previous_state(state, parity) for state in range(STATES)] for parity in (0, 1)]
_extend_paths = add_compare_select(
    _SOURCES, [[2 * (source & 1) + parity for source in _SOURCES[parity]] for parity in (0, 1)]
)
_step_back = inline(_previous_state)


@lean_kernel
def quantise(
    demands: Floats,
    contexts: Contexts,
    cells: Cells,
    state: int,
    bit_price: np.float32,
    trellis: Trellis,
    levels: Integers,
) -> None:
    """Set the `levels` with the least weighted squared error plus `bit_price` times their bits.

    `demands` and `contexts` have a row for each level, and the first is coded in `state`.
    """
    choices, costs = trellis
    for other in range(STATES):
        costs[other] = np.float32(0) if other == state else _UNREACHABLE
    for index in range(len(demands)):
        _price_branches(demands, contexts, cells, index, bit_price, trellis)
        choices[index, _SURVIVORS] = _extend_paths(costs)
    state = 0
    for other in range(STATES):
        if costs[other] < costs[state]:
            state = other
    for index in range(len(demands) - 1, -1, -1):
        parity = (choices[index, _SURVIVORS] >> state) & 1
        state = _step_back(state, parity)
        magnitude = choices[index, 2 * (state & 1) + parity]
        levels[index] = -magnitude if demands[index, VALUE] < 0 else magnitude


@inline
def _price_branches(
    demands: Floats,
    contexts: Contexts,
    cells: Cells,
    index: int,
    bit_price: np.float32,
    trellis: Trellis,
) -> None:
    """For each quantiser, the best even and the best odd magnitude for one value, and its cost."""
    choices, costs = trellis
    size, negative = abs(demands[index, VALUE]), demands[index, VALUE] < 0
    weight = demands[index, WEIGHT]
    for quantiser in range(2):
        target = size + np.float32(0.5 * quantiser)
        below = max(int(target), 1)
        zero_bits, below_bits, above_bits = level_costs(
            cells, contexts, index, quantiser, negative, below
        )
        below_error = target - np.float32(below)
        above_error = np.float32(1) - below_error
        zero = weight * size * size + bit_price * zero_bits
        lower = weight * below_error * below_error + bit_price * below_bits
        upper = weight * above_error * above_error + bit_price * above_bits
        even, odd = (upper, lower) if below & 1 else (lower, upper)
        choices[index, 2 * quantiser] = 0 if zero < even else below + (below & 1)
        choices[index, 2 * quantiser + 1] = below | 1
        costs[STATES + 2 * quantiser] = min(zero, even)
        costs[STATES + 2 * quantiser + 1] = odd
