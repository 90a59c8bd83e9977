"""Turns a file back into the user's array: its stack, its depth, and the samples kept apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.exceptions import Exceptions
from fwcode.codecs.layers.metadata_fields import metadata_of_array
from fwcode.codecs.layers.plain import is_image
from fwcode.codecs.layers.stack.decoder import decode_stack, describe_stack
from fwcode.codecs.layers.stack.order import Order
from fwcode.core import container
from fwcode.core.codec import Codec, Enhance
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.fields import Tag
from fwcode.core.preview import check_reduce, reduced_side, shrink
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.depth import on_levels, suits
from fwcode.images.formats.picture import Picture, choose_frame
from fwcode.images.layout import Layout, check_stack
from fwcode.images.metadata import changes
from fwcode.images.metadata.description import Metadata


@dataclass(frozen=True)
class Request:
    """The arguments of `fwcode.decode` of the same names."""

    zoom: int = 1
    enhance: Enhance = False
    partial: bool = False
    reduce: int = 1
    frame: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "reduce", check_reduce(self.reduce))
        if self.reduce > 1 and self.zoom != 1:
            raise FwcodeError("give only one of zoom and reduce")

    def of_codec(self, codec: Codec, data: bytes) -> NDArray[Any]:
        """Ask a codec, in the arguments that it knows."""
        if self.reduce > 1 and not (self.enhance or self.partial):
            return codec.decode_reduced(data, self.reduce)
        image = codec.decode(data, zoom=self.zoom, enhance=self.enhance, partial=self.partial)
        return shrink(image, self.reduce)

    def resampled(self, frames: NDArray[Any]) -> NDArray[Any]:
        """The nearest of (frames, H, W, C) values, for each pixel that is asked for."""
        for axis in (1, 2) if self.zoom != self.reduce else ():
            side = frames.shape[axis]
            pixels = np.arange(reduced_side(side * self.zoom, self.reduce))
            nearest = (pixels * min(self.reduce, side) + min(self.reduce, side) // 2) // self.zoom
            frames = frames.take(np.minimum(nearest, side - 1), axis)
        return frames


_AS_CODED = Request()


@dataclass(frozen=True)
class CodedArray:
    """A file of an image or a stack."""

    codec: Codec
    header: Header
    payload: bytes

    @classmethod
    def open(cls, data: bytes, codec: Codec, *, partial: bool = False) -> Self:
        header, payload = container.unpack(data, partial=partial)
        codec.check_header(replace(header, fields={}))
        return cls(codec, header, payload)

    @cached_property
    def order(self) -> Order | None:
        stated = self.header.fields.get(Tag.STACK)
        return None if stated is None else Order.read(stated, self.header)

    @cached_property
    def layout(self) -> Layout:
        if len(self.header.shape) not in (2, 3):
            raise DamagedFileError(f"{self.header.shape} is not the shape of an image")
        return self.order.layout if self.order else Layout((), self.header.shape)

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

    def describe(self) -> dict[str, Any]:
        if self.order:
            return describe_stack(self.payload, self.order)
        facts = self.codec.describe(self._codecs_file())
        if facts.get("lossless") and Tag.HIDDEN_REPLACED in self.header.fields:
            facts["lossless"] = False
        return facts

    def picture(self, request: Request = _AS_CODED) -> Picture:
        pixels, metadata = self.array(request), self.metadata
        if request.frame is not None and self.has_bands_for_frames:
            metadata = changes.of_one_band(metadata)
        elif request.frame is not None and self.layout.leading:
            metadata = changes.of_one_frame(metadata)
        size = pixels.shape[len(self.layout_for(request.frame).leading) :][:2]
        metadata = changes.resized(metadata, request.zoom, request.reduce, size)
        mask = None if self.metadata.mask is None else np.ma.getmaskarray(pixels)
        return Picture(np.asarray(pixels), metadata=replace(metadata, mask=mask))

    def array(self, request: Request = _AS_CODED) -> NDArray[Any]:
        """What `fwcode.decode` gives."""
        layout = self.layout_for(request.frame)
        frames = self.frames(request)
        if self.metadata.mask is not None:
            mask = self.layout.as_frames(self.metadata.mask)[self._chosen(request)]
            frames = np.ma.masked_array(frames, request.resampled(mask))
        if request.frame is not None and (sizes := self.metadata.page_sizes):
            sides = sizes[0 if self.has_bands_for_frames else request.frame]
            height, width = (reduced_side(side * request.zoom, request.reduce) for side in sides)
            frames = frames[:, :height, :width]
        return frames.reshape(*layout.leading, *frames.shape[1:3], *layout.image[2:])

    def frames(self, request: Request = _AS_CODED) -> NDArray[Any]:
        """The samples, with shape (frames, H, W, C)."""
        if self.order:
            frames = self._stack(self.order, request)
        else:
            frames = np.atleast_3d(request.of_codec(self.codec, self._codecs_file()))[None]
        maxval = self.metadata.maxval
        if maxval and suits(maxval, frames.dtype) and request.zoom == request.reduce:
            frames = on_levels(frames, maxval)
        if (stated := self.header.fields.get(Tag.EXCEPTIONS)) is None:
            return frames
        exceptions = Exceptions.read(stated, self.layout.of_frames, self.header.dtype)
        chosen = self._chosen(request)
        return exceptions.viewed(lambda values: request.resampled(values[chosen])).restore(frames)

    def _codecs_file(self) -> bytes:
        """The file as the codec wrote it; or, if it is cut short, as if it had been truncated."""
        return container.pack(replace(self.header, fields={}), self.payload)

    def _chosen(self, request: Request) -> tuple[Any, ...]:
        """The index of what is asked for, in an array whose ends are frames and channels."""
        if request.frame is None:
            return (...,)
        one = slice(request.frame, request.frame + 1)
        return (..., one) if self.has_bands_for_frames else (one,)

    def _stack(self, order: Order, request: Request) -> NDArray[Any]:
        if request.enhance or request.partial:
            raise FwcodeError("a stack cannot be enhanced or decoded in part")
        self.codec.check_request(request.zoom, False, False)
        height, width, *channels = self.layout.image
        check_stack(
            self.layout_for(request.frame).leading,
            (height * request.zoom, width * request.zoom, *channels),
        )
        places = order.places()[self._chosen(request)]
        frames = decode_stack(self.codec, self.payload, order, self.header.dtype, places)
        if request.zoom == request.reduce:
            return frames
        return np.stack([_resized(frame, request) for frame in frames])


def _resized(frame: NDArray[Any], request: Request) -> NDArray[Any]:
    if request.zoom == 1:
        return shrink(frame, request.reduce)
    from fwcode.fractal.zoom import zoom_image

    return np.dstack([zoom_image(band, request.zoom) for band in np.moveaxis(frame, -1, 0)])


def has_layers(header: Header) -> bool:
    """Whether `CodedArray` must decode the file, and not its codec alone."""
    fields = header.fields
    return Tag.STACK in fields or (bool(fields) and is_image(header.codec, header.shape))


def decode_with(codec: Codec, data: bytes, request: Request) -> NDArray[Any]:
    """The array in any file of this codec."""
    is_fwc = bytes(data[: len(container.MAGIC)]) == container.MAGIC
    if is_fwc and has_layers(container.unpack(data, partial=request.partial)[0]):
        return CodedArray.open(data, codec, partial=request.partial).array(request)
    choose_frame(1, request.frame)
    return request.of_codec(codec, data)
