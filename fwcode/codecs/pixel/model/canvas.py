"""The decoded part of a tile, laid out so that a neighbour lies at a fixed offset.

A *colour* is a whole pixel packed into one integer, its first channel lowest. The matcher compares
colours, and keeps them all. The collage and the density network read float *planes*, of which only
the last few rows are kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import by_reference, inline, lean_kernel

COLOUR_BITS = 60
DEEPEST = 20
"""The most bits in a sample: float32 must hold it with a fraction."""
BLOCK = 8
"""The side of the squares that each have one kind."""
DRAWN, PHOTOGRAPHIC, ABSENT = range(3)
"""Kinds of block: coded by matches first, by the collage alone, or not in this stream."""
SPAN = 64
"""Rows are padded to a multiple of this many pixels, which the collage fits together."""
MARGIN, TOP_MARGIN = 8, 5
KEPT_ROWS = 8
"""A power of two, and more than any tap reaches up."""
SAMPLES, RESIDUALS, FIT_WEIGHTS = range(3)
"""The planes of each channel. The last two are zero wherever a match gave the sample."""
PLANES_PER_CHANNEL = 3

NEIGHBOURS = sorted(
    ((up, right) for up in range(6) for right in range(-5, 6) if up > 0 or right < 0),
    key=lambda place: (place[0] ** 2 + place[1] ** 2, *place),
)[:40]
"""(rows up, columns right) of the decoded pixels around one, nearest first."""
WEST, NORTH, NORTH_WEST, NORTH_EAST = range(4)
HERE = (0, 0)
Tap = tuple[int, int, tuple[int, int]]  # channel, plane, place


@by_reference
class Canvas(NamedTuple):
    height: int
    width: int
    stride: int
    channels: int
    depth: int
    """The bits that each channel takes in a colour."""
    highest: NDArray[np.int64]
    """The largest sample of each channel; the smallest is 0."""
    colours: NDArray[np.int64]
    neighbours: NDArray[np.int64]
    """The offsets of `NEIGHBOURS` in `colours`."""
    planes: NDArray[np.float32]


class Pixel(NamedTuple):
    row: int
    column: int
    position: int
    """Where it lies in `Canvas.colours`."""


def depth_of(highest: tuple[int, ...]) -> int:
    return max(max(highest).bit_length(), 1)


def stride_of(width: int) -> int:
    return -(-width // SPAN) * SPAN + 2 * MARGIN


def new_canvas(height: int, width: int, highest: tuple[int, ...]) -> Canvas:
    stride, channels = stride_of(width), len(highest)
    return Canvas(
        height,
        width,
        stride,
        channels,
        depth_of(highest),
        np.array(highest, np.int64),
        np.zeros((TOP_MARGIN + height) * stride, np.int64),
        np.array([right - up * stride for up, right in NEIGHBOURS], np.int64),
        np.zeros(channels * PLANES_PER_CHANNEL * KEPT_ROWS * stride, np.float32),
    )


def decoded_colours(canvas: Canvas) -> NDArray[np.int64]:
    """The tile's colours, without their margins."""
    return canvas.colours.reshape(-1, canvas.stride)[TOP_MARGIN:, MARGIN : MARGIN + canvas.width]


def tap_offsets(canvas: Canvas, taps_by_channel: list[list[Tap]]) -> NDArray[np.int64]:
    """Where the taps of column 0 lie in `planes`; flat, by row modulo `KEPT_ROWS` and channel."""
    table = np.array([[(*tap[:2], *tap[2]) for tap in taps] for taps in taps_by_channel], np.int64)
    channel, plane, up, right = np.moveaxis(table, 2, 0)
    rows = (np.arange(KEPT_ROWS)[:, None, None] - up) % KEPT_ROWS
    first_rows = (channel * PLANES_PER_CHANNEL + plane) * KEPT_ROWS
    return ((first_rows + rows) * canvas.stride + MARGIN + right).ravel()


@inline
def first_tap(canvas: Canvas, row: int, channel: int, count: int) -> int:
    """Where a channel's `count` taps start in a table of `tap_offsets`."""
    return ((row & (KEPT_ROWS - 1)) * canvas.channels + channel) * count


@inline
def plane_row(canvas: Canvas, channel: int, plane: int, row: int) -> int:
    """Where column 0 of a row lies in `planes`."""
    first_row = (channel * PLANES_PER_CHANNEL + plane) * KEPT_ROWS
    return (first_row + (row & (KEPT_ROWS - 1))) * canvas.stride + MARGIN


@inline
def position_of(canvas: Canvas, row: int, column: int) -> int:
    """Where a pixel lies in `colours`."""
    return (row + TOP_MARGIN) * canvas.stride + MARGIN + column


@inline
def colour_at(canvas: Canvas, position: int) -> int:
    """An unsigned index spares the check for a negative one."""
    return canvas.colours[np.uint64(position)]


@inline
def neighbour(canvas: Canvas, pixel: Pixel, index: int) -> int:
    """The colour of one of `NEIGHBOURS`."""
    return colour_at(canvas, pixel.position + canvas.neighbours[np.uint64(index)])


@inline
def sample_of(canvas: Canvas, colour: int, channel: int) -> int:
    return (colour >> (channel * canvas.depth)) & ((1 << canvas.depth) - 1)


@inline
def paint(canvas: Canvas, row: int, start: int, stop: int, colour: int) -> None:
    """Give columns `start` to `stop` of a row one colour. They may lie in the margins."""
    first = position_of(canvas, row, 0)
    for column in range(start, stop):
        canvas.colours[np.uint64(first + column)] = colour
    for channel in range(canvas.channels):
        first = plane_row(canvas, channel, SAMPLES, row)
        sample = np.float32(sample_of(canvas, colour, channel))
        for column in range(start, stop):
            canvas.planes[np.uint64(first + column)] = sample


@inline
def start_row(canvas: Canvas, row: int) -> None:
    """Fill the row's left margin from the pixel above its first, and forget the oldest row."""
    paint(canvas, row, -MARGIN, 0, colour_at(canvas, position_of(canvas, row - 1, 0)))
    for channel in range(canvas.channels):
        for plane in (RESIDUALS, FIT_WEIGHTS):
            first = plane_row(canvas, channel, plane, row)
            for column in range(canvas.width):
                canvas.planes[np.uint64(first + column)] = 0


@inline
def finish_row(canvas: Canvas, row: int) -> None:
    """Fill the row's right margin with its last pixel."""
    last = colour_at(canvas, position_of(canvas, row, canvas.width - 1))
    paint(canvas, row, canvas.width, canvas.width + MARGIN, last)


@lean_kernel
def extend_upwards(canvas: Canvas, column: int, colour: int) -> None:
    """The first row has nothing above it, so each of its pixels stands in for what lies ahead."""
    for row in range(-TOP_MARGIN, 0):
        paint(canvas, row, column, column + MARGIN, colour)
