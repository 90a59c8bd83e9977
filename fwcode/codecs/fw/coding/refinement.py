"""Once a plane of a tile is decoded, moves each coefficient to its expected value."""

import numpy as np

from fwcode.codecs.fw.coding.forms import LinearForm, sum_magnitudes, sum_values
from fwcode.codecs.fw.coding.networks import (
    FOR_PLAIN,
    FOR_SEARCHED,
    NetworkRoom,
    flip_at,
    run_network,
)
from fwcode.codecs.fw.coding.predictor import Predictor
from fwcode.codecs.fw.coding.regions import Regions
from fwcode.codecs.fw.coding.segments import Row, region_at
from fwcode.codecs.fw.coding.workspace import WorkspaceGrid
from fwcode.codecs.fw.models.description import PLAIN
from fwcode.codecs.fw.models.layers import BAND, REFINED, SKIPPED, SUBBANDS
from fwcode.core.arrays import Floats, Offsets
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import LANES, clamp, load, splat, store
from fwcode.entropy.network import BATCH, ONE, WIDEST
from fwcode.fractal.self_prediction import ParentPool, Regression, measure_parents, predict, regress

OUTPUT_UNIT = 0.125
"""A network's output of one moves a coefficient by this many steps."""
_LEAST_SCALE = np.float64(0.04)  # a network leaves alone a place whose scale is below this
_LARGEST_LINEAR_MOVE, _LARGEST_MOVE = 0.5, np.float32(1)
_BANDS = len(SUBBANDS)


@inline
def _row(grid: WorkspaceGrid, y: int) -> Row:
    return Row(y, grid.origin + y * grid.stride, grid.columns, grid.stride)


@lean_kernel
def search_tile(
    layers: Floats,
    grid: WorkspaceGrid,
    pool: ParentPool,
    regions: Regions,
    places: Offsets,
    scratch: Floats,
) -> None:
    """A pool's estimates of all three subbands outside PLAIN regions, from every side's taps."""
    last = _row(grid, grid.rows - 1).start + grid.columns
    measure_parents(layers, pool, grid.origin + pool.window[0], last)
    for y in range(grid.rows):
        row, count = _row(grid, y), 0
        for at in range(row.start, row.start + row.columns):
            places[count] = at
            count += int(region_at(regions, row, at) != PLAIN)
        predict(layers, pool, places[:count], np.int64(0), scratch)


@lean_kernel
def regress_tile(layers: Floats, grid: WorkspaceGrid, regression: Regression) -> None:
    """A regression's estimates of all three subbands, everywhere."""
    for y in range(grid.rows):
        start = _row(grid, y).start
        for at in range(start, start + grid.columns, LANES):
            regress(layers, regression, at, 0)


@lean_kernel
def refine_linearly(
    layers: Floats, grid: WorkspaceGrid, subband: int, scale: LinearForm, centre: LinearForm
) -> None:
    """One subband of REFINED. Neighbours say less where the scale is large beside the step."""
    for y in range(grid.rows):
        start = _row(grid, y).start
        for at in range(start, start + grid.columns, LANES):
            scales = sum_magnitudes(layers, scale, at, PLAIN, 0)
            move = sum_values(layers, centre, at, PLAIN, 0) / (splat(1) + scales * scales)
            move = clamp(move, -_LARGEST_LINEAR_MOVE, _LARGEST_LINEAR_MOVE)
            decoded = load(layers, at + (BAND + subband) * grid.layer)
            store(layers, at + (REFINED + subband) * grid.layer, decoded + move)


@lean_kernel
def refine_by_network(
    layers: Floats,
    grid: WorkspaceGrid,
    predictor: Predictor,
    regions: Regions,
    outputs: int,
    places: Offsets,
    room: NetworkRoom,
) -> None:
    """The first `outputs` layers of REFINED: the three subbands, and then the change of LOW."""
    to, inputs, tiers = predictor.to, predictor.networks.inputs, predictor.networks.tiers
    for y in range(grid.rows):
        row = _row(grid, y)
        _start_row(layers, grid, predictor, row, outputs)
        for tier in (FOR_SEARCHED, FOR_PLAIN):
            count = 0
            for at in range(row.start, row.start + row.columns):
                in_tier = (region_at(regions, row, at) == PLAIN) == (tier == FOR_PLAIN)
                places[count] = at
                count += int(in_tier and layers[at + to.scale] >= _LEAST_SCALE)
            for first in range(0, count, BATCH):
                batch = places[first : min(first + BATCH, count)]
                start = run_network(layers, to, inputs, tiers[tier], tier, batch, room)
                for sample, at in enumerate(batch):
                    unit = flip_at(layers, at, to) * np.float32(OUTPUT_UNIT / ONE)
                    for output in range(outputs):
                        move = unit * np.float32(room.work[start + sample * WIDEST + output])
                        move = min(max(move, -_LARGEST_MOVE), _LARGEST_MOVE)
                        layers[at + (REFINED + output) * grid.layer] += move


@inline
def _start_row(
    layers: Floats, grid: WorkspaceGrid, predictor: Predictor, row: Row, outputs: int
) -> None:
    """What the network's inputs are made from, and REFINED before any move."""
    to = predictor.to
    for at in range(row.start, row.start + row.columns, LANES):
        store(layers, at + to.scale, sum_magnitudes(layers, predictor.scale, at, PLAIN, 0))
        store(layers, at + to.centre, sum_values(layers, predictor.centre, at, PLAIN, 0))
        store(layers, at + to.status, splat(SKIPPED))
        for output in range(outputs):
            decoded = splat(0)
            if output < _BANDS:
                decoded = load(layers, at + (BAND + output) * grid.layer)
            store(layers, at + (REFINED + output) * grid.layer, decoded)
