"""The memory of a block's slices while they are coded, laid out for the wavefront."""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.exact import wavefront
from fwcode.codecs.fw.fast.exact.wavefront import HOLE, INNER, Places
from fwcode.core.arrays import Floats
from fwcode.core.simd import LANES
from fwcode.entropy.tokens import TokenCoder
from fwcode.images.holes import Mask

Offset = tuple[int, int]  # to the right, and down
REACH = 2
_NEAR = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1))
OWN_TAPS = ((0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2), (-2, -1), (-1, -2), (1, -2))
"""And the sample to the west, which all others are taken against."""
REFERENCE_TAPS = ((*_NEAR, (-2, 0), (2, 0), (0, -2), (0, 2)), _NEAR, _NEAR)
"""In each of up to three earlier planes. The first tap is the centre."""
_MARGIN_STEPS = 8  # for taps before the first sample and after the last
_FIRST_WITH_MEAN = 4


class Sheet:
    """One flat array of planes. In a plane, (x, y) is at `(x + 2 y) * stride + y`.

    So the samples of a step lie side by side, and each neighbour is at a fixed offset. Cells that
    belong to no sample stay zero.

    Slices come in rounds of `period`: the channels of a frame, or else one slice each.
    """

    def __init__(self, count: int, period: int, height: int, width: int) -> None:
        self.period, self.height, self.width = period, height, width
        self.stride = min(height, width // 2 + 1) + LANES + 2 * REACH
        self._size = (width + 2 * height + 2 * _MARGIN_STEPS) * self.stride + height
        self._lags = (1, 2) if period in (1, count) else (1, period, period + 1)
        self._has_mean = period == 1 and count > _FIRST_WITH_MEAN
        kept = min(count, self._lags[-1] + 1), min(count, 3), min(count, 2)
        planes = 2 + self._has_mean + sum(kept)
        self.cells = np.zeros(planes * self._size, np.float32)
        starts = iter(range(_MARGIN_STEPS * self.stride, len(self.cells), self._size))
        self._zeros, self._kinds = next(starts), next(starts)
        self._numbers, self._errors, self._spreads = (
            [next(starts) for _ in range(n)] for n in kept
        )
        self._mean = next(starts, 0)

        self._offsets = [
            np.array([(x + 2 * y) * self.stride + y for x, y in taps])
            for taps in (OWN_TAPS, *REFERENCE_TAPS)
        ]
        self._scratch = wavefront.new_scratch()
        self._holes: Mask | None = None
        self._marked_for: bool | None = None
        self.index = -1
        """Of the slice at hand."""

    def advance(self, holes: Mask | None) -> None:
        """Go on to the next slice, whose holes are neither coded nor predicted from."""
        if self._has_mean and self.index >= 1:
            mean, latest = self._whole(self._mean), self._whole(self._back(self._numbers, 1))
            mean += (latest - mean) / np.float32(self.index)
        self.index += 1
        has_references = self.index > 0
        if self._marked_for != has_references or not np.array_equal(holes, self._holes):  # type: ignore[arg-type]
            self._mark_kinds(holes, has_references)
            self._holes, self._marked_for = holes, has_references

    @property
    def numbers(self) -> Floats:
        """A view of the slice at hand, by row and column."""
        return self._view(self._back(self._numbers, 0))

    @property
    def references(self) -> list[int]:
        """The planes that this slice is predicted from. The mean of all before holds what stays."""
        planes = [self._back(self._numbers, lag) for lag in self._lags if lag <= self.index]
        return planes + [self._mean] * (self._has_mean and self.index >= _FIRST_WITH_MEAN)

    def taps(self) -> NDArray[np.int64]:
        """The offsets of `OWN_TAPS`, and of `REFERENCE_TAPS` in each reference."""
        planes = [self._back(self._numbers, 0), *self.references]
        return np.concatenate([p + taps for p, taps in zip(planes, self._offsets, strict=False)])

    def examples(self, ys: NDArray[np.int64], xs: NDArray[np.int64]) -> Floats:
        """For each of these places that is inner: its taps and then itself, less the west."""
        at = (xs + 2 * ys) * self.stride + ys
        at = at[self.cells[self._kinds + at] == INNER]
        own = self._back(self._numbers, 0)
        values = self.cells.take(np.append(self.taps(), own)[:, None] + at)
        values -= self.cells.take(own - self.stride + at)
        return values

    def code(self, coder: TokenCoder, weights: Floats) -> None:
        """Write the numbers of the slice at hand, or read them."""
        rings = self._numbers, self._errors, self._spreads
        planes = [self._back(ring, lag) for lag in (0, 1) for ring in rings]
        planes.append(self._back(self._errors, 2))
        places = Places(self.height, self.width, self.stride, self._kinds, *planes)
        wavefront.code_slice(coder, self.cells, places, self.taps(), weights, self._scratch)

    def _mark_kinds(self, holes: Mask | None, has_references: bool) -> None:
        present = np.ones((self.height, self.width), bool) if holes is None else ~holes
        around, inner = np.pad(present, REACH), present.copy()
        for x, y in {(-1, 0), *OWN_TAPS, *REFERENCE_TAPS[0] * has_references}:
            inner &= around[REACH + y :, REACH + x :][: self.height, : self.width]
        self._view(self._kinds)[:] = np.uint8(HOLE) + present + inner  # EDGE and INNER follow HOLE

    def _back(self, ring: list[int], lag: int) -> int:
        """The plane of the slice so many before this one."""
        return ring[(self.index - lag) % len(ring)] if lag <= self.index else self._zeros

    def _whole(self, plane: int) -> Floats:
        return self.cells[plane : plane + self._size - _MARGIN_STEPS * self.stride]

    def _view(self, plane: int) -> Floats:
        size = self.cells.itemsize
        strides = (2 * self.stride + 1) * size, self.stride * size
        return np.ndarray((self.height, self.width), np.float32, self.cells, plane * size, strides)
