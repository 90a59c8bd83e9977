"""Sets a codec against its quick rival, and keeps the better file.

No one coder is best on all measurements. The rival takes a volume whole and costs little, so it
always runs. The codec itself is slow, and runs only where a cheap estimate gives it a chance.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fwcode.codecs.layers.inner import Coded, Rival, size_of
from fwcode.codecs.layers.meeting import default_demand, meet
from fwcode.codecs.layers.source import Source
from fwcode.codecs.layers.stack.estimates import busiest_window, middle
from fwcode.codecs.layers.target import Bound, Bytes, Demand, Open, Target, is_lossy
from fwcode.codecs.layers.writer import Writer
from fwcode.core.errors import TargetError
from fwcode.core.fields import pack_fields
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.metadata.description import Metadata
from fwcode.images.psnr import mean_square_error, range_of

_PIECE_SAMPLES, _PIECE_SLICES = 1 << 16, 16
_PIECES_TO_AN_ARRAY = 3  # for a smaller array, a trial would cost more than it saves
# The codec runs if its size on the piece, over the rival's, is below this. A piece of a stack
# flatters it, since the rival gains more from the slices that are left out.
_HOPEFUL_IMAGE, _HOPEFUL_STACK = 1.08, 0.99


class Entry(NamedTuple):
    """A file in the contest, and how it was made."""

    writer: Writer
    target: Target
    coded: Coded


def best_file(
    own: Writer, rival: Rival, target: Target, encode_own: Callable[[Writer], Coded]
) -> Coded:
    """The smallest file; or for a rate, the one with the least error."""
    demand = own.source.demand_of(target)

    def cost(coded: Coded) -> tuple[float, int]:
        return _error_of(own, coded) if isinstance(demand, Bytes) else 0.0, size_of(coded)

    entries = list(_entries_of(rival, own.source, target, demand))
    if not entries:
        return encode_own(own)
    leader = min(entries, key=lambda entry: size_of(entry.coded))
    own = own.planned(default_demand(own) if isinstance(demand, Open) else demand)
    if rival.is_tried_in_full:
        has_chance = True
    elif is_lossy(demand):
        has_chance = _may_win_lossy(own, rival, demand, leader.coded)
    else:
        has_chance = _may_win_on_a_piece(own, target, leader)
    if has_chance:
        with suppress(TargetError):
            return min(encode_own(own), leader.coded, key=cost)
    return leader.coded


def _entries_of(rival: Rival, source: Source, target: Target, demand: Demand) -> Iterator[Entry]:
    """The rival meets a bound in two ways: on the fixed grid, and by itself."""
    if isinstance(demand, Bytes) and 2 * len(pack_fields(source.fields)) > demand.size:
        return  # some may have to go, and files with different fields do not compare
    targets = [target]
    if isinstance(demand, Bound) and demand.max_error:
        targets.append(replace(target, on_grid=True))
    for each in targets:
        # Only a bound changes what a codec gets of the samples.
        given = (
            source
            if each is target
            else Source.of(source.array, source.metadata, each, rival.codec)
        )
        wanted = given.demand_of(each)
        writer = Writer.of(rival.codec, given, wanted)
        with suppress(TargetError):
            yield Entry(writer, each, _with_all_fields(writer, wanted))


def _with_all_fields(writer: Writer, demand: Demand) -> Coded:
    return writer.write(demand) if isinstance(demand, Bytes) else meet(writer, demand)


def _may_win_lossy(own: Writer, rival: Rival, demand: Demand, leader: Coded) -> bool:
    """The rival stands in for the codec, slice by slice, and is granted the codec's usual lead."""
    if not own.is_stack:
        return True
    stand_in = replace(own, codec=rival.codec)
    ratio = rival.least_lossy_ratio(8 * size_of(leader) / own.source.original.size)
    try:
        if isinstance(demand, Bytes):
            coded = stand_in.write(Bytes(int(demand.size / ratio)))
            return _error_of(own, coded) <= _error_of(own, leader)
        return ratio * size_of(meet(stand_in, demand)) < size_of(leader)
    except TargetError:
        return True


def _may_win_on_a_piece(own: Writer, target: Target, leader: Entry) -> bool:
    source = own.source
    piece = source.array[_piece_of(source)]
    if _PIECES_TO_AN_ARRAY * piece.size > source.original.size:
        return True
    layout, given = source.layout, source.metadata
    axes = "Q" * len(layout.leading) + "YXS"[: len(layout.image)]
    bands = given.bands if layout.channels <= MOST_CHANNELS else None
    metadata = Metadata(axes=axes, bands=bands, nodata=given.nodata, maxval=given.maxval)

    def size_by(writer: Writer, target: Target) -> int:
        part = Source.of(piece, metadata, target, writer.codec)
        arrangement = writer.arrangement and replace(writer.arrangement, layout=part.layout)
        return size_of(
            meet(replace(writer, source=part, arrangement=arrangement), part.demand_of(target))
        )

    hopeful = _HOPEFUL_STACK if own.is_stack else _HOPEFUL_IMAGE
    try:
        return size_by(own, target) < hopeful * size_by(leader.writer, leader.target)
    except TargetError:
        return True


def _piece_of(source: Source) -> tuple[slice, ...]:
    """The index of a busy window, in the middle slices along each other axis."""
    layout = source.layout
    has_bands = layout.channels > MOST_CHANNELS
    long_axes = sum(size > 1 for size in layout.leading) + has_bands
    depth = max(round(_PIECE_SLICES ** (1 / max(long_axes, 1))), MOST_CHANNELS + has_bands)
    leading, bands = (
        [middle(size, depth) for size in sizes] for sizes in (layout.leading, layout.image[2:])
    )
    slices = math.prod(span.stop - span.start for span in leading + bands)
    window = busiest_window(source.filled[layout.frames // 2], math.isqrt(_PIECE_SAMPLES // slices))
    return (*leading, *window, *bands)


def _error_of(writer: Writer, coded: Coded) -> float:
    source = writer.source
    low, high = range_of(source.original, source.not_data)
    with np.errstate(all="ignore"):
        decoded = writer.read_back(coded)
        return mean_square_error(source.original, decoded, source.not_data, high - low or 1.0)
