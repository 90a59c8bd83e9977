"""Finds where a pixel's surroundings have occurred before, at any distance in the tile.

Nested neighbourhoods are hashed, and the *slot* of each hash remembers where the last two
different colours followed it. A match that was right is also *tracked*: its displacement carries
on to the right and downwards, so that one wrong pixel does not lose a glyph.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed
from fwcode.codecs.pixel.model.canvas import MARGIN, NEIGHBOURS, Canvas, Pixel, colour_at, neighbour
from fwcode.core.jit import by_reference, inline
from fwcode.core.simd import prefetch

ORDERS = (1, 2, 4, 6, 12, 24, 40)
"""The pixels in each neighbourhood."""
LOCAL_ORDERS = 3  # those within the four nearest pixels
NO_COLOUR = -1
POSITION_BITS = 23
LEFT, ABOVE = range(2)
"""The tracks: of the pixel before this one, and of the one over it."""
TEMPLATE = 24
"""The neighbours by which a track is judged."""
OLDEST = 255
SLOT_STATES = 32

_POSITION = (1 << POSITION_BITS) - 1
_STATE_SHIFT, _CHECK_SHIFT = 2 * POSITION_BITS, 2 * POSITION_BITS + 5
_CHECK = (1 << 12) - 1
_LONGEST_RUN, _MOST_CHANGES = 7, 3
_FIRST_TRACKED_ORDER = 2
_FIRST_TRUSTED_ORDER = 4  # from this one up, a match replaces a track that still fits
_HOPELESS_MISFIT = 6


def _multipliers() -> NDArray[np.int64]:
    powers = [pow(0x9E3779B97F4A7C15, index + 1, 1 << 64) for index in range(len(NEIGHBOURS))]
    return np.array([power ^ (power >> 31) | 1 for power in powers], np.uint64).view(np.int64)


_MULTIPLIERS = _multipliers()


@by_reference
class Matches(NamedTuple):
    orders: int
    """How many of `ORDERS` are in use."""
    slots: NDArray[np.int64]
    """From the top: a check, how often the colour changed, its run, and two positions."""
    mask: int
    hashes: NDArray[np.int64]
    found: NDArray[np.int64]
    """Each order's slot for this pixel, or 0 if its neighbourhood is new."""
    latest: NDArray[np.int64]
    """The colour that followed each order's neighbourhood last."""
    former: NDArray[np.int64]
    """The different colour that followed it before that."""
    displacements: NDArray[np.int64]
    """Of each column's track, or 0. Columns from this pixel's on still hold the row above."""
    ages: NDArray[np.int64]
    """For how many rows each column's track has been right."""
    tracked: NDArray[np.int64]
    """The colour that each of the two tracks gives."""
    misfits: NDArray[np.int64]
    """In how many pixels of the template each of the two is wrong."""


def new_matches(canvas: Canvas, bits: int, copies: bool) -> Matches:
    hashes, found = np.zeros((2, len(ORDERS)), np.int64)
    latest, former = np.full((2, len(ORDERS)), NO_COLOUR, np.int64)
    displacements, ages = np.zeros((2, canvas.stride), np.int64)
    return Matches(
        len(ORDERS) if copies else LOCAL_ORDERS,
        np.zeros(1 << bits, np.int64),
        (1 << bits) - 1,
        hashes,
        found,
        latest,
        former,
        displacements,
        ages,
        np.full(2, NO_COLOUR, np.int64),
        np.zeros(2, np.int64),
    )


@inline
def has_copies(matches: Matches) -> bool:
    return matches.orders > LOCAL_ORDERS


@inline
def _place_of(matches: Matches, order: int) -> int:
    return (matches.hashes[order] >> 40) & matches.mask


@inline
def _check_of(matches: Matches, order: int) -> int:
    return (matches.hashes[order] >> 24) & _CHECK


@inline
def state_of(matches: Matches, order: int) -> int:
    """How often the order's colour has changed, times 8, plus the length of its run."""
    return (matches.found[order] >> _STATE_SHIFT) & (SLOT_STATES - 1)


@inline
def track_of(column: int, track: int) -> int:
    """Where a pixel's track lies in `displacements` and `ages`."""
    return MARGIN + column - 1 + track


@inline
def _misfit(canvas: Canvas, position: int, displacement: int) -> int:
    wrong = 0
    for index in range(TEMPLATE):
        near = position + canvas.neighbours[index]
        wrong += colour_at(canvas, near) != colour_at(canvas, near - displacement)
    return wrong


@inline
def look_up(matches: Matches, canvas: Canvas, pixel: Pixel) -> None:
    """Fill in what each order and each track says of a pixel."""
    _, column, position = pixel
    colours, sums, start = canvas.colours, 0, 0
    for order in range(len(ORDERS)):
        if order < matches.orders:
            for index in range(start, ORDERS[order]):
                sums += neighbour(canvas, pixel, index) * _MULTIPLIERS[index]
            matches.hashes[order] = hashed(sums, order)
            prefetch(matches.slots, _place_of(matches, order))
        start = ORDERS[order]
    for track in (LEFT, ABOVE):
        displacement = matches.displacements[track_of(column, track)]
        if not displacement:
            matches.tracked[track], matches.misfits[track] = NO_COLOUR, TEMPLATE
        elif track == ABOVE and displacement == matches.displacements[track_of(column, LEFT)]:
            matches.tracked[ABOVE] = matches.tracked[LEFT]
            matches.misfits[ABOVE] = matches.misfits[LEFT]
        else:
            matches.tracked[track] = colours[position - displacement]
            matches.misfits[track] = _misfit(canvas, position, displacement)
    for order in range(matches.orders):
        slot = matches.slots[np.uint64(_place_of(matches, order))]
        if slot >> _CHECK_SHIFT != _check_of(matches, order):
            slot = 0
        latest, former = slot & _POSITION, (slot >> POSITION_BITS) & _POSITION
        matches.found[order] = slot
        matches.latest[order] = colours[latest] if latest else NO_COLOUR
        matches.former[order] = colours[former] if former else NO_COLOUR


@inline
def better_track(matches: Matches) -> int:
    return ABOVE if matches.misfits[ABOVE] <= matches.misfits[LEFT] else LEFT


@inline
def _next_track(matches: Matches, pixel: Pixel, colour: int) -> tuple[int, bool]:
    """The displacement that the pixel hands on, and whether it gave the right colour."""
    (_, column, position), track = pixel, better_track(matches)
    if matches.tracked[track] != colour and matches.tracked[1 - track] == colour:
        track = 1 - track
    held = int(matches.displacements[track_of(column, track)])
    misfit = matches.misfits[track]
    right = matches.tracked[track] == colour
    if right and misfit == 0:
        return held, True
    promising = misfit < _HOPELESS_MISFIT
    lowest = _FIRST_TRUSTED_ORDER if promising else _FIRST_TRACKED_ORDER
    for order in range(matches.orders - 1, lowest - 1, -1):
        if matches.latest[order] == colour:
            return position - (matches.found[order] & _POSITION), True
        if matches.former[order] == colour:
            return position - ((matches.found[order] >> POSITION_BITS) & _POSITION), True
    return (held, right) if promising or right else (0, False)


@inline
def remember(matches: Matches, pixel: Pixel, colour: int) -> None:
    """Record the colour that followed the neighbourhoods of the last `look_up`."""
    if has_copies(matches):
        displacement, right = _next_track(matches, pixel, colour)
        here, age = track_of(pixel.column, ABOVE), 0
        if right:
            age = 1
            if displacement == matches.displacements[here]:
                age = min(int(matches.ages[here]) + 1, OLDEST)
        matches.displacements[here], matches.ages[here] = displacement, age
    for order in range(matches.orders):
        slot, state = matches.found[order], state_of(matches, order)
        changes, run = state >> 3, state & _LONGEST_RUN
        if matches.latest[order] == colour:
            former, run = (slot >> POSITION_BITS) & _POSITION, min(run + 1, _LONGEST_RUN)
        else:
            former, run, changes = slot & _POSITION, 1, min(changes + (slot != 0), _MOST_CHANGES)
        matches.slots[np.uint64(_place_of(matches, order))] = (
            (_check_of(matches, order) << _CHECK_SHIFT)
            | ((changes << 3 | run) << _STATE_SHIFT)
            | (former << POSITION_BITS)
            | pixel.position
        )
