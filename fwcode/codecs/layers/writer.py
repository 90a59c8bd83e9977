"""One encoding of a source: as one image, as one volume, or as a stack of slices."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from numpy.typing import NDArray

from fwcode.codecs.layers.budget import room_beside, size_beside
from fwcode.codecs.layers.decoder import decode_coded
from fwcode.codecs.layers.inner import (
    Coded,
    contents_of,
    encode_image,
    is_direct,
    is_plane_codec,
    with_fields,
)
from fwcode.codecs.layers.source import Source
from fwcode.codecs.layers.stack.encoder import StackEncoder, StackPlan
from fwcode.codecs.layers.stack.order import Order
from fwcode.codecs.layers.stack.pacer import Pacer
from fwcode.codecs.layers.stack.planner import best_order, best_plan
from fwcode.codecs.layers.target import Bytes, Demand, Error, Exact, is_lossy
from fwcode.codecs.layers.volume import Volume
from fwcode.core.codec import Codec
from fwcode.core.container import Contents, Header
from fwcode.core.errors import TargetError
from fwcode.core.fields import Fields, Tag, is_required
from fwcode.core.goal import too_small
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.channels import has_alpha
from fwcode.images.psnr import mean_square_error


@dataclass(frozen=True)
class Writer:
    codec: Codec
    source: Source
    arrangement: Order | Volume | None
    """None if the codec takes the array as one image."""
    plan: StackPlan | None = None
    """That of a stack, once it is `planned`."""
    is_paced: bool = False
    """Whether `write_measured` lets the parts of a stack make up for each other's errors."""

    @classmethod
    def of(cls, codec: Codec, source: Source, demand: Demand) -> Self:
        """With the arrangement that suits the codec and the array."""
        layout, lossy = source.layout, is_lossy(demand)
        would_seem_alpha = lossy and has_alpha(layout.channels) and not source.has_alpha
        bands_apart = layout.channels > MOST_CHANNELS or would_seem_alpha
        # Another kind of codec may write another format, which has no room for our fields.
        holds_fields = is_direct(codec, "encode") if source.grid else is_plane_codec(codec)
        needs_wrapping = not holds_fields and any(map(is_required, source.fields))
        if not (layout.leading or bands_apart or needs_wrapping):
            return cls(codec, source, None)
        keeps_alpha_apart = lossy and source.has_alpha  # which only an image can
        if not keeps_alpha_apart and _takes_volume(codec, source.filled, demand):
            return cls(codec, source, Volume(layout))
        order = Order(layout, bands_apart, is_lossless=demand == Exact())
        return cls(codec, source, best_order(order, source.filled))

    @property
    def is_stack(self) -> bool:
        return isinstance(self.arrangement, Order)

    @property
    def has_bands_apart(self) -> bool:
        """Whether each channel may have an error of its own."""
        if isinstance(self.arrangement, Order):
            return self.arrangement.bands_apart
        channels = self.source.layout.channels
        return self.arrangement is not None and (channels > MOST_CHANNELS or has_alpha(channels))

    def planned(self, demand: Demand) -> Self:
        """With the plan of its stack fixed, for every later demand."""
        if self.plan is not None or not isinstance(order := self.arrangement, Order):
            return self
        slices = order.slices_of(self.source.filled)
        plan = best_plan(self.codec, slices, order.run_length, _for_slices(demand, order))
        return replace(self, plan=plan)

    def write(self, demand: Demand, fields: Fields | None = None) -> Coded:
        """With these fields, or all of the source's. `Bytes` are those of the whole file."""
        source = self.source
        fields = source.fields if fields is None else fields
        match self.arrangement:
            case None:
                image = source.filled.reshape(source.layout.shape)
                coded = self._in_one_piece(image, demand, fields)
            case Volume() as volume:
                fields = {**fields, Tag.VOLUME: volume.to_bytes()}
                coded = self._in_one_piece(source.filled, demand, fields)
            case Order() as order:
                coded = self._in_slices(order, demand, fields)
        if source.grid is None:
            return coded
        header, payload = contents_of(coded)  # it names the user's type, not that of the indices
        return Contents(replace(header, dtype=source.original.dtype), payload)

    def write_measured(self, aim: float, allowed: float) -> tuple[Coded, float]:
        """The file for an error of `aim`, and the real error of its data, over `allowed`."""
        source, order = self.source, self.arrangement
        if self.is_paced and isinstance(order, Order):
            pacer = Pacer(aim, order.count)
            coded: Coded = self._in_slices(order, Error(aim), source.fields, pacer)
            if source.decodes_as_coded and source.not_data is None:
                return coded, pacer.used * aim / allowed
        else:
            coded = self.write(Error(aim))
        decoded = self.read_back(coded)
        return coded, math.sqrt(
            mean_square_error(source.original, decoded, source.not_data, allowed)
        )

    def read_back(self, coded: Coded) -> NDArray[Any]:
        """The (frames, H, W, C) samples that a decoder will give."""
        return self.source.layout.as_frames(decode_coded(self.codec, coded))

    def _in_one_piece(self, samples: NDArray[Any], demand: Demand, fields: Fields) -> Coded:
        if fields and isinstance(demand, Bytes):
            demand = Bytes(room_beside(fields, demand.size))
        source, apart = self.source, None
        # A lossy demand may yet drop the field, and a subclass would not hear of it.
        if not is_lossy(demand) and source.exceptions and is_direct(self.codec, "decode"):
            apart = source.exceptions.where
        try:
            coded = encode_image(self.codec, samples, demand, source.metadata.icc_profile, apart)
        except TargetError as error:
            if error.smallest_size is None or not fields:
                raise
            raise too_small(size_beside(fields, error.smallest_size), self.source.pixels) from None
        return with_fields(coded, fields)

    def _in_slices(
        self, order: Order, demand: Demand, fields: Fields, pacer: Pacer | None = None
    ) -> Contents:
        codec, source, fields = self.codec, self.source, {**fields, Tag.STACK: order.to_bytes()}
        shape, dtype = source.layout.image, source.filled.dtype
        profile = source.metadata.icc_profile
        header = Header(codec.name, codec.stream_version, shape, dtype, profile, fields=fields)
        if isinstance(demand, Bytes):
            demand = Bytes(header.payload_room(demand.size))
        plan, slices = self.planned(demand).plan, order.slices_of(source.filled)
        assert plan is not None
        demand = _for_slices(demand, order)
        encoder = StackEncoder(codec, slices, order.run_length, plan, demand, pacer)
        try:
            payload = b"".join(part.to_bytes() for part in encoder.parts())
        except TargetError as error:
            if error.smallest_size is None:
                raise
            raise too_small(header.file_size(error.smallest_size), source.pixels) from None
        return Contents(header, payload)


def _takes_volume(codec: Codec, frames: NDArray[Any], demand: Demand) -> bool:
    return is_direct(codec, "encode") and codec.takes_volume(frames, demand)


def _for_slices(demand: Demand, order: Order) -> Demand:
    """With an error for each slice, in the order of coding."""
    if not isinstance(demand, Error):
        return demand
    errors = demand.rms if demand.by_slice is None else demand.by_slice
    return Error(demand.rms, by_slice=order.least_in_slices(errors))
