"""Codes a drawn sample that no match gave, from its highest bit down.

For each bit, the mixer weighs the density against the colours that have been seen so far.
"""

from typing import NamedTuple

from fwcode.codecs.pixel.model.arithmetic import hashed, octave, rough_log2
from fwcode.codecs.pixel.model.candidates import REFUSED, Matcher, outcomes_around
from fwcode.codecs.pixel.model.canvas import (
    DEEPEST,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    WEST,
    Canvas,
    Pixel,
    neighbour,
    sample_of,
)
from fwcode.codecs.pixel.model.collage import Sample
from fwcode.codecs.pixel.model.counters import LINE_BITS, consult, count_bit, select
from fwcode.codecs.pixel.model.density import Density, mass_below, mean_of, scale_of
from fwcode.codecs.pixel.model.lattice import nearest_index, value_at
from fwcode.codecs.pixel.model.matches import NO_COLOUR, better_track
from fwcode.codecs.pixel.model.mixer import SAMPLE_BIT, learn_mix, mix
from fwcode.codecs.pixel.model.photographic import Choice, as_chance, upper_share
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.range_coder import Coder, code_bit

_COUNTERS = 8
_SURE = 9.0  # beyond these log odds the density codes a bit alone
_OUTSIDE, _LOWER, _UPPER = range(3)
_FIRST, _MIDDLE, _LAST = range(3)


class Hints(NamedTuple):
    """Values that the sample may well have, and facts that hold for all of its bits."""

    west: int
    north: int
    north_west: int
    north_east: int
    tracked: int
    previous: int
    """The pixel's sample in the channel before."""
    sloped: int
    """West, plus the change from there in the row above or in the channel before."""
    channel: int
    known: int
    outcomes: int
    spread: int
    """The octave of the density's scale, in quarters of the lattice's interval."""
    coarse: bool


class Split(NamedTuple):
    """One bit: the range of values that is left, and where the bit divides it."""

    low: float
    middle: float
    high: float
    level: int
    prior: float
    """The density's log odds of the upper part, to base 2."""


@inline
def _hints(
    matcher: Matcher, density: Density, canvas: Canvas, pixel: Pixel, sample: Sample, choice: Choice
) -> Hints:
    channel, highest = sample.channel, canvas.highest[sample.channel]
    west = sample_of(canvas, neighbour(canvas, pixel, WEST), channel)
    north = sample_of(canvas, neighbour(canvas, pixel, NORTH), channel)
    north_west = sample_of(canvas, neighbour(canvas, pixel, NORTH_WEST), channel)
    tracked = matcher.matches.tracked[better_track(matcher.matches)]
    previous, sloped = NO_COLOUR, west + north - north_west
    if channel:
        previous = sample_of(canvas, choice.known, channel - 1)
        sloped = west + previous - sample_of(canvas, neighbour(canvas, pixel, WEST), channel - 1)
    return Hints(
        west,
        north,
        north_west,
        sample_of(canvas, neighbour(canvas, pixel, NORTH_EAST), channel),
        sample_of(canvas, tracked, channel) if tracked != NO_COLOUR else NO_COLOUR,
        previous,
        sloped,
        channel,
        choice.known,
        outcomes_around(matcher, pixel),
        octave(int(4 * scale_of(density, sample) * choice.resolution / highest), DEEPEST),
        choice.resolution < highest,
    )


@inline
def _contexts(canvas: Canvas, pixel: Pixel, hints: Hints, mean: int) -> tuple[int, ...]:
    shift, shape = max(canvas.depth - 3, 0), 0
    for value in (hints.west, hints.north, hints.north_west, hints.north_east, hints.previous):
        shape = shape * 16 + (value >> shift)
    return (
        hints.known,
        hashed(hashed(hints.known, 0), neighbour(canvas, pixel, WEST)),
        hashed(hashed(hints.known, 0), neighbour(canvas, pixel, NORTH)),
        hashed(hashed(hints.west, hints.north << DEEPEST), hints.previous),
        mean,
        hints.sloped,
        shape,
        hints.previous if hints.channel else hints.tracked,
    )


@inline
def _side(value: int, split: Split) -> int:
    """`_OUTSIDE`, `_LOWER` or `_UPPER`, worked out without a branch."""
    inside = int(split.low < value) & int(value < split.high)
    return inside * (_LOWER + int(value >= split.middle))


@inline
def _weigh(matcher: Matcher, canvas: Canvas, hints: Hints, split: Split) -> None:
    """Set the evidence that is not from counters: which side of the split each hint lies on."""
    channel, refused, matches = hints.channel, matcher.counts[REFUSED], matcher.matches
    earlier_channels, lower, upper = (1 << (channel * canvas.depth)) - 1, 0, 0
    for index in range(refused):
        if matcher.candidates[index] & earlier_channels == hints.known:
            side = _side(sample_of(canvas, matcher.candidates[index], channel), split)
            lower, upper = lower + (side == _LOWER), upper + (side == _UPPER)
    refusals = min(lower, 2) * 3 + min(upper, 2)
    offered = _side(sample_of(canvas, matcher.candidates[0], channel), split) * 3
    offered += _side(sample_of(canvas, matcher.candidates[min(refused - 1, 1)], channel), split)
    around = _side(hints.west, split) * 27 + _side(hints.north, split) * 9
    around += _side(hints.north_west, split) * 3 + _side(hints.north_east, split)
    related = _side(hints.previous, split) * 3 + _side(hints.sloped, split)
    ends = _side(0, split) + _side(canvas.highest[channel], split)
    misfit = octave(matches.misfits[better_track(matches)], 5)
    role = _FIRST if channel == 0 else _LAST if channel == canvas.channels - 1 else _MIDDLE
    evidence, level = matcher.mixer.evidence[_COUNTERS:], min(split.level, 7)
    evidence[0] = int(16 + split.prior * (15 / _SURE)) * 8 + level
    evidence[1] = around * 3 + role
    evidence[2] = (_side(hints.tracked, split) * 6 + misfit) * 8 + level
    evidence[3] = (refusals * 3 + role) * 8 + level
    evidence[4] = ((ends * 3 + role) * 2 + hints.coarse) * 8 + level
    evidence[5] = hints.outcomes
    evidence[6] = (offered * 3 + role) * 8 + level
    evidence[7] = (related * 3 + role) * 8 + level
    evidence[8] = min(max(hints.spread - split.level + 8, 0), 15) * 8 + level


@lean_kernel
def code_drawn_sample(
    coder: Coder,
    matcher: Matcher,
    density: Density,
    canvas: Canvas,
    pixel: Pixel,
    sample: Sample,
    choice: Choice,
) -> int:
    """Code the index of a point of the lattice, and return its value."""
    counters, mixer = matcher.counters, matcher.mixer
    intervals, highest = choice.resolution, canvas.highest[sample.channel]
    hints = _hints(matcher, density, canvas, pixel, sample, choice)
    contexts = _contexts(canvas, pixel, hints, int(mean_of(density, sample) + 0.5))
    wanted, index, line = nearest_index(choice.wanted, intervals, highest), 0, -1
    low, high, below, above = -0.5, highest + 0.5, 0.0, 1.0
    for level in range(octave(intervals, DEEPEST) - 1, -1, -1):
        upper = index + (1 << level)
        if upper > intervals:
            continue
        if line != level // LINE_BITS:  # four bits share a line of counters
            line = level // LINE_BITS
            node = hashed((index * 8 + line) * 4 + sample.channel, intervals << 32)
            for which in range(_COUNTERS):
                select(counters, which, hashed(hashed(node, which), contexts[which]))
        edge = 0.5 * (value_at(upper - 1, intervals, highest) + value_at(upper, intervals, highest))
        middle = mass_below(density, sample, edge)
        share = upper_share(below, middle, above)
        prior = rough_log2(share) - rough_log2(1 - share)
        if abs(prior) <= _SURE:
            _weigh(matcher, canvas, hints, Split(low, edge, high, level, prior))
            consult(counters, mixer, _COUNTERS, (upper >> (line * LINE_BITS)) % (1 << LINE_BITS))
            chance = mix(mixer, SAMPLE_BIT, prior)
            bit = code_bit(coder, chance, wanted >= upper)
            learn_mix(mixer, SAMPLE_BIT, prior, chance, bit)
            count_bit(counters, _COUNTERS, bit)
        else:
            bit = code_bit(coder, as_chance(share), wanted >= upper)
        if bit:
            index, low, below = upper, edge, middle
        else:
            high, above = edge, middle
    return value_at(index, intervals, highest)
