"""Adds metadata to the file of a codec, with no change to the samples that it gets."""

from dataclasses import replace
from typing import Any

from fwcode.codecs.layers.budget import encode_with_what_fits, room_beside
from fwcode.codecs.layers.metadata_fields import fields_of
from fwcode.codecs.layers.target import Target
from fwcode.core import container
from fwcode.core.codec import Codec
from fwcode.core.errors import listed, warn
from fwcode.core.fields import Fields, Tag, label_of
from fwcode.core.goal import byte_budget
from fwcode.images.metadata.description import Metadata

SIGNAL_CODEC, INTERVAL_CODEC = "fw-signal", "interval"
_UNMISSED = (Tag.SRGB_INTENT, Tag.HIDDEN_REPLACED)


def is_image(codec: str, shape: tuple[int, ...]) -> bool:
    """Whether such an array is an image or a stack, and not a signal or a pair of bounds."""
    is_pair = codec == INTERVAL_CODEC and len(shape) in (3, 4) and shape[0] == 2
    return not is_pair and codec != SIGNAL_CODEC


def with_fields(data: bytes, fields: Fields) -> bytes:
    """A codec's file with these fields too; or, if it is no .fwc file, without, and a warning."""
    if not fields:
        return data
    if not data.startswith(container.MAGIC):
        if lost := [label_of(tag) for tag in fields if tag not in _UNMISSED]:
            warn(f"this codec writes a format of its own, without the {listed(lost)}")
        return data
    header, payload = container.unpack(data)
    return container.pack(replace(header, fields={**header.fields, **fields}), payload)


def encode_foreign(codec: Codec, image: Any, metadata: Metadata, target: Target) -> bytes:
    """For a codec whose own format takes only a profile from us."""
    fields = fields_of(metadata) | ({} if metadata.mask is None else {Tag.MASK: b""})
    return with_fields(target.encode(codec, image, metadata.icc_profile), fields)


def encode_unchanged(
    codec: Codec, samples: Any, metadata: Metadata, target: Target, pixels: int
) -> bytes:
    """For a signal or a pair of bounds, which the other layers would take for a stack."""
    of_samples = {"mask", "nodata", "axes", "page_sizes", *["maxval"] * (not target.lossless)}
    if lost := [part for part in metadata.present() if part in of_samples]:
        warn(f"{codec.name} cannot keep the {listed(label_of(Tag[part.upper()]) for part in lost)}")
    budget = None if target.bpp is None else byte_budget(target.bpp, pixels)

    def encode_with(fields: Fields) -> bytes:
        inner = target
        if fields and budget is not None:
            inner = Target(bpp=8 * (room_beside(fields, budget) + 0.5) / pixels)
        return with_fields(inner.encode(codec, samples, metadata.icc_profile), fields)

    return encode_with_what_fits(encode_with, fields_of(metadata.without(*lost)), budget)
