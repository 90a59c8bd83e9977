"""Codes a photographic sample by both collages and the network that learns.

The network sees all that model 0's does, and then how its own estimates fared nearby.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fwcode.codecs.pixel.learning.network import (
    FIRST_OUTPUT,
    WIDTHS,
    Learning,
    evaluate,
    learn,
    new_learning,
    next_sample,
)
from fwcode.codecs.pixel.learning.wide_collage import (
    WideCollage,
    keep_terms,
    new_wide_collage,
    predict_widely,
)
from fwcode.codecs.pixel.model.canvas import (
    BLOCK,
    HERE,
    NEIGHBOURS,
    PLANES_PER_CHANNEL,
    SAMPLES,
    Canvas,
    Pixel,
    Tap,
    first_tap,
    plane_row,
    tap_offsets,
)
from fwcode.codecs.pixel.model.collage import Sample, predict
from fwcode.codecs.pixel.model.density import (
    bin_edges,
    likelihood_slopes,
    mean_of,
    scale_of,
    set_mixture,
    spread_of,
)
from fwcode.codecs.pixel.model.examples import Examples, new_examples, next_row
from fwcode.codecs.pixel.model.photographic import Choice, code_photographic_sample
from fwcode.codecs.pixel.model.surroundings import INPUTS, UNIT, compressed, gather_inputs, record
from fwcode.codecs.pixel.model.tile import FOLDER, TileModel
from fwcode.core.arrays import Floats, Offsets
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import LANES, gather, load, splat, store
from fwcode.entropy.range_coder import Coder

WEIGHTS_FILE = FOLDER / "learning.npz"
NETWORKS = 3
"""That ship: one for each channel. A fourth channel starts from the third's."""
ALL_INPUTS = int(WIDTHS[0])
EXAMPLE_WIDTH = ALL_INPUTS + 3  # and then the two edges of the sample's bin, and its channel
# The learner's own planes, laid out as the canvas's: the sample less the density's mean; the wide
# collage less the local one; the density's spread.
_ERRORS, _DISAGREEMENTS, _SPREADS = range(PLANES_PER_CHANNEL)
_TAP_COUNT = 6 * LANES
_OWN, _BEFORE, _TWO_BEFORE, _DISAGREEMENT_TAPS, _SPREAD_TAPS, _SAMPLE_TAPS = range(
    0, _TAP_COUNT, LANES
)
_DISAGREEMENT_GAIN = 3.0


@by_reference
class Learner(NamedTuple):
    collage: WideCollage
    network: Learning
    planes: Floats
    taps: Offsets
    examples: Examples


@cache
def shipped_networks() -> Floats:
    with np.load(WEIGHTS_FILE) as stored:
        return stored["weights"].astype(np.float32)


def new_learner(canvas: Canvas, networks: Floats, examples: Examples | None = None) -> Learner:
    channels = range(canvas.channels)
    return Learner(
        new_wide_collage(canvas),
        new_learning(networks[np.minimum(channels, NETWORKS - 1)]),
        np.zeros_like(canvas.planes),
        tap_offsets(canvas, [_taps_of(channel, canvas.channels) for channel in channels]),
        examples or new_examples(EXAMPLE_WIDTH),
    )


def _taps_of(channel: int, channels: int) -> list[Tap]:
    before, two_before = (channel - 1) % channels, (channel - 2) % channels
    near, with_here = NEIGHBOURS[:LANES], [HERE, *NEIGHBOURS[: LANES - 1]]
    groups = (
        (channel, _ERRORS, near),
        (before, _ERRORS, with_here),
        (two_before, _ERRORS, with_here),
        (channel, _DISAGREEMENTS, with_here[:6]),
        (before, _DISAGREEMENTS, [HERE]),
        (two_before, _DISAGREEMENTS, [HERE]),
        (channel, _SPREADS, near[:4]),
        (before, _SPREADS, with_here[:3]),
        (two_before, _SPREADS, [HERE]),
        (two_before, SAMPLES, near),
    )
    return [(source, plane, place) for source, plane, places in groups for place in places]


@inline
def forget_row(learner: Learner, canvas: Canvas, row: int) -> None:
    """Before a row is coded, since the planes keep only a few."""
    for channel in range(canvas.channels):
        for plane in range(PLANES_PER_CHANNEL):
            first = plane_row(canvas, channel, plane, row)
            for column in range(canvas.width):
                learner.planes[np.uint64(first + column)] = 0


@lean_kernel
def _gather_more_inputs(learner: Learner, tile: TileModel, sample: Sample, inputs: Floats) -> None:
    canvas, around, (row, column, channel, prediction, _) = tile.canvas, tile.density.around, sample
    planes, taps, first = learner.planes, learner.taps, first_tap(canvas, row, channel, _TAP_COUNT)
    for index in range(INPUTS):
        inputs[index] = np.float32(around.inputs[index]) * np.float32(1 / UNIT)
    before, two_before = (channel - 1) % canvas.channels, (channel - 2) % canvas.channels
    own_scale = around.scales[channel]
    for start, scale in (
        (_OWN, own_scale),
        (_BEFORE, around.scales[before]),
        (_TWO_BEFORE, around.scales[two_before]),
        (_DISAGREEMENT_TAPS, own_scale / np.float32(_DISAGREEMENT_GAIN)),
        (_SPREAD_TAPS, own_scale),
    ):
        values = gather(planes, column, taps, first + start) / splat(scale)
        store(inputs, INPUTS + start, compressed(values))
    latest = plane_row(canvas, two_before, SAMPLES, row) + column - int(two_before >= channel)
    samples = gather(canvas.planes, column, taps, first + _SAMPLE_TAPS)
    samples -= splat(canvas.planes[latest])
    store(inputs, INPUTS + _SAMPLE_TAPS, compressed(samples / splat(own_scale)))
    # An image that was once a JPEG has blocks, and a sensor's mosaic has pairs.
    rest, highest = inputs[INPUTS + _TAP_COUNT :], canvas.highest[channel]
    rest[0], rest[1] = (row & 1) - 0.5, (column & 1) - 0.5
    rest[2], rest[3] = row % BLOCK == 0, column % BLOCK == 0
    rest[4], rest[5] = row % BLOCK == BLOCK - 1, column % BLOCK == BLOCK - 1
    rest[6] = 2 * prediction / highest - 1


@lean_kernel
def code_by_learning(
    coder: Coder, learner: Learner, tile: TileModel, pixel: Pixel, channel: int, choice: Choice
) -> int:
    """Code one sample exactly, learn from it, and return it."""
    canvas, density, network, (row, column, _) = tile.canvas, tile.density, learner.network, pixel
    local = predict(tile.collage, canvas, pixel, channel)
    wide = predict_widely(learner.collage, canvas, row, column, channel)
    sample = Sample(row, column, channel, 0.5 * (local.prediction + wide), local.steady_prediction)
    own = plane_row(canvas, channel, _DISAGREEMENTS, row) + column
    learner.planes[own] = wide - local.prediction

    first = next_sample(network, channel)
    units, slopes = network.units[channel, first:], network.slopes[channel, first + FIRST_OUTPUT :]
    gather_inputs(density.around, canvas, sample, 1.0, False)
    _gather_more_inputs(learner, tile, sample, units)
    evaluate(network, channel)
    outputs = units[FIRST_OUTPUT:]
    set_mixture(density, load(outputs, 0), load(outputs, LANES), load(outputs, 2 * LANES))
    value = code_photographic_sample(coder, density, tile.hues, canvas, sample, choice)

    low, high = bin_edges(density, canvas, sample, 1.0, value)
    by_share, by_centre, by_sharpness = likelihood_slopes(density, low, high)
    store(slopes, 0, by_share)
    store(slopes, LANES, by_centre)
    store(slopes, 2 * LANES, by_sharpness)
    learn(network, channel)
    record(density.around, canvas, sample, value)
    keep_terms(learner.collage, canvas, row, column, channel, value)
    planes, spread = learner.planes, spread_of(density) * scale_of(density, sample)
    planes[plane_row(canvas, channel, _ERRORS, row) + column] = value - mean_of(density, sample)
    planes[plane_row(canvas, channel, _SPREADS, row) + column] = spread
    kept = next_row(learner.examples)
    if kept >= 0:
        example = learner.examples.table[kept]
        for index in range(ALL_INPUTS):
            example[index] = units[index]
        example[-3], example[-2], example[-1] = low, high, channel
    return value
