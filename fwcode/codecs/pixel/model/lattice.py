"""The values that a new sample of a drawn block may take.

They are spread evenly from 0 to the channel's highest. Being the same all over the tile, they
make colours that recur. A lossy tile has several nested lattices, or *precisions*.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.canvas import Canvas, sample_of
from fwcode.codecs.pixel.model.source import FINER_LATTICE_BITS, FORBIDDEN, Wish, error_cost
from fwcode.core.jit import inline

PRECISIONS = 4
Lattices = NDArray[np.int64]
"""(precision, channel): the number of intervals, coarsest first."""


class NewColour(NamedTuple):
    """How the encoder would code a pixel as a new colour."""

    precision: int
    colour: int
    cost: float
    """Of its error and its precision, in bits."""


@inline
def value_at(index: int, intervals: int, highest: int) -> int:
    return index if intervals == highest else (index * highest + intervals // 2) // intervals


@inline
def nearest_index(value: int, intervals: int, highest: int) -> int:
    if intervals == highest:
        return value
    below = value * intervals // highest
    under, over = value_at(below, intervals, highest), value_at(below + 1, intervals, highest)
    return below + int(over - value < value - under)


@inline
def best_rounding(canvas: Canvas, lattices: Lattices, wish: Wish) -> NewColour:
    if not wish.lossy_channels:
        return NewColour(0, wish.original, 0.0)
    # A single lattice holds a bound, which only a rounding of the original is sure to keep.
    wanted = wish.original if len(lattices) == 1 else wish.target
    best = NewColour(len(lattices) - 1, wanted, FORBIDDEN)
    for precision in range(len(lattices)):
        colour = 0
        for channel in range(canvas.channels):
            intervals, highest = lattices[precision, channel], canvas.highest[channel]
            index = nearest_index(sample_of(canvas, wanted, channel), intervals, highest)
            colour |= value_at(index, intervals, highest) << (channel * canvas.depth)
        cost = error_cost(canvas, wish, colour) + FINER_LATTICE_BITS * precision
        if cost < best.cost:
            best = NewColour(precision, colour, cost)
    return best
