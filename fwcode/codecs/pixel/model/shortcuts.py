"""Pixels that are all but certain: flat runs, and matches that have held for many rows.

Each takes one decision from a plain adaptive cell, and leaves the hash tables alone. Throughout,
`run` counts the pixels of one colour that end just before the one in question.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import octave
from fwcode.codecs.pixel.model.canvas import BLOCK, MARGIN, Canvas, Pixel, colour_at, position_of
from fwcode.codecs.pixel.model.matches import ABOVE, LEFT, NO_COLOUR, OLDEST, Matches, track_of
from fwcode.core.jit import by_reference, inline
from fwcode.entropy.adaptive import LONGEST_MEMORY, Cells, chance_of, learn
from fwcode.entropy.range_coder import Coder, code_bit

NO_CELL = -1
_FLAT_CELLS, _TRACK_CELLS, _BLOCK_CELLS, CELLS = 0, 512, 640, 704
_REACH = 3  # columns to either side that must be level
_FLAT_ROWS = 2
_BLOCK_RUN, _BLOCK_ROWS = 24, 8
_SETTLED_AGE, _TRUSTED_AGE = 8, 5
_MOST_LEVEL_ROWS = 255


@by_reference
class Shortcuts(NamedTuple):
    cells: Cells
    level_rows: NDArray[np.uint8]
    """For how many rows above each column the colour has not changed from left to right."""


def new_shortcuts(canvas: Canvas, cells: Cells) -> Shortcuts:
    return Shortcuts(cells.copy(), np.zeros(canvas.stride, np.uint8))


@inline
def count_level_rows(shortcuts: Shortcuts, canvas: Canvas, row: int) -> None:
    """Extend `level_rows` by a finished row, whose margins are filled."""
    first, counts = position_of(canvas, row, 0), shortcuts.level_rows
    for column in range(canvas.width):
        centre, changes = colour_at(canvas, first + column), 0
        for offset in range(-_REACH, _REACH + 1):
            changes |= colour_at(canvas, first + column + offset) ^ centre
        at = np.uint64(column)
        counts[at] = 0 if changes else counts[at] + (counts[at] < _MOST_LEVEL_ROWS)


@inline
def code_shortcut(coder: Coder, shortcuts: Shortcuts, cell: int, holds: bool) -> bool:
    bit = code_bit(coder, chance_of(shortcuts.cells, np.uint64(cell)), holds)
    learn(shortcuts.cells, np.uint64(cell), bit, LONGEST_MEMORY)
    return bit != 0


@inline
def block_cell(shortcuts: Shortcuts, start: int, run: int) -> int:
    """The cell for "the run goes on through this block's row", or `NO_CELL` if that is unsure."""
    counts = shortcuts.level_rows
    rows = np.int64(min(counts[start], counts[start + BLOCK // 2], counts[start + BLOCK - 1]))
    if run < _BLOCK_RUN or rows < _BLOCK_ROWS:
        return NO_CELL
    return _BLOCK_CELLS + octave(run >> 4, 7) * 8 + octave(rows >> 1, 7)


@inline
def _agrees(canvas: Canvas, position: int, displacement: int) -> bool:
    return colour_at(canvas, position) == colour_at(canvas, position - displacement)


@inline
def expect(
    shortcuts: Shortcuts, matches: Matches, canvas: Canvas, pixel: Pixel, run: int
) -> tuple[int, int]:
    """The colour that a pixel almost surely has, or `NO_COLOUR`, and the cell for that."""
    _, column, position = pixel
    left, above = np.uint64(track_of(column, LEFT)), np.uint64(track_of(column, ABOVE))
    from_left, from_above = matches.displacements[left], matches.displacements[above]
    west, north = colour_at(canvas, position - 1), colour_at(canvas, position - canvas.stride)
    rows = np.int64(shortcuts.level_rows[np.uint64(column)])
    if run >= _REACH and rows >= _FLAT_ROWS:
        by_left = colour_at(canvas, position - max(from_left, 1))
        by_above = colour_at(canvas, position - max(from_above, 1))
        if by_left == west and by_above == west:
            context = (octave(run >> 2, 7) * 8 + octave(rows >> 1, 7)) * 2 + (north == west)
            tracked = (from_left != 0) * 2 + (matches.ages[left] >= _TRUSTED_AGE)
            return west, _FLAT_CELLS + context * 4 + tracked
    elif matches.ages[above] >= _SETTLED_AGE:
        ahead = position - canvas.stride + 1
        fits = _agrees(canvas, position - 1, from_above) & _agrees(canvas, position - 2, from_above)
        if fits & _agrees(canvas, ahead, from_above) & _agrees(canvas, ahead + 1, from_above):
            colour = colour_at(canvas, position - from_above)
            context = octave(matches.ages[above], 8) * 2 + (from_left == from_above)
            return colour, _TRACK_CELLS + (context * 2 + (colour == north)) * 2 + (colour == west)
    return NO_COLOUR, NO_CELL


@inline
def carry_track(matches: Matches, column: int) -> None:
    """After a shortcut that held, the track from above ages, or the one from the left spreads."""
    here = np.uint64(track_of(column, ABOVE))
    if matches.displacements[here]:
        matches.ages[here] = min(matches.ages[here] + 1, OLDEST)
    else:
        matches.displacements[here] = matches.displacements[np.uint64(track_of(column, LEFT))]


@inline
def drop_tracks(matches: Matches, start: int) -> None:
    """End the tracks of the block's row that starts at this column."""
    for column in range(MARGIN + start, MARGIN + start + BLOCK):
        matches.displacements[np.uint64(column)] = matches.ages[np.uint64(column)] = 0
