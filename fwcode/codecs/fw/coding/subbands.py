"""Codes the three subbands of one plane of a tile. The encoder and the decoder are this one kernel.

A tile is cut into strips, which are coded abreast. In each, rows go from the top, every subband a
few rows behind the one before, whose neighbours it can then see on all sides. A row is coded in
phases, such as its even columns and then its odd ones. Nothing in a phase depends on the rest of
it, so one phase of all strips is a batch for the network, and the trellis sees exact costs.
"""

import numpy as np

from fwcode.codecs.fw.coding.contexts import classify, note_rounding
from fwcode.codecs.fw.coding.forms import HUGE, LinearForm, sum_magnitudes, sum_values
from fwcode.codecs.fw.coding.level_queue import (
    ENDS,
    HEAD,
    TAIL,
    VALUE,
    WEIGHT,
    LevelQueue,
    code_levels,
)
from fwcode.codecs.fw.coding.networks import (
    FOR_FAINT,
    FOR_PLAIN,
    FOR_SEARCHED,
    LayerOffsets,
)
from fwcode.codecs.fw.coding.predictor import Predictor
from fwcode.codecs.fw.coding.rules import (
    AWAITS,
    END,
    FIRST_COLUMN,
    PHASE,
    REGION,
    SPACING,
    START,
    SUBBAND,
    Room,
    Rules,
    Segments,
    Switches,
)
from fwcode.codecs.fw.coding.segments import (
    Row,
    carry_down,
    choose_segments,
    enter_parents,
    follow_maps,
    note_segments,
    self_predict,
)
from fwcode.codecs.fw.coding.workspace import WorkspaceGrid
from fwcode.codecs.fw.models.description import PLAIN
from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import store
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.range_coder import Coder, is_decoding
from fwcode.fractal.self_prediction import Regression, regress

LAG = 4
"""How many rows each subband lies behind the one before."""
_CENTRE_GRAIN = 256  # a lossy centre is a whole number of steps over this
_LARGEST_CENTRE = HUGE / np.float32(8)


@lean_kernel
def code_subbands(
    coder: Coder,
    cells: Cells,
    layers: Floats,
    grid: WorkspaceGrid,
    rules: Rules,
    room: Room,
) -> None:
    """Fill BAND and RESIDUAL in `layers`."""
    queue, cursors = room.queue, room.queue.cursors
    quantiser = rules.quantiser
    is_encoding = not is_decoding(coder)
    for turn in range(rules.switches.strip_rows + 2 * LAG):
        for phase in rules.schedule:
            due = cursors[ENDS + phase[AWAITS]]
            if due > cursors[HEAD]:
                code_levels(coder, cells, layers, grid.layer, queue, quantiser, due)
            subband = phase[SUBBAND]
            predictor = rules.predictors[subband]
            if phase[PHASE] == 0:
                _open_rows(coder, cells, layers, grid, rules, predictor, turn - LAG * subband, room)
            if room.segment_counts[subband]:
                first = cursors[TAIL]
                _predict_phase(layers, rules.switches, predictor, phase, room)
                _settle(layers, predictor.to, rules, queue, first, is_encoding)
            cursors[ENDS + subband] = cursors[TAIL]
    if cursors[TAIL] > cursors[HEAD]:
        code_levels(coder, cells, layers, grid.layer, queue, quantiser, cursors[TAIL])


@inline
def _open_rows(
    coder: Coder,
    cells: Cells,
    layers: Floats,
    grid: WorkspaceGrid,
    rules: Rules,
    predictor: Predictor,
    strip_row: int,
    room: Room,
) -> None:
    """Prepare one row of every strip for its first phase, and list their segments in `room`."""
    to, scale, searches = predictor.to, predictor.scale, predictor.searches
    switches, regions = rules.switches, rules.regions
    rows, columns = rules.shapes[to.slot, 0], rules.shapes[to.slot, 1]
    count = 0
    if 0 <= strip_row < switches.strip_rows:
        for strip, y in enumerate(range(strip_row, rows, switches.strip_rows)):
            row = Row(y, grid.origin + y * grid.stride, columns, grid.stride)
            carry_down(layers, to, predictor.fading, row, switches.trends)
            if switches.mapped and not switches.maps_are_centres:
                follow_maps(layers, to, searches, regions, row)
            unused = room.segments[to.slot, count:]
            added = choose_segments(coder, cells, layers, to, scale, row, switches, unused)
            note_segments(regions, row, strip, unused[:added])
            count += added
            if switches.searching:
                memories = room.collage_memories[to.slot, strip]
                is_first = strip_row == 0
                enter_parents(layers, searches, regions, row, is_first, memories, room.scratch)
    room.segment_counts[to.slot] = count


@inline
def _predict_phase(
    layers: Floats, switches: Switches, predictor: Predictor, phase: Integers, room: Room
) -> None:
    """Append the coefficients of one phase to the queue, with their centres and contexts."""
    to, queue = predictor.to, room.queue
    segments = room.segments[to.slot, : room.segment_counts[to.slot]]
    parity = phase[FIRST_COLUMN]
    if parity < 2:  # the first phase among the even columns, or the odd, estimates for them all
        if switches.searching:
            self_predict(layers, predictor.searches, segments, parity, to.slot, room)
        for regression in predictor.regressions:
            if len(regression.child):
                _regress_segments(layers, regression, segments, parity)
    _sum_forms(layers, to, predictor.scale, predictor.centre, segments, phase[PHASE])
    first_tier = FOR_SEARCHED if switches.searching else FOR_PLAIN
    last_tier = FOR_FAINT if switches.faint_scale > 0 else FOR_PLAIN
    for tier in range(first_tier, last_tier + 1):
        start = queue.cursors[TAIL]
        places = queue.places[start:]
        count = _list_tier(layers, to.scale, segments, phase, tier, switches, places)
        out = queue.centres[start:], queue.contexts[start:]
        classify(layers, to, predictor.networks, tier, places[:count], room.network, out)
        queue.cursors[TAIL] += count


@subroutine
def _regress_segments(
    layers: Floats, regression: Regression, segments: Segments, parity: int
) -> None:
    for segment in segments:
        regress(layers, regression, segment[START], parity)


@subroutine
def _sum_forms(
    layers: Floats,
    to: LayerOffsets,
    scale: LinearForm,
    centre: LinearForm,
    segments: Segments,
    phase: int,
) -> None:
    """SCALE and CENTRE for whole `segments`, though only this phase's columns will be read."""
    for segment in segments:
        at, kind = segment[START], segment[REGION]
        store(layers, at + to.scale, sum_magnitudes(layers, scale, at, kind, phase))
        store(layers, at + to.centre, sum_values(layers, centre, at, kind, phase))


@subroutine
def _list_tier(
    layers: Floats,
    to_scale: int,
    segments: Segments,
    phase: Integers,
    tier: int,
    switches: Switches,
    places: Offsets,
) -> int:
    """List the `places` of a phase that belong to one tier of networks, and give their number."""
    first_column, spacing, count = phase[FIRST_COLUMN], phase[SPACING], 0
    for segment in segments:
        is_plain = segment[REGION] == PLAIN
        faint_scale = switches.faint_scale if is_plain else switches.searched_faint_scale
        if tier == FOR_FAINT or is_plain == (tier == FOR_PLAIN):
            at, end = segment[START] + first_column, segment[END]
            while at < end:
                is_faint = layers[np.uint64(at + to_scale)] < faint_scale
                places[np.uint64(count)] = at
                count += int(is_faint == (tier == FOR_FAINT))
                at += spacing
    return count


@subroutine
def _settle(
    layers: Floats, to: LayerOffsets, rules: Rules, queue: LevelQueue, first: int, encoding: bool
) -> None:
    """Round the centres in the queue from `first` on, and state an encoder's demands."""
    switches, exact, demands = rules.switches, rules.quantiser.exact, queue.demands
    grain = np.float32(1 if exact else _CENTRE_GRAIN)
    for entry in range(first, queue.cursors[TAIL]):
        index = np.uint64(entry)
        at, centre = queue.places[index], queue.centres[index]
        if switches.maps_are_centres and layers[at + to.sent] != 0:
            centre = layers[at + to.sent]
        centre = centre if abs(centre) < _LARGEST_CENTRE else np.float32(0)
        rounded = np.floor(centre * grain + np.float32(0.5)) / grain
        queue.places[index], queue.centres[index] = at + to.band, rounded
        if exact:
            note_rounding(queue.contexts, entry, centre - rounded)
        if encoding:
            demands[index, VALUE] = layers[np.uint64(at + to.target)] - rounded
            demands[index, WEIGHT] = 1
            if switches.weighted:
                demands[index, WEIGHT] += layers[np.uint64(at + to.weight)]
