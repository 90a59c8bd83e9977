"""How kernels index a local IFSM. A signal is an image of one row, with `tall` false.

A block is a row of integers, indexed by the constants below. An isometry has three bits: 1 mirrors
x, 2 mirrors y, and 4 swaps the axes after that. Parents are read from a *boxed* image, whose
pixel (y, x) is the mean of the `ratio` by `ratio` square that starts there. Nothing here checks
bounds; `LocalIFSM` does.
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel
from fwcode.ifs.maps import Floats

Integers = NDArray[np.int64]
Y, X, SIZE, PARENT_Y, PARENT_X, ISOMETRY = range(6)


@lean_kernel
def box(image: Floats, ratio: int, tall: bool, boxed: Floats) -> None:
    """Fill `boxed` wherever the square lies within the image."""
    height, width = image.shape
    rows, count = (ratio if tall else 1), width - ratio + 1
    share = 1 / (rows * ratio)
    for y in range(height - rows + 1):
        out = boxed[y]
        if rows == ratio == 2:  # the usual case, in one pass
            upper, lower = image[y], image[y + 1]
            for x in range(count):
                out[x] = (upper[x] + upper[x + 1] + lower[x] + lower[x + 1]) * share
            continue
        for x in range(count):
            out[x] = 0.0
        for down in range(rows):
            for across in range(ratio):
                source = image[y + down, across:]
                for x in range(count):
                    out[x] += source[x] * share


@lean_kernel
def children_overlap(blocks: Integers, tall: bool, taken: NDArray[np.bool_]) -> bool:
    for k in range(len(blocks)):
        top, left, size = blocks[k, Y], blocks[k, X], blocks[k, SIZE]
        for y in range(top, top + (size if tall else 1)):
            for x in range(left, left + size):
                if taken[y, x]:
                    return True
                taken[y, x] = True
    return False


@lean_kernel
def confine(values: Floats, bound: float, previous: Floats) -> float:
    """Clip flat `values` to ±`bound`, and return their largest distance from `previous`."""
    largest = 0.0
    for i in range(len(values)):
        if abs(values[i]) > bound:
            values[i] = bound if values[i] > 0 else -bound
        if abs(values[i] - previous[i]) > largest:
            largest = abs(values[i] - previous[i])
    return largest


@inline
def walk(block: Integers, term: int, ratio: int, tall: bool, width: int) -> tuple[int, int, int]:
    """Where a child's first pixel is in a flat boxed image, and the steps down and across."""
    isometry, last = block[ISOMETRY] ^ term, block[SIZE] - 1
    start = block[PARENT_Y] * width + block[PARENT_X]
    down, across = ratio * width * tall, ratio
    if isometry & 4:
        down, across = across, down
    if isometry & 1:
        start, across = start + last * across, -across
    if isometry & 2:
        start, down = start + last * down, -down
    return start, down, across


@inline
def place_of(index: int, size: int) -> float:
    """A pixel's coordinate in its block, from -1/2 to 1/2."""
    return (index + 0.5) / size - 0.5


@inline
def block_mean(boxed: Floats, start: int, down: int, across: int, rows: int, size: int) -> float:
    total = 0.0
    for y in range(rows):
        for x in range(size):
            total += boxed[np.uint64(start + y * down + x * across)]
    return total / (rows * size)
