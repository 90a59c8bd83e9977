"""The image as an encoder holds it, and the price at which it trades errors for bits.

The scan asks these functions what to code. A decoder has an empty source, and ignores the answers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.canvas import Canvas, colour_at, sample_of
from fwcode.core.jit import by_reference, inline

FORBIDDEN = 1e30
"""The cost of an error that breaks the bound, or changes an exact channel."""
# What the encoder expects each choice to cost, in bits, before the model has priced it.
BROKEN_SHORTCUT_BITS = 16.0
LATER_CANDIDATE_BITS = 1.0  # for each place down the list
NEW_COLOUR_BITS, NEW_HUE_BITS = 6.0, 2.0
FINER_LATTICE_BITS = 5.0  # for each precision


@by_reference
class TileSource(NamedTuple):
    colours: NDArray[np.int64]
    """The tile, flat and without margins."""
    lossy_channels: int
    """Channels from this one on are exact. With 0, the arrays below are empty."""
    bound: int
    """The most by which any sample may be off."""
    bounds: NDArray[np.int32]
    """The same for each pixel, where that is less."""
    weights: NDArray[np.float32]
    """What a squared error at each pixel costs, in bits."""
    twins: NDArray[np.int32]
    """The canvas position of an earlier pixel with the same surroundings, or 0.

    It has the same colour and no wider bound, so what it became is within this pixel's bound.
    """
    block_bits: NDArray[np.float32]
    """Empty, or the scan adds up here what each block takes."""


class Wish(NamedTuple):
    """What the encoder wants of one pixel."""

    original: int
    target: int
    """The original, or what its twin became: a glyph repeats only if its errors do."""
    weight: float
    bound: int
    lossy_channels: int


def exact_source(colours: NDArray[np.int64]) -> TileSource:
    none, weights = np.zeros(0, np.int32), np.zeros(0, np.float32)
    return TileSource(colours.ravel(), 0, 0, none, weights, none, np.zeros((0, 0), np.float32))


@inline
def wish_for(source: TileSource, canvas: Canvas, row: int, column: int) -> Wish:
    index = np.uint64(row * canvas.width + column)
    original = source.colours[index] if len(source.colours) else 0
    if not source.lossy_channels:
        return Wish(original, original, 0.0, source.bound, source.lossy_channels)
    twin, weight = source.twins[index], np.float64(source.weights[index])
    target = colour_at(canvas, twin) if twin else original
    bound = min(source.bounds[index], source.bound)
    return Wish(original, target, weight, bound, source.lossy_channels)


@inline
def error_cost(canvas: Canvas, wish: Wish, colour: int) -> float:
    """What it costs, in bits, to give a pixel this colour."""
    if colour == wish.target:
        return 0.0
    if not wish.bound:
        return FORBIDDEN
    squares = 0
    for channel in range(canvas.channels):
        sample = sample_of(canvas, colour, channel)
        bound = wish.bound if channel < wish.lossy_channels else 0
        if abs(sample - sample_of(canvas, wish.original, channel)) > bound:
            return FORBIDDEN
        error = sample - sample_of(canvas, wish.target, channel)
        squares += error * error
    return wish.weight * squares
