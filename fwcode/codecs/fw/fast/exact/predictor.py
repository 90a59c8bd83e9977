"""The fitted part of a slice's prediction: its weights, their bytes, and how they are found."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.exact.sheet import OWN_TAPS, REFERENCE_TAPS, Sheet
from fwcode.codecs.fw.fast.moments import moments_of
from fwcode.core.arrays import Floats
from fwcode.core.binary import Reader, varint
from fwcode.core.errors import DamagedFileError

Doubles = NDArray[np.float64]
_CENTRES = list(accumulate(map(len, REFERENCE_TAPS), initial=len(OWN_TAPS)))
"""Where the taps of each reference start, and so the count of taps for so many references."""
_GAIN_UNIT = 64
_PRECISIONS = range(4, 21)
_LARGEST_WEIGHT = 64

_SAMPLES_PER_EXAMPLE, _FEWEST_EXAMPLES, _MOST_EXAMPLES = 12, 768, 6144
_BITS_PER_WEIGHT = 11
_POOL_MEMORY = 0.9
_LONGEST_REST = 8  # slices


@dataclass(frozen=True)
class Predictor:
    """Each reference has no weight for its centre: that is what makes its weights sum to zero."""

    precision: int
    """The weights' bits after the point."""
    steps: tuple[int, ...]
    gain: int
    """At an edge, the 64ths that are added of what the plain guess missed in the slice before."""

    @cached_property
    def weights(self) -> Floats:
        """One for each of `Sheet.taps`, and then the gain."""
        steps = list(self.steps)
        for centre, taps in zip(_CENTRES, REFERENCE_TAPS, strict=False):
            if centre < len(steps):
                steps.insert(centre, -sum(steps[centre : centre + len(taps) - 1]))
        return np.array([*np.ldexp(steps, -self.precision), self.gain / _GAIN_UNIT], np.float32)

    def to_bytes(self) -> bytes:
        folded = (2 * step if step >= 0 else -2 * step - 1 for step in self.steps)
        return bytes([self.precision, self.gain]) + b"".join(map(varint, folded))

    @classmethod
    def read(cls, reader: Reader, references: int, earlier: Self | None) -> Self:
        """A zero in place of the precision stands for the `earlier` one."""
        precision, count = reader.byte(), _CENTRES[references] - references
        if precision == 0 and earlier and len(earlier.steps) == count:
            return earlier
        gain, folded = reader.byte(), [reader.varint() for _ in range(count)]
        if precision not in _PRECISIONS or max(folded) > 2 * _LARGEST_WEIGHT << precision:
            raise DamagedFileError("a predictor in it is not valid")
        return cls(precision, tuple(step >> 1 ^ -(step & 1) for step in folded), gain)


class PredictorFitter:
    """Follows the slices of one channel, and fits a new predictor when that is worth its bytes."""

    def __init__(self) -> None:
        self.predictor: Predictor | None = None
        self._pool = np.zeros((0, 0))  # the moments of recent slices, fading
        self._rest = self._next_rest = 0

    def update(self, sheet: Sheet) -> bool:
        """Look at the slice at hand; whether the predictor has changed."""
        references, area = len(sheet.references), sheet.height * sheet.width
        count = _CENTRES[references] - references
        kept = self.predictor if len(self._pool) == count + 1 else None
        if kept and self._rest:  # a predictor that has lasted is checked less often
            self._rest -= 1
            return False
        examples = _examples(sheet, references)
        start = _real(kept) if kept else _solve(moments_of(examples))
        examples *= _importance(examples[-1] - start @ examples[:-1])
        moments = moments_of(examples)
        self._pool = _POOL_MEMORY * self._pool + moments if kept else moments

        weights = _solve(moments)
        if kept:
            # Weights look better on the very examples that they were fitted to.
            flattery = count / max(examples.shape[1], 1)
            pooled = _solve(self._pool)
            prices = [
                (_bits(moments, start, area), start),
                (_bits(moments, weights, area, 2 * flattery) + _BITS_PER_WEIGHT * count, weights),
                (_bits(moments, pooled, area, flattery / 4) + _BITS_PER_WEIGHT * count / 4, pooled),
            ]
            weights = min(prices, key=lambda priced: priced[0])[1]
        if weights is start:
            self._rest, self._next_rest = (
                self._next_rest,
                min(2 * self._next_rest + 1, _LONGEST_REST),
            )
            return False
        self._next_rest = 0
        gain = _edge_gain(moments) if references else 0
        self.predictor = _rounded(weights, moments, area, gain)
        return True


@cache
def _scattered() -> Doubles:
    """Points that cover the unit square evenly, however many of the first are taken."""
    return np.arange(_MOST_EXAMPLES) * np.array([[0.7548776662466927], [0.5698402909980532]]) % 1


def _examples(sheet: Sheet, references: int) -> Doubles:
    """A row for each weight and a last one for the target; a column for each example."""
    wanted = sheet.height * sheet.width // _SAMPLES_PER_EXAMPLE
    down, across = _scattered()[:, : max(wanted, _FEWEST_EXAMPLES)]
    values = sheet.examples((down * sheet.height).astype(int), (across * sheet.width).astype(int))
    for centre, taps in zip(_CENTRES[:references], REFERENCE_TAPS, strict=False):
        values[centre + 1 : centre + len(taps)] -= values[centre]
    return np.delete(values, _CENTRES[:references], axis=0).astype(np.float64)


def _importance(errors: Doubles) -> Doubles:
    """Factors under which least squares comes near the least absolute error, of mean square one."""
    if not len(errors):
        return errors
    sizes = np.abs(errors)
    factors = (sizes + 0.3 * sizes.mean() + 0.5) ** -0.5
    return factors / (np.sqrt(np.mean((factors * sizes) ** 2)) + 1e-3)


def _solve(moments: Doubles) -> Doubles:
    ridge = 1e-13 * np.trace(moments) + 1e-3
    return np.linalg.solve(moments[:-1, :-1] + ridge * np.eye(len(moments) - 1), moments[:-1, -1])


def _squared_error(moments: Doubles, weights: Doubles) -> float:
    combination = np.append(weights, -1)
    return max(float(combination @ moments @ combination), 1e-9)


def _bits(moments: Doubles, weights: Doubles, area: int, surcharge: float = 0.0) -> float:
    """Of a slice, but for a constant."""
    return area / 2 * math.log2(_squared_error(moments, weights) * (1 + surcharge))


def _real(predictor: Predictor) -> Doubles:
    return np.ldexp(np.array(predictor.steps, np.float64), -predictor.precision)


def _rounded(weights: Doubles, moments: Doubles, area: int, gain: int) -> Predictor:
    """At the precision where one more bit for each weight would save no more than it costs."""
    noise = np.trace(moments[:-1, :-1]) / 12 / _squared_error(moments, weights)
    wanted = math.ceil(math.log2(area * noise / len(weights) + 1) / 2)
    precision = min(max(wanted, _PRECISIONS[0]), _PRECISIONS[-1])
    steps = np.rint(np.ldexp(weights.clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT), precision))
    return Predictor(precision, tuple(steps.astype(int).tolist()), gain)


def _edge_gain(moments: Doubles) -> int:
    """By least squares, from what north plus west less their corner misses here and before."""
    here, before = np.zeros((2, len(moments)))
    here[[-1, OWN_TAPS.index((0, -1)), OWN_TAPS.index((-1, -1))]] = 1, -1, 1
    for tap, sign in (((-1, 0), -1), ((0, -1), -1), ((-1, -1), 1)):
        before[len(OWN_TAPS) + REFERENCE_TAPS[0].index(tap) - 1] = sign
    gain = here @ moments @ before / (before @ moments @ before + 1e-9)
    return min(max(round(float(gain) * _GAIN_UNIT), 0), 255)
