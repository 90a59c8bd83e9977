"""Cuts the magnitudes that a sample type can hold into *cells*, each with one *point* in it.

Every magnitude is within the tolerance of its cell's point, and every point is a value of the
type. So rounding to the points keeps the bound, and rounding again changes nothing. The cells
depend on the type and the tolerance alone, and all the arithmetic here is exact: there is no
logarithm to differ between machines. docs/formats/fields.md is the specification.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
_STEP_BITS = 8  # so few that the multiples of a step are exact, far up the type's range
_RUN_SHARE = 64  # logarithmic cells widen whenever their magnitude has grown by one part in this
_CACHED = 64


class Runs(NamedTuple):
    """Runs of equally wide cells, in rising order. Each is one column of these arrays."""

    starts: Doubles
    widths: Doubles
    points: Doubles
    """Of the first cell. The others follow a width apart, but none lies beyond the top."""
    tops: Doubles
    """The greatest magnitude in the run."""

    def run_of(self, magnitudes: Doubles) -> NDArray[np.intp]:
        return np.maximum(np.searchsorted(self.starts, magnitudes, "right") - 1, 0)

    def cell_of(self, magnitudes: Doubles, run: NDArray[np.intp]) -> Doubles:
        """Counted from 0 within its run."""
        return np.floor((magnitudes - self.starts[run]) / self.widths[run])

    def point_of(self, cell: Doubles, run: NDArray[np.intp]) -> Doubles:
        with np.errstate(over="ignore"):
            return np.minimum(self.points[run] + cell * self.widths[run], self.tops[run])


@dataclass(frozen=True)
class Cells:
    """A *stretch* is a range of magnitudes that are the multiples of one unit, 2 ** exponent.

    Integers are one stretch. Floats have one for each octave, but the subnormals are in the first.
    """

    dtype: np.dtype
    tolerance: Fraction
    is_relative: bool

    @cached_property
    def first_magnitude(self) -> float:
        """All below this are in the cell of zero."""
        lowest = self._exponents[0]
        if self._even_step is not None:
            return self._even_step[0] / 2
        return math.ldexp(1 if self.is_relative else self._reach(lowest) + 1, lowest)

    def holds(self, magnitude: float) -> bool:
        """Whether a sample outside the cell of zero can have this magnitude."""
        if not self.first_magnitude <= magnitude <= math.ldexp(self._top, self._exponents[-1]):
            return False
        return math.ldexp(magnitude, -self._exponent_of(magnitude)).is_integer()

    def runs(self, least: float, most: float) -> Runs:
        """Those that hold the magnitudes from `least` to `most`, which are not in zero's cell."""
        first, last = self._exponent_of(least), self._exponent_of(most)
        rows = []
        if self._even_step is not None and first <= self._even_step[1]:
            step, exponent = self._even_step
            rows.append(np.array([[step / 2, step, step, math.ldexp(self._top, exponent)]]))
            first = exponent + 1
        with np.errstate(over="ignore"):  # only in a width or a point that the top cuts off
            rows += [np.ldexp(self._in_units(at), at) for at in range(first, last + 1)]
        table = np.minimum(np.concatenate(rows), np.finfo(np.float64).max)
        starts, _, _, tops = table.T
        return Runs(*table[(tops >= least) & (starts <= most)].T.copy())

    def _in_units(self, exponent: int) -> Doubles:
        """A row for each run of one stretch."""
        is_first = exponent == self._exponents[0]
        start = 1 if is_first else (self._top + 1) // 2
        if self.is_relative:
            return _widening_runs(self.tolerance, start, self._top)
        reach = self._reach(exponent)
        start += reach if is_first else 0
        return np.array([[start, 2 * reach + 1, start + reach, self._top]], np.float64)

    def _reach(self, exponent: int) -> int:
        """The whole units within an absolute tolerance."""
        return min(math.floor(self.tolerance / Fraction(2) ** exponent), self._top)

    @cached_property
    def _even_step(self) -> tuple[float, int] | None:
        """For floats, the step whose multiples are the first points, and their last stretch."""
        if self.is_relative or self.dtype.kind != "f":
            return None
        tolerance = min(float(self.tolerance), float(np.finfo(self.dtype).max) / 4)
        fraction, octave = math.frexp(2 * tolerance)
        exponent = octave - _STEP_BITS
        if exponent <= self._exponents[0]:
            return None
        step = math.ldexp(math.floor(fraction * 2**_STEP_BITS), exponent)
        return step, min(exponent - 1, self._exponents[-1])

    @cached_property
    def _exponents(self) -> range:
        if self.dtype.kind != "f":
            return range(1)
        kind = np.finfo(self.dtype)
        return range(kind.minexp - kind.nmant, kind.maxexp - kind.nmant)

    @cached_property
    def _top(self) -> int:
        """The greatest magnitude of any stretch, in its units."""
        if self.dtype.kind == "f":
            return 2 ** (np.finfo(self.dtype).nmant + 1) - 1
        return max(np.iinfo(self.dtype).max, -np.iinfo(self.dtype).min)

    def _exponent_of(self, magnitude: float) -> int:
        exponent = math.frexp(magnitude)[1] - self._top.bit_length()
        return min(max(exponent, self._exponents[0]), self._exponents[-1])


@lru_cache(_CACHED)
def _widening_runs(share: Fraction, start: int, top: int) -> Doubles:
    """Cells from `start` to `top`, each about as wide as this relative tolerance allows."""
    numerator, denominator = share.as_integer_ratio()
    rows = []
    while start <= top:
        point = start + start * numerator // denominator
        end = point * denominator // (denominator - numerator)
        width = min(end, top) - start + 1
        count = max(start // (_RUN_SHARE * width), 1)
        rows.append((start, width, min(point, top), min(start + count * width - 1, top)))
        start += count * width
    return np.array(rows, np.float64)
