"""Meets the user's target on the user's array, through a codec that sees neither as they are."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.budget import encode_with_what_fits, room_beside, size_beside
from fwcode.codecs.layers.decoder import CodedArray
from fwcode.codecs.layers.metadata_fields import fields_of
from fwcode.codecs.layers.plain import with_fields
from fwcode.codecs.layers.source import Source, pixels_of
from fwcode.codecs.layers.stack.encoder import Demand
from fwcode.codecs.layers.stack.order import Order
from fwcode.codecs.layers.stack.planner import best_order, encode_stack
from fwcode.codecs.layers.target import Target, error_at
from fwcode.codecs.planes import PlaneCodec
from fwcode.core import container
from fwcode.core.codec import Codec
from fwcode.core.container import Header
from fwcode.core.errors import TargetError
from fwcode.core.fields import Fields, Tag, is_required
from fwcode.core.goal import byte_budget, too_small
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.holes import not_finite, union
from fwcode.images.layout import Layout
from fwcode.images.metadata.description import Metadata
from fwcode.images.psnr import mean_square_error, peak_of_data, range_of

_MOST_TRIALS = 6
_CLOSE_ENOUGH = 10 ** (-0.25 / 20)  # of the allowed error: nearer is not worth another encoding
_CAUTION = 0.995
_LARGEST_CORRECTION = 4.0


@dataclass(frozen=True)
class ArrayEncoder:
    codec: Codec
    array: NDArray[Any]
    metadata: Metadata
    """`fitted` to the array."""
    target: Target

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.array.shape, self.metadata.axes)

    @cached_property
    def source(self) -> Source:
        frames, scales_by_range = (
            self.layout.as_frames(self.array),
            isinstance(self.codec, PlaneCodec),
        )
        return Source.of(frames, self.metadata, self.target, seeks_outliers=scales_by_range)

    @cached_property
    def _budget(self) -> int | None:
        bpp = self.target.bpp
        return None if bpp is None else byte_budget(bpp, pixels_of(self.layout, self.metadata))

    @cached_property
    def _fields(self) -> dict[int, bytes]:
        fields = fields_of(self.metadata, self.layout)
        if self.source.exceptions:
            fields[Tag.EXCEPTIONS] = self.source.exceptions.to_bytes()
        if self.source.replaces_hidden:
            fields[Tag.HIDDEN_REPLACED] = b""
        return fields

    @cached_property
    def _order(self) -> Order | None:
        """None if the codec takes the array as one image."""
        channels = self.layout.channels
        has_alpha = self.metadata.meanings(channels)[-1] == "alpha"
        would_seem_alpha = channels % 2 == 0 and not has_alpha and self.target.is_lossy
        bands_apart = channels > MOST_CHANNELS or would_seem_alpha
        # Another kind of codec may write another format, which has no room for our fields.
        needs_wrapping = not isinstance(self.codec, PlaneCodec) and any(
            map(is_required, self._fields)
        )
        if not (self.layout.leading or bands_apart or needs_wrapping):
            return None
        order = Order(self.layout, bands_apart, is_lossless=self.target.lossless)
        return best_order(order, self.source.filled)

    def encode(self) -> bytes:
        if self._budget is not None:
            return self._within_budget(self._budget)
        if self.target.max_error:
            return self._bounded(self.target.max_error)
        is_as_given = self._order is None and self.source.holes is None
        if self.target.psnr and not (is_as_given and self._decodes_as_coded):
            return self._at_quality(self.target.psnr)
        if (
            self.target.is_open
            and not is_as_given
            and (errors := self._default_errors()) is not None
        ):
            return self._file(self._fields, Demand(self.target, errors=errors))
        return self._file(self._fields, Demand(self.target))

    @property
    def _decodes_as_coded(self) -> bool:
        return not (self.source.exceptions or self.metadata.maxval)

    def _file(self, fields: Fields, demand: Demand) -> bytes:
        """One encoding. A demand's size is the file's, and its errors are by frame and channel."""
        if (order := self._order) is None:
            return self._image_file(fields, demand)
        header = Header(
            self.codec.name,
            self.codec.stream_version,
            self.layout.image,
            self.array.dtype,
            self.metadata.icc_profile,
            fields={**fields, Tag.STACK: order.to_bytes()},
        )
        if demand.size is not None:
            demand = replace(demand, size=header.payload_room(demand.size))
        if demand.errors is not None:
            points = replace(order, layout=replace(self.layout, image=(1, 1, self.layout.channels)))
            errors = np.broadcast_to(demand.errors, points.layout.of_frames)
            demand = replace(demand, errors=points.slices_of(errors).min(axis=(1, 2, 3)))
        slices = order.slices_of(self.source.filled)
        try:
            payload = encode_stack(self.codec, slices, order.run_length, demand)
        except TargetError as error:
            if error.smallest_size is None:
                raise
            raise self._too_small(header.file_size(error.smallest_size)) from None
        return container.pack(header, payload)

    def _image_file(self, fields: Fields, demand: Demand) -> bytes:
        image, target = self.source.filled.reshape(self.layout.shape), demand.target
        extra = 0 if demand.size is None else demand.size - room_beside(fields, demand.size)
        if demand.size is not None and extra:
            target = Target.of_size(demand.size - extra, image)
        if demand.errors is not None:
            target = Target.of_error(float(demand.errors.min()), image)
        try:
            return with_fields(target.encode(self.codec, image, self.metadata.icc_profile), fields)
        except TargetError as error:
            if error.smallest_size is None or not extra:
                raise
            raise self._too_small(size_beside(fields, error.smallest_size)) from None

    def _too_small(self, size: int) -> TargetError:
        return too_small(size, pixels_of(self.layout, self.metadata))

    def _decoded(self, data: bytes) -> NDArray[Any]:
        if not data.startswith(container.MAGIC):
            return self.layout.as_frames(self.codec.decode(data))
        return CodedArray.open(data, self.codec).frames()

    def _within_budget(self, budget: int) -> bytes:
        """Only what nothing can stand in for is never dropped: NaN, and the sizes of pages."""
        essential = {Tag.PAGE_SIZES, *[Tag.EXCEPTIONS] * (not_finite(self.array) is not None)}
        fixed = {tag: value for tag, value in self._fields.items() if tag in essential}
        others = {tag: value for tag, value in self._fields.items() if tag not in essential}
        demand = Demand(self.target, size=budget)
        data = encode_with_what_fits(lambda kept: self._file(fixed | kept, demand), others, budget)
        if self.source.replaces_hidden and self.codec.can_be_lossless and len(data) < 0.9 * budget:
            whole = replace(self, target=Target(lossless=True)).encode()  # there is room to spare
            return whole if len(whole) <= budget else data
        return data

    def _bounded(self, bound: float) -> bytes:
        coded_bound = bound
        if maxval := self.metadata.maxval:  # rounding to the original's levels must not break it
            step = np.iinfo(self.array.dtype).max / maxval
            levels = bound // math.ceil(step)
            coded_bound = min(max(math.ceil((levels + 0.5) * step - 2), 0), bound) if levels else 0
        data = self._file(self._fields, Demand(Target(max_error=coded_bound)))
        if (exceptions := self.source.exceptions) is None or not len(exceptions.guard):
            return data
        # Stepping aside from the nodata value may have taken a sample too far.
        with np.errstate(all="ignore"):
            error = np.abs(np.subtract(self._decoded(data), self.source.original, dtype=np.float64))
        if (too_far := union(error > bound)) is None:
            return data
        exceptions = replace(exceptions, where=union(exceptions.where, too_far))
        return with_fields(data, {Tag.EXCEPTIONS: exceptions.to_bytes()})

    def _at_quality(self, psnr: float) -> bytes:
        """Aim as if the holes had no error, then correct by what the data really lost."""
        source = self.source
        allowed = error_at(psnr, self.target.peak or peak_of_data(source.original, source.not_data))
        aim, best = allowed * math.sqrt(source.data_share or 1.0), None
        for _ in range(_MOST_TRIALS if allowed else 0):
            data = self._file(self._fields, Demand(self.target, errors=np.array(aim)))
            decoded = self._decoded(data)
            used = math.sqrt(mean_square_error(source.original, decoded, source.not_data, allowed))
            if used <= 1 and (best or used >= _CLOSE_ENOUGH or not used):
                return min(data, best or data, key=len)
            if best:
                return best
            best = data if used <= 1 else None
            aim *= _CAUTION * min(1 / used, _LARGEST_CORRECTION)
        if best is None and not self.codec.can_be_lossless:
            raise TargetError("the psnr target is too high for this codec on this image")
        return best or self._file(self._fields, Demand(Target(lossless=True)))

    def _default_errors(self) -> NDArray[np.float64] | None:
        """The codec's default quality on the data. Each band is judged by its own range."""
        if (psnr := getattr(self.codec, "default_psnr", None)) is None:
            return None
        filled, ignored = self.source.filled, union(self.source.not_data, self.source.holes)
        bands = self._band_numbers()
        spreads = np.full(bands.max() + 1, 255.0)
        for band in range(len(spreads)) if filled.dtype != np.uint8 else ():
            frames, channels = np.nonzero(bands == band)
            at = np.unique(frames)[:, None], slice(None), slice(None), np.unique(channels)
            low, high = range_of(filled[at], None if ignored is None else ignored[at])
            spreads[band] = high - low
        spreads[spreads == 0] = min(spreads[spreads > 0], default=1.0)
        errors = error_at(psnr, 1.0) * math.sqrt(self.source.data_share or 1.0) * spreads[bands]
        return errors[:, None, None, :]

    def _band_numbers(self) -> NDArray[np.int64]:
        """For each frame and channel, its band: by the axis C, and by channel if they are apart."""
        layout, axes = self.layout, (self.metadata.axes or "")[: len(self.layout.leading)]
        places = np.indices(layout.leading).reshape(len(layout.leading), layout.frames)
        of_frame = places[axes.index("C")] if "C" in axes else np.zeros(layout.frames, int)
        is_apart = self._order is not None and self._order.bands_apart
        of_channel = np.arange(layout.channels) * is_apart
        return of_frame[:, None] * (of_channel.max() + 1) + of_channel
