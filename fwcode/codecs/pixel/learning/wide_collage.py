"""A second collage, with many more taps than the local one, and so fitted on many more samples.

Each span of columns has weights of its own. They are fitted again after every row, on the rows
above and the spans beside it. Its taps also lie in the channels that come after the sample's own.
"""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.pixel.learning.products import Strided, sum_rows
from fwcode.codecs.pixel.model.canvas import (
    FIT_WEIGHTS,
    HERE,
    NEIGHBOURS,
    NORTH,
    SAMPLES,
    SPAN,
    WEST,
    Canvas,
    Tap,
    first_tap,
    plane_row,
    tap_offsets,
)
from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import LANES, gather, load, splat, store, total
from fwcode.core.simd.alignment import aligned_copy, aligned_zeros

_TERMS = 64  # the taps, and then the sample that they predict
_TAPS = _TERMS - 1
_SQUARE = _TERMS * _TERMS
_DECAY, _BESIDE = 0.96, 0.6  # a row; a span
_RIDGE, _RELATIVE_RIDGE = 10.0, 2e-5  # towards the weights before
_LARGEST_WEIGHT = 8.0
_NOT_SUBNORMAL = 1e-12
_OWN, _EARLIER, _LATER = 2, 3, 5  # by how much each channel's distances are stretched


@by_reference
class WideCollage(NamedTuple):
    taps: Offsets  # of each term: a sample less the mean of its channel's west and north
    wests: Offsets
    norths: Offsets
    weights: Floats  # (channel, span, term)
    moments: Floats  # (channel, span, square of terms), between two empty spans
    terms: Floats  # (channel, span, column and term): of the samples predicted in this row
    fresh: Integers  # (channel, span): how many those are
    matrix: Floats  # scratch
    listed: Integers  # scratch


def _taps_of(channel: int, channels: int) -> list[Tap]:
    def remoteness(tap: Tap) -> int:
        source, _, (up, right) = tap
        stretch = _OWN if source == channel else _EARLIER if source < channel else _LATER
        return stretch * (up * up + right * right)

    # With the mean of west and north taken away, north would only repeat west.
    around = [place for index, place in enumerate(NEIGHBOURS) if index != NORTH]
    taps = [(source, SAMPLES, HERE) for source in reversed(range(channel))]
    taps += [(source, SAMPLES, place) for source in range(channels) for place in around]
    taps = sorted(taps, key=remoteness)
    # A grey image has too few, and the ridge shares a weight among a tap's repeats.
    return [*(2 * taps)[:_TAPS], (channel, SAMPLES, HERE)]


def new_wide_collage(canvas: Canvas) -> WideCollage:
    channels, spans = canvas.channels, -(-canvas.width // SPAN)
    taps = [_taps_of(channel, channels) for channel in range(channels)]
    wests, norths = (
        tap_offsets(canvas, [[(*tap[:2], NEIGHBOURS[side]) for tap in own] for own in taps])
        for side in (WEST, NORTH)
    )
    weights = np.zeros((channels, spans, _TERMS), np.float32)
    weights[1:, :, 0] = 1  # at first, a channel follows the one before

    def by_span(count: int, size: int) -> Floats:
        return aligned_zeros(channels * count * size, np.float32).reshape(channels, count, size)

    return WideCollage(
        tap_offsets(canvas, taps),
        wests,
        norths,
        aligned_copy(weights),
        by_span(spans + 2, _SQUARE),
        by_span(spans, SPAN * _TERMS),
        np.zeros((channels, spans), np.int64),
        aligned_zeros(_SQUARE, np.float32),
        np.zeros(SPAN + 1, np.int64),
    )


@inline
def _base(collage: WideCollage, canvas: Canvas, row: int, column: int, channel: int) -> float:
    own, planes = first_tap(canvas, row, channel, _TERMS) + _TAPS, canvas.planes
    return 0.5 * (planes[column + collage.wests[own]] + planes[column + collage.norths[own]])


@lean_kernel
def predict_widely(
    collage: WideCollage, canvas: Canvas, row: int, column: int, channel: int
) -> float:
    """Predictions lie within the channel's range."""
    planes, first = canvas.planes, first_tap(canvas, row, channel, _TERMS)
    span = column // SPAN
    terms = collage.terms[channel, span, collage.fresh[channel, span] * _TERMS :]
    weights = collage.weights[channel, span]
    sums = splat(0.0)
    for tap in range(0, _TERMS, LANES):  # the last term is not known yet, and has no weight
        west = gather(planes, column, collage.wests, first + tap)
        north = gather(planes, column, collage.norths, first + tap)
        term = gather(planes, column, collage.taps, first + tap) - (west + north) * splat(0.5)
        store(terms, tap, term)
        sums += term * load(weights, tap)
    prediction = _base(collage, canvas, row, column, channel) + total(sums)
    return min(max(prediction, 0.0), float(canvas.highest[channel]))


@inline
def keep_terms(
    collage: WideCollage, canvas: Canvas, row: int, column: int, channel: int, value: int
) -> None:
    """For the next fit, once the sample just predicted is on the canvas."""
    span = column // SPAN
    terms = collage.terms[channel, span, collage.fresh[channel, span] * _TERMS :]
    terms[_TAPS] = value - _base(collage, canvas, row, column, channel)
    weight = splat(canvas.planes[plane_row(canvas, channel, FIT_WEIGHTS, row) + column])
    for tap in range(0, _TERMS, LANES):
        store(terms, tap, load(terms, tap) * weight)
    collage.fresh[channel, span] += 1


@lean_kernel
def refit_widely(collage: WideCollage) -> None:
    """Learn from a finished row, in the spans where the collage was used."""
    channels, spans = collage.fresh.shape
    for channel in range(channels):
        for span in range(spans):
            if collage.fresh[channel, span]:
                _add_moments(collage, channel, span)
        for span in range(spans):
            if collage.fresh[channel, span]:
                _solve(collage, channel, span)
            collage.fresh[channel, span] = 0


@inline
def _add_moments(collage: WideCollage, channel: int, span: int) -> None:
    terms, moments = collage.terms[channel, span], collage.moments[channel, span + 1]
    count, products = collage.fresh[channel, span], collage.matrix[:_TERMS]
    for tap in range(_TAPS):
        own, all_terms = Strided(tap, _TERMS), Strided(0, _TERMS)
        sum_rows(terms, own, terms, all_terms, count, products, collage.listed)
        for other in range(0, _TERMS, LANES):
            faded = load(moments, tap * _TERMS + other) * splat(_DECAY) + splat(_NOT_SUBNORMAL)
            store(moments, tap * _TERMS + other, faded + load(products, other))


@inline
def _solve(collage: WideCollage, channel: int, span: int) -> None:
    """Gaussian elimination on the upper triangle of the normal equations."""
    matrix, weights = collage.matrix, collage.weights[channel, span]
    left, own = collage.moments[channel, span], collage.moments[channel, span + 1]
    right = collage.moments[channel, span + 2]
    for at in range(0, _SQUARE, LANES):
        store(matrix, at, load(own, at) + (load(left, at) + load(right, at)) * splat(_BESIDE))
    for tap in range(_TAPS):
        ridge = _RIDGE + _RELATIVE_RIDGE * matrix[tap * _TERMS + tap]
        matrix[tap * _TERMS + tap] += ridge
        matrix[tap * _TERMS + _TAPS] += ridge * weights[tap]
    for pivot in range(_TAPS):
        first = pivot * _TERMS
        matrix[first + pivot] = 1 / max(matrix[first + pivot], _RIDGE)
        for tap in range(pivot + 1, _TAPS):
            factor = splat(matrix[np.uint64(first + tap)] * matrix[np.uint64(first + pivot)])
            for other in range(tap - tap % LANES, _TERMS, LANES):
                at = tap * _TERMS + other
                store(matrix, at, load(matrix, at) - factor * load(matrix, first + other))
    for tap in range(_TAPS - 1, -1, -1):
        row = matrix[tap * _TERMS :]
        rest = row[_TAPS]
        for later in range(tap + 1, _TAPS):
            rest -= row[np.uint64(later)] * weights[np.uint64(later)]
        weight = rest * row[tap]
        weights[tap] = weight if abs(weight) < _LARGEST_WEIGHT else 0
