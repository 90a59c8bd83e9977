"""Codes by how many steps each decoded sample must move to come within a bound. Few move at all.

Misses come in clusters, and lie where the decoded picture bends, so those are the contexts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import (
    INTEGER_CELLS,
    LONGEST_MEMORY,
    Cells,
    chance_of,
    code_flag,
    code_unsigned,
    learn,
    new_cells,
)
from fwcode.entropy.range_coder import Coder, code_bit

Moves = NDArray[np.int32]
Doubles = NDArray[np.float64]
LARGEST_MOVE = 1 << 30
_MARGIN = 2
_BENDS = 0.125, 0.25, 0.5, 1.0, 2.0
"""In steps. A bend's class is how many of these it exceeds."""
_BEND_CLASSES = len(_BENDS) + 1
_MISS_CELLS = _BEND_CLASSES * 3 * 3 * 2
_SIGN_CELLS = _BEND_CLASSES * 2 * 5 * 3
_FIRST_CHANCE, _FIRST_WEIGHT = 0.05, 2


def code_moves(coder: Coder, decoded: NDArray[Any], step: float, moves: Moves) -> None:
    """Write the moves of (frames, H, W, C) samples; or read them, in place of zeros."""
    frames, height, width, channels = decoded.shape
    misses = new_cells(_MISS_CELLS, _FIRST_CHANCE, _FIRST_WEIGHT)
    cells = np.concatenate([misses, new_cells(_SIGN_CELLS + INTEGER_CELLS)])
    before, current = np.zeros((2, height + _MARGIN, width + 2 * _MARGIN), np.int32)
    for frame, channel in np.ndindex(frames, channels):
        values = np.divide(decoded[frame, ..., channel], step, dtype=np.float64, order="C")
        current[_MARGIN:, _MARGIN:-_MARGIN] = moves[frame, ..., channel]
        _code_slice(coder, cells, values, before, current)
        moves[frame, ..., channel] = current[_MARGIN:, _MARGIN:-_MARGIN]
        before, current = current, before


@inline
def _sign(move: int) -> int:
    return int(move > 0) - int(move < 0)


@lean_kernel
def _code_slice(coder: Coder, cells: Cells, values: Doubles, before: Moves, moves: Moves) -> None:
    """`values` are in steps. The moves have margins of zeros, above and beside."""
    height, width = values.shape
    for y in range(height):
        level, higher, lower = values[y], values[max(y - 1, 0)], values[min(y + 1, height - 1)]
        row, above, two_above = moves[y + _MARGIN], moves[y + _MARGIN - 1], moves[y]
        for x in range(width):
            around = level[max(x - 1, 0)] + level[min(x + 1, width - 1)] + higher[x] + lower[x]
            bend, bend_class = 4 * level[x] - around, 0
            for threshold in _BENDS:
                bend_class += abs(bend) > threshold

            at = x + _MARGIN
            west, north, earlier = row[at - 1], above[at], before[y + _MARGIN, at]
            near = int(west != 0) + int(north != 0)
            far = int(above[at - 1] != 0) + int(above[at + 1] != 0)
            far += int(row[at - 2] != 0) + int(two_above[at] != 0)
            context = ((bend_class * 3 + near) * 3 + min(far, 2)) * 2 + int(earlier != 0)
            is_miss = code_bit(coder, chance_of(cells, context), int(row[at] != 0))
            learn(cells, context, is_miss, LONGEST_MEMORY)
            if not is_miss:
                continue

            context = (bend_class * 2 + int(bend > 0)) * 5 + _sign(west) + _sign(north) + 2
            context = _MISS_CELLS + context * 3 + _sign(earlier) + 1
            is_up = code_flag(coder, cells, context, int(row[at] > 0))
            size = 1 + code_unsigned(coder, cells, _MISS_CELLS + _SIGN_CELLS, abs(row[at]) - 1)
            size = min(size, LARGEST_MOVE)
            row[at] = size if is_up else -size
