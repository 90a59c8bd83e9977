"""A vector times a matrix in float32, with every sum in one order, so that all CPUs agree."""

from typing import NamedTuple

import numpy as np

from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import subroutine
from fwcode.core.simd import LANES, load, splat, store

RUN = 4 * LANES
"""A matrix's width is a multiple of this."""


class Strided(NamedTuple):
    """Where the entries of a vector, or the rows of a matrix, lie in a flat array."""

    start: int
    stride: int


@subroutine
def sum_rows(
    factors: Floats,
    factors_at: Strided,
    rows: Floats,
    rows_at: Strided,
    count: int,
    out: Floats,
    listed: Integers,
) -> None:
    """Set `out` to the sum of `count` rows, each times its factor. Zeros cost almost nothing."""
    used = 0
    for index in range(count):
        listed[np.uint64(used)] = index
        used += int(factors[np.uint64(factors_at.start + index * factors_at.stride)] != 0)
    for first in range(0, len(out), RUN):
        one = two = three = four = splat(0)
        for index in listed[:used]:
            factor = splat(factors[np.uint64(factors_at.start + index * factors_at.stride)])
            at = rows_at.start + index * rows_at.stride + first
            one += factor * load(rows, at)
            two += factor * load(rows, at + LANES)
            three += factor * load(rows, at + 2 * LANES)
            four += factor * load(rows, at + 3 * LANES)
        store(out, first, one)
        store(out, first + LANES, two)
        store(out, first + 2 * LANES, three)
        store(out, first + 3 * LANES, four)
