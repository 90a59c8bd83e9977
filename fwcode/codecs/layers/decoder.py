"""The way from a file back to the user's array. `encoder.py` is the way there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.exceptions import Exceptions
from fwcode.codecs.layers.grid import FixedGrid
from fwcode.codecs.layers.inner import (
    AS_CODED,
    Coded,
    Request,
    contents_of,
    decode_image,
    describe_image,
    is_direct,
    is_fwc,
)
from fwcode.codecs.layers.metadata_fields import metadata_in, metadata_of_array
from fwcode.codecs.layers.plain import is_image
from fwcode.codecs.layers.stack.decoder import decode_stack, describe_stack
from fwcode.codecs.layers.stack.order import Order
from fwcode.codecs.layers.volume import Volume
from fwcode.core import container
from fwcode.core.codec import Codec
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.fields import Tag
from fwcode.core.preview import reduced_side, shrink
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.depth import on_levels, suits
from fwcode.images.formats.picture import Picture, choose_frame
from fwcode.images.layout import Layout, check_stack
from fwcode.images.metadata import changes
from fwcode.images.metadata.description import Metadata


@dataclass(frozen=True)
class CodedArray:
    """An opened file: its checksum has been checked, and nothing has been decoded."""

    codec: Codec
    header: Header
    payload: bytes

    @classmethod
    def open(cls, data: bytes, codec: Codec, *, partial: bool = False) -> Self:
        return cls(codec, *container.unpack(data, partial=partial))

    def __post_init__(self) -> None:
        self.codec.check_header(replace(self.header, fields={}))

    def array(self, request: Request = AS_CODED) -> NDArray[Any]:
        """What `fwcode.decode` gives."""
        if not self.has_layers:
            choose_frame(1, request.frame)
            return decode_image(self.codec, Contents(self.header, self.payload), request)
        layout, metadata = self.layout_for(request.frame), self.metadata

        def as_requested(whole: NDArray[Any]) -> NDArray[Any]:
            return request.resampled(whole[self._chosen(request)])

        # The codec's samples, or the points of its indices, with shape (frames, H, W, C).
        if self.arrangement is None and self.grid is None:
            frames = np.atleast_3d(decode_image(self.codec, self._codecs_contents, request))[None]
        else:
            frames = self._at_coded_size(request)
            frames = frames if self.grid is None else self.grid.samples_of(frames)
            frames = _resized(frames, request)
        # Back to the levels of the original file.
        if metadata.maxval and suits(metadata.maxval, frames.dtype) and not request.is_resized:
            frames = on_levels(frames, metadata.maxval)
        # The samples that were set apart.
        if (exceptions := self.exceptions) is not None:
            if request.is_resized or request.frame is not None:
                exceptions = exceptions.viewed(as_requested)
            frames = exceptions.restore(frames)
        if metadata.mask is not None:
            frames = np.ma.masked_array(frames, as_requested(self.layout.as_frames(metadata.mask)))
        # One page comes without the padding that made it a part of the stack.
        if request.frame is not None and metadata.page_sizes:
            sides = metadata.page_sizes[0 if self.has_bands_for_frames else request.frame]
            height, width = (reduced_side(side * request.zoom, request.reduce) for side in sides)
            frames = frames[:, :height, :width]
        return frames.reshape(*layout.leading, *frames.shape[1:3], *layout.image[2:])

    def picture(self, request: Request = AS_CODED) -> Picture:
        """What `fwcode.decode_picture` gives."""
        pixels = self.array(request)
        if not self.has_layers:
            metadata = metadata_in(self.header)
            metadata = changes.resized(metadata, request.zoom, request.reduce, pixels.shape[1:3])
            return Picture(pixels, metadata=metadata)
        metadata = self.metadata
        if request.frame is not None and self.has_bands_for_frames:
            metadata = changes.of_one_band(metadata)
        elif request.frame is not None and self.layout.leading:
            metadata = changes.of_one_frame(metadata)
        size = pixels.shape[len(self.layout_for(request.frame).leading) :][:2]
        metadata = changes.resized(metadata, request.zoom, request.reduce, size)
        if metadata.palette:
            from fwcode.codecs.layers.palette_field import PaletteField

            field = PaletteField.read(self.header.fields[Tag.PALETTE], self.layout)
            metadata = replace(
                metadata, palette=field.palette_of(np.asarray(pixels), request.frame)
            )
        mask = None if self.metadata.mask is None else np.ma.getmaskarray(pixels)
        return Picture(np.asarray(pixels), metadata=replace(metadata, mask=mask))

    def describe(self) -> dict[str, Any]:
        """What the codec, or the stack, says of the payload."""
        if not self.has_layers:
            return describe_image(self.codec, Contents(self.header, self.payload))
        if isinstance(self.arrangement, Order):
            facts = describe_stack(self.payload, self.arrangement)
        else:
            facts = describe_image(self.codec, self._codecs_contents)
        if isinstance(self.arrangement, Volume):  # the facts of any stack
            facts |= {"frames": self.layout.frames, "parts": 1, "predicted_slices": 0}
        if facts.get("lossless") and Tag.HIDDEN_REPLACED in self.header.fields:
            facts["lossless"] = False
        return facts if self.grid is None else facts | self.grid.describe()

    @property
    def has_layers(self) -> bool:
        """Whether there is more to decoding than its codec does."""
        codec, shape, fields = self.header.codec, self.header.shape, self.header.fields
        return Tag.STACK in fields or (bool(fields) and is_image(codec, shape))

    @cached_property
    def arrangement(self) -> Order | Volume | None:
        """None if the codec took the array as one image."""
        fields = self.header.fields
        if Tag.STACK in fields:
            return Order.read(fields[Tag.STACK], self.header)
        return Volume.read(fields[Tag.VOLUME], self.header) if Tag.VOLUME in fields else None

    @cached_property
    def exceptions(self) -> Exceptions | None:
        if (field := self.header.fields.get(Tag.EXCEPTIONS)) is None:
            return None
        return Exceptions.read(field, self.layout.of_frames, self.header.dtype)

    @cached_property
    def grid(self) -> FixedGrid | None:
        field = self.header.fields.get(Tag.GRID)
        return None if field is None else FixedGrid.read(field, self.header.dtype)

    @cached_property
    def layout(self) -> Layout:
        if self.arrangement is not None:
            return self.arrangement.layout
        if len(self.header.shape) not in (2, 3):
            raise DamagedFileError(f"{self.header.shape} is not the shape of an image")
        return Layout((), self.header.shape)

    @cached_property
    def metadata(self) -> Metadata:
        return metadata_of_array(self.header, self.layout)

    @property
    def has_bands_for_frames(self) -> bool:
        """Whether `frame` picks a band: there is nothing else to pick, and no picture of all."""
        return self.layout.frames == 1 and self.layout.channels > MOST_CHANNELS

    def layout_for(self, frame: int | None) -> Layout:
        """That of the decoded array, at its coded size."""
        if frame is None:
            return self.layout
        if self.has_bands_for_frames:
            choose_frame(self.layout.channels, frame, "band")
            return Layout((), self.layout.image[:2])
        choose_frame(self.layout.frames, frame)
        return Layout((), self.layout.image)

    @property
    def _codecs_contents(self) -> Contents:
        """As the codec wrote them; or, of a file cut short, as if it had been truncated."""
        dtype = self.header.dtype if self.grid is None else self.grid.index_type
        apart = None if self.exceptions is None else self.exceptions.where
        return Contents(replace(self.header, dtype=dtype, fields={}, apart=apart), self.payload)

    def _chosen(self, request: Request) -> tuple[Any, ...]:
        """The index of what is asked for, in an array whose ends are frames and channels."""
        if request.frame is None:
            return (...,)
        one = slice(request.frame, request.frame + 1)
        return (..., one) if self.has_bands_for_frames else (one,)

    def _at_coded_size(self, request: Request) -> NDArray[Any]:
        """The frames that are asked for, where it falls to us and not the codec to resize them."""
        if self.arrangement is not None and (request.enhance or request.partial):
            raise FwcodeError("a stack cannot be enhanced or decoded in part")
        self.codec.check_request(request.zoom, request.enhance, request.partial)
        height, width, *channels = self.layout.image
        zoomed = (height * request.zoom, width * request.zoom, *channels)
        check_stack(self.layout_for(request.frame).leading, zoomed)
        contents, chosen = self._codecs_contents, self._chosen(request)
        if isinstance(order := self.arrangement, Order):
            return decode_stack(self.codec, contents, order, order.places()[chosen])
        if order is not None and request.frame is not None and is_direct(self.codec, "decode"):
            return self.codec.part_of_volume(contents, chosen)
        frames = self.layout.as_frames(decode_image(self.codec, contents))
        return frames if request.frame is None else frames[chosen].copy()


def _resized(frames: NDArray[Any], request: Request) -> NDArray[Any]:
    if not request.is_resized:
        return frames
    if request.zoom == 1:
        return np.stack([shrink(frame, request.reduce) for frame in frames])
    from fwcode.fractal.zoom import zoom_image

    def zoomed(frame: NDArray[Any]) -> NDArray[Any]:
        return np.dstack([zoom_image(band, request.zoom) for band in np.moveaxis(frame, -1, 0)])

    return np.stack([zoomed(frame) for frame in frames])


def decode_coded(codec: Codec, coded: Coded) -> NDArray[Any]:
    """The samples of what this codec has just written, in any format, for an encoder to judge."""
    if is_fwc(coded):
        contents = contents_of(coded)
        if contents.header.fields:
            return np.asarray(CodedArray(codec, *contents).array())
    return np.asarray(decode_image(codec, coded))
