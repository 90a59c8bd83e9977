"""The fixed grid: samples as the whole-number indices of their cells, for any exact codec.

What a sample decodes to depends on its own value alone, so errors never add up, however often and
in whatever parts an array is coded again. `cells.py` says where the cells lie.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.cells import Cells, Doubles, Runs
from fwcode.core.binary import Reader, varint
from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import lean_kernel
from fwcode.core.threads import parallel_map
from fwcode.images.depth import full_scale, nearest_levels, suits
from fwcode.images.holes import Mask

Result = TypeVar("Result")
HIGHEST_INDEX = 2**31 - 1
_RELATIVE, _SIGNED = 1, 2
_LAYOUT = "<Bddd"
_MARGIN = 1 - Fraction(1, 2**20)  # so that a relative bound also holds when checked in float32
_SLAB = 1 << 16  # samples at a time; as float64 they stay in the cache
_MAGNITUDE_BITS, _GUIDE_SHIFT = 2**63 - 1, 45  # a guide has 128 entries an octave
_GUIDES_PER_RUN = 16


@dataclass(frozen=True)
class CellRounding:
    """Rounds samples of one type to the points of their cells."""

    dtype: np.dtype
    tolerance: float
    is_relative: bool
    maxval: int = 0
    """If samples are stretched levels, the cells are made of those levels."""

    @cached_property
    def cells(self) -> Cells:
        tolerance = Fraction(self.tolerance) * (_MARGIN if self.is_relative else 1)
        if self.maxval:  # stretching rounds both a sample and its point
            stretch = Fraction(np.iinfo(self.dtype).max, self.maxval)
            if self.is_relative:
                tolerance *= stretch / (stretch + Fraction(3, 2))
            else:
                tolerance = math.floor(tolerance) / stretch
        return Cells(self.dtype, tolerance, self.is_relative)

    @property
    def keeps_negative_zero(self) -> bool:
        return self.is_relative and self.dtype.kind == "f"

    def rounded(self, samples: NDArray[Any]) -> NDArray[Any]:
        """What finite samples decode to. This is the plain way, without indices."""
        values = self.to_values(samples)
        magnitudes = np.abs(values)
        is_off_zero = magnitudes >= self.cells.first_magnitude
        points, wanted = np.zeros_like(values), magnitudes[is_off_zero]
        if wanted.size:
            runs = self.cells.runs(wanted.min(), wanted.max())
            run = runs.run_of(wanted)
            points[is_off_zero] = runs.point_of(runs.cell_of(wanted, run), run)
        is_negative = np.signbit(values) & (is_off_zero | self.keeps_negative_zero)
        return self.to_samples(np.where(is_negative, -points, points))

    def is_within(self, samples: NDArray[Any], decoded: Any) -> Mask:
        """Whether each sample, which for a relative bound is not zero, may decode so."""
        values = samples.astype(np.float64)
        error = np.abs(values - np.float64(decoded))
        if self.is_relative:
            return error / np.abs(values) <= self.tolerance * float(_MARGIN)
        return error <= self.tolerance

    def to_values(self, samples: NDArray[Any]) -> Doubles:
        """A copy, in the units of the cells."""
        with np.errstate(invalid="ignore"):  # a signalling NaN
            levels = nearest_levels(samples, self.maxval) if self.maxval else samples
            return levels.astype(np.float64)

    def to_samples(self, points: Doubles) -> NDArray[Any]:
        if self.dtype.kind == "f":
            return points.astype(self.dtype)
        limits = np.iinfo(self.dtype)
        whole = np.clip(points, limits.min, self.maxval or limits.max).astype(self.dtype)
        return full_scale(whole, self.maxval) if self.maxval else whole


@dataclass(frozen=True)
class FixedGrid:
    """Numbers the cells that one array uses: zero's is 0, and that of `least` is 1.

    Negative samples have negative indices; one lower still, if -0.0 needs the index -1.
    """

    rounding: CellRounding
    least: float
    most: float
    """Of the magnitudes outside the cell of zero. Both are 0 if there are none."""
    is_signed: bool

    @classmethod
    def fit(cls, rounding: CellRounding, frames: NDArray[Any], apart: Mask | None) -> Self:
        """The grid for the samples that are not `apart`."""
        first = rounding.cells.first_magnitude
        first_bits = np.float64(first).view(np.uint64)

        def survey(values: Doubles, _: slice) -> tuple[int, float, bool]:
            if rounding.keeps_negative_zero:
                is_signed = values.view(np.int64).min() < 0
            else:
                is_signed = values.min() <= -first
            most = np.abs(values, out=values).max()
            # Magnitudes are ordered as their bits are, and those in zero's cell wrap round.
            bits = values.view(np.uint64)
            return int(np.subtract(bits, first_bits, out=bits).min()), float(most), bool(is_signed)

        excesses, mosts, signs = zip(*_in_slabs(survey, rounding, frames, apart), strict=True)
        if max(mosts) < first:
            return cls(rounding, 0.0, 0.0, any(signs))
        least = np.uint64(int(first_bits) + min(excesses)).view(np.float64)
        return cls(rounding, float(least), max(mosts), any(signs))

    @cached_property
    def highest(self) -> int:
        """The index of `most`. Beyond `HIGHEST_INDEX` the grid is of no use."""
        if not self.most:
            return 0
        return int(self._firsts[-1] + self._runs.cell_of(np.array(self.most), np.array(-1)))

    @property
    def lowest(self) -> int:
        return -self.highest - self.rounding.keeps_negative_zero if self.is_signed else 0

    @property
    def index_type(self) -> np.dtype:
        return np.min_scalar_type(-self.highest - 1 if self.is_signed else self.highest)

    def indices_of(self, frames: NDArray[Any], apart: Mask | None) -> NDArray[Any]:
        """Of the samples that the grid was fitted to. Those `apart` get 0."""
        indices = np.empty(frames.size, self.index_type)
        runs, least = self._runs, self.least or math.inf
        starts = np.append(runs.starts, math.inf)
        # For each value of a magnitude's highest bits, the first run that it may lie in.
        base, end = np.array([self.least, self.most]).view(np.int64) >> _GUIDE_SHIFT
        guide = runs.run_of((np.arange(base, end + 1) << _GUIDE_SHIFT).view(np.float64))
        negative_zero = -float(self.rounding.keeps_negative_zero)
        tables = starts, runs.widths, self._firsts, guide, base, least, negative_zero

        def number(values: Doubles, slab: slice) -> None:
            found, bits = np.empty(len(values), np.int32), values.view(np.int64)
            _number(values, bits, *tables, found)
            indices[slab] = found

        _in_slabs(number, self.rounding, frames, apart)
        return indices.reshape(frames.shape)

    def index_of_point(self, sample: Any) -> int | None:
        """The index that decodes to this value, if there is one."""
        samples = np.array([sample])
        if not sample:
            return 0
        if not self.most or self.rounding.rounded(samples)[0] != sample:
            return None
        magnitude = np.abs(self.rounding.to_values(samples))
        if not self._runs.starts[0] <= magnitude[0] <= self._runs.tops[-1]:
            return None
        run = self._runs.run_of(magnitude)
        rank = int((self._firsts[run] + self._runs.cell_of(magnitude, run))[0])
        index = rank if sample > 0 else -rank - self.rounding.keeps_negative_zero
        return index if rank > 0 and self.lowest <= index <= self.highest else None

    def samples_of(self, indices: NDArray[Any]) -> NDArray[Any]:
        """The points that these indices stand for, in the type of the samples."""
        flat, samples = indices.reshape(-1), np.empty(indices.size, self.rounding.dtype)
        has_table = self.highest - self.lowest < min(indices.size, _SLAB)
        table = self._points(np.arange(self.lowest, self.highest + 1)) if has_table else None

        def look_up(slab: slice) -> None:
            if table is None:
                samples[slab] = self._points(flat[slab])
            else:
                places = np.subtract(flat[slab], self.lowest, dtype=np.intp)
                table.take(places, mode="clip", out=samples[slab])

        parallel_map(look_up, _slabs(indices.size))
        return samples.reshape(indices.shape)

    def _points(self, indices: NDArray[Any]) -> NDArray[Any]:
        points, (_, widths, first_points, tops) = np.empty(len(indices)), self._runs
        tables = np.append(self._firsts, math.inf), widths, first_points, tops, *self._rank_guide
        negative_zero = -int(self.rounding.keeps_negative_zero)
        _locate(indices.astype(np.int64), *tables, self.highest, negative_zero, points)
        return self.rounding.to_samples(points)

    @cached_property
    def _rank_guide(self) -> tuple[NDArray[np.intp], int]:
        """By an index's high bits, the first run that it may lie in; and how many bits follow."""
        shift = (self.highest // (_GUIDES_PER_RUN * len(self._firsts))).bit_length()
        ranks = np.arange((self.highest >> shift) + 1) << shift
        return np.maximum(np.searchsorted(self._firsts, ranks, "right") - 1, 0), shift

    @cached_property
    def _runs(self) -> Runs:
        if not self.most:
            return Runs(*np.ones((4, 1)))  # no index leads to it
        return self.rounding.cells.runs(self.least, self.most)

    @cached_property
    def _firsts(self) -> Doubles:
        """The index of each run's first cell."""
        runs = self._runs
        counts = runs.cell_of(runs.tops, np.arange(len(runs.tops))) + 1
        unused = runs.cell_of(np.array(self.least or 1.0), np.array(0))
        return np.cumsum([1 - unused, *counts[:-1]])

    def describe(self) -> dict[str, Any]:
        name = "relative_error" if self.rounding.is_relative else "max_error"
        return {"lossless": False, name: self.rounding.tolerance}

    def to_bytes(self) -> bytes:
        rounding = self.rounding
        flags = _RELATIVE * rounding.is_relative | _SIGNED * self.is_signed
        numbers = struct.pack(_LAYOUT, flags, rounding.tolerance, self.least, self.most)
        return numbers + varint(rounding.maxval)

    @classmethod
    def read(cls, data: bytes, dtype: np.dtype) -> Self:
        reader = Reader(data)
        flags, tolerance, least, most = reader.unpack(_LAYOUT)
        maxval, is_relative = reader.varint(), bool(flags & _RELATIVE)
        is_known = flags <= _RELATIVE | _SIGNED and dtype.kind != "b"
        is_tolerance = 0 < tolerance < (1 if is_relative else math.inf)
        if not (is_known and is_tolerance and (not maxval or suits(maxval, dtype))):
            raise DamagedFileError("its grid is not valid")
        rounding = CellRounding(dtype, tolerance, is_relative, maxval)
        grid = cls(rounding, least, most, bool(flags & _SIGNED))
        if (least or most) and not (rounding.cells.holds(least) and rounding.cells.holds(most)):
            raise DamagedFileError("its grid has no valid range")
        if least > most or grid.highest > HIGHEST_INDEX:
            raise DamagedFileError("its grid has no valid range")
        return grid


def _slabs(size: int) -> list[slice]:
    return [slice(start, start + _SLAB) for start in range(0, size, _SLAB)]


def _in_slabs(
    work: Callable[[Doubles, slice], Result],
    rounding: CellRounding,
    frames: NDArray[Any],
    apart: Mask | None,
) -> list[Result]:
    """`work` on a float64 copy of each slab, in which the samples `apart` are zero."""
    samples, skipped = frames.reshape(-1), None if apart is None else apart.reshape(-1)

    def on_slab(slab: slice) -> Result:
        values = rounding.to_values(samples[slab])
        if skipped is not None:
            np.copyto(values, 0.0, where=skipped[slab])
        return work(values, slab)

    return parallel_map(on_slab, _slabs(frames.size))


@lean_kernel
def _number(
    values: Doubles,
    bits: NDArray[np.int64],
    starts: Doubles,
    widths: Doubles,
    firsts: Doubles,
    guide: NDArray[np.intp],
    base: int,
    least: float,
    negative_zero: float,
    indices: NDArray[np.int32],
) -> None:
    """Fill `indices`. `bits` are those of the values, and `negative_zero` is the index of -0.0."""
    if len(widths) == 1:  # the usual case for an absolute bound, which runs in vectors
        start, width, first = starts[0], widths[0], firsts[0]
        for at in range(len(values)):
            magnitude = abs(values[at])
            rank = first + np.floor((magnitude - start) / width) if magnitude >= least else 0.0
            indices[at] = np.int32(rank if bits[at] >= 0 else negative_zero - rank)
        return
    one = np.uint64(1)  # an unsigned index needs no test for wrapping round
    for at in range(len(values)):
        magnitude, rank = abs(values[at]), 0
        if magnitude >= least:
            run = np.uint64(guide[np.uint64(((bits[at] & _MAGNITUDE_BITS) >> _GUIDE_SHIFT) - base)])
            run += np.uint64(magnitude >= starts[run + one])  # spares the loop a hard guess
            while magnitude >= starts[run + one]:
                run += one
            rank = int(firsts[run]) + int((magnitude - starts[run]) / widths[run])
        sign = bits[at] >> 63
        indices[at] = (rank ^ sign) - (0 if negative_zero else sign)


@lean_kernel
def _locate(
    indices: NDArray[np.int64],
    firsts: Doubles,
    widths: Doubles,
    first_points: Doubles,
    tops: Doubles,
    guide: NDArray[np.intp],
    shift: int,
    highest: int,
    negative_zero: int,
    points: Doubles,
) -> None:
    """Fill `points`. An index beyond the grid, in a damaged file, is taken for the last."""
    one = np.uint64(1)
    for at in range(len(indices)):
        index = indices[at]
        rank = min(index if index >= 0 else negative_zero - index, highest)
        run = np.uint64(guide[np.uint64(rank >> shift)])
        while rank >= firsts[run + one]:
            run += one
        point = min(first_points[run] + (rank - firsts[run]) * widths[run], tops[run])
        points[at] = math.copysign(point if rank else 0.0, index)
