"""The field of a *volume*: an array that its codec took whole, as (frames, H, W, C)."""

from dataclasses import dataclass
from typing import Self

from fwcode.core.binary import Reader, varint
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.images.layout import MOST_LEADING_AXES, MOST_SLICES, Layout


@dataclass(frozen=True)
class Volume:
    """The header has the shape that the codec saw, and this field gives back the array's own."""

    layout: Layout

    def __post_init__(self) -> None:
        if self.layout.channels > MOST_SLICES:
            raise FwcodeError(
                f"an image has at most {MOST_SLICES:,} bands, not {self.layout.channels:,}"
            )

    def to_bytes(self) -> bytes:
        has_channel_axis = len(self.layout.image) == 3
        return bytes([has_channel_axis]) + b"".join(map(varint, self.layout.leading))

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader, leading = Reader(data), list[int]()
        image_axes = 2 + reader.byte()
        while not reader.at_end and len(leading) <= MOST_LEADING_AXES:
            leading.append(reader.varint())
        if len(header.shape) != 4 or image_axes > 3:
            raise DamagedFileError("its volume has no valid shape")
        layout = Layout(tuple(leading), header.shape[1 : 1 + image_axes])
        if layout.of_frames != header.shape:
            raise DamagedFileError("its volume has no valid shape")
        return cls(layout)
