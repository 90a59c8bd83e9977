"""The local collage: a sample as a weighted sum of its neighbours, fitted by least squares.

Each run of eight columns, a *cell*, has weights of its own. They are fitted again after every row,
on the rows above and the cells beside it. Eight cells are fitted at once, one in each vector lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.canvas import (
    FIT_WEIGHTS,
    HERE,
    NEIGHBOURS,
    NORTH,
    SAMPLES,
    SPAN,
    WEST,
    Canvas,
    Pixel,
    Tap,
    first_tap,
    plane_row,
    tap_offsets,
)
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import LANES, Vector, clamp, gather, load, splat, store, total
from fwcode.core.simd.alignment import aligned_copy, aligned_zeros

TAPS = 24
_CELL = SPAN // LANES
_TERMS = TAPS + 1  # the taps, and then the sample that they predict
_PAIRS = _TERMS * (_TERMS + 1) // 2
_TAPS_BY_CHANNEL = ((24,), (12, 12), (10, 7, 7), (10, 7, 7))
"""How many taps a channel has on itself, on the one before it, and on the one before that."""
_DECAY = 0.83  # a row
_BESIDE, _BEYOND = 0.5, 0.2  # the weights of cells one and two away
_RIDGE = 8.0  # in samples
_STEADY_PACE = 0.04
_RELATIVE_RIDGE = 2e-5  # keeps a float32 matrix positive
_LARGEST_WEIGHT = 8.0
_NOT_SUBNORMAL = 1e-12  # subnormal floats are slow


class Sample(NamedTuple):
    """One channel of a pixel, as the collage predicts it."""

    row: int
    column: int
    channel: int
    prediction: float
    steady_prediction: float
    """By the steady weights."""


@by_reference
class LocalCollage(NamedTuple):
    taps: NDArray[np.int64]
    """Offsets of each term. A term is a sample less the mean of its channel's west and north."""
    wests: NDArray[np.int64]
    norths: NDArray[np.int64]
    steady: NDArray[np.float32]
    """(channel, span, tap), flat: a slow mean of the weights. Each fit is drawn towards it."""
    weights: NDArray[np.float32]
    """(channel, cell, tap), flat."""
    moments: NDArray[np.float32]
    """(channel, pair of terms, cell), flat: decaying sums of products, with a margin of cells."""
    cells: int
    fresh: NDArray[np.int64]
    """(channel, span): how many samples of this row the collage has predicted."""
    cell_starts: NDArray[np.int64]
    terms: NDArray[np.float32]
    """Scratch: (term, column of the cell, lane)."""
    matrix: NDArray[np.float32]
    """Scratch: (term, term, lane)."""


def _taps_of(channel: int) -> list[Tap]:
    # With the mean of west and north taken away, north would only repeat west.
    around = [place for index, place in enumerate(NEIGHBOURS) if index != NORTH]
    taps = []
    for back, count in enumerate(_TAPS_BY_CHANNEL[channel]):
        places = [HERE, *around] if back else around
        taps += [(channel - back, SAMPLES, place) for place in places[:count]]
    return [*taps, (channel, SAMPLES, HERE)]


def new_collage(canvas: Canvas) -> LocalCollage:
    taps = [_taps_of(channel) for channel in range(canvas.channels)]
    wests, norths = (
        tap_offsets(canvas, [[(*tap[:2], NEIGHBOURS[side]) for tap in own] for own in taps])
        for side in (WEST, NORTH)
    )
    follows_previous_channel = [
        [tap == (channel - 1, SAMPLES, HERE) for tap in own[:TAPS]]
        for channel, own in enumerate(taps)
    ]
    priors, spans = np.array(follows_previous_channel, np.float32), -(-canvas.width // SPAN)
    cells = spans * LANES
    return LocalCollage(
        tap_offsets(canvas, taps),
        wests,
        norths,
        aligned_copy(np.repeat(priors, spans, axis=0).ravel()),
        aligned_copy(np.repeat(priors, cells, axis=0).ravel()),
        aligned_zeros(canvas.channels * _PAIRS * (cells + LANES) + LANES, np.float32),
        cells,
        np.zeros((canvas.channels, spans), np.int64),
        np.arange(0, SPAN, _CELL, dtype=np.int64),
        aligned_zeros(_TERMS * SPAN, np.float32),
        aligned_zeros(_TERMS * _TERMS * LANES, np.float32),
    )


@inline
def predict(collage: LocalCollage, canvas: Canvas, pixel: Pixel, channel: int) -> Sample:
    """Predictions lie within the channel's range."""
    row, column, _ = pixel
    planes, first = canvas.planes, first_tap(canvas, row, channel, _TERMS)
    weights = (channel * collage.cells + column // _CELL) * TAPS
    steady = _steady_of(collage, channel, column // SPAN)
    sums, steady_sums = splat(0.0), splat(0.0)
    for tap in range(0, TAPS, LANES):
        west = gather(planes, column, collage.wests, first + tap)
        north = gather(planes, column, collage.norths, first + tap)
        terms = gather(planes, column, collage.taps, first + tap) - (west + north) * splat(0.5)
        sums += terms * load(collage.weights, weights + tap)
        steady_sums += terms * load(collage.steady, steady + tap)
    own = first + TAPS
    base = 0.5 * (planes[column + collage.wests[own]] + planes[column + collage.norths[own]])
    collage.fresh[channel, column // SPAN] += 1
    highest = float(canvas.highest[channel])
    prediction, steady_prediction = base + total(sums), base + total(steady_sums)
    return Sample(
        row,
        column,
        channel,
        min(max(prediction, 0.0), highest),
        min(max(steady_prediction, 0.0), highest),
    )


@inline
def _steady_of(collage: LocalCollage, channel: int, span: int) -> int:
    return (channel * (collage.cells // LANES) + span) * TAPS


@inline
def _moments_of(collage: LocalCollage, channel: int, span: int) -> int:
    return channel * _PAIRS * (collage.cells + LANES) + (span + 1) * LANES


@inline
def _gather_terms(collage: LocalCollage, canvas: Canvas, row: int, channel: int, span: int) -> None:
    """Fill `terms` from a row, scaled by the square roots of the samples' weights in the fit."""
    planes, starts = canvas.planes, collage.cell_starts
    first = first_tap(canvas, row, channel, _TERMS)
    for within in range(_CELL):
        column = span * SPAN + within
        weight = gather(planes, plane_row(canvas, channel, FIT_WEIGHTS, row) + column, starts, 0)
        base, base_from = splat(0.0), -1
        for term in range(_TERMS):
            west, north = collage.wests[first + term], collage.norths[first + term]
            if west != base_from:
                base = gather(planes, column + west, starts, 0)
                base = (base + gather(planes, column + north, starts, 0)) * splat(0.5)
                base_from = west
            samples = gather(planes, column + collage.taps[first + term], starts, 0)
            store(collage.terms, term * SPAN + within * LANES, (samples - base) * weight)


@inline
def _add_moments(collage: LocalCollage, channel: int, span: int) -> None:
    terms, at = collage.terms, _moments_of(collage, channel, span)
    for one in range(0, _TERMS * SPAN, SPAN):
        for other in range(0, one + 1, SPAN):
            sums = splat(_NOT_SUBNORMAL)
            for within in range(0, SPAN, LANES):
                sums += load(terms, one + within) * load(terms, other + within)
            store(collage.moments, at, load(collage.moments, at) * splat(_DECAY) + sums)
            at += collage.cells + LANES


@inline
def _spread_moments(collage: LocalCollage, channel: int, span: int) -> None:
    """Fill the lower triangle of `matrix` with the normal equations of each cell."""
    moments, matrix, at = collage.moments, collage.matrix, _moments_of(collage, channel, span)
    beside, beyond, ridge = splat(_BESIDE), splat(_BEYOND), splat(_RIDGE)
    for one in range(_TERMS):
        for other in range(one + 1):
            sums = load(moments, at) + (load(moments, at - 1) + load(moments, at + 1)) * beside
            sums += (load(moments, at - 2) + load(moments, at + 2)) * beyond
            store(matrix, _entry(one, other), sums)
            at += collage.cells + LANES
    for tap in range(TAPS):
        diagonal, target = _entry(tap, tap), _entry(TAPS, tap)
        store(matrix, diagonal, load(matrix, diagonal) * splat(1 + _RELATIVE_RIDGE) + ridge)
        steady = splat(collage.steady[_steady_of(collage, channel, span) + tap])
        store(matrix, target, load(matrix, target) + ridge * steady)


@inline
def _entry(row: int, column: int) -> int:
    return (row * _TERMS + column) * LANES


@inline
def _eliminate(matrix: NDArray[np.float32], row: int, pivot: int) -> Vector:
    """Entry (row, pivot) less what the earlier pivots account for."""
    rest = load(matrix, _entry(row, pivot))
    for earlier in range(pivot):
        rest -= load(matrix, _entry(row, earlier)) * load(matrix, _entry(earlier, pivot))
    return rest


@inline
def _solve(collage: LocalCollage, channel: int, span: int, pace: float) -> None:
    """Factor `matrix` as L D L^T, with L D below the diagonal and L^T above, and substitute."""
    matrix = collage.matrix
    for pivot in range(TAPS):
        inverse = splat(1.0) / clamp(_eliminate(matrix, pivot, pivot), _RIDGE, np.inf)
        for row in range(pivot + 1, _TERMS):
            entry = _eliminate(matrix, row, pivot)
            store(matrix, _entry(row, pivot), entry)
            store(matrix, _entry(pivot, row), entry * inverse)
    first = (channel * collage.cells + span * LANES) * TAPS
    for tap in range(TAPS - 1, -1, -1):
        weight = load(matrix, _entry(tap, TAPS))
        for later in range(TAPS - 1, tap, -1):
            weight -= load(matrix, _entry(tap, later)) * load(matrix, _entry(later, TAPS))
        weight = clamp(weight, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        store(matrix, _entry(tap, TAPS), weight)
        steady = _steady_of(collage, channel, span) + tap
        collage.steady[steady] += pace * (total(weight) / LANES - collage.steady[steady])
        for lane in range(LANES):
            collage.weights[first + lane * TAPS + tap] = matrix[_entry(tap, TAPS) + lane]


@lean_kernel
def refit(collage: LocalCollage, canvas: Canvas, row: int) -> None:
    """Learn from a finished row, in the spans where the collage was used."""
    for channel in range(canvas.channels):
        fresh = collage.fresh[channel]
        for span in range(len(fresh)):
            if fresh[span]:
                _gather_terms(collage, canvas, row, channel, span)
                _add_moments(collage, channel, span)
        for span in range(len(fresh)):
            if fresh[span]:
                _spread_moments(collage, channel, span)
                _solve(collage, channel, span, max(_STEADY_PACE, 1 / (row + 2)))
            fresh[span] = 0
