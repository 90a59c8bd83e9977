"""A sample's density: a mixture of eight Student-t distributions around the collage's value.

A small network gives the components' shares, centres and widths, one component in each vector
lane. Drawn and photographic blocks have a network each. The hidden layers are fixed 16-bit
integers; the output layer goes on learning as the tile is coded.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.canvas import DRAWN, Canvas
from fwcode.codecs.pixel.model.collage import Sample
from fwcode.codecs.pixel.model.examples import Examples, next_row
from fwcode.codecs.pixel.model.surroundings import (
    INPUTS,
    UNIT,
    Surroundings,
    gather_inputs,
    new_surroundings,
    record,
)
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import (
    INTEGER_LANES,
    LANES,
    Vector,
    add_pair_products,
    clamp,
    load,
    splat,
    square_root,
    store,
    store_shifted,
    total,
)
from fwcode.core.simd.alignment import aligned_copy, aligned_zeros

FIRST_HIDDEN, LAST_HIDDEN, OUTPUTS = 128, 32, 3 * LANES
WEIGHT_BITS = 12
LARGEST_OUTPUT = 200.0
EXAMPLE_WIDTH = INPUTS + 3  # and then the two edges of the sample's bin, and its block's kind
_UNBOUNDED = 1e9  # a channel's first and last bins take the tails
_LEARNING_RATE = 0.0005
_LEAST_MASS, _LEAST_SQUARED_COSINE = 1e-5, 1e-6
_LANE_INDICES = np.arange(LANES, dtype=np.float32)
# Vectors of `mixture`.
_SHARES, _CENTRES, _SHARPNESS, _SHARE_SLOPES, _SHARPNESS_SLOPES = range(0, 5 * LANES, LANES)


@by_reference
class DensityWeights(NamedTuple):
    """Each has a row for each kind of block.

    A row of hidden weights is (two vectors of outputs, pair of inputs, output, input of the pair).
    """

    first: NDArray[np.int16]
    first_biases: NDArray[np.int32]
    second: NDArray[np.int16]
    second_biases: NDArray[np.int32]
    last: NDArray[np.float32]
    """(input, output), with the biases as a last input. A tile has a copy for each channel."""


@by_reference
class Density(NamedTuple):
    weights: DensityWeights
    around: Surroundings
    first_hidden: NDArray[np.int16]
    last_hidden: NDArray[np.int16]
    mixture: NDArray[np.float32]
    """In units of the sample's scale, from the collage's value."""
    examples: Examples


def new_density(canvas: Canvas, weights: DensityWeights, examples: Examples) -> Density:
    own: tuple[Any, ...] = weights._replace(last=np.tile(weights.last, canvas.channels))
    return Density(
        DensityWeights(*map(aligned_copy, own)),
        new_surroundings(canvas),
        aligned_zeros(FIRST_HIDDEN, np.int16),
        np.full(LAST_HIDDEN + 1, UNIT, np.int16),
        aligned_zeros(5 * LANES, np.float32),
        examples,
    )


@inline
def _hidden_layer(
    inputs: NDArray[np.int16],
    weights: NDArray[np.int16],
    biases: NDArray[np.int32],
    outputs: NDArray[np.int16],
    shape: tuple[int, int],
) -> None:
    """A layer of rectified units, of shape (inputs, outputs), two vectors of outputs at a time."""
    count, width = shape
    for first in range(0, width, 2 * INTEGER_LANES):
        lower, upper = load(biases, first), load(biases, first + INTEGER_LANES)
        for pair in range(0, count, 2):
            at = first * count + pair * 2 * INTEGER_LANES
            lower = add_pair_products(lower, inputs, pair, weights, at)
            upper = add_pair_products(upper, inputs, pair, weights, at + 2 * INTEGER_LANES)
        store_shifted(outputs, first, lower, WEIGHT_BITS, 0)
        store_shifted(outputs, first + INTEGER_LANES, upper, WEIGHT_BITS, 0)


@inline
def _positive(output: Vector) -> tuple[Vector, Vector]:
    """exp(asinh(output)), which needs no library function, and the slope of its logarithm."""
    output = clamp(output, -LARGEST_OUTPUT, LARGEST_OUTPUT)
    root = square_root(output * output + splat(1.0))
    return output + root, splat(1.0) / root


@lean_kernel
def estimate(density: Density, canvas: Canvas, sample: Sample, step: float, kind: int) -> None:
    """Set `mixture` for a sample whose bins are `step` wide, in a block of this kind."""
    gather_inputs(density.around, canvas, sample, step, kind == DRAWN)
    weights, inputs = density.weights, density.around.inputs
    middle, hidden = density.first_hidden, density.last_hidden
    first_shape, second_shape = (INPUTS, FIRST_HIDDEN), (FIRST_HIDDEN, LAST_HIDDEN)
    _hidden_layer(inputs, weights.first[kind], weights.first_biases[kind], middle, first_shape)
    _hidden_layer(middle, weights.second[kind], weights.second_biases[kind], hidden, second_shape)
    shares, centres, sharpness = splat(0.0), splat(0.0), splat(0.0)
    layer = weights.last[kind]
    for unit in range(LAST_HIDDEN + 1):
        at, activation = (sample.channel * (LAST_HIDDEN + 1) + unit) * OUTPUTS, splat(hidden[unit])
        shares += activation * load(layer, at)
        centres += activation * load(layer, at + LANES)
        sharpness += activation * load(layer, at + 2 * LANES)
    unit = splat(1 / UNIT)
    set_mixture(density, shares * unit, centres * unit, sharpness * unit)


@inline
def set_mixture(density: Density, shares: Vector, centres: Vector, sharpness: Vector) -> None:
    """From a network's outputs."""
    shares, share_slopes = _positive(shares)
    sharpness, sharpness_slopes = _positive(sharpness)
    shares *= shares
    mixture = density.mixture
    store(mixture, _SHARES, shares / splat(total(shares)))
    store(mixture, _CENTRES, clamp(centres, -LARGEST_OUTPUT, LARGEST_OUTPUT))
    store(mixture, _SHARPNESS, sharpness)
    store(mixture, _SHARE_SLOPES, share_slopes + share_slopes)
    store(mixture, _SHARPNESS_SLOPES, sharpness_slopes)


@inline
def scale_of(density: Density, sample: Sample) -> float:
    return np.float64(density.around.scales[sample.channel])


@inline
def mean_of(density: Density, sample: Sample) -> float:
    mean = total(load(density.mixture, _SHARES) * load(density.mixture, _CENTRES))
    return sample.prediction + mean * scale_of(density, sample)


@inline
def spread_of(density: Density) -> float:
    """The components' mean width, in units of the scale."""
    return total(load(density.mixture, _SHARES) / load(density.mixture, _SHARPNESS))


@inline
def _standardised(density: Density, edge: float) -> tuple[Vector, Vector]:
    """The sine and cosine of atan(z), where z is an edge as each component sees it."""
    distance = (splat(edge) - load(density.mixture, _CENTRES)) * load(density.mixture, _SHARPNESS)
    cosine = splat(1.0) / square_root(distance * distance + splat(1.0))
    return distance * cosine, cosine


@inline
def _student(sine: Vector) -> Vector:
    """The distribution function of Student's t with four degrees of freedom, less a half."""
    return sine * (splat(0.75) - splat(0.25) * sine * sine)


@inline
def mass_below(density: Density, sample: Sample, edge: float) -> float:
    """The probability that the sample lies under `edge`."""
    sine, _ = _standardised(density, (edge - sample.prediction) / scale_of(density, sample))
    return 0.5 + total(load(density.mixture, _SHARES) * _student(sine))


@inline
def masses_below(density: Density, sample: Sample, first_edge: float) -> Vector:
    """`mass_below` for eight edges that are 1 apart."""
    mixture, masses = density.mixture, splat(0.5)
    edges = splat(first_edge - sample.prediction) + load(_LANE_INDICES, 0)
    edges *= splat(1.0 / scale_of(density, sample))
    for component in range(LANES):
        distance = edges - splat(mixture[_CENTRES + component])
        distance *= splat(mixture[_SHARPNESS + component])
        sine = distance / square_root(distance * distance + splat(1.0))
        masses += splat(mixture[_SHARES + component]) * _student(sine)
    return masses


@inline
def _fourth_power(cosine: Vector) -> Vector:
    square = clamp(cosine * cosine, _LEAST_SQUARED_COSINE, 1.0)  # or it would be subnormal
    return square * square


@inline
def bin_edges(
    density: Density, canvas: Canvas, sample: Sample, step: float, value: int
) -> tuple[float, float]:
    """Those of a value's bin, in the units of `mixture`."""
    residual, scale = value - sample.prediction, scale_of(density, sample)
    low = (residual - 0.5 * step) / scale if value > 0 else -_UNBOUNDED
    high = (residual + 0.5 * step) / scale if value < canvas.highest[sample.channel] else _UNBOUNDED
    return low, high


@inline
def likelihood_slopes(density: Density, low: float, high: float) -> tuple[Vector, Vector, Vector]:
    """Of a bin's log likelihood, by the outputs that `set_mixture` took; clipped to 1."""
    mixture = density.mixture
    low_sine, low_cosine = _standardised(density, low)
    high_sine, high_cosine = _standardised(density, high)
    masses, shares = _student(high_sine) - _student(low_sine), load(mixture, _SHARES)
    mass = max(np.float64(total(shares * masses)), _LEAST_MASS)
    shares *= splat(1.0 / mass)
    by_share = shares * (masses - splat(mass)) * load(mixture, _SHARE_SLOPES)
    # A component's density is 3/4 of the cosine to the fifth.
    shares *= splat(0.75)
    low_fourth, high_fourth = _fourth_power(low_cosine), _fourth_power(high_cosine)
    by_centre = shares * (low_fourth * low_cosine - high_fourth * high_cosine)
    by_centre *= load(mixture, _SHARPNESS)
    by_sharpness = shares * (high_fourth * high_sine - low_fourth * low_sine)
    by_sharpness *= load(mixture, _SHARPNESS_SLOPES)
    return clamp(by_share, -1.0, 1.0), clamp(by_centre, -1.0, 1.0), clamp(by_sharpness, -1.0, 1.0)


@inline
def _adapt(
    density: Density, layer: NDArray[np.float32], channel: int, low: float, high: float
) -> None:
    """One step of an output layer up the log likelihood of the bin from `low` to `high`."""
    by_share, by_centre, by_sharpness = likelihood_slopes(density, low, high)
    gain = splat(_LEARNING_RATE / UNIT)
    by_share, by_centre, by_sharpness = by_share * gain, by_centre * gain, by_sharpness * gain
    for unit in range(LAST_HIDDEN + 1):
        at = (channel * (LAST_HIDDEN + 1) + unit) * OUTPUTS
        activation = splat(density.last_hidden[unit])
        store(layer, at, load(layer, at) + activation * by_share)
        store(layer, at + LANES, load(layer, at + LANES) + activation * by_centre)
        store(layer, at + 2 * LANES, load(layer, at + 2 * LANES) + activation * by_sharpness)


@lean_kernel
def observe(
    density: Density, canvas: Canvas, sample: Sample, step: float, kind: int, value: int
) -> None:
    """Learn from the value that followed the last `estimate`."""
    low, high = bin_edges(density, canvas, sample, step, value)
    _adapt(density, density.weights.last[kind], sample.channel, low, high)
    record(density.around, canvas, sample, value)
    kept = next_row(density.examples)
    if kept >= 0:
        example = density.examples.table[kept]
        for index in range(INPUTS):
            example[index] = density.around.inputs[index] / UNIT
        example[-3], example[-2], example[-1] = low, high, kind
