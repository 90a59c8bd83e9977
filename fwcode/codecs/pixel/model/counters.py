"""A hash table of bit counters, whose states are evidence for the mixer.

A counter holds a check of its context's hash, the probability of a 1, the last bit and how many it
has seen. A context whose check differs takes the counter over.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.mixer import Mixer
from fwcode.core.jit import by_reference, inline
from fwcode.core.simd import prefetch
from fwcode.core.simd.alignment import aligned_zeros

LINE_BITS = 4
"""A *line* of 16 counters shares a hash, and a cache line."""
_MOST_IN_USE = 12
_COUNT_BITS, _PROBABILITY_BITS, _CHECK_BITS = 5, 14, 11
_LAST_BIT = 1 << _COUNT_BITS
_PROBABILITY_SHIFT = _COUNT_BITS + 1
_CHECK_SHIFT = _PROBABILITY_SHIFT + _PROBABILITY_BITS
_MOST_SEEN, _ONE = _LAST_BIT - 1, 1 << _PROBABILITY_BITS
_GAINS = np.array([(1 << 17) // (2 * seen + 3) for seen in range(_LAST_BIT)], np.int32)
_CONFIDENCES = np.searchsorted([1, 2, 3, 4, 7, 13, 28], np.arange(_LAST_BIT), "right")
_LEVEL_SHIFT = 4
_LOW_LEVELS = [4, 14, 40, 90, 170, 270, 390]  # of 1024
_LEVELS = np.searchsorted(
    [*_LOW_LEVELS, 512, *(1024 - level for level in _LOW_LEVELS[::-1])], np.arange(1024), "right"
).astype(np.uint8)


@by_reference
class Counters(NamedTuple):
    table: NDArray[np.int32]
    mask: int
    hashes: NDArray[np.int64]
    """The contexts of the coming decision."""
    in_use: NDArray[np.int64]
    """Where their counters lie."""


def new_counters(bits: int) -> Counters:
    hashes, in_use = np.zeros((2, _MOST_IN_USE), np.int64)
    return Counters(aligned_zeros(1 << bits, np.int32), (1 << bits) - 1, hashes, in_use)


@inline
def _place_of(counters: Counters, context: int) -> int:
    return (context >> 40) & counters.mask


@inline
def select(counters: Counters, index: int, context: int) -> None:
    """Name one context of the coming decisions, and start to fetch its counters."""
    counters.hashes[index] = context
    prefetch(counters.table, _place_of(counters, context))


@inline
def consult(counters: Counters, mixer: Mixer, count: int, member: int) -> None:
    """Make one `member` of each selected line the first `count` pieces of evidence."""
    for index in range(count):
        context = counters.hashes[index]
        place = np.uint64(_place_of(counters, context) ^ member)
        check, counter = (context >> 24) & ((1 << _CHECK_BITS) - 1), counters.table[place]
        if counter >> _CHECK_SHIFT != check or not counter & _MOST_SEEN:
            counter = (check << _CHECK_SHIFT) | (_ONE // 2 << _PROBABILITY_SHIFT)
        counters.table[place], counters.in_use[index] = counter, place
        level = _LEVELS[(counter >> (_PROBABILITY_SHIFT + _LEVEL_SHIFT)) & 1023]
        last_bit = (counter >> _COUNT_BITS) & 1
        mixer.evidence[index] = (_CONFIDENCES[counter & _MOST_SEEN] * 16 + level) * 2 + last_bit


@inline
def count_bit(counters: Counters, count: int, bit: int) -> None:
    """Update the counters that `consult` read."""
    for index in range(count):
        place = np.uint64(counters.in_use[index])
        counter = counters.table[place]
        seen, probability = counter & _MOST_SEEN, (counter >> _PROBABILITY_SHIFT) & (_ONE - 1)
        probability += ((bit * (_ONE - 1) - probability) * _GAINS[seen]) >> 16
        counters.table[place] = (
            (counter >> _CHECK_SHIFT << _CHECK_SHIFT)
            | (probability << _PROBABILITY_SHIFT)
            | (bit * _LAST_BIT)
            | min(seen + 1, _MOST_SEEN)
        )
