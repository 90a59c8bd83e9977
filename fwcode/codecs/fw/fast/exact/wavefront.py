"""Predicts and codes the numbers of one slice, many rows abreast.

Each row runs two samples behind the row above. So the samples of one *step* depend only on earlier
steps, and are predicted eight at a time. A prediction has three parts:

1. the *fitted* part, with weights that the file holds;
2. a *correction* from the nearby errors, whose weights pass from sample to sample and follow the
   picture by normalised least mean squares;
3. the *spread*, the expected size of the error, which selects the table that codes it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.priors import token_chances
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, Vector, absolute, clamp, float_bits, load, splat, store
from fwcode.entropy.tokens import TokenCoder, code_bits, code_number

NUMBER_BITS = 24
"""Numbers are whole, from 0 and below two to this power, which float32 holds exactly."""
OUTSIDE, HOLE, EDGE, INNER = range(4)
"""Kinds of cell. A sample at an edge lacks some neighbours; a hole takes a neighbour's value."""
MOST_ROWS = 512

_LEARNING_RATE, _LARGEST_SURPRISE, _LEAST_ENERGY = 0.3, 6.0, 0.3
_SPREAD_RATE, _LARGEST_RATIO = 0.01, 4.0
_FIRST_SPREAD_WEIGHTS = 0.12, 0.08, 0.14, 0.06, 0.04
_INPUT_COUNT, _TERM_COUNT = 10, len(_FIRST_SPREAD_WEIGHTS)
_ROUNDER = 1.5 * 2**23  # a float32 this large has no fraction

# The scratch has rows with a value for each row of the slice. The correction's inputs and the
# spread's terms take several, and the inputs' weights twice as many: for even and odd steps.
_ROW = MOST_ROWS + 2 * LANES
_CHANGES, _NEAREST, _SIDES, _CLASSES, _MISSES, _SPREADS, _ENERGIES, _INPUTS = range(
    0, 8 * _ROW, _ROW
)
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


class Places(NamedTuple):
    """Where the planes start in the sheet, and its shape. See `Sheet`."""

    height: int
    width: int
    stride: int
    kinds: int
    numbers: int
    errors: int
    spreads: int
    numbers_before: int
    errors_before: int
    spreads_before: int
    errors_before_that: int


@cache
def error_priors() -> NDArray[np.float64]:
    octaves, quarters = np.divmod(np.arange(_OCTAVES * _PER_OCTAVE)[:, None], _PER_OCTAVE)
    spreads = np.ldexp(1 + (quarters + 0.5) / _PER_OCTAVE, octaves + _LEAST_OCTAVE)
    unrounded = np.sqrt(np.maximum(spreads * spreads - _ROUNDING_VARIANCE, spreads * spreads / 4))
    centres = np.append((np.arange(_FRACTIONS) + 0.5) / (2 * _FRACTIONS), 0)  # the last: an edge
    return _PRIOR_COUNT * token_chances(centres, unrounded)


def new_scratch() -> Floats:
    scratch = np.zeros(_SPREAD_WEIGHTS + len(_FIRST_SPREAD_WEIGHTS) * LANES, np.float32)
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


@subroutine
def _predict(
    sheet: Floats,
    places: Places,
    step: int,
    first: int,
    end: int,
    taps: Integers,
    weights: Floats,
    scratch: Floats,
) -> None:
    """Fill in the scratch for the rows of one step. A decoder's misses mean nothing yet."""
    _, _, stride, kinds, numbers, errors, spreads, before, errors_before, spreads_before, older = (
        places
    )
    west, north, corner, north_east = -stride, -2 * stride - 1, -3 * stride - 1, -stride - 1
    zero, half, one, rounder = splat(0), splat(0.5), splat(1), splat(_ROUNDER)
    inherited = _INPUT_WEIGHTS + (~step & 1) * _INPUT_COUNT * _ROW
    own = _INPUT_WEIGHTS + (step & 1) * _INPUT_COUNT * _ROW
    for y in range(first, end, LANES):
        at = step * stride + y
        beside = load(sheet, numbers + at + west)
        change = zero
        for tap in range(len(taps)):
            change += splat(weights[tap]) * (load(sheet, at + taps[tap]) - beside)

        kind = load(sheet, kinds + at)
        is_sample, is_inner = _is_sample(kind), clamp(kind - splat(EDGE), 0, 1)
        has_north = _is_sample(load(sheet, kinds + at + north))
        has_corner = _is_sample(load(sheet, kinds + at + corner)) * has_north * is_sample
        has_corner *= _is_sample(load(sheet, kinds + at + west))
        missed_before = load(sheet, before + at) - load(sheet, before + at + west)
        missed_before -= _plain_change(sheet, before + at, stride, has_north, has_corner)
        plain = _plain_change(sheet, numbers + at, stride, has_north, has_corner)
        plain += splat(weights[len(taps)]) * missed_before * is_sample
        change = is_inner * change + (one - is_inner) * plain

        inputs, terms, here = _INPUTS + y, _TERMS + y, errors + at
        e_west, e_north = load(sheet, here + west), load(sheet, here + north)
        e_corner, e_north_east = load(sheet, here + corner), load(sheet, here + north_east)
        e_before = load(sheet, errors_before + at)
        store(scratch, inputs, (zero - change) * is_inner)
        store(
            scratch, inputs + _ROW, (load(sheet, numbers + at + north) - beside - change) * is_inner
        )
        store(scratch, inputs + 2 * _ROW, e_west)
        store(scratch, inputs + 3 * _ROW, e_north)
        store(scratch, inputs + 4 * _ROW, e_corner)
        store(scratch, inputs + 5 * _ROW, e_north_east)
        store(scratch, inputs + 6 * _ROW, load(sheet, here + 2 * west))
        store(scratch, inputs + 7 * _ROW, load(sheet, here + 2 * north))
        store(scratch, inputs + 8 * _ROW, e_before)
        store(scratch, inputs + 9 * _ROW, load(sheet, older + at))
        wider = load(sheet, spreads + at + west) + load(sheet, spreads + at + north_east)
        store(scratch, terms, absolute(e_west) + absolute(e_north))
        store(scratch, terms + _ROW, absolute(e_corner) + absolute(e_north_east))
        store(scratch, terms + 2 * _ROW, wider + load(sheet, spreads + at + north_east - 1))
        store(scratch, terms + 3 * _ROW, absolute(e_before))
        store(scratch, terms + 4 * _ROW, load(sheet, spreads_before + at - 2 * corner))

        spread = zero
        for term in range(_TERM_COUNT):
            spread += load(scratch, _SPREAD_WEIGHTS + term * LANES) * load(
                scratch, terms + term * _ROW
            )
        spread = clamp(spread, _LEAST_SPREAD, _LARGEST)
        correction, energy = zero, splat(_LEAST_ENERGY) + spread * spread
        for tap in range(_INPUT_COUNT):
            place = tap * _ROW + y
            weight = half * (
                load(scratch, inherited + place) + load(scratch, inherited + place - 1)
            )
            store(scratch, own + place, weight)
            value = load(scratch, _INPUTS + place)
            correction += weight * value
            energy += value * value
        change = clamp(change + is_sample * correction, -_ROUNDER / 3, _ROUNDER / 3)

        whole = change + rounder - rounder
        nearest = clamp(beside + whole, 0, _LARGEST - 1)
        eighths = clamp(
            (change - whole) * splat(2 * _FRACTIONS), 0.5 - _FRACTIONS, _FRACTIONS - 0.5
        )
        eighths = eighths - half + rounder - rounder + half  # the middle of its eighth
        side = clamp(eighths + eighths, -1, 1)
        fraction = is_inner * absolute(eighths) + (one - is_inner) * splat(_FRACTIONS)
        store(scratch, _CHANGES + y, change)
        store(scratch, _NEAREST + y, nearest)
        store(scratch, _SIDES + y, side * is_sample)
        store(scratch, _CLASSES + y, (fraction + one) * is_sample - one)
        store(scratch, _MISSES + y, (load(sheet, numbers + at) - nearest) * side)
        store(scratch, _SPREADS + y, spread)
        store(scratch, _ENERGIES + y, energy)


@subroutine
def _code_misses(coder: TokenCoder, first: int, end: int, scratch: Floats) -> None:
    """Under a wide spread, the lowest bits of a miss are raw."""
    for y in range(first, end):
        fraction = np.int64(scratch[np.uint64(_CLASSES + y)])
        if fraction < 0:
            continue
        level = (float_bits(scratch[np.uint64(_SPREADS + y)]) >> 21) - _FIRST_LEVEL
        raw_bits = (level >> 2) - _OCTAVES + 1
        raw_bits = raw_bits if raw_bits > 0 else 0
        context = (level - raw_bits * _PER_OCTAVE) * (_FRACTIONS + 1) + fraction
        miss = np.int64(scratch[np.uint64(_MISSES + y)])
        folded = -2 * miss ^ -miss >> 63  # 0, 1, -1, 2... become 0, 1, 2, 3...
        coded = code_number(coder, context, raw_bits, folded)
        scratch[np.uint64(_MISSES + y)] = -(coded >> 1 ^ -(coded & 1))


@subroutine
def _learn(sheet: Floats, places: Places, step: int, first: int, end: int, scratch: Floats) -> None:
    """Put the step's numbers, errors and spreads on the sheet, and adapt the weights to them."""
    one, own = splat(1), _INPUT_WEIGHTS + (step & 1) * _INPUT_COUNT * _ROW
    for y in range(first, end, LANES):
        at = step * places.stride + y
        side, spread = load(scratch, _SIDES + y), load(scratch, _SPREADS + y)
        is_sample = absolute(side)
        number = load(scratch, _NEAREST + y) + load(scratch, _MISSES + y) * side
        number *= clamp(load(sheet, places.kinds + at), 0, HOLE)
        actual = number - load(sheet, places.numbers + at - places.stride)
        error = (actual - load(scratch, _CHANGES + y)) * is_sample
        store(sheet, places.numbers + at, number)
        store(sheet, places.errors + at, error)
        store(sheet, places.spreads + at, spread * is_sample)

        inverse = is_sample / spread
        surprise = clamp(error * inverse, -_LARGEST_SURPRISE, _LARGEST_SURPRISE)
        pull = splat(_LEARNING_RATE) * surprise * spread / load(scratch, _ENERGIES + y)
        for tap in range(_INPUT_COUNT):
            place = tap * _ROW + y
            weight = load(scratch, own + place) + pull * load(scratch, _INPUTS + place)
            store(scratch, own + place, weight)
        # Each term's weight grows or shrinks by its share of the spread.
        pull = splat(_SPREAD_RATE) * (clamp(absolute(surprise), 0, _LARGEST_RATIO) - one) * inverse
        for term in range(_TERM_COUNT):
            weight = load(scratch, _SPREAD_WEIGHTS + term * LANES)
            weight += weight * weight * pull * load(scratch, _TERMS + term * _ROW + y)
            store(scratch, _SPREAD_WEIGHTS + term * LANES, clamp(weight, 1e-3, 8))


@lean_kernel
def code_slice(
    coder: TokenCoder,
    sheet: Floats,
    places: Places,
    taps: Integers,
    weights: Floats,
    scratch: Floats,
) -> None:
    """Write the slice's numbers, or read them, and fill in its errors and spreads.

    `taps` are offsets into the sheet. `weights` has one for each, and then the gain at edges.
    """
    height, width = places.height, places.width
    for step in range(width + 2 * height - 2):
        first = (step - width + 2) >> 1 if step >= width else 0
        end = (step >> 1) + 1 if step < 2 * height else height
        _predict(sheet, places, step, first, end, taps, weights, scratch)
        _code_misses(coder, first, end, scratch)
        _learn(sheet, places, step, first, end, scratch)


@lean_kernel
def code_remainders(
    coder: TokenCoder, widths: NDArray[np.int64], remainders: NDArray[np.int64]
) -> None:
    """Write or read so many raw bits of each."""
    for index in range(len(widths)):
        remainders[index] = code_bits(coder, widths[index], remainders[index])
