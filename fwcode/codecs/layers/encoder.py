"""The way from a picture to its file. `decoder.py` is the way back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from fwcode.codecs.layers import plain
from fwcode.codecs.layers.contest import best_file
from fwcode.codecs.layers.drawings import lossy_or_exact
from fwcode.codecs.layers.inner import (
    Coded,
    file_of,
    guards_ink,
    rival_of,
    size_of,
    with_fields,
)
from fwcode.codecs.layers.meeting import encode_exactly, meet
from fwcode.codecs.layers.remarks import remark_on
from fwcode.codecs.layers.source import Source, suits_grid
from fwcode.codecs.layers.target import Demand, Target
from fwcode.codecs.layers.writer import Writer
from fwcode.core.codec import Codec
from fwcode.core.errors import warn
from fwcode.core.fields import Fields, Tag
from fwcode.core.goal import byte_budget
from fwcode.core.samples import check_array
from fwcode.images.formats.picture import Picture
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.fitting import fitted


def encode_picture(
    codec: Codec, picture: Picture, target: Target, ceiling: int | None = None
) -> bytes:
    """`fwcode.encode`, with its arguments already made into objects.

    With no target, the quality is lowered if that keeps the file within `ceiling` bytes.
    """
    target.check_for(codec)
    if plain.is_beyond_layers(codec, picture.pixels):
        return file_of(plain.encode_foreign(codec, picture.pixels, picture.metadata, target))
    array = check_array(picture.pixels, "signal" if codec.name == plain.SIGNAL_CODEC else "image")
    if plain.is_peer(codec) or not plain.is_image(codec.name, array.shape):
        return _encode_plainly(codec, array, picture.metadata, target)
    asked = target
    if suits_grid(codec, array, target):
        target = replace(target, on_grid=True)

    # Set apart the samples that the codec should not see. On the grid, the rest become indices.
    source = Source.of(array, fitted(picture.metadata, array), target, codec)
    # From here on the target is one demand: bytes, an error, a bound, exactness, or none.
    demand = source.demand_of(target)
    # The codec gets the samples as one image, as one volume, or as the slices of a stack.
    writer = Writer.of(codec, source, demand)
    # Code them, as often as it takes for the demand to hold for the caller's array.
    encode = partial(_encode_by_codec, target=target, demand=demand, ceiling=ceiling)
    # On measurements, a quick rival of the codec may do better.
    is_contested = ceiling is None and not source.metadata.palette
    rival = rival_of(codec, source.filled, demand) if is_contested else None
    coded = encode(writer) if rival is None else best_file(writer, rival, target, asked, encode)
    # Warn of what is unlikely to be meant, and pack the header, its fields and the payload.
    remark_on(codec, array, source.not_data, target, coded)
    return file_of(coded)


def _encode_by_codec(writer: Writer, target: Target, demand: Demand, ceiling: int | None) -> Coded:
    codec, source = writer.codec, writer.source
    if source.metadata.palette:
        coded = _encode_indexed(codec, source, target, partial(meet, writer, demand))
    else:
        coded = meet(writer, demand, ceiling)
    if guards_ink(codec, coded):  # a drawing may be better off exact
        exactly = partial(encode_exactly, codec, source)
        return lossy_or_exact(codec, source, target, ceiling, coded, exactly)
    return coded


def _encode_plainly(codec: Codec, array: NDArray[Any], metadata: Metadata, target: Target) -> bytes:
    """A reference codec, a signal and a pair of bounds get no layer but metadata."""
    encode = plain.encode_foreign if plain.is_peer(codec) else plain.encode_unchanged
    coded = encode(codec, array, metadata, target)
    remark_on(codec, array, None, target, coded)
    return file_of(coded)


def _encode_indexed(
    codec: Codec, source: Source, target: Target, encode_colours: Callable[[], Coded]
) -> Coded:
    """The codec gets colours, and only exact ones tell their indices. So exactness is preferred."""
    from fwcode.codecs.layers.palette_field import pack_palette

    assert source.metadata.palette is not None
    field: Fields = {Tag.PALETTE: pack_palette(source.metadata.palette, source.layout)}
    if target.lossless or (target.max_error is not None and target.max_error < 1):
        return with_fields(encode_colours(), field)
    if not codec.can_be_lossless or getattr(codec, "quality", None) is not None:
        lossy = encode_colours()
    else:
        bare = encode_exactly(codec, source)
        exact = with_fields(bare, field)
        budget = None if target.bpp is None else byte_budget(target.bpp, source.pixels)
        if target.is_open or (budget is not None and size_of(exact) <= budget):
            return exact
        lossy = encode_colours()
        if budget is None and size_of(bare) <= size_of(lossy):
            return exact
    nodata = "" if source.metadata.palette.nodata is None else ", its nodata"
    warn(f"only the colours are coded; --lossless keeps the palette{nodata} and its indices")
    return lossy
