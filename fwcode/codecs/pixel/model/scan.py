"""Codes a tile in reading order. The encoder and the decoder are the same kernels.

The larger steps are kernels of their own, so that they can be compiled side by side.
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import rough_log2
from fwcode.codecs.pixel.model.candidates import (
    COMPLETED,
    EXPECTED,
    NEW,
    OFFERED,
    REFUSED,
    code_candidates,
    set_outcome,
)
from fwcode.codecs.pixel.model.canvas import (
    ABSENT,
    BLOCK,
    DRAWN,
    Pixel,
    colour_at,
    extend_upwards,
    finish_row,
    paint,
    position_of,
    sample_of,
    start_row,
)
from fwcode.codecs.pixel.model.collage import predict, refit
from fwcode.codecs.pixel.model.completions import (
    code_completions,
    remember_colour,
)
from fwcode.codecs.pixel.model.density import estimate, observe
from fwcode.codecs.pixel.model.lattice import PRECISIONS, NewColour, best_rounding
from fwcode.codecs.pixel.model.matches import NO_COLOUR, remember
from fwcode.codecs.pixel.model.photographic import Choice, code_photographic_sample
from fwcode.codecs.pixel.model.sample_bits import code_drawn_sample
from fwcode.codecs.pixel.model.shortcuts import (
    NO_CELL,
    block_cell,
    carry_track,
    code_shortcut,
    count_level_rows,
    drop_tracks,
    expect,
)
from fwcode.codecs.pixel.model.source import (
    BROKEN_SHORTCUT_BITS,
    NEW_COLOUR_BITS,
    NEW_HUE_BITS,
    TileSource,
    Wish,
    error_cost,
    wish_for,
)
from fwcode.codecs.pixel.model.tile import TileModel
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import Cells, code_flag
from fwcode.entropy.range_coder import POSITION, RANGE, Coder


@lean_kernel
def code_kinds(coder: Coder, cells: Cells, kinds: NDArray[np.uint8]) -> None:
    """Code the kind of each block, by those to its west, north and north-east."""
    rows, columns = kinds.shape
    for row in range(rows):
        for column in range(columns):
            north = np.int64(kinds[row - 1, column]) if row else DRAWN
            north_east = np.int64(kinds[row - 1, min(column + 1, columns - 1)]) if row else DRAWN
            west = np.int64(kinds[row, column - 1]) if column else north
            cell, wanted = 2 * (west * 9 + north * 3 + north_east), kinds[row, column]
            kind = code_flag(coder, cells, cell, wanted != DRAWN)
            if kind:
                kind += code_flag(coder, cells, cell + 1, wanted == ABSENT)
            kinds[row, column] = kind


@inline
def _code_precision(coder: Coder, tile: TileModel, wanted: int) -> int:
    first, precision = tile.last_precision[0] * PRECISIONS, 0
    while precision < len(tile.lattices) - 1 and code_flag(
        coder, tile.precision_cells, first + precision, wanted > precision
    ):
        precision += 1
    tile.last_precision[0] = precision
    return precision


@lean_kernel
def _code_samples(
    coder: Coder, tile: TileModel, pixel: Pixel, kind: int, wish: Wish, rounding: NewColour
) -> tuple[int, int]:
    """Code a pixel channel by channel, and return its colour and outcome."""
    canvas, density, matcher, drawn = tile.canvas, tile.density, tile.matcher, kind == DRAWN
    precision = _code_precision(coder, tile, rounding.precision) if drawn else 0
    colour = 0
    for channel in range(canvas.channels):
        highest = canvas.highest[channel]
        if not highest:
            continue
        resolution = tile.lattices[precision, channel] if drawn else tile.steps[channel]
        step = highest / resolution if drawn else float(resolution)
        choice = Choice(colour, resolution, sample_of(canvas, rounding.colour, channel))
        sample = predict(tile.collage, canvas, pixel, channel)
        estimate(density, canvas, sample, step, kind)
        if drawn:
            value = code_drawn_sample(coder, matcher, density, canvas, pixel, sample, choice)
        else:
            value = code_photographic_sample(coder, density, tile.hues, canvas, sample, choice)
        observe(density, canvas, sample, step, kind, value)
        colour |= value << (channel * canvas.depth)
        if drawn and channel == 0 and canvas.channels > 1:
            fallback = rounding.cost + NEW_HUE_BITS
            completed = code_completions(
                coder, tile.completions, matcher, canvas, pixel, value, wish, fallback
            )
            if completed != NO_COLOUR:
                return completed, COMPLETED
    return colour, NEW


@lean_kernel
def _remember(tile: TileModel, pixel: Pixel, colour: int, run: int) -> None:
    remember(tile.matcher.matches, pixel, colour)
    remember_colour(tile.completions, tile.canvas, pixel, colour, run)


@inline
def _code_pixel(
    coder: Coder, tile: TileModel, pixel: Pixel, kind: int, wish: Wish, run: int
) -> int:
    """Code one pixel in the first way that gives it, and return its colour."""
    canvas, matcher, matches = tile.canvas, tile.matcher, tile.matcher.matches
    colour, outcome, rounding = NO_COLOUR, EXPECTED, NewColour(0, wish.original, 0.0)
    if kind == DRAWN:
        expected, cell = expect(tile.shortcuts, matches, canvas, pixel, run)
        if expected != NO_COLOUR:
            holds = error_cost(canvas, wish, expected) < BROKEN_SHORTCUT_BITS
            if code_shortcut(coder, tile.shortcuts, cell, holds):
                carry_track(matches, pixel.column)
                set_outcome(matcher, pixel.row, pixel.column, EXPECTED)
                return expected
        rounding = best_rounding(canvas, tile.lattices, wish)
        fallback = rounding.cost + NEW_COLOUR_BITS
        colour = code_candidates(coder, matcher, canvas, pixel, wish, expected, fallback)
        outcome = OFFERED if matcher.counts[REFUSED] else EXPECTED
    if colour == NO_COLOUR:
        colour, outcome = _code_samples(coder, tile, pixel, kind, wish, rounding)
    if kind == DRAWN:
        _remember(tile, pixel, colour, run)
    set_outcome(matcher, pixel.row, pixel.column, outcome)
    return colour


@inline
def _code_flat_row(
    coder: Coder, tile: TileModel, source: TileSource, row: int, start: int, run: int
) -> bool:
    """Deep inside a flat area, one decision says that a block's whole row continues the run."""
    canvas, cell = tile.canvas, block_cell(tile.shortcuts, start, run)
    if cell == NO_CELL:
        return False
    west, cost = colour_at(canvas, position_of(canvas, row, start - 1)), 0.0
    if len(source.colours):
        for column in range(start, min(start + BLOCK, canvas.width)):
            cost = max(cost, error_cost(canvas, wish_for(source, canvas, row, column), west))
    return code_shortcut(coder, tile.shortcuts, cell, cost < BROKEN_SHORTCUT_BITS)


@inline
def code_block_row(
    coder: Coder, tile: TileModel, source: TileSource, row: int, start: int, run: int
) -> int:
    """Code the row of the block at column `start`. Returns the new `run` of one colour."""
    canvas, kind = tile.canvas, np.int64(tile.kinds[row // BLOCK, start // BLOCK])
    west = colour_at(canvas, position_of(canvas, row, start - 1))
    if kind == ABSENT or (kind == DRAWN and _code_flat_row(coder, tile, source, row, start, run)):
        paint(canvas, row, start, start + BLOCK, west)
        drop_tracks(tile.matcher.matches, start)
        for column in range(start, start + BLOCK):
            set_outcome(tile.matcher, row, column, EXPECTED)
        return run + BLOCK
    for column in range(start, min(start + BLOCK, canvas.width)):
        pixel = Pixel(row, column, position_of(canvas, row, column))
        colour = _code_pixel(coder, tile, pixel, kind, wish_for(source, canvas, row, column), run)
        paint(canvas, row, column, column + 1, colour)
        if row == 0:
            extend_upwards(canvas, column, colour)
        west, run = colour, (run + 1 if colour == west else 1)
    if kind != DRAWN:
        drop_tracks(tile.matcher.matches, start)
    return run


@inline
def bits_written(coder: Coder) -> float:
    return 8 * coder.state[POSITION] - rough_log2(coder.state[RANGE])


@lean_kernel
def open_row(tile: TileModel, row: int) -> None:
    start_row(tile.canvas, row)
    count_level_rows(tile.shortcuts, tile.canvas, row - 1)


@lean_kernel
def code_tile(coder: Coder, tile: TileModel, source: TileSource) -> None:
    """Code the kinds of the blocks and then the pixels, and leave them on the canvas."""
    canvas = tile.canvas
    code_kinds(coder, tile.kind_cells, tile.kinds)
    for row in range(canvas.height):
        open_row(tile, row)
        run = BLOCK
        for start in range(0, canvas.width, BLOCK):
            before = bits_written(coder)
            run = code_block_row(coder, tile, source, row, start, run)
            if len(source.block_bits):
                source.block_bits[row // BLOCK, start // BLOCK] += bits_written(coder) - before
        finish_row(canvas, row)
        refit(tile.collage, canvas, row)
