"""Entropy-constrained trellis-coded quantisation (Marcellin and Fischer 1990).

Two quantisers take turns. In an even state level k stands for k; in an odd state it stands for
k - sign(k) / 2. The parity of each level steers the state, through Ungerboeck's 64-state code.
Ending a search costs about two bits, so runs should be long.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import add_compare_select
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import Contexts, level_costs

STATES = 64
_ODD_STATE_MASK, _ODD_LEVEL_MASK = 0o103 >> 1, 0o024 >> 1


class Search(NamedTuple):
    """Room for the search along one run of values."""

    choices: NDArray[np.int64]  # by value: a magnitude for each quantiser and parity, then a mask
    costs: NDArray[np.float32]  # of the best path to each state, and then of the four choices


def new_search(longest: int) -> Search:
    return Search(np.zeros((longest, 5), np.int64), np.zeros(STATES + 4, np.float32))


@inline
def next_state(state: int, level: int) -> int:
    return state >> 1 ^ _ODD_STATE_MASK & -(state & 1) ^ _ODD_LEVEL_MASK & -(level & 1)


@inline
def value_of(state: int, level: int) -> np.float32:
    return np.float32(level) - np.float32(0.5) * np.float32((state & 1) * np.sign(level))


@inline
def _previous_state(state: int, parity: int) -> int:
    odd = 2 * state // STATES
    return (state ^ _ODD_STATE_MASK & -odd ^ _ODD_LEVEL_MASK & -parity) << 1 | odd


_extend_paths = add_compare_select(
    [[_previous_state.py_func(to, parity) for to in range(STATES)] for parity in (0, 1)],  # type: ignore[attr-defined]
    [[2 * (2 * to // STATES) + parity for to in range(STATES)] for parity in (0, 1)],
)


@lean_kernel
def quantise(
    values: NDArray[np.float32],
    contexts: Contexts,
    cells: Cells,
    state: int,
    bit_price: np.float32,
    search: Search,
    levels: NDArray[np.int64],
) -> None:
    """The levels, from `state` on, with the least squared error plus `bit_price` times bits."""
    choices, costs = search
    for other in range(STATES):
        costs[other] = 0 if other == state else 1e30
    for index in range(len(values)):
        size, negative = abs(values[index]), values[index] < 0
        for quantiser in range(2):
            target = size + np.float32(0.5 * quantiser)
            below = max(int(target), 1)
            zero, lower, upper = level_costs(cells, contexts, index, quantiser, negative, below)
            error = target - np.float32(below)
            zero = size * size + bit_price * zero
            lower = error * error + bit_price * lower
            upper = (np.float32(1) - error) * (np.float32(1) - error) + bit_price * upper
            even, odd = (upper, lower) if below & 1 else (lower, upper)
            choices[index, 2 * quantiser] = 0 if zero < even else below + 1 & ~1
            choices[index, 2 * quantiser + 1] = below | 1
            costs[STATES + 2 * quantiser] = min(zero, even)
            costs[STATES + 2 * quantiser + 1] = odd
        choices[index, 4] = _extend_paths(costs)
    state = 0
    for other in range(STATES):
        if costs[other] < costs[state]:
            state = other
    for index in range(len(values) - 1, -1, -1):
        parity = choices[index, 4] >> state & 1
        state = _previous_state(state, parity)
        magnitude = choices[index, 2 * (state & 1) + parity]
        levels[index] = -magnitude if values[index] < 0 else magnitude
