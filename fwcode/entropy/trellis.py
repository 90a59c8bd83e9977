"""Entropy-constrained trellis-coded quantisation (Marcellin and Fischer 1990).

Two quantisers take turns. In an even state level k stands for k; in an odd state it stands for
k - sign(k) / 2. The parity of each level steers the state, through one of Ungerboeck's codes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import Contexts, level_costs

_MOST_STATES = 64


class Trellis(NamedTuple):
    """The next state is `state >> 1`, xor each mask if the state, or the level, is odd."""

    states: int
    odd_state_mask: int
    odd_level_mask: int


PLAIN = Trellis(1, 0, 0)
EIGHT_STATES = Trellis(8, 0o13 >> 1, 0o04 >> 1)
THIRTY_TWO_STATES = Trellis(32, 0o45 >> 1, 0o10 >> 1)
SIXTY_FOUR_STATES = Trellis(64, 0o103 >> 1, 0o024 >> 1)


class Search(NamedTuple):
    """Room for the search along one run of values."""

    choices: NDArray[np.int64]  # by value: a magnitude for each quantiser and parity, then a mask
    costs: NDArray[np.float32]  # of the best path to each state, before and after a value


def new_search(longest: int) -> Search:
    return Search(np.zeros((longest, 5), np.int64), np.zeros(2 * _MOST_STATES + 4, np.float32))


@inline
def next_state(trellis: Trellis, state: int, level: int) -> int:
    return (
        state >> 1 ^ trellis.odd_state_mask & -(state & 1) ^ trellis.odd_level_mask & -(level & 1)
    )


@inline
def value_of(state: int, level: int) -> np.float32:
    return np.float32(level) - np.float32(0.5) * np.float32((state & 1) * np.sign(level))


@inline
def _previous_state(trellis: Trellis, state: int, parity: int) -> int:
    odd = np.int64(2 * state >= trellis.states)
    return (state ^ trellis.odd_state_mask & -odd ^ trellis.odd_level_mask & -parity) << 1 | odd


@lean_kernel
def quantise(
    values: NDArray[np.float32],
    contexts: Contexts,
    count: int,
    cells: Cells,
    trellis: Trellis,
    state: int,
    bit_price: np.float32,
    search: Search,
    levels: NDArray[np.int64],
) -> None:
    """The levels, from `state` on, with the least squared error plus `bit_price` times bits."""
    choices, costs = search
    before, branches, half = 0, 2 * _MOST_STATES, trellis.states >> 1
    for other in range(trellis.states):
        costs[other] = 0 if other == state else 1e30
    for index in range(count):
        size = abs(values[index])
        for quantiser in range(2):
            target = size + np.float32(0.5 * quantiser)
            below = max(np.int64(target), 1)
            zero, lower, upper = level_costs(
                cells, contexts, index, quantiser, values[index] < 0, below
            )
            error = target - np.float32(below)
            zero = size * size + bit_price * zero
            lower = error * error + bit_price * lower
            upper = (np.float32(1) - error) * (np.float32(1) - error) + bit_price * upper
            even, odd = (upper, lower) if below & 1 else (lower, upper)
            choices[index, 2 * quantiser] = 0 if zero < even else below + 1 & ~1
            choices[index, 2 * quantiser + 1] = below | 1
            costs[branches + 2 * quantiser] = min(zero, even)
            costs[branches + 2 * quantiser + 1] = odd
        after, mask = _MOST_STATES - before, 0
        for quantiser in range(2):
            even, odd = costs[branches + 2 * quantiser], costs[branches + 2 * quantiser + 1]
            for to in range(quantiser * half, (quantiser + 1) * half):
                source = (to ^ trellis.odd_state_mask & -quantiser) << 1 | quantiser
                by_even = costs[np.uint64(before + source)] + even
                by_odd = costs[np.uint64(before + (source ^ trellis.odd_level_mask << 1))] + odd
                costs[np.uint64(after + to)] = by_odd if by_odd < by_even else by_even
                mask |= np.int64(by_odd < by_even) << to
        choices[index, 4], before = mask, after
    state = 0
    for other in range(trellis.states):
        if costs[before + other] < costs[before + state]:
            state = other
    for index in range(count - 1, -1, -1):
        parity = choices[index, 4] >> state & 1
        state = _previous_state(trellis, state, parity)
        magnitude = choices[index, 2 * (state & 1) + parity]
        levels[index] = -magnitude if values[index] < 0 else magnitude
