"""The trellis of entropy-constrained trellis-coded quantisation (Marcellin and Fischer 1990).

Two quantisers take turns, steered by the parity of each level through a convolutional code. More
states give smaller files, and cost only the encoder. The last levels of a search are chosen blind
to what follows, so runs should be long, or be searched some way past the levels that are kept.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.arrays import Integers
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import INTEGER_LANES, butterflies, store_by_labels
from fwcode.core.simd.alignment import aligned_zeros

Branches = Integers
"""A row for each value: the price of each of `BRANCHES`, and then its level."""
BRANCHES = 4
"""A branch's label is twice its quantiser, plus its level's parity."""
# Parity checks by the number of states. The first is Ungerboeck's (1987); each of the others was
# the best of 150 drawn at random.
CODES = {
    64: (0o103, 0o024),
    1024: (0o2611, 0o1036),
    4096: (0o17105, 0o2556),
}
_PRICE_UNIT = np.float32(1024)  # to a squared step
# Every state is 12 branches or fewer from the first, so two paths' costs stay within 2**15.
_DEAREST = 1300
_UNREACHABLE = 12 * _DEAREST + 1
_PRICED = BRANCHES * INTEGER_LANES
_MASK_BITS = 2 * INTEGER_LANES


@by_reference
class Trellis(NamedTuple):
    """A code, and room to search it. A state is a shift register, with its newest bit lowest."""

    labels: NDArray[np.uint8]  # by state: of the branch that shifts in a zero
    costs: NDArray[np.int16]  # a vector for each label; then two runs of the best paths' costs
    survivors: NDArray[
        np.uint32
    ]  # by value: a mask of the states whose predecessor has its top bit set


def new_trellis(states: int, longest: int) -> Trellis:
    """With room for runs of up to `longest` values."""
    survivors = np.empty((longest, states // _MASK_BITS), np.uint32)
    return Trellis(_labels(states), aligned_zeros(_PRICED + 2 * states, np.int16), survivors)


@cache
def _labels(states: int) -> NDArray[np.uint8]:
    bits = np.arange(states)[:, None] >> np.arange(states.bit_length()) & 1
    parity, quantiser = (bits @ bits[check >> 1] & 1 for check in CODES[states])
    return (2 * quantiser + parity).astype(np.uint8)


@inline
def _label(trellis: Trellis, state: int) -> int:
    return np.int64(trellis.labels[np.uint64(state)])  # type: ignore[return-value]


@inline
def quantiser_of(trellis: Trellis, state: int) -> int:
    """0 or 1."""
    return _label(trellis, state) >> 1


@inline
def next_state(trellis: Trellis, state: int, level: int) -> int:
    """The state after `level`."""
    shifted_in = (_label(trellis, state) ^ level) & 1
    return (2 * state + shifted_in) & (len(trellis.labels) - 1)


@inline
def set_prices(branches: Branches, index: int, costs: tuple[np.float32, ...]) -> None:
    """From the costs of a value's branches, in squared steps."""
    least = min(costs)
    for label in range(BRANCHES):
        price = (costs[label] - least) * _PRICE_UNIT + np.float32(0.5)
        branches[index, label] = int(price) if price < _DEAREST else _DEAREST


@lean_kernel
def cheapest_path(trellis: Trellis, branches: Branches, state: int, levels: Integers) -> None:
    """Set a level for each row of `branches`, by the Viterbi algorithm from `state`."""
    labels, costs, survivors = trellis.labels, trellis.costs, trellis.survivors
    states, old = len(labels), _PRICED
    half, new = states // 2, old + states
    for other in range(states):
        costs[np.uint64(old + other)] = 0 if other == state else _UNREACHABLE
    for index in range(len(branches)):
        prices, masks = branches[index], survivors[index]
        for label in range(
            BRANCHES
        ):  # the code is linear, so all vectors have one of four patterns
            four = prices[label], prices[label ^ 1], prices[label ^ 2], prices[label ^ 3]
            store_by_labels(costs, label * INTEGER_LANES, labels, four)
        for vector in range(len(masks)):
            first = vector * INTEGER_LANES
            straight = _label(trellis, first) * INTEGER_LANES
            masks[vector] = butterflies(
                costs,
                old + first,
                old + half + first,
                straight,
                straight ^ INTEGER_LANES,
                new + 2 * first,
            )
        old, new = new, old
    state, least = 0, costs[old]
    for other in range(states):
        if np.int16(costs[np.uint64(old + other)] - least) < 0:
            state, least = other, costs[old + other]
    for index in range(len(branches) - 1, -1, -1):
        top_bit = int(np.int64(survivors[index, state // _MASK_BITS]) >> (state % _MASK_BITS)) & 1
        state, shifted_in = (state >> 1) + half * top_bit, state & 1
        levels[index] = branches[index, BRANCHES + (labels[state] ^ shifted_in)]
