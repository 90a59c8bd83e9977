"""Predicts and codes the numbers of one slice, many rows abreast.

Each row runs two samples behind the row above. So the samples of one *step* depend only on earlier
steps, and are predicted eight at a time. A prediction has three parts:

1. the *fitted* part, with weights that the file holds;
2. in a thorough block, a *correction* from the nearby errors, whose weights pass from sample to
   sample and follow the picture by normalised least mean squares;
3. the *spread*, the expected size of the error, which selects the table that codes it.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.priors import token_chances
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import LANES, Vector, absolute, clamp, float_bits, largest, load, splat, store
from fwcode.entropy.tokens import (
    TokenCoder,
    code_bits,
    code_number,
    is_decoding,
    put_cursor,
    take_cursor,
)

Rows = tuple[int, int]  # the first of a step, and the one after its last
NUMBER_BITS = 24
"""Numbers are whole, from 0 and below two to this power, which float32 holds exactly."""
OUTSIDE, HOLE, EDGE, INNER = range(4)
"""Kinds of cell. A sample at an edge lacks some neighbours; a hole takes a neighbour's value."""
MOST_ROWS = 512
MARGIN_STEPS = 8
"""Of a plane, for taps before its first sample and after its last."""

_LEARNING_RATE, _LARGEST_SURPRISE, _LEAST_ENERGY = 0.3, 6.0, 0.3
_SPREAD_RATE, _LARGEST_RATIO, _STEPS_PER_LESSON = 0.03, 4.0, 4
_FIRST_SPREAD_WEIGHTS = 0.12, 0.08, 0.14, 0.06, 0.04
_INPUT_COUNT, _TERM_COUNT = 10, len(_FIRST_SPREAD_WEIGHTS)
_ROUNDER = 1.5 * 2**23  # a float32 this large has no fraction
_LARGEST_CHANGE = 2.0**22  # so that adding it to that leaves none

# The scratch has rows with a value for each row of the slice. The correction's inputs and the
# spread's terms take several, and the inputs' weights twice as many: for even and odd steps.
_ROW = MOST_ROWS + 2 * LANES
_CHANGES, _NEAREST, _SIDES, _CLASSES, _MISSES = range(0, 5 * _ROW, _ROW)
_SPREADS, _ENERGIES, _INPUTS = range(5 * _ROW, 8 * _ROW, _ROW)
_TERMS = _INPUTS + _INPUT_COUNT * _ROW
_INPUT_WEIGHTS = _TERMS + _TERM_COUNT * _ROW
_SPREAD_WEIGHTS = _INPUT_WEIGHTS + 2 * _INPUT_COUNT * _ROW

# A context is a spread, in quarter octaves, and where the prediction lies between two numbers.
_LEAST_OCTAVE, _OCTAVES, _PER_OCTAVE = -4, 6, 4
_LEAST_SPREAD, _LARGEST = 2.0**_LEAST_OCTAVE, 2.0**NUMBER_BITS
_FIRST_LEVEL = (127 + _LEAST_OCTAVE) * _PER_OCTAVE  # in the bits of a float32
_FRACTIONS = 4  # on either side; those below mirror those above
_PRIOR_COUNT = 24
_ROUNDING_VARIANCE = 0.055


# A slice's places: its shape, where its planes start in the sheet, and what else `Sheet` tells.
HEIGHT, WIDTH, STRIDE, KINDS, NUMBERS, ERRORS, SPREADS = range(7)
NUMBERS_BEFORE, ERRORS_BEFORE, SPREADS_BEFORE, ERRORS_BEFORE_THAT = range(7, 11)
IS_THOROUGH, MEAN, INDEX, PLACES = range(11, 15)
"""MEAN is 0 where there is no such plane."""


@cache
def error_priors() -> NDArray[np.float64]:
    octaves, quarters = np.divmod(np.arange(_OCTAVES * _PER_OCTAVE)[:, None], _PER_OCTAVE)
    spreads = np.ldexp(1 + (quarters + 0.5) / _PER_OCTAVE, octaves + _LEAST_OCTAVE)
    unrounded = np.sqrt(np.maximum(spreads * spreads - _ROUNDING_VARIANCE, spreads * spreads / 4))
    centres = np.append((np.arange(_FRACTIONS) + 0.5) / (2 * _FRACTIONS), 0)  # the last: an edge
    return _PRIOR_COUNT * token_chances(centres, unrounded)


def new_scratch() -> Floats:
    scratch = np.zeros(_SPREAD_WEIGHTS + _TERM_COUNT * LANES, np.float32)
    scratch[_SPREAD_WEIGHTS:] = np.repeat(_FIRST_SPREAD_WEIGHTS, LANES)
    return scratch


@inline
def _is_sample(kinds: Vector) -> Vector:
    return clamp(kinds - splat(HOLE), 0, 1)


@inline
def _plain_change(
    sheet: Floats, at: int, stride: int, has_north: Vector, has_corner: Vector
) -> Vector:
    """From the west: north plus west less the corner between them, as far as those are there."""
    west = load(sheet, at - stride)
    north, corner = load(sheet, at - 2 * stride - 1), load(sheet, at - 3 * stride - 1)
    return has_north * (north - west) + has_corner * (west - corner)


@lean_kernel
def _predict(
    sheet: Floats,
    places: Integers,
    start: int,
    rows: Rows,
    taps: Integers,
    weights: Floats,
    scratch: Floats,
) -> None:
    """Put in the scratch each sample's fitted change from the west, and its spread."""
    stride, kinds, numbers, before = (
        places[STRIDE],
        places[KINDS],
        places[NUMBERS],
        places[NUMBERS_BEFORE],
    )
    errors, errors_before = places[ERRORS], places[ERRORS_BEFORE]
    spreads, spreads_before = places[SPREADS], places[SPREADS_BEFORE]
    west, north, corner, north_east = -stride, -2 * stride - 1, -3 * stride - 1, -stride - 1
    for y in range(rows[0], rows[1], LANES):
        at = start + y
        beside, change, other = load(sheet, numbers + at + west), splat(0), splat(0)
        for tap in range(len(weights) - 1):  # two sums take turns, so that neither has to wait
            term = splat(weights[tap]) * (load(sheet, at + taps[tap]) - beside)
            change, other = other, change + term
        change, kind = change + other, load(sheet, kinds + at)
        if largest(splat(INNER) - kind) > 0:
            is_sample, is_inner = _is_sample(kind), clamp(kind - splat(EDGE), 0, 1)
            has_north = _is_sample(load(sheet, kinds + at + north))
            has_corner = _is_sample(load(sheet, kinds + at + corner)) * has_north * is_sample
            has_corner *= _is_sample(load(sheet, kinds + at + west))
            missed = load(sheet, before + at) - load(sheet, before + at + west)
            missed -= _plain_change(sheet, before + at, stride, has_north, has_corner)
            plain = _plain_change(sheet, numbers + at, stride, has_north, has_corner)
            plain += splat(weights[len(weights) - 1]) * missed * is_sample
            change = is_inner * change + (splat(1) - is_inner) * plain
        store(scratch, _CHANGES + y, change)

        terms, here = _TERMS + y, errors + at
        straight = absolute(load(sheet, here + west)) + absolute(load(sheet, here + north))
        slanted = absolute(load(sheet, here + corner)) + absolute(load(sheet, here + north_east))
        wider = load(sheet, spreads + at + west) + load(sheet, spreads + at + north_east)
        store(scratch, terms, straight)
        store(scratch, terms + _ROW, slanted)
        store(scratch, terms + 2 * _ROW, wider + load(sheet, spreads + at + north_east - 1))
        store(scratch, terms + 3 * _ROW, absolute(load(sheet, errors_before + at)))
        store(scratch, terms + 4 * _ROW, load(sheet, spreads_before + at - 2 * corner))
        spread = splat(0)
        for index in range(_TERM_COUNT):
            weight = load(scratch, _SPREAD_WEIGHTS + index * LANES)
            spread += weight * load(scratch, terms + index * _ROW)
        store(scratch, _SPREADS + y, clamp(spread, _LEAST_SPREAD, _LARGEST))


@lean_kernel
def _correct(sheet: Floats, places: Integers, step: int, rows: Rows, scratch: Floats) -> None:
    """Add the corrections. Each weight starts as the mean of the west's and the north-east's."""
    stride, numbers = places[STRIDE], places[NUMBERS]
    west, north = -stride, -2 * stride - 1
    own = _INPUT_WEIGHTS + (step & 1) * _INPUT_COUNT * _ROW
    inherited = _INPUT_WEIGHTS + (~step & 1) * _INPUT_COUNT * _ROW
    for y in range(rows[0], rows[1], LANES):
        at, inputs = step * stride + y, _INPUTS + y
        kind, change = load(sheet, places[KINDS] + at), load(scratch, _CHANGES + y)
        is_inner, here = clamp(kind - splat(EDGE), 0, 1), places[ERRORS] + at
        rise = load(sheet, numbers + at + north) - load(sheet, numbers + at + west)
        store(scratch, inputs, (splat(0) - change) * is_inner)
        store(scratch, inputs + _ROW, (rise - change) * is_inner)
        store(scratch, inputs + 2 * _ROW, load(sheet, here + west))
        store(scratch, inputs + 3 * _ROW, load(sheet, here + north))
        store(scratch, inputs + 4 * _ROW, load(sheet, here + north + west))
        store(scratch, inputs + 5 * _ROW, load(sheet, here + north - west))
        store(scratch, inputs + 6 * _ROW, load(sheet, here + 2 * west))
        store(scratch, inputs + 7 * _ROW, load(sheet, here + 2 * north))
        store(scratch, inputs + 8 * _ROW, load(sheet, places[ERRORS_BEFORE] + at))
        store(scratch, inputs + 9 * _ROW, load(sheet, places[ERRORS_BEFORE_THAT] + at))
        spread = load(scratch, _SPREADS + y)
        correction, energy = splat(0), splat(_LEAST_ENERGY) + spread * spread
        for tap in range(_INPUT_COUNT):
            place = tap * _ROW + y
            both = load(scratch, inherited + place) + load(scratch, inherited + place - 1)
            weight, value = splat(0.5) * both, load(scratch, _INPUTS + place)
            store(scratch, own + place, weight)
            correction += weight * value
            energy += value * value
        store(scratch, _CHANGES + y, change + _is_sample(kind) * correction)
        store(scratch, _ENERGIES + y, energy)


@lean_kernel
def _code_step(
    coder: TokenCoder, sheet: Floats, places: Integers, start: int, rows: Rows, scratch: Floats
) -> None:
    """Code how far each number lies from its rounded prediction, counted towards the fraction."""
    numbers, stride, decoding = places[NUMBERS] + start, places[STRIDE], is_decoding(coder)
    one, half, rounder = splat(1), splat(0.5), splat(_ROUNDER)
    for y in range(rows[0], rows[1], LANES):
        kind = load(sheet, places[KINDS] + start + y)
        change = clamp(load(scratch, _CHANGES + y), -_LARGEST_CHANGE, _LARGEST_CHANGE)
        whole = change + rounder - rounder
        nearest = clamp(load(sheet, numbers + y - stride) + whole, 0, _LARGEST - 1)
        eighths = (change - whole) * splat(2 * _FRACTIONS) - half + rounder - rounder + half
        eighths = clamp(eighths, 0.5 - _FRACTIONS, _FRACTIONS - 0.5)  # the middle of its eighth
        side = clamp(eighths + eighths, -1, 1) * _is_sample(kind)
        # Beyond the fractions, an edge; below them, no sample.
        fraction = absolute(eighths) + clamp(splat(INNER) - kind, 0, 1) * splat(2 * _FRACTIONS)
        store(scratch, _CLASSES + y, (clamp(fraction, 0, _FRACTIONS) + one) * absolute(side) - one)
        store(scratch, _CHANGES + y, change)
        store(scratch, _NEAREST + y, nearest * clamp(kind, OUTSIDE, HOLE))
        store(scratch, _SIDES + y, side)
        store(scratch, _MISSES + y, (load(sheet, numbers + y) - nearest) * side)

    words, tables, cursor = coder.words, coder.tables, take_cursor(coder)
    for y in range(rows[0], rows[1]):
        kind_of_fraction = np.int64(scratch[np.uint64(_CLASSES + y)])
        if kind_of_fraction < 0:
            continue
        level, raw_bits = (float_bits(scratch[np.uint64(_SPREADS + y)]) >> 21) - _FIRST_LEVEL, 0
        if level >= _OCTAVES * _PER_OCTAVE:  # under so wide a spread, the lowest bits are raw
            raw_bits = (level >> 2) - _OCTAVES + 1
            level -= raw_bits * _PER_OCTAVE
        miss = 0 if decoding else np.int64(scratch[np.uint64(_MISSES + y)])
        folded = -2 * miss ^ -miss >> 63  # 0, 1, -1, 2... become 0, 1, 2, 3...
        context = level * (_FRACTIONS + 1) + kind_of_fraction
        cursor, folded = code_number(words, tables, cursor, context, raw_bits, folded)
        if decoding:
            scratch[np.uint64(_MISSES + y)] = -(folded >> 1 ^ -(folded & 1))
    put_cursor(coder, cursor)


@lean_kernel
def _learn(sheet: Floats, places: Integers, step: int, rows: Rows, scratch: Floats) -> None:
    """Put the step's numbers, errors and spreads on the sheet, and adapt the weights to them."""
    own = _INPUT_WEIGHTS + (step & 1) * _INPUT_COUNT * _ROW
    is_lesson, is_thorough = step & _STEPS_PER_LESSON - 1 == 0, places[IS_THOROUGH]
    stride, numbers, errors, spreads = (
        places[STRIDE],
        places[NUMBERS],
        places[ERRORS],
        places[SPREADS],
    )
    for y in range(rows[0], rows[1], LANES):
        at = step * stride + y
        side, spread = load(scratch, _SIDES + y), load(scratch, _SPREADS + y)
        is_sample = absolute(side)
        number = load(scratch, _NEAREST + y) + load(scratch, _MISSES + y) * side
        actual = number - load(sheet, numbers + at - stride)
        error = (actual - load(scratch, _CHANGES + y)) * is_sample
        store(sheet, numbers + at, number)
        store(sheet, errors + at, error)
        store(sheet, spreads + at, spread * is_sample)
        if not (is_lesson or is_thorough):
            continue
        inverse = is_sample / spread
        surprise = clamp(error * inverse, -_LARGEST_SURPRISE, _LARGEST_SURPRISE)
        if is_thorough:
            pull = splat(_LEARNING_RATE) * surprise * spread / load(scratch, _ENERGIES + y)
            for tap in range(_INPUT_COUNT):
                place = tap * _ROW + y
                weight = load(scratch, own + place) + pull * load(scratch, _INPUTS + place)
                store(scratch, own + place, weight)
        if is_lesson:  # each term's weight grows or shrinks by its share of the spread
            excess = clamp(absolute(surprise), 0, _LARGEST_RATIO) - splat(1)
            pull = splat(_SPREAD_RATE) * excess * inverse
            for term in range(_TERM_COUNT):
                weight = load(scratch, _SPREAD_WEIGHTS + term * LANES)
                weight += weight * weight * pull * load(scratch, _TERMS + term * _ROW + y)
                store(scratch, _SPREAD_WEIGHTS + term * LANES, clamp(weight, 1e-3, 8))


@lean_kernel
def code_slice(
    coder: TokenCoder,
    sheet: Floats,
    places: Integers,
    taps: Integers,
    weights: Floats,
    scratch: Floats,
) -> None:
    """Write the slice's numbers, or read them, and fill in its errors and spreads.

    `taps` are offsets into the sheet. `weights` are for the first of them, but for the last weight,
    which is the gain at edges.
    """
    height, width = places[HEIGHT], places[WIDTH]
    for step in range(width + 2 * height - 2):
        first = step - width + 2 >> 1 if step >= width else 0
        rows = first, (step >> 1) + 1 if step < 2 * height else height
        _predict(sheet, places, step * places[STRIDE], rows, taps, weights, scratch)
        if places[IS_THOROUGH]:
            _correct(sheet, places, step, rows, scratch)
        _code_step(coder, sheet, places, step * places[STRIDE], rows, scratch)
        _learn(sheet, places, step, rows, scratch)
    if places[MEAN] and places[INDEX]:
        share = splat(1 / places[INDEX])
        for at in range(0, (width + 2 * height) * places[STRIDE] + height, LANES):
            mean = load(sheet, places[MEAN] + at)
            mean += (load(sheet, places[NUMBERS_BEFORE] + at) - mean) * share
            store(sheet, places[MEAN] + at, mean)


@lean_kernel
def code_remainders(coder: TokenCoder, widths: Integers, remainders: Integers) -> None:
    """Write or read so many raw bits of each."""
    cursor = take_cursor(coder)
    for index in range(len(widths)):
        cursor, remainders[index] = code_bits(coder.words, cursor, widths[index], remainders[index])
    put_cursor(coder, cursor)
