"""The order in which the slices of a stack are coded, as its field states it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.binary import Reader, varint
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.layout import MOST_LEADING_AXES, MOST_SLICES, Layout

_BANDS_APART, _LOSSLESS = 1, 2


@dataclass(frozen=True)
class Order:
    """A *slice* is a frame, or one band of it. A *run* is the slices along one axis."""

    layout: Layout
    bands_apart: bool
    axis: int = 0
    """The place in `grid` of the axis that runs go along."""
    is_lossless: bool = False

    def __post_init__(self) -> None:
        if self.count > MOST_SLICES:
            raise FwcodeError(
                f"a stack has at most {MOST_SLICES:,} slices, not {self.count:,}; "
                "split it, or store it with Zarr"
            )

    @property
    def grid(self) -> tuple[int, ...]:
        """The sizes of the axes that number the slices."""
        return self.layout.leading + (self.layout.channels,) * self.bands_apart or (1,)

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @property
    def run_length(self) -> int:
        return self.grid[self.axis]

    @property
    def slice_shape(self) -> tuple[int, ...]:
        return *self.layout.image[:2], 1 if self.bands_apart else self.layout.channels

    def slices_of(self, frames: NDArray[Any]) -> NDArray[Any]:
        """(frames, H, W, C) samples as (slices, H, W, C), in the order of coding."""
        slices = np.moveaxis(frames, -1, 1) if self.bands_apart else frames
        runs = np.moveaxis(slices.reshape(*self.grid, *self.slice_shape), self.axis, -4)
        return runs.reshape(-1, *self.slice_shape)

    def least_in_slices(self, values: ArrayLike) -> NDArray[np.float64]:
        """Of values for each frame and channel, shaped (frames, 1, 1, C), each slice's least."""
        points = replace(self, layout=replace(self.layout, image=(1, 1, self.layout.channels)))
        values = np.broadcast_to(values, points.layout.of_frames)
        return points.slices_of(values).min(axis=(1, 2, 3))

    def places(self) -> NDArray[np.int64]:
        """For each frame, where in the order of coding its one slice is, or each of its bands."""
        coded = np.moveaxis(np.arange(self.count).reshape(self.grid), self.axis, -1).ravel()
        return np.argsort(coded).reshape(self.layout.frames, -1)

    def to_bytes(self) -> bytes:
        flags = _BANDS_APART * self.bands_apart | _LOSSLESS * self.is_lossless
        leading = self.layout.leading
        return bytes([flags, self.axis, len(leading)]) + b"".join(map(varint, leading))

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader = Reader(data)
        flags, axis, count = reader.take(3)
        leading = tuple(reader.varint() for _ in range(min(count, MOST_LEADING_AXES + 1)))
        if 0 in leading or len(header.shape) not in (2, 3) or flags >= 2 * _LOSSLESS:
            raise DamagedFileError("its stack has no valid shape")
        layout = Layout(leading, header.shape)
        order = cls(layout, bool(flags & _BANDS_APART), axis, bool(flags & _LOSSLESS))
        if axis >= len(order.grid) or order.slice_shape[-1] > MOST_CHANNELS:
            raise DamagedFileError("its stack has no valid order")
        return order
