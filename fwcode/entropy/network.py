"""A multilayer perceptron in 16-bit fixed point, so that every CPU predicts the same bits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import by_reference, lean_kernel
from fwcode.core.simd import INTEGER_LANES, add_pair_products, load, store_shifted

ONE = 256
"""Inputs, activations and outputs are int16 in units of 1 / ONE."""
WIDEST = 272
"""The most units in a layer, and the distance between samples in the work array."""
_GROUP = 6  # samples that `evaluate` runs together: with a tile of outputs, they fill the registers
BATCH = 6 * _GROUP
"""The most samples in one call. Whole groups, since a part of a group is run as a whole one."""
TILE = INTEGER_LANES
"""Every layer has a multiple of this many outputs."""
_HALF = BATCH * WIDEST  # layers read one half of the work array, and write the other
_WEIGHT_BITS = 10
_LARGEST_SHIFT = 14
_LEAST_OUTPUT = -0x7FFF

Layer = tuple[NDArray[np.int16], NDArray[np.int32], int]  # (outputs, inputs) weights, biases, shift


@by_reference
class Network(NamedTuple):
    """Layers of `(weights @ x + biases) >> shift`, with ReLU between them."""

    weights: NDArray[np.int16]  # by layer, tile of outputs, pair of inputs, output, input
    biases: NDArray[np.int32]
    shapes: NDArray[np.int64]  # by layer: inputs, outputs, shift


def quantise_layer(weights: NDArray[Any], biases: NDArray[Any]) -> Layer:
    """The fixed-point layer nearest to a floating-point one."""
    whole_bits = np.ceil(np.log2(np.abs(weights).max() + 1e-9))
    shift = int(np.clip(_WEIGHT_BITS - whole_bits, 1, _LARGEST_SHIFT))
    rounding = 1 << (shift - 1)
    return (
        np.rint(weights * 2.0**shift).astype(np.int16),
        np.rint(biases * ONE * 2.0**shift + rounding).astype(np.int32),
        shift,
    )


def pack_network(layers: Sequence[Layer]) -> Network:
    """Lay out layers for `evaluate`, padding each with idle outputs to a whole tile."""
    weights, biases, shapes = [np.zeros(0, np.int16)], [np.zeros(0, np.int32)], []
    for matrix, offsets, shift in layers:
        idle, inputs = -len(matrix) % TILE, matrix.shape[1]
        tiles = np.pad(matrix, ((0, idle), (0, 0))).reshape(-1, TILE, inputs // 2, 2)
        weights.append(tiles.transpose(0, 2, 1, 3).ravel())
        biases.append(np.pad(offsets, (0, idle)))
        shapes.append((inputs, len(matrix) + idle, shift))
    return Network(
        np.concatenate(weights), np.concatenate(biases), np.array(shapes, np.int64).reshape(-1, 3)
    )


def new_work() -> NDArray[np.int16]:
    """Room for the inputs, activations and outputs of a batch."""
    return np.zeros(2 * _HALF, np.int16)


@lean_kernel
def evaluate(network: Network, work: NDArray[np.int16], count: int) -> int:
    """Run up to `BATCH` samples, the i-th at `work[i * WIDEST]`; gives where the outputs start."""
    weights, biases, shapes = network.weights, network.biases, network.shapes
    source, first_weight, first_bias = 0, 0, 0
    for layer in range(len(shapes)):
        inputs, outputs, shift = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
        low = 0 if layer + 1 < len(shapes) else _LEAST_OUTPUT
        for tile in range(0, outputs, TILE):
            for sample in range(0, count, _GROUP):
                one = two = three = four = five = six = load(biases, first_bias + tile)
                for pair in range(inputs >> 1):
                    at = source + sample * WIDEST + 2 * pair
                    factors = first_weight + tile * inputs + 2 * TILE * pair
                    one = add_pair_products(one, work, at, weights, factors)
                    two = add_pair_products(two, work, at + WIDEST, weights, factors)
                    three = add_pair_products(three, work, at + 2 * WIDEST, weights, factors)
                    four = add_pair_products(four, work, at + 3 * WIDEST, weights, factors)
                    five = add_pair_products(five, work, at + 4 * WIDEST, weights, factors)
                    six = add_pair_products(six, work, at + 5 * WIDEST, weights, factors)
                out = _HALF - source + sample * WIDEST + tile
                store_shifted(work, out, one, shift, low)
                store_shifted(work, out + WIDEST, two, shift, low)
                store_shifted(work, out + 2 * WIDEST, three, shift, low)
                store_shifted(work, out + 3 * WIDEST, four, shift, low)
                store_shifted(work, out + 4 * WIDEST, five, shift, low)
                store_shifted(work, out + 5 * WIDEST, six, shift, low)
        source = _HALF - source
        first_weight += inputs * outputs
        first_bias += outputs
    return source
