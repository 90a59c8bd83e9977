"""A record of what a network saw and what followed, kept only while its weights are fitted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import by_reference, inline

_SEEN, _KEPT = range(2)


@by_reference
class Examples(NamedTuple):
    table: NDArray[np.float32]
    """An example in each row."""
    counts: NDArray[np.int64]
    spacing: int
    """One in this many is kept."""


def new_examples(width: int, room: int = 0, spacing: int = 1) -> Examples:
    return Examples(np.empty((room, width), np.float32), np.zeros(2, np.int64), spacing)


def kept(examples: Examples) -> NDArray[np.float32]:
    return examples.table[: examples.counts[_KEPT]].copy()


@inline
def next_row(examples: Examples) -> int:
    """The row that this example goes in, or -1 if it is not kept."""
    counts = examples.counts
    if counts[_KEPT] == len(examples.table):
        return -1
    counts[_SEEN] += 1
    if counts[_SEEN] % examples.spacing:
        return -1
    counts[_KEPT] += 1
    return counts[_KEPT] - 1
