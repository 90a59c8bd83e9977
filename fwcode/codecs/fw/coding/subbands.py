"""Codes the three subbands of one tile. The encoder and the decoder are this same kernel.

Rows go from the top, each subband a few rows behind the one before, whose neighbours it can then
see on all sides. A row has two phases: even columns, then odd. Nothing in a phase depends on the
rest of it, so it is one batch for the network, and the three subbands' phases are one run of the
trellis. Eight columns make a segment; a quiet one is skipped, unless the encoder wakes it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.contexts import classify_by_network, classify_by_scale, scale_class
from fwcode.codecs.fw.coding.predictor import HUGE, WAKING, Form, sum_magnitudes, sum_values
from fwcode.codecs.fw.coding.workspace import BAND, LIVE, RESIDUAL, WOKEN, Grid, Own
from fwcode.codecs.fw.models.model import Predictor
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, absolute, blend, largest, load, splat, store
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import (
    LEAN,
    LEVEL_CELLS,
    SIZE,
    STRONGEST_LEAN,
    UNIT_SIZE,
    Contexts,
    code_decision,
    code_level,
    decision_cost,
)
from fwcode.entropy.network import new_work
from fwcode.entropy.range_coder import Coder, is_decoding
from fwcode.entropy.trellis import Search, new_search, next_state, quantise, value_of
from fwcode.fractal import joint_collage, self_prediction
from fwcode.fractal.joint_collage import add_parents, predict_segments
from fwcode.fractal.self_prediction import Flat, Offsets, Pool, measure_parents, predict, regress

_WAKE_CLASSES = 24
BAND_CELLS = LEVEL_CELLS + 2 * _WAKE_CLASSES


LAG = 4


class Rules(NamedTuple):
    mapped: bool  # whether SENT holds predictions
    exact: bool  # whole numbers, coded without loss
    quiet: np.float32  # a segment whose scales are all below this needs waking
    bit_price: np.float32  # in squared steps
    wake_bits: np.float32  # what the encoder expects a woken segment's levels to cost


class Batch(NamedTuple):
    """Room for one phase of a row of each subband."""

    segments: Offsets  # by subband: their number, then their places
    places: Offsets
    bands: Offsets  # each coefficient's place in BAND
    centres: Flat
    values: Flat
    levels: NDArray[np.int64]
    contexts: Contexts
    search: Search
    work: NDArray[np.int16]
    scratch: Flat
    memories: Flat  # by subband and joint collage


def new_batch(columns: int, joint: bool) -> Batch:
    most = 2 * (columns + LANES)
    segments, contexts = np.zeros((3, most), np.int64), np.zeros((most, 4), np.int64)
    (places, bands, levels), (centres, values) = segments.copy(), np.zeros((2, most), np.float32)
    scratch = np.zeros(max(self_prediction.SCRATCH, joint_collage.SCRATCH), np.float32)
    memories = np.zeros((3, 2 * joint, *joint_collage.memory_shape(columns)), np.float32)
    rooms = new_search(most), new_work(), scratch, memories
    return Batch(segments, places, bands, centres, values, levels, contexts, *rooms)


@lean_kernel
def code_bands(
    coder: Coder,
    cells: Cells,
    flat: Flat,
    grid: Grid,
    shapes: Offsets,
    rules: Rules,
    predictors: tuple[Predictor, ...],
    facts: Flat,
    batch: Batch,
) -> None:
    """`shapes` has the rows and columns of each subband, or zeros to leave it out."""
    segments, places, bands, centres, values, levels, contexts, search, work, scratch = batch[:-1]
    state = np.int64(0)
    for turn in range(2 * (grid.rows + 2 * LAG)):
        phase, count = turn & 1, 0
        for subband in range(3):
            y, columns = (turn >> 1) - LAG * subband, shapes[subband, 1]
            if not 0 <= y < shapes[subband, 0]:
                continue
            own, scale, centre, pools, collages, inputs, network = predictors[subband]
            row, first = grid.origin + y * grid.stride, count
            if phase == 0:
                listed = segments[subband, 1:]
                segments[subband, 0] = _choose_segments(
                    coder, cells, flat, grid.stride, own, row, columns, rules, scale, listed
                )
            live = segments[subband, 1 : 1 + segments[subband, 0]]
            for segment in live:
                for at in range(segment + phase, min(segment + LANES, row + columns), 2):
                    places[count], bands[count] = at, at + own.band
                    count += 1
            here, guesses, classes = places[first:count], centres[first:], contexts[first:]
            for pool in pools:
                if len(pool.window):
                    if phase == 0:
                        measured = row - grid.stride + columns + pool.window[-1]
                        start = measured if y else row + pool.window[0]
                        measure_parents(flat, pool, start, row + columns)
                    predict(flat, pool, here, phase, scratch)
                elif len(pool.child):
                    _regress_segments(flat, pool, live, phase)
            for index, collage in enumerate(collages):
                if len(collage.child):
                    memory = batch.memories[subband, index]
                    if phase == 0:
                        start = row if y else row - collage.lead * grid.stride
                        for newest in range(start, row + 1, grid.stride):
                            add_parents(flat, collage, memory, newest, columns, scratch)
                    predict_segments(flat, collage, memory, row, live, phase, scratch)
            _sum_forms(flat, own, scale, centre, live, phase)
            if len(network.shapes):
                classify_by_network(flat, own, inputs, network, facts, here, work, guesses, classes)
            else:
                classify_by_scale(flat, own, here, guesses, classes)
            _settle_centres(
                flat, own, rules, here, guesses, classes, values[first:], levels[first:]
            )
        if count and not (is_decoding(coder) or rules.exact):
            quantise(values[:count], contexts, cells, state, rules.bit_price, search, levels)
        coded, apart = bands[:count], (RESIDUAL - BAND) * grid.layer
        state = _code_levels(
            coder, cells, flat, rules.exact, coded, apart, centres, contexts, levels, state
        )


@inline
def _widen(flat: Flat, wide: int, residual: int, stride: int) -> None:
    """WIDE from the row above; the constant keeps it from decaying into denormals."""
    wide_above, above = wide - stride, residual - stride
    fresh = absolute(load(flat, above - 1)) + absolute(load(flat, above + 1))
    fresh += absolute(load(flat, above - 2)) + absolute(load(flat, above + 2))
    fresh += absolute(load(flat, above))
    older = load(flat, wide_above - 1) + load(flat, wide_above + 1)
    store(flat, wide, splat(0.05) * fresh + splat(0.375) * older + splat(1e-6))


@subroutine
def _choose_segments(
    coder: Coder,
    cells: Cells,
    flat: Flat,
    stride: int,
    own: Own,
    row: int,
    columns: int,
    rules: Rules,
    scale: Form,
    segments: Offsets,
) -> int:
    """List the segments of a row that are coded, and give their number."""
    count, woke = 0, 0
    for at in range(row, row + columns, LANES):
        _widen(flat, at + own.wide, at + own.residual, stride)
        scales = sum_magnitudes(flat, scale, at, WAKING)
        if rules.mapped:
            scales += absolute(load(flat, at + own.sent))
        loudest, status = largest(scales), LIVE
        if loudest < rules.quiet:
            cell = LEVEL_CELLS + 2 * min(scale_class(loudest), _WAKE_CLASSES - 1) + woke
            wanted = False
            if not is_decoding(coder):
                peak = largest(absolute(load(flat, at + own.target)))
                bits = (
                    rules.wake_bits + decision_cost(cells, cell, 1) - decision_cost(cells, cell, 0)
                )
                wanted = peak > 0 if rules.exact else peak * peak > rules.bit_price * bits
            woke = code_decision(coder, cells, cell, wanted)
            status = WOKEN * woke
        store(flat, at + own.status, splat(status))
        segments[count] = at
        count += status != 0
    return count


@subroutine
def _regress_segments(flat: Flat, pool: Pool, segments: Offsets, phase: int) -> None:
    for at in segments:
        regress(flat, pool, at, phase)


@subroutine
def _sum_forms(
    flat: Flat, own: Own, scale: Form, centre: Form, segments: Offsets, phase: int
) -> None:
    for at in segments:
        scales, centres = (
            sum_magnitudes(flat, scale, at, phase),
            sum_values(flat, centre, at, phase),
        )
        store(flat, at + own.scale, blend(phase, scales, load(flat, at + own.scale)))
        store(flat, at + own.centre, blend(phase, centres, load(flat, at + own.centre)))


@subroutine
def _settle_centres(
    flat: Flat,
    own: Own,
    rules: Rules,
    places: Offsets,
    centres: Flat,
    contexts: Contexts,
    values: Flat,
    levels: NDArray[np.int64],
) -> None:
    """Round the centres, and set `values` (and exact `levels`) to what is left of the targets."""
    grain = np.float32(1 if rules.exact else 256)
    for index in range(len(places)):
        at, centre = places[index], centres[index]
        if rules.mapped and flat[at + own.sent] != 0:
            centre = flat[at + own.sent]
        centre = centre if abs(centre) < HUGE / 8 else np.float32(0)
        centres[index] = np.floor(centre * grain + np.float32(0.5)) / grain
        values[index] = flat[np.uint64(at + own.target)] - centres[index]
        if rules.exact:
            # What rounding took from the centre says which sign is the likelier.
            left, size = centre - centres[index], contexts[index, SIZE]
            strength = max(UNIT_SIZE + 12 - size, 0)
            lean = contexts[index, LEAN] + int(left * np.float32(strength * strength / 8))
            contexts[index, LEAN] = min(max(lean, -STRONGEST_LEAN), STRONGEST_LEAN)
            contexts[index, 1] = contexts[index, 0] if abs(left) > 0.27 else -1
            levels[index] = np.int64(values[index])


@subroutine
def _code_levels(
    coder: Coder,
    cells: Cells,
    flat: Flat,
    exact: bool,
    bands: Offsets,
    to_residual: int,
    centres: Flat,
    contexts: Contexts,
    levels: NDArray[np.int64],
    state: int,
) -> int:
    """Code a batch and enter it in the sheet; give the state of the trellis after it."""
    for index in range(len(bands)):
        # With no trellis, the second quantiser's cells serve centres far from a whole number.
        quantiser = np.int64(contexts[index, 1] >= 0) if exact else state & 1
        level = code_level(coder, cells, contexts, index, quantiser, levels[index])
        residual = min(max(value_of(state, level), -HUGE), HUGE)
        flat[np.uint64(bands[index] + to_residual)] = residual
        flat[np.uint64(bands[index])] = centres[index] + residual
        state = 0 if exact else next_state(state, level)
    return state
