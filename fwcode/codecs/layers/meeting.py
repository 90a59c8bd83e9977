"""A codec meets a demand on the samples that it sees. This makes it hold for the user's array."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fwcode.codecs.layers.budget import encode_with_what_fits
from fwcode.codecs.layers.inner import (
    Coded,
    size_of,
    with_fields,
)
from fwcode.codecs.layers.source import Source
from fwcode.codecs.layers.target import Bound, Bytes, Demand, Error, Exact, Open, Target, error_at
from fwcode.codecs.layers.writer import Writer
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError, TargetError
from fwcode.core.fields import Tag
from fwcode.images.holes import not_finite, union

_MOST_TRIALS = 6
_CLOSE_ENOUGH = 10 ** (-0.25 / 20)  # of the allowed error: nearer is not worth another encoding
_CAUTION = 0.995
_LARGEST_CORRECTION = 4.0
_ROOM_TO_SPARE = 0.9  # of a budget


def meet(writer: Writer, demand: Demand, ceiling: int | None = None) -> Coded:
    """An open demand gets a lower quality, if that keeps the file within `ceiling` bytes."""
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


def encode_exactly(codec: Codec, source: Source) -> Coded:
    """The exact file of a source that was made for another target."""
    if getattr(codec, "quality", None) is not None:  # that is a target too
        codec = replace(codec, quality=None)  # type: ignore[call-arg]
    whole = Source.of(source.array, source.metadata, Target(lossless=True), codec)
    return Writer.of(codec, whole, Exact()).write(Exact())


def _at_default_quality(writer: Writer, ceiling: int | None) -> Coded:
    """No field is dropped for the ceiling, which is passed if the codec cannot meet it."""
    coded = writer.write(default_demand(writer))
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
    whole = encode_exactly(codec, source)
    return whole if size_of(whole) <= demand.size else coded


def _within_error(writer: Writer, demand: Error) -> Coded:
    """Aim as if the holes had no error, then correct by what the data really lost."""
    source, allowed = writer.source, demand.rms
    if source.decodes_as_coded and not writer.is_stack:
        return writer.write(demand)
    aim, best = allowed * math.sqrt(source.data_share or 1.0), None
    for _ in range(_MOST_TRIALS if allowed else 0):
        writer = writer.planned(Error(aim))
        coded, used = writer.write_measured(aim, allowed)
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


def default_demand(writer: Writer) -> Open | Error:
    """The codec's default quality, taken on the data alone, and on each band by its own range."""
    source, psnr = writer.source, getattr(writer.codec, "default_psnr", None)
    if psnr is None or (writer.arrangement is None and source.holes is None):
        return Open()
    spreads = source.band_spreads(by_channel=writer.has_bands_apart)
    errors = error_at(psnr, 1.0) * math.sqrt(source.data_share or 1.0) * spreads
    return Error(float(errors.min()), by_slice=errors)
