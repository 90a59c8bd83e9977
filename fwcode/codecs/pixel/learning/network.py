"""A multilayer perceptron for each channel, all of whose weights learn as the tile is coded.

The last unit of every layer but the output is a constant 1, whose weights are the biases.
"""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.pixel.learning.products import Strided, sum_rows
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import LANES, clamp, load, splat, square_root, store
from fwcode.core.simd.alignment import aligned_copy, aligned_zeros

WIDTHS = np.array([128, 192, 64, 32])
LAYERS = len(WIDTHS) - 1
_FIRST_UNITS = np.cumsum([0, *WIDTHS])
_FIRST_WEIGHTS = np.cumsum([0, *(WIDTHS[:-1] * WIDTHS[1:])])
UNITS, FIRST_OUTPUT, WEIGHTS = int(_FIRST_UNITS[-1]), int(_FIRST_UNITS[-2]), int(_FIRST_WEIGHTS[-1])
_LARGEST_UNIT = 1e3
BATCH = 32
_FIRST_RATE, _LAST_RATE, _HALF_WAY, _WARM_UP = 3.5e-4, 1.1e-4, 1500, 10  # the last two in steps
_POWER_PACE, _POWER_FLOOR = 0.001, 0.003


@by_reference
class Learning(NamedTuple):
    """Each array has a row for each channel."""

    weights: Floats  # by layer, input and output
    transposed: Floats  # the same by layer, output and input
    powers: Floats  # a running mean of each weight's squared gradient
    units: Floats  # of each sample in the batch
    slopes: Floats  # the same: of the log likelihood
    seen: Integers  # samples
    gradient: Floats  # scratch
    listed: Integers  # scratch


def new_learning(weights: Floats) -> Learning:
    """From a row of `WEIGHTS` for each channel."""
    channels = len(weights)

    def rows(width: int) -> Floats:
        return aligned_zeros(channels * width, np.float32).reshape(channels, width)

    return Learning(
        aligned_copy(weights),
        rows(WEIGHTS),
        rows(WEIGHTS),
        rows(BATCH * UNITS),
        rows(BATCH * UNITS),
        np.zeros(channels, np.int64),
        aligned_zeros(WIDTHS.max(), np.float32),
        np.zeros(max(WIDTHS.max(), BATCH) + 1, np.int64),
    )


@inline
def next_sample(learning: Learning, channel: int) -> int:
    """Where the units of a channel's next sample start, in its row of `units` and of `slopes`."""
    return learning.seen[channel] % BATCH * UNITS


@lean_kernel
def evaluate(learning: Learning, channel: int) -> None:
    """From the next sample's inputs to its outputs."""
    units, weights = learning.units[channel], learning.weights[channel]
    first = next_sample(learning, channel)
    for layer in range(LAYERS):
        count, width = WIDTHS[layer], WIDTHS[layer + 1]
        units[first + count - 1] = 1
        out = units[first + count : first + count + width]
        matrix = Strided(_FIRST_WEIGHTS[layer], width)
        sum_rows(units, Strided(first, 1), weights, matrix, count, out, learning.listed)
        least = 0.0 if layer + 1 < LAYERS else -_LARGEST_UNIT
        for at in range(0, width, LANES):
            store(out, at, clamp(load(out, at), least, _LARGEST_UNIT))
        first += count


@lean_kernel
def learn(learning: Learning, channel: int) -> None:
    """Take the slopes at the sample's outputs back through the layers; after a batch, step."""
    units, slopes = learning.units[channel], learning.slopes[channel]
    transposed, first = learning.transposed[channel], next_sample(learning, channel)
    if first == 0:
        _transpose(learning.weights[channel], transposed)
    for layer in range(LAYERS - 1, 0, -1):
        start, width = first + _FIRST_UNITS[layer], WIDTHS[layer]
        out, matrix = slopes[start : start + width], Strided(_FIRST_WEIGHTS[layer], width)
        later = Strided(start + width, 1)
        sum_rows(slopes, later, transposed, matrix, WIDTHS[layer + 1], out, learning.listed)
        own = units[start : start + width]
        for unit in range(width):
            out[unit] *= np.float32(own[unit] > 0)
        out[width - 1] = 0
    learning.seen[channel] += 1
    if next_sample(learning, channel) == 0:
        _step(learning, channel)


@inline
def _transpose(weights: Floats, transposed: Floats) -> None:
    """No slope goes back through the first layer."""
    for layer in range(1, LAYERS):
        count, width, first = WIDTHS[layer], WIDTHS[layer + 1], _FIRST_WEIGHTS[layer]
        for unit in range(count):
            for out in range(width):
                weight = weights[np.uint64(first + unit * width + out)]
                transposed[np.uint64(first + out * count + unit)] = weight


@inline
def _step(learning: Learning, channel: int) -> None:
    """By RMSProp, at a rate that falls as the image becomes known."""
    units, slopes = learning.units[channel], learning.slopes[channel]
    weights, powers = learning.weights[channel], learning.powers[channel]
    steps = learning.seen[channel] // BATCH
    falling = _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * _HALF_WAY / (_HALF_WAY + steps)
    rate, pace = splat(falling * min(steps / _WARM_UP, 1.0)), splat(max(1 / steps, _POWER_PACE))
    for layer in range(LAYERS):
        width = WIDTHS[layer + 1]
        gradient, later = learning.gradient[:width], Strided(_FIRST_UNITS[layer + 1], UNITS)
        for unit in range(WIDTHS[layer]):
            own = Strided(_FIRST_UNITS[layer] + unit, UNITS)
            sum_rows(units, own, slopes, later, BATCH, gradient, learning.listed)
            for out in range(0, width, LANES):
                at, slope = _FIRST_WEIGHTS[layer] + unit * width + out, load(gradient, out)
                power = load(powers, at)
                power += pace * (slope * slope + splat(_POWER_FLOOR) - power)
                store(powers, at, power)
                store(weights, at, load(weights, at) + rate * slope / square_root(power))
