"""The second layer, which spends a budget: a quadtree of small systems of order (2, 2).

A tile's four maps halve it onto its quarters. Their probabilities match its mass and its moments
mu10, mu01 and mu11; equal probabilities give a flat tile, which may have any size.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, Cells, code_flag, code_signed, new_cells
from fwcode.entropy.range_coder import Coder, is_decoding

Singles = NDArray[np.float32]
FLAT, SHAPED, SPLIT = range(3)
SHAPED_LEVELS = 3  # larger tiles are too rough inside to pay
PEDESTAL = 512.0  # added to the samples, so that their mass is positive
FINEST_MEAN = 6  # the step of a tile's mean halves with each level up to this one
_LEVELS = 8  # with contexts of their own
_INTEGER_CONTEXTS = 4 * _LEVELS
_LARGEST_MEAN = 1 << 30
_ROUNDING = 0.4


class TilePlan(NamedTuple):
    """The encoder's choices for every node, level after level from the pixels up."""

    starts: NDArray[np.int64]
    kinds: NDArray[np.uint8]
    means: Singles
    shapes: Singles
    """Of the nodes from level 1 on: the amplitudes across, down and diagonal."""


NO_PLAN = TilePlan(
    np.zeros(64, np.int64),
    np.zeros(0, np.uint8),
    np.zeros(0, np.float32),
    np.zeros((0, 3), np.float32),
)


def top_level(shape: tuple[int, ...]) -> int:
    return (max(shape) - 1).bit_length()


def code_tiles(
    coder: Coder, shape: tuple[int, ...], step: float, plan: TilePlan = NO_PLAN, doublings: int = 0
) -> Singles:
    """Write `plan`; or, with a decoder, draw the plane at `2**doublings` times its size."""
    height, width = shape
    size = (height << doublings, width << doublings) if plan is NO_PLAN else (0, 0)
    plane, cells = np.zeros(size, np.float32), new_cells(_INTEGER_CONTEXTS * INTEGER_CELLS + 64)
    _traverse(coder, cells, height, width, top_level(shape), step, plan, doublings, plane)
    return plane


@kernel
def _traverse(
    coder: Coder,
    cells: Cells,
    height: int,
    width: int,
    top: int,
    step: float,
    plan: TilePlan,
    doublings: int,
    plane: Singles,
) -> None:
    """Depth first, so that the tiles above and to the left are always known."""
    encoding, flags = not is_decoding(coder), _INTEGER_CONTEXTS * INTEGER_CELLS
    above, beside = np.zeros(width, np.int64), np.zeros(height, np.int64)  # the latest means
    stack, depth = np.zeros((3 * top + 1, 3), np.int64), 1
    stack[0, 0] = top
    amplitudes, weights = np.zeros(3), np.ones(4)
    while depth:
        depth -= 1
        level, y, x = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        side, context = 1 << level, min(level, _LEVELS - 1)
        bottom, right = min(y + side, height), min(x + side, width)
        node = plan.starts[level] + (y >> level) * ((width + side - 1) >> level) + (x >> level)
        kind = plan.kinds[node] if encoding else FLAT
        if level and code_flag(coder, cells, flags + context, kind == SPLIT):
            for quarter in range(3, -1, -1):
                row, column = y + (quarter >> 1) * side // 2, x + (quarter & 1) * side // 2
                if row < height and column < width:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = level - 1, row, column
                    depth += 1
            continue

        total, count = 0, (right - x) * (y > 0) + (bottom - y) * (x > 0)
        for column in range(x, right if y else x):
            total += above[column]
        for row in range(y, bottom if x else y):
            total += beside[row]
        unit, stride = step / (1 << FINEST_MEAN), 1 << max(FINEST_MEAN - level, 0)
        mean = (total + count // 2) // count if count else 0
        change = _quantise((plan.means[node] / unit - mean) / stride) if encoding else 0
        mean += stride * code_signed(coder, cells, context * INTEGER_CELLS, change)
        mean = min(max(mean, -_LARGEST_MEAN), _LARGEST_MEAN)
        for column in range(x, right):
            above[column] = mean
        for row in range(y, bottom):
            beside[row] = mean

        is_shaped = 0 < level <= SHAPED_LEVELS and bottom - y == right - x == side
        if is_shaped:
            is_shaped = code_flag(coder, cells, flags + _LEVELS + level, kind == SHAPED) != 0
        for part in range(3 if is_shaped else 0):
            fine = step / (side + side * (level > 1) / 2)
            index = _quantise(plan.shapes[node - plan.starts[1], part] / fine) if encoding else 0
            first = ((1 + part) * _LEVELS + level) * INTEGER_CELLS
            amplitudes[part] = fine * code_signed(coder, cells, first, index)
        if not encoding:
            mass = max(mean * unit + PEDESTAL, 1.0)
            if is_shaped:
                _quarter_weights(amplitudes, mass, weights)
            digits = (level + doublings) * is_shaped
            for row in range(y << doublings, bottom << doublings):
                for column in range(x << doublings, right << doublings):
                    value = mass
                    for digit in range(digits):
                        value *= weights[(row >> digit & 1) * 2 + (column >> digit & 1)]
                    plane[row, column] = value - PEDESTAL


@inline
def _quantise(value: float) -> int:
    size = int(min(abs(value), _LARGEST_MEAN) + _ROUNDING)
    return size if value > 0 else -size


@inline
def _quarter_weights(
    amplitudes: NDArray[np.float64], mass: float, out: NDArray[np.float64]
) -> None:
    """Four times each map's probability: never negative, and with a sum of 4, whatever is read."""
    total = 0.0
    for quarter in range(4):
        across, down = 2 * (quarter & 1) - 1, (quarter & 2) - 1
        tilt = across * amplitudes[0] + down * amplitudes[1] + across * down * amplitudes[2]
        out[quarter] = max(mass + tilt, 0.0)
        total += out[quarter]
    for quarter in range(4):
        out[quarter] *= 4 / total
