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
from fwcode.codecs.layers.target import Bytes, Demand, Error, Exact, Open, Target, is_lossy
from fwcode.codecs.layers.writer import Writer
from fwcode.core.errors import TargetError
from fwcode.core.fields import pack_fields
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.metadata.description import Metadata
from fwcode.images.psnr import mean_square_error, range_of

_PIECE_SAMPLES, _PIECE_SLICES = 1 << 16, 16
_FEWEST_PACED_SLICES, _FINEST_PACED_ERROR = 16, 2**-16  # of the range
_PIECES_TO_AN_ARRAY = 3  # for a smaller array, a trial would cost more than it saves
# The codec runs if its size on the piece, over the rival's, is below this. A piece of a stack
# flatters it, since the rival gains more from the slices that are left out.
_HOPEFUL_IMAGE, _HOPEFUL_STACK = 1.08, 0.99


class Contender(NamedTuple):
    """A file in the contest, and how it was made."""

    writer: Writer
    target: Target
    coded: Coded


def best_file(
    own: Writer, rival: Rival, target: Target, asked: Target, encode_own: Callable[[Writer], Coded]
) -> Coded:
    """The smallest file; or for a rate, the one with the least error.

    The codec's own `target` is the one `asked` for, unless that was moved onto the grid.
    """
    demand = own.source.demand_of(target)

    def cost(coded: Coded) -> tuple[float, int]:
        return _error_of(own, coded) if isinstance(demand, Bytes) else 0.0, size_of(coded)

    entries = list(_entries_of(rival, own, target, asked))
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
        is_paced = not rival.is_tried_in_full and _suits_pacing(own.source, demand)
        with suppress(TargetError):
            return min(encode_own(replace(own, is_paced=is_paced)), leader.coded, key=cost)
    return leader.coded


def _entries_of(
    rival: Rival, own: Writer, own_target: Target, asked: Target
) -> Iterator[Contender]:
    """The rival meets a bound in two ways, unless the fixed grid was asked for."""
    source, targets = own.source, [asked]
    if asked.max_error and not asked.on_grid:
        targets.append(replace(asked, on_grid=True))
    for target in targets:
        given = source
        if target != own_target:
            given = Source.of(source.array, source.metadata, target, own.codec)
        demand = _demand_of(given, target)
        writer = Writer.of(rival.codec, given, demand)
        with suppress(TargetError):
            if not isinstance(demand, Bytes):
                yield Contender(writer, target, meet(writer, demand))
            elif 2 * len(pack_fields(source.fields)) <= demand.size:
                # Else some fields may have to go, and files with different ones do not compare.
                yield Contender(writer, target, writer.write(demand))


def _demand_of(source: Source, target: Target) -> Demand:
    demand = source.demand_of(target)
    return replace(demand, has_time=True) if isinstance(demand, Exact) else demand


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


def _suits_pacing(source: Source, demand: Demand) -> bool:
    """Not where the parts are few, or where some of them may be smaller exact."""
    samples = source.filled
    if not isinstance(demand, Error) or samples.itemsize == 1 or source.has_alpha:
        return False
    low, high = range_of(samples, None)
    is_near_exact = demand.rms <= max(_FINEST_PACED_ERROR * (high - low), samples.dtype.kind != "f")
    return len(samples) * samples.shape[3] >= _FEWEST_PACED_SLICES and not is_near_exact


def _may_win_on_a_piece(own: Writer, target: Target, leader: Contender) -> bool:
    source = own.source
    piece = source.array[_piece_of(source)]
    if _PIECES_TO_AN_ARRAY * piece.size > source.original.size:
        return True
    layout, given = source.layout, source.metadata
    bands = given.bands if layout.channels <= MOST_CHANNELS else None
    metadata = Metadata(
        axes=layout.plain_axes, bands=bands, nodata=given.nodata, maxval=given.maxval
    )

    def size_by(writer: Writer, target: Target) -> int:
        part = Source.of(piece, metadata, target, writer.codec)
        arrangement = writer.arrangement and replace(writer.arrangement, layout=part.layout)
        return size_of(
            meet(replace(writer, source=part, arrangement=arrangement), _demand_of(part, target))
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
