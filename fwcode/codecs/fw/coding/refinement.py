"""Once a tile's subbands are decoded, moves each coefficient to its expected value."""

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.predictor import (
    Form,
    Inputs,
    norm_and_flip,
    sum_magnitudes,
    sum_values,
    write_inputs,
)
from fwcode.codecs.fw.coding.workspace import BAND, REFINED, Grid, Own
from fwcode.core.jit import lean_kernel
from fwcode.core.simd import LANES, clamp, load, splat, store
from fwcode.entropy.network import BATCH, ONE, WIDEST, Network, evaluate
from fwcode.fractal.self_prediction import Flat, Offsets, Pool, measure_parents, predict, regress

FAINT = 0.04
"""The network leaves alone a place whose scale is below this."""
OUTPUT_UNIT = 0.125
"""An output of one moves a coefficient by this many steps."""


@lean_kernel
def estimate(flat: Flat, grid: Grid, pool: Pool, places: Offsets, scratch: Flat) -> None:
    """A pool's estimates of all three subbands, from neighbours on every side."""
    last = grid.origin + (grid.rows - 1) * grid.stride + grid.columns
    if len(pool.window):
        measure_parents(flat, pool, grid.origin + pool.window[0], last)
    for row in range(grid.origin, grid.origin + grid.rows * grid.stride, grid.stride):
        if len(pool.window):
            for x in range(grid.columns):
                places[x] = row + x
            predict(flat, pool, places[: grid.columns], np.int64(0), scratch)
        else:
            for at in range(row, row + grid.columns, LANES):
                regress(flat, pool, at, 0)


@lean_kernel
def refine_linearly(flat: Flat, grid: Grid, subband: int, scale: Form, centre: Form) -> None:
    """Neighbours say less about a coefficient where the scale is large beside the step."""
    for row in range(grid.origin, grid.origin + grid.rows * grid.stride, grid.stride):
        for at in range(row, row + grid.columns, LANES):
            scales = sum_magnitudes(flat, scale, at, 0)
            move = clamp(sum_values(flat, centre, at, 0) / (splat(1) + scales * scales), -0.5, 0.5)
            decoded = load(flat, at + (BAND + subband) * grid.layer)
            store(flat, at + (REFINED + subband) * grid.layer, decoded + move)


@lean_kernel
def refine_by_network(
    flat: Flat,
    grid: Grid,
    own: Own,
    scale: Form,
    centre: Form,
    inputs: Inputs,
    network: Network,
    facts: Flat,
    places: Offsets,
    work: NDArray[np.int16],
) -> None:
    layer = grid.layer
    for row in range(grid.origin, grid.origin + grid.rows * grid.stride, grid.stride):
        for at in range(row, row + grid.columns, LANES):
            store(flat, at + own.scale, sum_magnitudes(flat, scale, at, 0))
            store(flat, at + own.centre, sum_values(flat, centre, at, 0))
            store(flat, at + own.status, splat(0))
            for subband in range(3):
                decoded = load(flat, at + (BAND + subband) * layer)
                store(flat, at + (REFINED + subband) * layer, decoded)
        count = 0
        for at in range(row, row + grid.columns):
            places[count] = at
            count += flat[at + own.scale] >= FAINT
        for first in range(0, count, BATCH):
            some = min(BATCH, count - first)
            write_inputs(flat, own, inputs, facts, places, first, some, work)
            outputs = evaluate(network, work, some)
            for sample in range(some):
                at = places[first + sample]
                unit = norm_and_flip(flat, at, own)[1] * np.float32(OUTPUT_UNIT / ONE)
                for subband in range(3):
                    move = unit * np.float32(work[outputs + sample * WIDEST + subband])
                    flat[at + (REFINED + subband) * layer] += min(max(move, -1), 1)
