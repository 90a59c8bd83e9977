"""Fits predictors by least squares on a scatter of samples, and decides when to send a new one."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.exact.predictor import (
    GAIN_UNIT,
    LARGEST_WEIGHT,
    PRECISIONS,
    SlicePredictor,
    TapCounts,
    reference_spans,
    weight_count,
)
from fwcode.codecs.fw.fast.exact.sheet import OWN_TAPS, REFERENCE_TAPS, Sheet
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import lean_kernel

Doubles = NDArray[np.float64]
_SAMPLES_PER_EXAMPLE = 24
_EXAMPLES = {False: (512, 3072), True: (1024, 6144)}  # the fewest and the most, by thoroughness
_BITS_PER_WEIGHT = 11
_POOL_MEMORY = 0.9
_LONGEST_REST = 15  # slices


class PredictorFitter:
    """Follows the slices of one channel."""

    def __init__(self, is_thorough: bool) -> None:
        self._is_thorough = is_thorough
        self.predictor: SlicePredictor | None = None
        self._weights = np.zeros(0)  # the predictor's
        self._pool = np.zeros((0, 0))  # the moments of recent slices, fading
        self._rest = self._next_rest = 0

    def update(self, sheet: Sheet) -> bool:
        """Look at the slice at hand; whether the predictor has changed."""
        area, count = sheet.height * sheet.width, weight_count(sheet.tap_counts)
        may_keep = len(self._weights) == count
        if may_keep and self._rest:  # a predictor that has lasted is checked less often
            self._rest -= 1
            return False
        moments, examples = self._moments(sheet)
        weights = _solve(moments)
        error = _squared_error(moments, weights)
        moments /= error
        self._pool = _POOL_MEMORY * self._pool + moments if may_keep else moments

        if may_keep:
            # Weights look better on the very examples that they were fitted to.
            flattery, side_bits = count / max(examples, 1), _BITS_PER_WEIGHT * count
            pooled = _solve(self._pool)
            prices = [
                (_bits(moments, self._weights, area), self._weights),
                (area / 2 * math.log2(1 + 2 * flattery) + side_bits, weights),
                (_bits(moments, pooled, area, flattery / 4) + side_bits / 4, pooled),
            ]
            weights = min(prices, key=lambda priced: priced[0])[1]
        if weights is self._weights:
            self._rest = self._next_rest = min(2 * self._next_rest + 1, _LONGEST_REST)
            return False
        self._next_rest = 0
        self.predictor = _rounded(sheet.tap_counts, weights, moments, area)
        self._weights = np.ldexp(self.predictor.steps, -self.predictor.precision)
        return True

    def _moments(self, sheet: Sheet) -> tuple[Doubles, int]:
        """Of the taps and then the sample, and the count of examples.

        A thorough fit weighs each by its inverse error, which comes near the least absolute error.
        """
        fewest, most = _EXAMPLES[self._is_thorough]
        wanted = min(max(sheet.height * sheet.width // _SAMPLES_PER_EXAMPLE, fewest), most)
        places = sheet.inner_places(*_scattered(sheet.height, sheet.width, wanted))
        offsets = sheet.offsets()[_pairs(sheet.tap_counts)]
        values, count = np.empty(offsets.shape[1]), offsets.shape[1] - 1

        def summed(weights: Doubles, softening: float) -> Doubles:
            moments = np.zeros((count + 1, count + 1))
            _add_moments(sheet.cells, offsets, places, weights, softening, values, moments)
            return moments

        moments = summed(np.zeros(0), 1.0)
        if self._is_thorough:
            weights = _solve(moments)
            typical = math.sqrt(_squared_error(moments, weights) / max(len(places), 1))
            moments = summed(np.append(weights, -1), 0.5 + 0.15 * typical)
        return moments, len(places)


@lean_kernel
def _add_moments(
    cells: Floats,
    offsets: Integers,
    places: Integers,
    weights: Doubles,
    softening: float,
    values: Doubles,
    moments: Doubles,
) -> None:
    """Each value is a difference of two cells. Each example counts less as its error is larger."""
    count = len(values)
    for place in places:
        for index in range(count):
            one, other = np.uint64(place + offsets[0, index]), np.uint64(place + offsets[1, index])
            values[index] = cells[one] - cells[other]
        error = 0.0
        for index in range(len(weights)):
            error += weights[index] * values[index]
        importance = 1 / (abs(error) + softening)
        for row in range(count):
            factor = importance * values[row]
            for column in range(count):
                moments[row, column] += factor * values[column]


@cache
def _pairs(tap_counts: TapCounts) -> Integers:
    """Of `Sheet.offsets`: for each weight and then the sample, a cell and the one to subtract."""
    own, west = -2, -1
    pairs = [(tap, west) for tap in range(len(OWN_TAPS))]
    for centre, end in reference_spans(tap_counts):
        pairs += [(tap, centre) for tap in range(centre + 1, end)]
    return np.array([*pairs, (own, west)]).T.copy()


@lru_cache(maxsize=16)
def _scattered(height: int, width: int, count: int) -> tuple[Integers, Integers]:
    """Rows and columns that cover a slice evenly, in the order of the wavefront."""
    down, across = np.arange(count) * np.array([[0.7548776662466927], [0.5698402909980532]]) % 1
    ys, xs = (down * height).astype(int), (across * width).astype(int)
    order = np.argsort(xs + 2 * ys, kind="stable")
    return ys[order], xs[order]


def _solve(moments: Doubles) -> Doubles:
    matrix = moments[:-1, :-1].copy()
    matrix.reshape(-1)[:: len(matrix) + 1] += 1e-13 * matrix.trace() + 1e-6
    return np.asarray(np.linalg.solve(matrix, moments[:-1, -1]), np.float64)


def _squared_error(moments: Doubles, weights: Doubles) -> float:
    error = moments[-1, -1] + weights @ (moments[:-1, :-1] @ weights - 2 * moments[:-1, -1])
    return max(float(error), 1e-3)


def _bits(moments: Doubles, weights: Doubles, area: int, surcharge: float = 0.0) -> float:
    """Of a slice, beyond those at a squared error of one."""
    return area / 2 * math.log2(_squared_error(moments, weights) * (1 + surcharge))


def _rounded(
    tap_counts: TapCounts, weights: Doubles, moments: Doubles, area: int
) -> SlicePredictor:
    """At the precision where one more bit for each weight would save no more than it costs."""
    noise = moments[:-1, :-1].trace() / 12
    wanted = math.ceil(math.log2(area * noise / len(weights) + 1) / 2)
    precision = min(max(wanted, PRECISIONS[0]), PRECISIONS[-1])
    steps = np.rint(weights.clip(-LARGEST_WEIGHT, LARGEST_WEIGHT) * 2**precision)
    gain = _edge_gain(moments) if tap_counts else 0
    return SlicePredictor(tap_counts, precision, tuple(steps.astype(int).tolist()), gain)


@cache
def _plain_misses(count: int) -> Doubles:
    """What north plus west less their corner misses, here and before, as sums of the values."""
    here, before = misses = np.zeros((2, count))
    here[[-1, OWN_TAPS.index((0, -1)), OWN_TAPS.index((-1, -1))]] = 1, -1, 1
    for tap, sign in (((-1, 0), -1), ((0, -1), -1), ((-1, -1), 1)):
        before[len(OWN_TAPS) + REFERENCE_TAPS[False][0].index(tap) - 1] = sign
    return misses


def _edge_gain(moments: Doubles) -> int:
    misses = _plain_misses(len(moments))
    product, energy = (misses @ (moments @ misses[1])).tolist()
    return min(max(round(GAIN_UNIT * product / (energy + 1e-9)), 0), 255)
