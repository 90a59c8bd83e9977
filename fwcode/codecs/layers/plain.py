"""What gets metadata and no other layer: signals, pairs of bounds, and other people's formats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.budget import encode_with_what_fits, room_beside
from fwcode.codecs.layers.inner import (
    Coded,
    ContentsCodec,
    encode_image,
    is_plane_codec,
    rated_pixels,
    with_fields,
)
from fwcode.codecs.layers.metadata_fields import fields_of
from fwcode.codecs.layers.target import Bytes, Target
from fwcode.core.codec import Codec
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import listed, warn
from fwcode.core.fields import Fields, Tag, label_of
from fwcode.images.metadata.description import Metadata

SIGNAL_CODEC, INTERVAL_CODEC = "fw-signal", "interval"
_OF_SAMPLES = ("mask", "nodata", "axes", "page_sizes", "palette")


def is_pair(shape: tuple[int, ...]) -> bool:
    """Whether the interval codec takes such an array for a lower and an upper image."""
    return len(shape) in (3, 4) and shape[0] == 2


def is_image(codec: str, shape: tuple[int, ...]) -> bool:
    """Whether such an array is an image or a stack, and not a signal or a pair of bounds."""
    return codec != SIGNAL_CODEC and not (codec == INTERVAL_CODEC and is_pair(shape))


def is_peer(codec: Codec) -> bool:
    """Whether it is a reference codec. Ours are told apart without loading those."""
    if isinstance(codec, ContentsCodec):
        return False
    from fwcode.codecs.peers.base import Peer

    return isinstance(codec, Peer)


def is_beyond_layers(codec: Codec, pixels: Any) -> bool:
    """Whether the layers cannot take these pixels, though a user's codec may."""
    if codec.name == SIGNAL_CODEC or is_plane_codec(codec):
        return False
    is_array = isinstance(pixels, np.ndarray) and pixels.ndim > 1
    return not (is_array and pixels.dtype.name in SAMPLE_TYPES)


def encode_foreign(codec: Codec, image: Any, metadata: Metadata, target: Target) -> Coded:
    """For a codec whose own format takes only a profile from us."""
    fields = fields_of(metadata)
    if metadata.mask is not None:
        fields[Tag.MASK] = b""
    if metadata.palette:
        warn(f"{codec.name} codes only the colours, without the palette and its indices")
    data = codec.encode(image, icc_profile=metadata.icc_profile, **target.arguments(codec, image))
    return with_fields(data, fields)


def encode_unchanged(
    codec: Codec, samples: NDArray[Any], metadata: Metadata, target: Target
) -> Coded:
    """For a signal or a pair of bounds, which the other layers would take for a stack."""
    target.check_for(codec, has_layers=False)
    unkept = _OF_SAMPLES if target.lossless else (*_OF_SAMPLES, "maxval")
    if lost := [part for part in metadata.present() if part in unkept]:
        warn(f"{codec.name} cannot keep the {listed(label_of(Tag[part.upper()]) for part in lost)}")
    demand = target.demand(samples, rated_pixels(codec, samples.shape))
    budget = demand.size if isinstance(demand, Bytes) else None

    def encode_with(fields: Fields) -> Coded:
        inner = Bytes(room_beside(fields, budget)) if fields and budget is not None else demand
        return with_fields(encode_image(codec, samples, inner, metadata.icc_profile), fields)

    return encode_with_what_fits(encode_with, fields_of(metadata.without(*lost)), budget)
