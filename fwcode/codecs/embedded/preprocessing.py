"""Fractal preprocessing for the bit-plane coder (Vrscay 2001, section 4.3.2 B).

The paper sends one map first, and notes that its levels ought to follow the rate. An embedded
stream does not know the rate at which it will be cut, so here each map waits between two planes
until the stream is long enough to afford its levels. It predicts the coefficients that are still
insignificant, and the planes after it code their errors.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.embedded.context_passes import ContextScan
from fwcode.codecs.embedded.scan import Preamble
from fwcode.codecs.embedded.sparse_map import (
    Entries,
    code_symbols,
    fit_entries,
    map_of,
    new_map_cells,
)
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.range_coder import POSITION, Coder
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

Floats = NDArray[Any]
_BITS_PER_CHILD = 4  # that the stream must have spent before it sends a map with that many
_FEWEST_BYTES = 64
_LEVEL_BITS, _ENTRY_BITS = 5, 13
_FLAG_BITS = 4  # about what it costs to say that a child has a parent
_ROUNDING = 2.0**-20  # bounds are widened by this share, for float32 arithmetic


class SentMap(NamedTuple):
    child_level: int
    size: int  # in bytes
    entries: list[Entries]  # of each channel that the stream reached

    @property
    def children(self) -> int:
        """How many have a parent."""
        return sum(int(np.count_nonzero(entries)) for entries in self.entries)


class _Snapshot(NamedTuple):
    """One channel, between two planes."""

    known: Quadtree
    small: NDArray[np.bool_]  # whether the error is insignificant
    reach: Floats  # where it is, the bound on its magnitude


@dataclass(frozen=True)
class _Prediction:
    """Turns coefficients into errors and back.

    Each side of the error is stretched to fill the interval that the coefficient had, so the
    planes already sent hold for the errors too.
    """

    places: NDArray[np.intp]
    centres: Floats
    below: Floats
    above: Floats

    def errors(self, coefficients: Floats) -> Floats:
        offsets = coefficients.flat[self.places] - self.centres
        return offsets / np.where(offsets < 0, self.below, self.above)

    def coefficients(self, errors: Floats, side: int) -> Floats:
        own = errors.flat[self.places]
        offsets = own * np.where(own < 0, self.below, self.above)
        return self.centres + offsets + side * _ROUNDING * (abs(self.centres) + abs(offsets))


class FractalScan(ContextScan):
    def __init__(self, preamble: Preamble, coder: Coder, price: float) -> None:
        super().__init__(preamble, coder)
        self._price_per_child = price * (_ENTRY_BITS + _FLAG_BITS)
        self.maps: list[SentMap] = []
        self._originals: list[Quadtree] = []
        self._predictions: list[list[_Prediction]] = [[] for _ in range(self.layout.shape[0])]
        self._level_cells, self._entry_cells = map(new_map_cells, (_LEVEL_BITS, _ENTRY_BITS))

    def load(self, trees: list[Quadtree]) -> None:
        super().load(trees)
        self._originals = trees

    def code_plane(self) -> bool:
        level = np.array([0 if self.is_decoding else self._affordable_level()], np.int32)
        if not code_symbols(self.coder, self._level_cells, _LEVEL_BITS, level):
            return False
        return (not level[0] or self._code_map(int(level[0]))) and super().code_plane()

    @property
    def _open_levels(self) -> range:
        """Each map is finer than the last, and its children have two to six levels."""
        first = self.maps[-1].child_level + 1 if self.maps else max(self.layout.levels - 6, 1)
        return range(first, self.layout.levels - 1)

    def _grid(self, level: int) -> tuple[int, int, int]:
        return len(SUBBANDS), *self.layout.outline.low_shape(level)

    def _affordable_level(self) -> int:
        spent = int(self.coder.state[POSITION])
        most = 8 * spent // _BITS_PER_CHILD if spent >= _FEWEST_BYTES else 0
        return max((k for k in self._open_levels if math.prod(self._grid(k)) <= most), default=0)

    def _code_map(self, level: int) -> bool:
        if level not in self._open_levels:
            raise DamagedFileError(f"it has a map for level {level}, which is out of order")
        start, sent, whole = int(self.coder.state[POSITION]), [], True
        for channel in range(self.layout.shape[0]):
            entries, before = np.zeros(self._grid(level), np.int32), None
            if not self.is_decoding:
                entries = self._fit(channel, level, before := self._snapshot(channel))
            whole = code_symbols(self.coder, self._entry_cells, _ENTRY_BITS, entries.reshape(-1))
            sent.append(entries)
            if entries.any():
                self._predict(channel, level, entries, before or self._snapshot(channel))
            if not whole:
                break
        self.maps.append(SentMap(level, int(self.coder.state[POSITION]) - start, sent))
        return whole

    def _snapshot(self, channel: int) -> _Snapshot:
        errors, reach = super()._dequantise(channel, 0), super()._dequantise(channel, 1)
        small = errors.coefficients == 0
        self._add_predictions(channel, errors.coefficients, 0)
        return _Snapshot(errors, small, reach.coefficients)

    def _fit(self, channel: int, level: int, before: _Snapshot) -> NDArray[np.int32]:
        known, small, reach = before
        missing = (self._originals[channel].coefficients - known.coefficients) * small
        weights = np.divide(1, reach * reach, out=np.zeros_like(reach), where=small)
        return fit_entries(known, missing, weights, level, self._price_per_child)

    def _predict(
        self, channel: int, level: int, entries: NDArray[np.int32], before: _Snapshot
    ) -> None:
        known, small, reach = before
        collage = map_of(entries, known, level).apply(known).coefficients
        collage[tuple(map(slice, known.low_shape(level)))] = 0
        places = np.flatnonzero((collage != 0) & small)
        lower, upper = (
            self._add_predictions(channel, side * reach, side).flat[places] for side in (-1, 1)
        )
        old, spans = known.coefficients.flat[places], reach.flat[places]
        centres = old + collage.flat[places].clip((lower - old) / 2, (upper - old) / 2)
        self._predictions[channel].append(
            _Prediction(places, centres, (centres - lower) / spans, (upper - centres) / spans)
        )
        if not self.is_decoding:
            original = self._originals[channel].coefficients
            errors = original.copy()
            for prediction in self._predictions[channel]:
                errors.flat[prediction.places] = prediction.errors(original)
            self._quantise(channel, errors, self.planes_done)

    def _dequantise(self, channel: int, side: int) -> Quadtree:
        tree = super()._dequantise(channel, side)
        self._add_predictions(channel, tree.coefficients, side)
        return tree

    def _add_predictions(self, channel: int, errors: Floats, side: int) -> Floats:
        """In place. Where several maps predict a coefficient, the last has absorbed the others."""
        predictions = self._predictions[channel]
        values = [prediction.coefficients(errors, side) for prediction in predictions]
        for prediction, predicted in zip(predictions, values, strict=True):
            errors.flat[prediction.places] = predicted
        return errors
