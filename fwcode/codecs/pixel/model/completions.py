"""Guesses the rest of a new colour from its first sample.

Anti-aliased text blends two colours, so one channel tells the others. Once a blend has been seen,
it costs one sample and one decision.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed, octave
from fwcode.codecs.pixel.model.candidates import (
    LISTED,
    MOST_COMPLETIONS,
    REFUSED,
    Matcher,
    code_offer,
    outcomes_around,
    propose,
)
from fwcode.codecs.pixel.model.canvas import NORTH, WEST, Canvas, Pixel, neighbour, sample_of
from fwcode.codecs.pixel.model.counters import consult, count_bit, select
from fwcode.codecs.pixel.model.matches import NO_COLOUR
from fwcode.codecs.pixel.model.mixer import COMPLETION
from fwcode.codecs.pixel.model.source import Wish
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.entropy.range_coder import Coder

_TABLE_SIZE = 1 << 16
_REMEMBERED = 4  # guesses: beside this west, under this north, on this ground, and anywhere
_GUESSES = _REMEMBERED + 1  # and the west pixel, made lighter or darker
_COUNTERS = 5
_GROUND, _HISTORY = range(2)
_SHORTEST_GROUND = 4


@by_reference
class Completions(NamedTuple):
    table: NDArray[np.int64]
    """The latest colour with each first sample, in each hashed context."""
    guesses: NDArray[np.int64]
    recent: NDArray[np.int64]
    """The colour of the latest flat run, and a bit for each of the latest attempts' success."""


def new_completions() -> Completions:
    table = np.full(_TABLE_SIZE, NO_COLOUR, np.int64)
    return Completions(table, np.zeros(_GUESSES, np.int64), np.zeros(2, np.int64))


@inline
def _place_of(
    completions: Completions, canvas: Canvas, pixel: Pixel, first: int, guess: int
) -> int:
    west, north = neighbour(canvas, pixel, WEST), neighbour(canvas, pixel, NORTH)
    context = (west, north, completions.recent[_GROUND], np.int64(0))[guess]
    return (hashed(hashed(context, guess << 60), first) >> 40) & (_TABLE_SIZE - 1)


@inline
def remember_colour(
    completions: Completions, canvas: Canvas, pixel: Pixel, colour: int, run: int
) -> None:
    """`run` counts the pixels of one colour that end just before this one."""
    first = sample_of(canvas, colour, 0)
    for guess in range(_REMEMBERED):
        completions.table[_place_of(completions, canvas, pixel, first, guess)] = colour
    if run >= _SHORTEST_GROUND:
        completions.recent[_GROUND] = neighbour(canvas, pixel, WEST)


@inline
def _shifted(canvas: Canvas, colour: int, first: int) -> int:
    """`colour`, made lighter or darker until its first sample is `first`. Alpha stays."""
    change, shifted = first - sample_of(canvas, colour, 0), 0
    for channel in range(canvas.channels):
        sample = sample_of(canvas, colour, channel)
        if channel < (3 if canvas.channels >= 3 else 1):
            sample = min(max(sample + change, 0), canvas.highest[channel])
        shifted |= sample << (channel * canvas.depth)
    return shifted


@inline
def _distances(canvas: Canvas, colour: int, other: int) -> int:
    """How far two colours lie apart in their first sample and in hue, as one category."""
    change, hue = sample_of(canvas, colour, 0) - sample_of(canvas, other, 0), 0
    for channel in range(1, canvas.channels):
        hue += abs(sample_of(canvas, colour, channel) - sample_of(canvas, other, channel) - change)
    return octave(abs(change), 10) * 16 + octave(hue, 10)


@inline
def _list_completions(
    completions: Completions, matcher: Matcher, canvas: Canvas, pixel: Pixel, first: int
) -> None:
    """Add guesses with this `first` sample to the pixel's candidates, which were all refused."""
    guesses, most = completions.guesses, matcher.counts[LISTED] + MOST_COMPLETIONS
    for guess in range(_REMEMBERED):
        colour = completions.table[_place_of(completions, canvas, pixel, first, guess)]
        guesses[guess] = colour if sample_of(canvas, colour, 0) == first else NO_COLOUR
    guesses[_REMEMBERED] = _shifted(canvas, neighbour(canvas, pixel, WEST), first)
    for guess in range(_GUESSES):
        propose(matcher, guesses[guess], most)


@inline
def _weigh(
    completions: Completions, matcher: Matcher, canvas: Canvas, pixel: Pixel, colour: int, rank: int
) -> None:
    counters, evidence = matcher.counters, matcher.mixer.evidence[_COUNTERS:]
    west, north = neighbour(canvas, pixel, WEST), neighbour(canvas, pixel, NORTH)
    verdicts, history = 0, completions.recent[_HISTORY]
    for guess in completions.guesses:
        verdicts = verdicts * 3 + (guess != NO_COLOUR) + (guess == colour)
    key = hashed(colour, COMPLETION << 60)
    hue_change = colour - _shifted(canvas, north, sample_of(canvas, colour, 0))
    select(counters, 0, hashed(key, 0))
    select(counters, 1, hashed(key, west))
    select(counters, 2, hashed(key + 1, north))
    select(counters, 3, hashed(hashed(verdicts, rank << 8), history & 3))
    select(counters, 4, hashed(hue_change, COMPLETION << 60))
    evidence[0] = verdicts
    evidence[1] = rank * 64 + history
    evidence[2] = outcomes_around(matcher, pixel)
    evidence[3] = _distances(canvas, colour, west)
    evidence[4] = _distances(canvas, colour, north)
    consult(counters, matcher.mixer, _COUNTERS, 0)


@lean_kernel
def code_completions(
    coder: Coder,
    completions: Completions,
    matcher: Matcher,
    canvas: Canvas,
    pixel: Pixel,
    first: int,
    wish: Wish,
    fallback: float,
) -> int:
    """The guess with this `first` sample that the pixel takes, or `NO_COLOUR`.

    Taking none costs `fallback` bits.
    """
    _list_completions(completions, matcher, canvas, pixel, first)
    start, listed = matcher.counts[REFUSED], matcher.counts[LISTED]
    taken, colour = 0, NO_COLOUR
    for index in range(start, listed):
        colour = matcher.candidates[index]
        _weigh(completions, matcher, canvas, pixel, colour, index - start)
        taken = code_offer(coder, matcher, COMPLETION, canvas, wish, fallback)
        count_bit(matcher.counters, _COUNTERS, taken)
        if taken:
            break
    completions.recent[_HISTORY] = (completions.recent[_HISTORY] * 2 + taken) & 63
    return colour if taken else NO_COLOUR
