"""The way from a picture to its file. `decoder.py` is the way back."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fwcode.codecs.layers import plain
from fwcode.codecs.layers.budget import encode_with_what_fits
from fwcode.codecs.layers.drawings import lossy_or_exact
from fwcode.codecs.layers.inner import (
    Coded,
    ContentsCodec,
    bounds_on_grid,
    file_of,
    size_of,
    with_fields,
)
from fwcode.codecs.layers.remarks import remark_on
from fwcode.codecs.layers.source import Source
from fwcode.codecs.layers.target import Bound, Bytes, Error, Exact, Open, Target, error_at
from fwcode.codecs.layers.writer import Writer
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError, TargetError, warn
from fwcode.core.fields import Fields, Tag
from fwcode.core.goal import byte_budget
from fwcode.core.samples import check_array
from fwcode.images.formats.picture import Picture
from fwcode.images.holes import not_finite, union
from fwcode.images.metadata.fitting import fitted
from fwcode.images.psnr import mean_square_error

_MOST_TRIALS = 6
_CLOSE_ENOUGH = 10 ** (-0.25 / 20)  # of the allowed error: nearer is not worth another encoding
_CAUTION = 0.995
_LARGEST_CORRECTION = 4.0
_ROOM_TO_SPARE = 0.9  # of a budget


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

    not_data = None
    if plain.is_peer(codec):
        coded = plain.encode_foreign(codec, array, picture.metadata, target)
    elif not plain.is_image(codec.name, array.shape):
        coded = plain.encode_unchanged(codec, array, picture.metadata, target)
    else:
        if bounds_on_grid(codec):
            target = replace(target, on_grid=True)
        # Set apart the samples that the codec should not see. On the grid, the rest become indices.
        source = Source.of(array, fitted(picture.metadata, array), target, codec)
        not_data = source.not_data
        if source.metadata.palette:
            coded = _encode_indexed(codec, source, target)
        else:
            coded = _encode_source(codec, source, target, ceiling)
        if isinstance(codec, ContentsCodec) and codec.guards_ink:
            exactly = partial(_exactly, codec, source)
            coded = lossy_or_exact(codec, source, target, ceiling, coded, exactly)

    remark_on(codec, array, not_data, target, coded)
    return file_of(coded)


def _encode_source(
    codec: Codec, source: Source, target: Target, ceiling: int | None = None
) -> Coded:
    # From here on the target is one demand: bytes, an error, a bound, exactness, or none.
    demand = target.demand(source.original, source.pixels, source.not_data)
    if source.grid is not None:
        demand = Exact(of_measurements=source.original.itemsize > 1)
    # The codec gets the samples as one image, as one volume, or as the slices of a stack.
    writer = Writer.of(codec, source, demand)
    # It meets the demand on what it sees. These make it hold for the caller's array.
    match demand:
        case Bytes():
            return _within_size(writer, demand)
        case Error():
            return _within_error(writer, demand)
        case Bound(max_error):
            return _within_bound(writer, max_error)
        case Open():
            return _at_default_quality(writer, ceiling)
        case Exact():
            return writer.write(demand)


def _encode_indexed(codec: Codec, source: Source, target: Target) -> Coded:
    """The codec gets colours, and only exact ones tell their indices. So exactness is preferred."""
    from fwcode.codecs.layers.palette_field import pack_palette

    assert source.metadata.palette is not None
    field: Fields = {Tag.PALETTE: pack_palette(source.metadata.palette, source.layout)}
    if target.lossless or (target.max_error is not None and target.max_error < 1):
        return with_fields(_encode_source(codec, source, target), field)
    if not codec.can_be_lossless or getattr(codec, "quality", None) is not None:
        lossy = _encode_source(codec, source, target)
    else:
        bare = _exactly(codec, source)
        exact = with_fields(bare, field)
        budget = None if target.bpp is None else byte_budget(target.bpp, source.pixels)
        if target.is_open or (budget is not None and size_of(exact) <= budget):
            return exact
        lossy = _encode_source(codec, source, target)
        if budget is None and size_of(bare) <= size_of(lossy):
            return exact
    nodata = "" if source.metadata.palette.nodata is None else ", its nodata"
    warn(f"only the colours are coded; --lossless keeps the palette{nodata} and its indices")
    return lossy


def _at_default_quality(writer: Writer, ceiling: int | None) -> Coded:
    """No field is dropped for the ceiling, which is passed if the codec cannot meet it."""
    coded = writer.write(_default_demand(writer))
    if ceiling is not None and size_of(coded) > ceiling:
        with suppress(FwcodeError):
            return writer.write(Bytes(ceiling))
    return coded


def _within_size(writer: Writer, demand: Bytes) -> Coded:
    """Drop the fields that do not fit, but never what nothing can stand in for."""
    codec, source = writer.codec, writer.source
    essential = {Tag.PAGE_SIZES, Tag.QUICK_MASK}
    if source.exceptions and not_finite(source.original) is not None:
        essential.add(Tag.EXCEPTIONS)
    needed = {tag: value for tag, value in source.fields.items() if tag in essential}
    others = {tag: value for tag, value in source.fields.items() if tag not in essential}
    coded = encode_with_what_fits(
        lambda kept: writer.write(demand, needed | kept), others, demand.size
    )
    has_room = size_of(coded) < _ROOM_TO_SPARE * demand.size
    if not (source.replaces_hidden and codec.can_be_lossless and has_room):
        return coded
    whole = _exactly(codec, source)
    return whole if size_of(whole) <= demand.size else coded


def _exactly(codec: Codec, source: Source) -> Coded:
    """The exact file of a source that was made for another target."""
    lossless, array = Target(lossless=True), source.original.reshape(source.layout.shape)
    return _encode_source(codec, Source.of(array, source.metadata, lossless, codec), lossless)


def _within_error(writer: Writer, demand: Error) -> Coded:
    """Aim as if the holes had no error, then correct by what the data really lost."""
    source, allowed = writer.source, demand.rms
    if source.decodes_as_coded and not writer.is_stack:
        return writer.write(demand)
    aim, best = allowed * math.sqrt(source.data_share or 1.0), None
    for _ in range(_MOST_TRIALS if allowed else 0):
        coded = writer.write(Error(aim))
        decoded = writer.read_back(coded)
        used = math.sqrt(mean_square_error(source.original, decoded, source.not_data, allowed))
        if best is not None:  # this was the one try at a smaller file
            return min(coded, best, key=size_of) if used <= 1 else best
        if _CLOSE_ENOUGH <= used <= 1 or not used:
            return coded
        if used <= 1:
            best = coded
        aim *= _CAUTION * min(1 / used, _LARGEST_CORRECTION)
    if best is not None:
        return best
    if not writer.codec.can_be_lossless:
        raise TargetError("the psnr target is too high for this codec on this image")
    return writer.write(Exact())


def _within_bound(writer: Writer, bound: float) -> Coded:
    """Leave room for rounding to a maxval, and keep what a step off the nodata value breaks."""
    source, coded_bound = writer.source, bound
    if bound and (maxval := source.metadata.maxval):
        step = np.iinfo(source.original.dtype).max / maxval
        levels = bound // math.ceil(step)
        coded_bound = min(max(math.ceil((levels + 0.5) * step - 2), 0), bound) if levels else 0
    coded = writer.write(Bound(coded_bound))
    if (exceptions := source.exceptions) is None or not len(exceptions.guards):
        return coded
    with np.errstate(all="ignore"):
        error = np.abs(np.subtract(writer.read_back(coded), source.original, dtype=np.float64))
    if (too_far := union(error > bound)) is None:
        return coded
    where = union(exceptions.where, too_far)
    exceptions = replace(exceptions, where=where, values=source.original[where])
    return with_fields(coded, {Tag.EXCEPTIONS: exceptions.to_bytes()})


def _default_demand(writer: Writer) -> Open | Error:
    """The codec's default quality, taken on the data alone, and on each band by its own range."""
    source, psnr = writer.source, getattr(writer.codec, "default_psnr", None)
    if psnr is None or (writer.arrangement is None and source.holes is None):
        return Open()
    spreads = source.band_spreads(by_channel=writer.has_bands_apart)
    errors = error_at(psnr, 1.0) * math.sqrt(source.data_share or 1.0) * spreads
    return Error(float(errors.min()), by_slice=errors)
