"""Lays out one level's subbands for the kernel, and runs it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.lossy import rows
from fwcode.codecs.fw.fast.lossy.quantiser import ENTRY, STATES
from fwcode.codecs.fw.fast.lossy.records import RECORD, WEIGHT_SET
from fwcode.codecs.fw.fast.lossy.rows import RING
from fwcode.core.arrays import Floats, Integers
from fwcode.core.simd import LANES
from fwcode.entropy.tokens import TokenCoder
from fwcode.wavelets.lifting import band_shapes

HORIZONTAL, VERTICAL, DIAGONAL, COARSEST, KINDS = range(5)
"""The kinds of band. Each has one set of weights for the first plane, and one for the others."""
_REACH = 3  # of the guide's bends
_ROWS_BEHIND = 2
_ALL_ROWS = -1  # as a mask of row numbers


class Activity(NamedTuple):
    """The blurred sizes of a level's residuals, which say where the next level is busy."""

    sheet: Floats
    starts: Integers
    stride: int


@dataclass(frozen=True)
class LevelLayout:
    """The planes are `channels` times `frames`. Their coefficients lie in one flat array."""

    channels: int
    frames: int
    size: tuple[int, int]
    """Of the planes that this level rebuilds."""
    is_coarsest: bool = False
    """Then each plane is a single band."""
    is_finest: bool = False

    @cached_property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        return (self.size,) if self.is_coarsest else band_shapes(*self.size)[1:]

    @property
    def band_count(self) -> int:
        return self.channels * self.frames * len(self.shapes)

    def new_coefficients(self) -> Floats:
        """By plane and band, with room for a vector to run past each band's end."""
        most = max(height * width for height, width in self.shapes)
        return np.zeros((self.channels * self.frames, len(self.shapes), most + LANES), np.float32)

    def bands_of(self, coefficients: Floats) -> list[Floats]:
        """For each kind of band, a view of it in all planes."""
        return [
            coefficients[:, kind, : height * width].reshape(len(coefficients), height, width)
            for kind, (height, width) in enumerate(self.shapes)
        ]

    def code(
        self,
        coder: TokenCoder,
        weights: Floats,
        step: float,
        is_coded: NDArray[np.bool_],
        lows: Floats | None,
        parents: Activity | None,
        sources: Floats | None,
    ) -> tuple[Floats, Activity]:
        """The decoded coefficients. `lows` are the low bands, and only an encoder has `sources`."""
        results, table, stride = self.new_coefficients(), self._table.copy(), self._stride
        sheet = np.zeros(self._starts[-1], np.float32)
        if lows is not None:
            self._enter_guides(sheet, lows, step)
        parents = parents or Activity(sheet, np.zeros(1, np.int64), 0)
        table[:, rows.PARENT] = parents.starts
        table[:, rows.COEFFICIENTS] = np.arange(len(table)) * results.shape[-1]
        coded = table[is_coded & (table[:, rows.HEIGHT] * table[:, rows.WIDTH] > 0)]
        if len(coded):
            groups = rows.BATCH + stride // LANES
            rows.code_level(
                coder,
                sheet,
                parents.sheet,
                (results if sources is None else sources).reshape(-1),
                results.reshape(-1),
                coded,
                int((coded[:, rows.LAG] + coded[:, rows.HEIGHT]).max()) + 1,
                (stride, parents.stride),
                step,
                weights,
                np.empty(groups * RECORD, np.float32),
                np.empty(groups * rows.GROUP, np.int64),
                np.zeros(groups * LANES // 2 * ENTRY, np.int64),
                np.empty(STATES + 4, np.float32),
            )
        return results, Activity(sheet, table[:, rows.ACTIVITY], stride)

    @property
    def _rows(self) -> int:
        """Of a guide or an activity, with its margins."""
        return (self.size[0] if self.is_coarsest else (self.size[0] + 1) // 2) + 2 * _REACH

    @cached_property
    def _stride(self) -> int:
        return -(-max(width for _, width in self.shapes) // LANES) * LANES + LANES

    @cached_property
    def _starts(self) -> list[int]:
        """In the sheet: of zeros, the guides, the values, the sizes, the activities; its end."""
        planes, ring = self.channels * self.frames, self.band_count * RING
        activities = ring if self.is_finest else self.band_count * self._rows
        lengths = [
            _REACH + 1,
            max(self._rows, RING),
            planes * self._rows,
            ring,
            ring,
            activities + 1,
        ]
        return (np.cumsum(lengths) * self._stride).tolist()

    def _enter_guides(self, sheet: Floats, lows: Floats, step: float) -> None:
        """The low bands, in steps, with their borders repeated."""
        _, height, width = lows.shape
        first = self._starts[1] - _REACH
        guides = sheet[first : first + len(lows) * self._rows * self._stride]
        guides = guides.reshape(len(lows), self._rows, self._stride)
        bottom, right = _REACH + height, _REACH + width
        np.multiply(lows, np.float32(1 / step), out=guides[:, _REACH:bottom, _REACH:right])
        guides[:, :_REACH], guides[:, bottom:] = (
            guides[:, _REACH, None],
            guides[:, bottom - 1, None],
        )
        guides[..., :_REACH] = guides[..., _REACH, None]
        guides[..., right : right + _REACH] = guides[..., right - 1, None]

    @cached_property
    def _table(self) -> Integers:
        """A row for each band.

        A plane's *lead* is the frame before it, or for a first frame that of the first channel.
        A band's *sibling* is the band before it. Its *guide* is low-pass where it is high-pass:
        the low band, or for the diagonal band the horizontal one.
        """
        stride, count = self._stride, len(self.shapes)
        zeros, guides, values, sizes, activities, _ = self._starts
        band = np.arange(self.band_count)
        plane, kind = np.divmod(band, count)
        channel, frame = np.divmod(plane, self.frames)
        lead = np.where(frame > 0, band - count, kind)
        table = np.empty((len(band), rows.COLUMNS), np.int64)
        table[:, [rows.HEIGHT, rows.WIDTH]] = np.array(self.shapes)[kind]
        table[:, rows.LAG] = _ROWS_BEHIND * (frame + (channel > 0) + kind)
        kinds = COARSEST if self.is_coarsest else kind
        table[:, rows.WEIGHTS] = (kinds + KINDS * (plane > 0)) * WEIGHT_SET
        table[:, rows.VALUES] = values + band * RING * stride
        table[:, rows.SIZES] = sizes + band * RING * stride
        table[:, rows.ACTIVITY] = (
            activities + band * (RING if self.is_finest else self._rows) * stride
        )
        table[:, rows.ACTIVITY_ROWS] = RING - 1 if self.is_finest else _ALL_ROWS
        table[:, rows.SIBLING] = np.where(kind > 0, table[band - 1, rows.ACTIVITY], zeros)
        low = guides + (plane * self._rows + _REACH) * stride
        table[:, rows.GUIDE] = np.where(kind == DIAGONAL, table[band - kind, rows.VALUES], low)
        table[:, rows.GUIDE_ROWS] = np.where(kind == DIAGONAL, RING - 1, _ALL_ROWS)
        table[:, rows.GUIDE_TAP] = np.where(kind == HORIZONTAL, stride, 1)
        theirs = table[lead][:, [rows.VALUES, rows.ACTIVITY, rows.GUIDE]]
        of_lead = [rows.LEAD_VALUES, rows.LEAD_ACTIVITY, rows.LEAD_GUIDE]
        table[:, of_lead] = np.where(plane[:, None] > 0, theirs, zeros)
        return table
