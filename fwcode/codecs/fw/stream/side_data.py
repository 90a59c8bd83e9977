"""What a steered stream says about its image besides the coefficients (docs/formats/fw.md)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fwcode.codecs.fw.coding.steps import STRENGTH_UNIT, Masking, Steps
from fwcode.codecs.fw.coding.substream import code_bits, code_integers
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.margins import MOST_LINES, Margins
from fwcode.codecs.fw.stream.restoration import (
    FINEST_PRECISION,
    LARGEST_LIMIT,
    MOST_PLANES,
    Restoration,
    term_count,
)
from fwcode.core.arrays import Integers
from fwcode.core.errors import DamagedFileError
from fwcode.entropy.adaptive import INTEGER_CELLS, new_cells
from fwcode.entropy.range_coder import Coder, encode_with, new_decoder
from fwcode.images.colour import Planes, Shape

SHARE_UNIT, SHARED_DEPTHS, LARGEST_SHARE = 32, 6, 1023
MIX_UNIT = 32
LARGEST_MIX = 4 * MIX_UNIT
_LARGEST_FLOOR = 1 << 16
_LARGEST_COLOUR = _LARGEST_WEIGHT = 1 << 15
_PARTS = "transposed", "luma_mix", "shares", "masking", "margins", "restoration"


@dataclass(frozen=True)
class SideData:
    """Each part is optional, and a stream of the first generation has none."""

    transposed: bool = False
    luma_mix: tuple[int, ...] | None = None
    """The parts of the second and third plane, in MIX_UNIT, that were added to the first."""
    shares: Integers | None = None
    """Of the base step, in SHARE_UNIT: by plane, and for SHARED_DEPTHS depths."""
    masking: Masking | None = None
    margins: Margins | None = None
    restoration: Restoration | None = None

    def steps(self, base: float, model: Model) -> Steps:
        """The steps of all levels."""
        usual = model.description.step_shares
        shares = usual if self.shares is None else (self.shares / SHARE_UNIT).tolist()
        return Steps(base, shares, self.masking)

    def coded_shape(self, shape: Shape) -> Shape:
        """The shape of the planes that the wavelets code, for an image of this one."""
        return (shape[0], shape[2], shape[1]) if self.transposed else shape

    def to_coded(self, planes: Planes, uses_up: bool = False) -> Planes:
        """The planes that the wavelets code. They are the given ones if nothing changes."""
        if (self.margins or self.luma_mix) and not uses_up:
            planes = planes.copy()
        if self.margins:
            self.margins.extend_picture(planes)
        self._mix(planes, 1)
        return np.ascontiguousarray(planes.swapaxes(1, 2)) if self.transposed else planes

    def from_coded(self, planes: Planes, shape: Shape, reduce: int = 1) -> Planes:
        """The image's planes from the decoded ones, which are used up and may be reduced."""
        if self.restoration and reduce == 1:
            self.restoration.apply(planes)
        planes = np.ascontiguousarray(planes.swapaxes(1, 2)) if self.transposed else planes
        self._mix(planes, -1)
        if self.margins:
            self.margins.paint(planes, shape[1:], reduce)
        return planes

    def _mix(self, planes: Planes, sign: int) -> None:
        for chroma, part in zip(planes[1:], self.luma_mix or (), strict=False):
            planes[0] += np.float32(sign * part / MIX_UNIT) * chroma

    def to_bytes(self) -> bytes:
        """Empty if there is nothing to say."""
        return encode_with(self._write, capacity=1 << 12)

    def _write(self, coder: Coder) -> None:
        for part in _PARTS:
            value = getattr(self, part)
            code_bits(coder, 1, int(value is not None and value is not False))
        if self.luma_mix:
            _code(coder, self.luma_mix)
        if self.shares is not None:
            _code(coder, np.diff(self.shares, prepend=SHARE_UNIT))
        if self.masking:
            _code(coder, self.masking)
        if self.margins:
            _code(coder, [len(lines) for lines in self.margins.sides])
            _code(coder, np.diff(np.concatenate(self.margins.sides), axis=0, prepend=0))
        if self.restoration:
            limit, centres, precisions, weights = self.restoration
            for values in ([limit, *centres], precisions, weights):
                _code(coder, values)

    @classmethod
    def read(cls, data: bytes, shape: Shape) -> Self:
        """Undo `to_bytes`, and check every value."""
        coder, planes = new_decoder(data), shape[0]
        present = {part for part in _PARTS if code_bits(coder, 1, 0)}
        luma_mix = shares = masking = margins = restoration = None
        if "luma_mix" in present:
            luma_mix = tuple(_checked(_read(coder, 2), -LARGEST_MIX, LARGEST_MIX).tolist())
        if "shares" in present:
            shares = SHARE_UNIT + _read(coder, planes, SHARED_DEPTHS).cumsum(axis=1)
            _checked(shares, 1, LARGEST_SHARE)
        if "masking" in present:
            highest = [STRENGTH_UNIT // 2] * 3 + [_LARGEST_FLOOR]
            masking = Masking(*_checked(_read(coder, 4), (0, 0, 0, 1), highest).tolist())
        if "margins" in present:
            counts = _checked(_read(coder, 4), 0, np.minimum(np.repeat(shape[1:], 2), MOST_LINES))
            colours = _read(coder, counts.sum(), planes).cumsum(axis=0)
            _checked(colours, -_LARGEST_COLOUR, _LARGEST_COLOUR)
            margins = Margins(tuple(np.split(colours, counts.cumsum()[:-1])))
        if "restoration" in present:
            restoration = _read_restoration(coder, min(planes, MOST_PLANES))
        return cls("transposed" in present, luma_mix, shares, masking, margins, restoration)


def _read_restoration(coder: Coder, planes: int) -> Restoration:
    limit, *centres = _checked(_read(coder, 1 + planes), -_LARGEST_COLOUR, _LARGEST_COLOUR).tolist()
    _checked(np.array(limit), 1, LARGEST_LIMIT)
    precisions = _checked(_read(coder, term_count(planes)), 0, FINEST_PRECISION)
    weights = _read(coder, int(np.count_nonzero(precisions)), planes)
    _checked(weights, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return Restoration(limit, np.array(centres), precisions, weights)


def _code(coder: Coder, values: ArrayLike) -> Integers:
    """A list of signed values, under cells of its own."""
    values = np.array(values, np.int64, order="C")
    code_integers(coder, new_cells(INTEGER_CELLS, seen=1), values.ravel())
    return values


def _read(coder: Coder, *shape: int) -> Integers:
    return _code(coder, np.zeros(shape))


def _checked(values: Integers, low: ArrayLike, high: ArrayLike) -> Integers:
    if not np.array_equal(np.clip(values, low, high), values):
        raise DamagedFileError("its side data is out of range")
    return values
