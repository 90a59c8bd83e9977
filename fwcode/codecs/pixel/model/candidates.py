"""Offers a drawn pixel the colours that its matches suggest, as yes-or-no decisions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed, octave, rough_log2
from fwcode.codecs.pixel.model.canvas import (
    MARGIN,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    WEST,
    Canvas,
    Pixel,
    neighbour,
    sample_of,
)
from fwcode.codecs.pixel.model.counters import Counters, consult, count_bit, select
from fwcode.codecs.pixel.model.matches import (
    ABOVE,
    LEFT,
    LOCAL_ORDERS,
    NO_COLOUR,
    ORDERS,
    SLOT_STATES,
    Matches,
    better_track,
    has_copies,
    look_up,
    state_of,
    track_of,
)
from fwcode.codecs.pixel.model.mixer import CANDIDATE, Mixer, learn_mix, mix
from fwcode.codecs.pixel.model.source import FORBIDDEN, LATER_CANDIDATE_BITS, Wish, error_cost
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.entropy.range_coder import CERTAIN, Coder, code_bit

EXPECTED, OFFERED, COMPLETED, NEW = range(4)
"""How a pixel was coded: as its first candidate, as a later one, by one sample, or by all."""
MOST_CANDIDATES, MOST_COMPLETIONS = 6, 3
LISTED, REFUSED = range(2)
_COUNTERS = 9
_ORDER_EVIDENCE = _COUNTERS
_TRACK_EVIDENCE = _ORDER_EVIDENCE + len(ORDERS)
_NEIGHBOUR_EVIDENCE = _TRACK_EVIDENCE + 2
_SHAPE = 12  # neighbours compared with a candidate
_ABSENT, _AGREES, _DIFFERS, _WAS_REFUSED, _AGREED_BEFORE = range(5)


@by_reference
class Matcher(NamedTuple):
    """The model of drawn pixels."""

    matches: Matches
    counters: Counters
    mixer: Mixer
    candidates: NDArray[np.int64]
    """The pixel's distinct candidates, likeliest first."""
    counts: NDArray[np.int64]
    """How many are `LISTED`, and how many of those have been `REFUSED`."""
    outcomes: NDArray[np.uint8]
    """(row modulo 2, column), with margins."""


def new_matcher(canvas: Canvas, matches: Matches, counters: Counters, mixer: Mixer) -> Matcher:
    candidates = np.zeros(MOST_CANDIDATES + MOST_COMPLETIONS, np.int64)
    outcomes = np.zeros((2, canvas.stride), np.uint8)
    return Matcher(matches, counters, mixer, candidates, np.zeros(2, np.int64), outcomes)


@inline
def set_outcome(matcher: Matcher, row: int, column: int, outcome: int) -> None:
    matcher.outcomes[np.uint64(row & 1), np.uint64(MARGIN + column)] = outcome


@inline
def outcomes_around(matcher: Matcher, pixel: Pixel) -> int:
    """Those of the four nearest pixels, as one category."""
    above, at = matcher.outcomes[(pixel.row - 1) & 1], MARGIN + pixel.column
    west = matcher.outcomes[pixel.row & 1, at - 1]
    return west * 64 + above[at - 1] * 16 + above[at] * 4 + above[at + 1]


@inline
def _is_among(matcher: Matcher, count: int, colour: int) -> bool:
    found = False
    for index in range(count):
        found |= matcher.candidates[index] == colour
    return found


@inline
def propose(matcher: Matcher, colour: int, most: int) -> None:
    """Add a colour to the list, unless it is there or the list has `most` already."""
    count = matcher.counts[LISTED]
    if count < most and colour != NO_COLOUR and not _is_among(matcher, count, colour):
        matcher.candidates[count] = colour
        matcher.counts[LISTED] = count + 1


@inline
def _list_candidates(matcher: Matcher, canvas: Canvas, pixel: Pixel, refused: int) -> None:
    """Start a pixel's list, from the longest match down."""
    matches = matcher.matches
    matcher.candidates[0] = refused
    matcher.counts[LISTED] = matcher.counts[REFUSED] = refused != NO_COLOUR
    track = better_track(matches)
    if matches.misfits[track] == 0:
        propose(matcher, matches.tracked[track], MOST_CANDIDATES)
    for order in range(matches.orders - 1, -1, -1):
        if order == LOCAL_ORDERS:
            propose(matcher, matches.tracked[track], MOST_CANDIDATES)
            propose(matcher, matches.tracked[1 - track], MOST_CANDIDATES)
        propose(matcher, matches.latest[order], MOST_CANDIDATES)
        if order >= LOCAL_ORDERS - 1:
            propose(matcher, matches.former[order], MOST_CANDIDATES)
    west, north = neighbour(canvas, pixel, WEST), neighbour(canvas, pixel, NORTH)
    for colour in (west, north, matches.former[1], matches.former[0]):
        propose(matcher, colour, MOST_CANDIDATES)


@inline
def _verdict(matcher: Matcher, suggested: int, colour: int) -> int:
    if suggested == colour:
        return _AGREES
    if suggested == NO_COLOUR:
        return _ABSENT
    return _WAS_REFUSED if _is_among(matcher, matcher.counts[REFUSED], suggested) else _DIFFERS


@inline
def _weigh_matches(matcher: Matcher, pixel: Pixel, colour: int) -> int:
    """Set the evidence of each order and track. Returns all their verdicts as one number."""
    matches, evidence, (listed, refused) = matcher.matches, matcher.mixer.evidence, matcher.counts
    verdicts, agreeing = 0, 0
    for order in range(len(ORDERS)):
        verdict = _verdict(matcher, matches.latest[order], colour)
        if matches.former[order] == colour:
            verdict = _AGREED_BEFORE + (verdict == _WAS_REFUSED)
        evidence[_ORDER_EVIDENCE + order] = verdict * SLOT_STATES + state_of(matches, order)
        verdicts = verdicts * 3 + min(verdict, _DIFFERS)
        agreeing += verdict == _AGREES
    for track in (LEFT, ABOVE):
        verdict = _verdict(matcher, matches.tracked[track], colour)
        age = octave(matches.ages[track_of(pixel.column, track)], 7)
        misfit = min(matches.misfits[track], 2 + octave(matches.misfits[track], 5))
        evidence[_TRACK_EVIDENCE + track] = (verdict * 8 + misfit) * 8 + age
        verdicts = verdicts * 2 + (verdict == _AGREES)
    evidence[_NEIGHBOUR_EVIDENCE] = (refused * 8 + agreeing) * 4 + min(listed - refused - 1, 3)
    return verdicts


@inline
def _weigh_neighbours(matcher: Matcher, canvas: Canvas, pixel: Pixel, colour: int) -> int:
    """Set the evidence of the pixels around. Returns a bit for each that has this colour."""
    shape, evidence = 0, matcher.mixer.evidence[_NEIGHBOUR_EVIDENCE + 1 :]
    for index in range(_SHAPE if has_copies(matcher.matches) else ORDERS[LOCAL_ORDERS - 1]):
        shape |= (neighbour(canvas, pixel, index) == colour) << index
    west, north, north_west, north_east = _nearest(canvas, pixel)
    edges = (west == north) + 2 * (west == north_west) + 4 * (north == north_west)
    edges += 8 * (north == north_east)
    # Distances are those of the first channel.
    here, west, north = (
        sample_of(canvas, colour, 0),
        sample_of(canvas, west, 0),
        sample_of(canvas, north, 0),
    )
    north_west, north_east = sample_of(canvas, north_west, 0), sample_of(canvas, north_east, 0)
    off_plane = abs(here - (west + north - north_west))
    contrast = abs(west - north_west) + abs(north - north_west) + abs(north - north_east)
    evidence[0] = shape & 255
    evidence[1] = edges * 16 + (shape & 15)
    evidence[2] = outcomes_around(matcher, pixel)
    evidence[3] = octave(off_plane, 10) * 16 + octave(contrast, 10)
    evidence[4] = octave(abs(here - west), 10) * 16 + octave(abs(here - north), 10)
    return shape


@inline
def _nearest(canvas: Canvas, pixel: Pixel) -> tuple[int, int, int, int]:
    west, north = neighbour(canvas, pixel, WEST), neighbour(canvas, pixel, NORTH)
    return west, north, neighbour(canvas, pixel, NORTH_WEST), neighbour(canvas, pixel, NORTH_EAST)


@inline
def _weigh(matcher: Matcher, canvas: Canvas, pixel: Pixel, colour: int) -> None:
    """Set all the evidence on whether a pixel has this colour."""
    matches, counters, rank = matcher.matches, matcher.counters, min(matcher.counts[REFUSED], 3)
    west, north, north_west, north_east = _nearest(canvas, pixel)
    key = hashed(colour, rank > 0)
    select(counters, 0, hashed(key, 0))
    select(counters, 1, hashed(key, north))
    for order in range(LOCAL_ORDERS):
        select(counters, 2 + order, hashed(key, matches.hashes[order]))
    wider = matches.hashes[LOCAL_ORDERS + 1] if has_copies(matches) else hashed(north, north_east)
    select(counters, 5, hashed(key, wider))
    slopes = hashed(hashed(colour - west, north - north_west), north_east - north)
    select(counters, 6, hashed(hashed(slopes, west - north_west), rank > 0))
    select(counters, 7, hashed(_weigh_neighbours(matcher, canvas, pixel, colour), rank << _SHAPE))
    select(counters, 8, hashed(hashed(_weigh_matches(matcher, pixel, colour), 0), rank))
    consult(counters, matcher.mixer, _COUNTERS, 0)


@inline
def _is_worth_taking(
    matcher: Matcher, canvas: Canvas, wish: Wish, chance: int, fallback: float
) -> bool:
    """Whether the next candidate costs less than a later one would, or than the `fallback`."""
    listed, index = matcher.counts
    cost = error_cost(canvas, wish, matcher.candidates[index])
    if cost == 0 or cost >= FORBIDDEN:
        return cost == 0
    for later in range(index + 1, listed):
        bits = LATER_CANDIDATE_BITS * (later - index)
        fallback = min(fallback, bits + error_cost(canvas, wish, matcher.candidates[later]))
    return cost + rough_log2((CERTAIN - chance) / chance) < fallback


@inline
def code_offer(
    coder: Coder, matcher: Matcher, head: int, canvas: Canvas, wish: Wish, fallback: float
) -> int:
    """Code whether the pixel takes its next candidate, on the evidence that has been set."""
    chance = mix(matcher.mixer, head, 0.0)
    taken = code_bit(coder, chance, _is_worth_taking(matcher, canvas, wish, chance, fallback))
    learn_mix(matcher.mixer, head, 0.0, chance, taken)
    matcher.counts[REFUSED] += 1 - taken
    return taken


@lean_kernel
def code_candidates(
    coder: Coder,
    matcher: Matcher,
    canvas: Canvas,
    pixel: Pixel,
    wish: Wish,
    refused: int,
    fallback: float,
) -> int:
    """The candidate that the pixel takes, or `NO_COLOUR`. Taking none costs `fallback` bits.

    `refused` is the colour that a shortcut offered in vain, or `NO_COLOUR`.
    """
    look_up(matcher.matches, canvas, pixel)
    _list_candidates(matcher, canvas, pixel, refused)
    for index in range(matcher.counts[REFUSED], matcher.counts[LISTED]):
        colour = matcher.candidates[index]
        _weigh(matcher, canvas, pixel, colour)
        taken = code_offer(coder, matcher, CANDIDATE, canvas, wish, fallback)
        count_bit(matcher.counters, _COUNTERS, taken)
        if taken:
            return colour
    return NO_COLOUR
