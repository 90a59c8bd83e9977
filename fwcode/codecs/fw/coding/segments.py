"""Opens a row: decides which of its segments are coded, and runs self-prediction for them.

A segment is eight columns. Where the model expects little in one it is skipped, unless the
encoder flags it.
"""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.contexts import scale_class
from fwcode.codecs.fw.coding.forms import SKIPPING, LinearForm, sum_magnitudes, sum_values
from fwcode.codecs.fw.coding.networks import LayerOffsets
from fwcode.codecs.fw.coding.predictor import Searches
from fwcode.codecs.fw.coding.regions import ACROSS, DOWN, KIND, LEADS_IN, Regions
from fwcode.codecs.fw.coding.rules import (
    COLUMN,
    END,
    REGION,
    START,
    STRIP,
    Room,
    Segments,
    Switches,
)
from fwcode.codecs.fw.models.description import MAPPED, PLAIN, Fading
from fwcode.codecs.fw.models.layers import ACTIVE, FLAGGED, SKIPPED
from fwcode.codecs.fw.models.model import SKIP_CLASSES
from fwcode.core.arrays import Floats
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, absolute, largest, load, splat, store
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import LEVEL_CELLS, code_decision, decision_cost
from fwcode.entropy.range_coder import Coder, is_decoding
from fwcode.fractal.joint_collage import BLOCK, enter_row, fit_block, predict_children
from fwcode.fractal.self_prediction import measure_parents, predict

_FLAGGED_BITS = np.float32(5)  # what an encoder expects the levels of a flagged segment to cost


class Row(NamedTuple):
    """One row of one subband."""

    y: int
    start: int  # the place of its first coefficient
    columns: int
    stride: int  # to the next row


@inline
def region_at(regions: Regions, row: Row, at: int) -> int:
    """The kind of region that a place of this row lies in."""
    return regions[KIND, row.y // BLOCK, (at - row.start) // BLOCK]


@subroutine
def carry_down(layers: Floats, to: LayerOffsets, fading: Fading, row: Row, trends: bool) -> None:
    """ACTIVITY, and TREND if it is wanted, from the row above."""
    for at in range(row.start, row.start + row.columns, LANES):
        above = at - row.stride
        residual, activity = above + to.residual, above + to.activity
        fresh = absolute(load(layers, residual - 1)) + absolute(load(layers, residual + 1))
        fresh += absolute(load(layers, residual - 2)) + absolute(load(layers, residual + 2))
        fresh += absolute(load(layers, residual))
        older = load(layers, activity - 1) + load(layers, activity + 1)
        mean = splat(fading.fresh_activity) * fresh + splat(fading.older_activity) * older
        store(layers, at + to.activity, mean + splat(fading.floor))
        if trends:
            mean = splat(fading.fresh_trend) * load(layers, above + to.band)
            mean += splat(1 - fading.fresh_trend) * load(layers, above + to.trend)
            store(layers, at + to.trend, mean + splat(fading.floor))


@subroutine
def follow_maps(
    layers: Floats, to: LayerOffsets, searches: Searches, regions: Regions, row: Row
) -> None:
    """SENT, in the MAPPED regions of a row."""
    for at in range(row.start, row.start + row.columns, LANES):
        if region_at(regions, row, at) == MAPPED:
            y, x = row.y // BLOCK, (at - row.start) // BLOCK
            down, across = regions[DOWN, y, x], regions[ACROSS, y, x]
            parent = at + (down // 2) * row.stride + across // 2
            odd_parts = 2 * (down % 2) + across % 2
            store(layers, at + to.sent, sum_values(layers, searches.shifted, parent, 0, odd_parts))


@subroutine
def choose_segments(
    coder: Coder,
    cells: Cells,
    layers: Floats,
    to: LayerOffsets,
    scale: LinearForm,
    row: Row,
    switches: Switches,
    segments: Segments,
) -> int:
    """Code a row's flags and set its STATUS; give the number of `segments`, with their START."""
    count, flag = 0, 0
    for at in range(row.start, row.start + row.columns, LANES):
        scales = sum_magnitudes(layers, scale, at, SKIPPING, 0)
        if switches.mapped:
            scales += absolute(load(layers, at + to.sent))
        largest_scale = largest(scales)
        status = ACTIVE
        if largest_scale < switches.skip_threshold:
            cell = LEVEL_CELLS + 2 * min(scale_class(largest_scale), SKIP_CLASSES - 1) + flag
            wanted = False
            if not is_decoding(coder):
                targets = load(layers, at + to.target)
                errors = targets * targets
                if switches.weighted:
                    errors += errors * load(layers, at + to.weight)
                bits = _FLAGGED_BITS + decision_cost(cells, cell, 1) - decision_cost(cells, cell, 0)
                wanted = largest(errors) > switches.flag_price * bits
            flag = code_decision(coder, cells, cell, wanted)
            status = FLAGGED if flag else SKIPPED
        store(layers, at + to.status, splat(status))
        segments[count, START] = at
        count += int(status != SKIPPED)
    return count


@subroutine
def note_segments(regions: Regions, row: Row, strip: int, segments: Segments) -> None:
    """Fill in the rest of `segments` from their START."""
    for segment in segments:
        at = segment[START]
        segment[END] = min(at + LANES, row.start + row.columns)
        segment[COLUMN] = at - row.start
        segment[STRIP] = strip
        segment[REGION] = region_at(regions, row, at)


@lean_kernel
def enter_parents(
    layers: Floats,
    searches: Searches,
    regions: Regions,
    row: Row,
    is_first: bool,
    memories: Floats,
    scratch: Floats,
) -> None:
    """Bring the pools' energies and the collages' `memories` up to date for a strip's next row."""
    end = row.start + row.columns
    for pool in searches.pools:
        if len(pool.window):
            if is_first:
                measured = row.start + pool.window[0]
            else:
                measured = end - row.stride + pool.window[-1]
            measure_parents(layers, pool, measured, end)
    # A collage needs some rows of parents before the first row that it predicts.
    wanted = regions[KIND if row.y % BLOCK < BLOCK // 2 else LEADS_IN, row.y // BLOCK]
    for index, collage in enumerate(searches.collages):
        if len(collage.child):
            rows = row.start, row.columns, row.stride if is_first else 0
            enter_row(layers, collage, memories[index], rows, wanted, scratch)


@lean_kernel
def self_predict(
    layers: Floats, searches: Searches, segments: Segments, parity: int, slot: int, room: Room
) -> None:
    """Write the estimates for the even or the odd columns of `segments`, outside PLAIN regions."""
    places, count, last_block = room.places, 0, -1
    for segment in segments:
        if segment[REGION] == PLAIN:
            continue
        start, column = segment[START], segment[COLUMN]
        for at in range(start + parity, segment[END], 2):
            places[count] = at
            count += 1
        block = start - column % BLOCK
        for index, collage in enumerate(searches.collages):
            if len(collage.child):
                memory = room.collage_memories[slot, segment[STRIP], index]
                if parity == 0 and block != last_block:
                    fit_block(memory, column, len(collage.parent))
                predict_children(layers, collage, memory, start, column, parity)
        last_block = block
    for pool in searches.pools:
        if len(pool.window):
            predict(layers, pool, places[:count], parity, room.scratch)
