"""Codes a tile exactly, in the order of model 0, which still codes the blocks that are drawn."""

from fwcode.codecs.pixel.learning.learner import Learner, code_by_learning, forget_row
from fwcode.codecs.pixel.learning.wide_collage import refit_widely
from fwcode.codecs.pixel.model.candidates import NEW, set_outcome
from fwcode.codecs.pixel.model.canvas import (
    BLOCK,
    PHOTOGRAPHIC,
    Pixel,
    extend_upwards,
    finish_row,
    paint,
    position_of,
    sample_of,
)
from fwcode.codecs.pixel.model.collage import refit
from fwcode.codecs.pixel.model.photographic import Choice
from fwcode.codecs.pixel.model.scan import bits_written, code_block_row, code_kinds, open_row
from fwcode.codecs.pixel.model.shortcuts import drop_tracks
from fwcode.codecs.pixel.model.source import TileSource, wish_for
from fwcode.codecs.pixel.model.tile import TileModel
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.range_coder import Coder


@inline
def _code_photographic_row(
    coder: Coder, learner: Learner, tile: TileModel, source: TileSource, row: int, start: int
) -> None:
    canvas = tile.canvas
    for column in range(start, min(start + BLOCK, canvas.width)):
        pixel = Pixel(row, column, position_of(canvas, row, column))
        original, colour = wish_for(source, canvas, row, column).original, 0
        for channel in range(canvas.channels):
            if canvas.highest[channel]:
                choice = Choice(colour, 1, sample_of(canvas, original, channel))
                value = code_by_learning(coder, learner, tile, pixel, channel, choice)
                colour |= value << (channel * canvas.depth)
        set_outcome(tile.matcher, row, column, NEW)
        paint(canvas, row, column, column + 1, colour)
        if row == 0:
            extend_upwards(canvas, column, colour)
    drop_tracks(tile.matcher.matches, start)


@lean_kernel
def code_tile_learning(coder: Coder, tile: TileModel, source: TileSource, learner: Learner) -> None:
    """As `code_tile`. A photographic block ends any run."""
    canvas = tile.canvas
    code_kinds(coder, tile.kind_cells, tile.kinds)
    for row in range(canvas.height):
        open_row(tile, row)
        forget_row(learner, canvas, row)
        run = BLOCK
        for start in range(0, canvas.width, BLOCK):
            before = bits_written(coder)
            if tile.kinds[row // BLOCK, start // BLOCK] == PHOTOGRAPHIC:
                _code_photographic_row(coder, learner, tile, source, row, start)
                run = 1
            else:
                run = code_block_row(coder, tile, source, row, start, run)
            if len(source.block_bits):
                source.block_bits[row // BLOCK, start // BLOCK] += bits_written(coder) - before
        finish_row(canvas, row)
        refit(tile.collage, canvas, row)
        refit_widely(learner.collage)
