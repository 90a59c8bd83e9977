"""The memory of a block's slices while they are coded, laid out for the wavefront."""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.exact import wavefront
from fwcode.codecs.fw.fast.exact.wavefront import HOLE, INNER, MARGIN_STEPS
from fwcode.core.arrays import Floats, Integers
from fwcode.core.simd import LANES
from fwcode.entropy.tokens import TokenCoder
from fwcode.images.holes import Mask

# A tap is so far to the right, and down.
REACH = 2
_NEAR = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1))
OWN_TAPS = ((0, -1), (-1, -1), (1, -1), (-2, 0), (0, -2), (-2, -1), (-1, -2), (1, -2))
"""And the sample to the west, which all others are taken against."""
REFERENCE_TAPS = {
    False: (_NEAR, _NEAR[:5], _NEAR[:5]),
    True: ((*_NEAR, (-2, 0), (2, 0), (0, -2), (0, 2)), _NEAR, _NEAR),
}
"""For a lean block and a thorough one, in each of up to three earlier planes; the centre first."""
_FIRST_WITH_MEAN = 4


class Sheet:
    """One flat array of planes. In a plane, (x, y) is at `(x + 2 y) * stride + y`.

    So the samples of a step lie side by side, and each neighbour is at a fixed offset. Cells that
    belong to no sample stay zero.

    Slices come in rounds of `period`: the channels of a frame, or else one slice each. They are
    predicted from the two before, or from the one before and the same two of the round before.
    Single slices also have the mean of all before those, which holds what never changes.
    """

    def __init__(self, count: int, period: int, height: int, width: int, is_thorough: bool) -> None:
        self.period, self.height, self.width = period, height, width
        self._stride = stride = min(height, width // 2 + 1) + LANES + 2 * REACH
        self._templates = REFERENCE_TAPS[is_thorough]
        lags = (1, 2) if period in (1, count) else (1, period, period + 1)
        has_mean = period == 1 and count > _FIRST_WITH_MEAN
        kept = min(count, lags[-1] + 1), min(count, 2 + is_thorough), min(count, 2)
        size = (width + 2 * height + 2 * MARGIN_STEPS) * stride + height
        self.cells = np.zeros((2 + sum(kept) + has_mean) * size, np.float32)
        zeros, self._kinds, *rings = MARGIN_STEPS * stride + size * np.cumsum([0, 1, 1, *kept])
        mean, indices = rings[-1] * has_mean, np.arange(count)

        def planes(ring: int, lag: int) -> Integers:
            """For each slice: the numbers, errors or spreads of the one so many before it."""
            return np.where(indices < lag, zeros, rings[ring] + (indices - lag) % kept[ring] * size)

        self._own = planes(0, 0)
        references = [planes(0, lag) for lag in lags] + [np.full(count, mean)] * has_mean
        self._reference_counts = np.searchsorted(
            [*lags] + [_FIRST_WITH_MEAN] * has_mean, indices, "right"
        )
        pairs = zip([self._own, *references], (OWN_TAPS, *self._templates), strict=False)
        self._taps = np.hstack(
            [starts[:, None] + np.dot(taps, (stride, 2 * stride + 1)) for starts, taps in pairs]
        )
        places = [height, width, stride, self._kinds]
        places += [planes(ring, lag) for lag in (0, 1) for ring in range(3)]
        places += [planes(1, 2), is_thorough, mean, indices]
        self._places = np.stack(np.broadcast_arrays(*places), axis=1)

        self._scratch = wavefront.new_scratch()
        self._holes: Mask | None = None
        self.index = -1
        """Of the slice at hand."""
        self.tap_counts: tuple[int, ...] = ()
        """In each plane that it is predicted from."""

    def advance(self, holes: Mask | None) -> None:
        """Go on to the next slice, whose holes are neither coded nor predicted from."""
        self.index += 1
        self.tap_counts = tuple(map(len, self._templates[: self._reference_counts[self.index]]))
        is_as_before = holes is self._holes or np.array_equal(holes, self._holes)  # type: ignore[arg-type]
        if self.index < 2 or not is_as_before:
            self._holes = holes
            self._mark_kinds()

    @property
    def numbers(self) -> Floats:
        """A view of the slice at hand, by row and column."""
        return self._view(self._own[self.index])

    def inner_places(self, ys: Integers, xs: Integers) -> Integers:
        """In a plane, of those of these samples that have all their taps."""
        places = (xs + 2 * ys) * self._stride + ys
        return places[self.cells[self._kinds + places] == INNER]

    def offsets(self) -> Integers:
        """From a place to its taps; then to itself, and to its west."""
        own = self._own[self.index]
        return np.append(self._taps[self.index], (own, own - self._stride))

    def code(self, coder: TokenCoder, weights: Floats) -> None:
        """Write the numbers of the slice at hand, or read them."""
        places, taps = self._places[self.index], self._taps[self.index]
        wavefront.code_slice(coder, self.cells, places, taps, weights, self._scratch)

    def _mark_kinds(self) -> None:
        kinds = self._view(self._kinds)
        taps = {(-1, 0), *OWN_TAPS, *self._templates[0] * (self.index > 0)}
        if self._holes is None:
            (left, top), (right, bottom) = np.min([*taps], axis=0), np.max([*taps], axis=0)
            kinds[:] = wavefront.EDGE
            kinds[-top : max(self.height - bottom, 0), -left : max(self.width - right, 0)] = INNER
            return
        present = ~self._holes
        around, inner = np.pad(present, REACH), present.copy()
        for x, y in taps:
            inner &= around[REACH + y :, REACH + x :][: self.height, : self.width]
        kinds[:] = np.uint8(HOLE) + present + inner  # EDGE and INNER follow HOLE

    def _view(self, plane: int) -> NDArray[np.float32]:
        size = self.cells.itemsize
        strides = (2 * self._stride + 1) * size, self._stride * size
        return np.ndarray((self.height, self.width), np.float32, self.cells, plane * size, strides)
