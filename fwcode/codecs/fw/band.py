"""Codes one subband of one tile. The encoder and the decoder are this same kernel.

Rows go from the top, each in two phases: even columns, then odd. Nothing in a phase depends on
the rest of it, so it is one batch for the network and one run of the trellis. Eight columns make
a segment; a quiet one is skipped, at the cost of a flag, unless the encoder wakes it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.contexts import classify_by_network, classify_by_scale, scale_class
from fwcode.codecs.fw.models import Predictor
from fwcode.codecs.fw.predictor import HUGE, WAKING, Form, sum_magnitudes, sum_values
from fwcode.codecs.fw.sheet import (
    BAND,
    CENTRE,
    LIVE,
    RESIDUAL,
    SCALE,
    SENT,
    STATUS,
    TARGET,
    WIDE,
    WOKEN,
    Grid,
)
from fwcode.core.jit import inline, lean_kernel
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
from fwcode.entropy.trellis import Search, Trellis, new_search, next_state, quantise, value_of
from fwcode.fractal import self_prediction
from fwcode.fractal.self_prediction import Flat, Offsets, Pool, measure_parents, predict, regress

_WAKE_CLASSES = 24
BAND_CELLS = LEVEL_CELLS + 2 * _WAKE_CLASSES


class Band(NamedTuple):
    subband: int
    rows: int
    columns: int
    mapped: bool  # whether SENT holds predictions
    exact: bool  # whole numbers, coded without loss
    trellis: Trellis
    quiet: np.float32  # a segment whose scales are all below this needs waking
    bit_price: np.float32  # in squared steps
    wake_bits: np.float32  # what the encoder expects a woken segment's levels to cost


class Batch(NamedTuple):
    """Room for one phase of a row."""

    segments: Offsets
    places: Offsets
    centres: Flat
    values: Flat
    levels: NDArray[np.int64]
    contexts: Contexts
    search: Search
    work: NDArray[np.int16]
    scratch: Flat


def new_batch(columns: int) -> Batch:
    most = columns + LANES
    segments, places, levels = np.zeros((3, most), np.int64)
    centres, values = np.zeros((2, most), np.float32)
    contexts, scratch = np.zeros((most, 4), np.int64), np.zeros(self_prediction.SCRATCH, np.float32)
    return Batch(
        segments, places, centres, values, levels, contexts, new_search(most), new_work(), scratch
    )


@lean_kernel
def code_band(
    coder: Coder,
    cells: Cells,
    flat: Flat,
    grid: Grid,
    band: Band,
    predictor: Predictor,
    facts: Flat,
    batch: Batch,
) -> None:
    scale, centre, pools, inputs, network = predictor
    segments, places, centres, values, levels, contexts, search, work, scratch = batch
    state = 0
    for y in range(band.rows):
        row = grid.origin + y * grid.stride
        for pool in pools:
            if len(pool.window):
                measured = row - grid.stride + band.columns + pool.window[-1]
                measure_parents(
                    flat, pool, measured if y else row + pool.window[0], row + band.columns
                )
        live = _choose_segments(coder, cells, flat, grid, row, band, scale, segments)
        for phase in range(2 if live else 0):
            count = 0
            for segment in segments[:live]:
                for at in range(segment + phase, min(segment + LANES, row + band.columns), 2):
                    places[count] = at
                    count += 1
            for pool in pools:
                if len(pool.window):
                    predict(flat, pool, places, count, phase, scratch)
                elif len(pool.child):
                    _regress_segments(flat, pool, segments[:live], phase)
            _sum_forms(flat, grid.layer, scale, centre, segments[:live], phase)
            batched = places[:count]
            if len(network.shapes):
                classify_by_network(
                    flat, grid.layer, inputs, network, facts, batched, work, centres, contexts
                )
            else:
                classify_by_scale(flat, grid.layer, batched, centres, contexts)
            _settle_centres(flat, grid.layer, band, batched, centres, contexts, values, levels)
            if not (is_decoding(coder) or band.exact):
                quantise(
                    values,
                    contexts,
                    count,
                    cells,
                    band.trellis,
                    state,
                    band.bit_price,
                    search,
                    levels,
                )
            state = _code_levels(
                coder, cells, flat, grid.layer, band, batched, centres, contexts, levels, state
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


@lean_kernel
def _choose_segments(
    coder: Coder,
    cells: Cells,
    flat: Flat,
    grid: Grid,
    row: int,
    band: Band,
    scale: Form,
    segments: Offsets,
) -> int:
    """List the segments of a row that are coded, and give their number."""
    layer, count, woke = grid.layer, 0, 0
    wide, residual = (WIDE + band.subband) * layer, (RESIDUAL + band.subband) * layer
    for at in range(row, row + band.columns, LANES):
        _widen(flat, at + wide, at + residual, grid.stride)
        scales = sum_magnitudes(flat, scale, at, WAKING)
        if band.mapped:
            scales += absolute(load(flat, at + (SENT + band.subband) * layer))
        loudest, status = largest(scales), LIVE
        if loudest < band.quiet:
            cell = LEVEL_CELLS + 2 * min(scale_class(loudest), _WAKE_CLASSES - 1) + woke
            wanted = False
            if not is_decoding(coder):
                peak = largest(absolute(load(flat, at + TARGET * layer)))
                bits = (
                    band.wake_bits + decision_cost(cells, cell, 1) - decision_cost(cells, cell, 0)
                )
                wanted = peak > 0 if band.exact else peak * peak > band.bit_price * bits
            woke = code_decision(coder, cells, cell, wanted)
            status = WOKEN * woke
        store(flat, at + STATUS * layer, splat(status))
        segments[count] = at
        count += status != 0
    return count


@lean_kernel
def _regress_segments(flat: Flat, pool: Pool, segments: Offsets, phase: int) -> None:
    for at in segments:
        regress(flat, pool, at, phase)


@lean_kernel
def _sum_forms(
    flat: Flat, layer: int, scale: Form, centre: Form, segments: Offsets, phase: int
) -> None:
    for at in segments:
        scales, centres = (
            sum_magnitudes(flat, scale, at, phase),
            sum_values(flat, centre, at, phase),
        )
        store(flat, at + SCALE * layer, blend(phase, scales, load(flat, at + SCALE * layer)))
        store(flat, at + CENTRE * layer, blend(phase, centres, load(flat, at + CENTRE * layer)))


@lean_kernel
def _settle_centres(
    flat: Flat,
    layer: int,
    band: Band,
    places: Offsets,
    centres: Flat,
    contexts: Contexts,
    values: Flat,
    levels: NDArray[np.int64],
) -> None:
    """Round the centres, and set `values` (and exact `levels`) to what is left of the targets."""
    grain = np.float32(1 if band.exact else 256)
    for index in range(len(places)):
        at, centre = places[index], centres[index]
        if band.mapped and flat[at + (SENT + band.subband) * layer] != 0:
            centre = flat[at + (SENT + band.subband) * layer]
        centre = centre if abs(centre) < HUGE / 8 else np.float32(0)
        centres[index] = np.floor(centre * grain + np.float32(0.5)) / grain
        values[index] = flat[np.uint64(at + TARGET * layer)] - centres[index]
        if band.exact:
            # What rounding took from the centre says which sign is the likelier.
            left, size = centre - centres[index], contexts[index, SIZE]
            strength = max(UNIT_SIZE + 12 - size, 0)
            lean = contexts[index, LEAN] + int(left * np.float32(strength * strength / 8))
            contexts[index, LEAN] = min(max(lean, -STRONGEST_LEAN), STRONGEST_LEAN)
            contexts[index, 1] = contexts[index, 0] if abs(left) > 0.27 else -1
            levels[index] = np.int64(values[index])


@lean_kernel
def _code_levels(
    coder: Coder,
    cells: Cells,
    flat: Flat,
    layer: int,
    band: Band,
    places: Offsets,
    centres: Flat,
    contexts: Contexts,
    levels: NDArray[np.int64],
    state: int,
) -> int:
    """Code a batch and enter it in the sheet; give the state of the trellis after it."""
    for index in range(len(places)):
        # With no trellis, the second quantiser's cells serve centres far from a whole number.
        quantiser = np.int64(contexts[index, 1] >= 0) if band.exact else state & 1
        level = code_level(coder, cells, contexts, index, quantiser, levels[index])
        residual = min(max(value_of(state, level), -HUGE), HUGE)
        flat[np.uint64(places[index] + (RESIDUAL + band.subband) * layer)] = residual
        flat[np.uint64(places[index] + (BAND + band.subband) * layer)] = centres[index] + residual
        state = next_state(band.trellis, state, level)
    return state
