"""A logistic model of one bit that learns as it codes, in integer arithmetic.

Choose it over `adaptive` when a bit depends on more neighbours than contexts can enumerate.
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline
from fwcode.entropy.prefix import STOP, code_or_stop
from fwcode.entropy.range_coder import CERTAIN, Coder

WEIGHT_BITS = 24
"""The log odds of a 1 are the sum of weights times inputs, over 2**WEIGHT_BITS."""
_STEP_BITS = 6
_REACH = 9 << _STEP_BITS
_RATE_SHIFT = 8
_ODDS_PER_STEP = 4362603189  # 2**32 * exp(1 / 64)


def _logistic_table() -> NDArray[np.int32]:
    odds, upper = 1 << 32, []
    for _ in range(_REACH + 1):
        upper.append(CERTAIN * odds // (odds + (1 << 32)))
        odds = (odds * _ODDS_PER_STEP) >> 32
    return np.array([CERTAIN - chance for chance in upper[:0:-1]] + upper, np.int32)


_CHANCES = _logistic_table()


@inline
def code_logistic(
    coder: Coder, weights: NDArray[np.int64], inputs: NDArray[np.int64], rate: int, bit: int
) -> int:
    """Code one bit, then move the weights down the gradient by `rate` / 2**16."""
    total = 0
    for i in range(len(weights)):
        total += weights[i] * inputs[i]
    steps = min(max(total >> (WEIGHT_BITS - _STEP_BITS), -_REACH), _REACH)
    chance = _CHANCES[steps + _REACH]
    bit = code_or_stop(coder, chance, bit)
    if bit != STOP:
        change = ((bit * CERTAIN - chance) * rate + (1 << (_RATE_SHIFT - 1))) >> _RATE_SHIFT
        for i in range(len(weights)):
            weights[i] += change * inputs[i]
    return bit
