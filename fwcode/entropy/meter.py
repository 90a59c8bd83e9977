"""Measures what each part of a stream costs, while it is decoded.

A kernel calls `charge` after it has coded something, and names a place for it. An ordinary coder
ignores that. A metered one has a longer state, where it adds up by place the information read
since the last charge: the bytes consumed, less what the range still holds.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fwcode.core.arrays import Integers
from fwcode.core.jit import inline, subroutine
from fwcode.entropy.range_coder import POSITION, RANGE, Coder, new_encoder

_BITS_PER_POSITION = len(new_encoder(0).state)  # the first slot that an ordinary coder lacks
_LAST_READING, _ACCOUNTS = _BITS_PER_POSITION + 1, _BITS_PER_POSITION + 2
_UNITS_PER_BIT = 1 << 20


def metered(coder: Coder, places: int, bits_per_position: int = 8) -> Coder:
    """A copy of a new decoder that keeps an account for each of so many places."""
    state = np.zeros(_ACCOUNTS + places, np.int64)
    state[:_BITS_PER_POSITION] = coder.state
    state[_BITS_PER_POSITION] = bits_per_position
    take_uncharged(copy := coder._replace(state=state))
    return copy


def take_uncharged(coder: Coder) -> float:
    """The bits read since the last charge, which then go to no account."""
    state = coder.state
    bits = state[_BITS_PER_POSITION] * state[POSITION] - math.log2(state[RANGE])
    before, state[_LAST_READING] = state[_LAST_READING], int(bits * _UNITS_PER_BIT)
    return float(state[_LAST_READING] - before) / _UNITS_PER_BIT


def take_bits(coder: Coder, *shape: int) -> NDArray[np.float64]:
    """Empty the first accounts of a metered coder into an array of this shape."""
    accounts = coder.state[_ACCOUNTS : _ACCOUNTS + math.prod(shape)]
    bits = accounts.reshape(shape) / _UNITS_PER_BIT
    accounts[:] = 0
    return bits


@inline
def charge(coder: Coder, place: int) -> None:
    if len(coder.state) > _ACCOUNTS:
        _book(coder.state, place)


@subroutine
def _book(state: Integers, place: int) -> None:
    bits = state[_BITS_PER_POSITION] * state[POSITION] - math.log2(state[RANGE])
    reading = np.int64(bits * _UNITS_PER_BIT)
    state[_ACCOUNTS + place] += reading - state[_LAST_READING]
    state[_LAST_READING] = reading
