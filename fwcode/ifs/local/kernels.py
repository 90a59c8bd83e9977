"""The loops over pixels of a local IFSM. A signal is an image of one row, with `tall` false.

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
        for x in range(count):
            out[x] = 0.0
        for down in range(rows):
            for across in range(ratio):
                source = image[y + down, across:]
                for x in range(count):
                    out[x] += source[x] * share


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
def _walk(block: Integers, term: int, ratio: int, tall: bool, width: int) -> tuple[int, int, int]:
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
def _place(index: int, size: int) -> float:
    """A pixel's coordinate in its block, from -1/2 to 1/2."""
    return (index + 0.5) / size - 0.5


@inline
def _parent_mean(boxed: Floats, start: int, down: int, across: int, rows: int, size: int) -> float:
    total = 0.0
    for y in range(rows):
        for x in range(size):
            total += boxed[np.uint64(start + y * down + x * across)]
    return total / (rows * size)


@lean_kernel
def paint(
    boxed: Floats,
    width: int,
    blocks: Integers,
    scalings: Floats,
    offsets: Floats,
    ratio: int,
    tall: bool,
    centred: bool,
    reach: float,
    patch: Floats,
    out: Floats,
    weights: Floats,
) -> None:
    """Write each child into `out`; or with a `reach`, add it in under a window that overhangs.

    `scalings` is (block, isometry, place) and `offsets` (block, place), where the places are 1, x
    and y. `boxed` and `patch` are flat. With a reach, `boxed` must have room for the overhang.
    """
    places = scalings.shape[2]
    for k in range(len(blocks)):
        block = blocks[k]
        size = block[SIZE]
        margin = int(size * reach + 0.5)
        rows, above = (size, margin) if tall else (1, 0)
        side = size + 2 * margin
        for i in range((rows + 2 * above) * side):
            patch[i] = 0.0
        for term in range(scalings.shape[1]):
            scaling = scalings[k, term, 0]
            along_x = scalings[k, term, 1] if places > 1 else 0.0
            along_y = scalings[k, term, 2] if places > 2 else 0.0
            varies = along_x != 0 or along_y != 0
            if scaling == 0 and not varies:
                continue
            start, down, across = _walk(block, term, ratio, tall, width)
            mean = _parent_mean(boxed, start, down, across, rows, size) if varies and centred else 0
            for y in range(rows + 2 * above):
                first = start + (y - above) * down - margin * across
                line = patch[y * side :]
                if varies:
                    base = scaling + along_y * _place(y - above, rows)
                    for x in range(side):
                        value = boxed[np.uint64(first + x * across)] - mean
                        line[x] += (base + along_x * _place(x - margin, size)) * value
                else:
                    for x in range(side):
                        line[x] += scaling * boxed[np.uint64(first + x * across)]
        level = offsets[k, 0]
        if centred:
            level -= _parent_mean(patch, above * side + margin, side, 1, rows, size)
        if offsets.shape[1] > 1:
            for y in range(rows + 2 * above):
                rise = offsets[k, 2] * _place(y - above, rows) if tall else 0.0
                for x in range(side):
                    patch[y * side + x] += rise + offsets[k, 1] * _place(x - margin, size)
        if reach:
            _blend(patch, level, block, margin, above, rows, out, weights)
        else:
            for y in range(rows):
                target, line = out[block[Y] + y, block[X] :], patch[y * size :]
                for x in range(size):
                    target[x] = line[x] + level


@inline
def _blend(
    patch: Floats,
    level: float,
    block: Integers,
    margin: int,
    above: int,
    rows: int,
    out: Floats,
    weights: Floats,
) -> None:
    height, width = out.shape
    size, top, left = block[SIZE], block[Y] - above, block[X] - margin
    side = size + 2 * margin
    window = patch[len(patch) - side :]
    for x in range(side):
        t = min((min(x, side - 1 - x) + 0.5) / (2 * margin), 1.0) if margin else 1.0
        window[x] = t * t * (3 - 2 * t)
    first, last = max(-left, 0), min(side, width - left)
    for y in range(max(-top, 0), min(rows + 2 * above, height - top)):
        factor = (window[y] if above else 1.0) / size  # small blocks know their place best
        values, shares = patch[y * side + first :], window[first:]
        target, total = out[top + y, left + first :], weights[top + y, left + first :]
        for x in range(last - first):
            target[x] += factor * shares[x] * (values[x] + level)
            total[x] += factor * shares[x]


@lean_kernel
def scatter(
    flat: Floats,
    width: int,
    blocks: Integers,
    scalings: Floats,
    ratio: int,
    tall: bool,
    centred: bool,
    boxed: Floats,
) -> None:
    """The transpose of `paint`: add each child in a flat image to its parent in `boxed`."""
    places = scalings.shape[2]
    for k in range(len(blocks)):
        block = blocks[k]
        size, corner = block[SIZE], block[Y] * width + block[X]
        rows = size if tall else 1
        for term in range(scalings.shape[1]):
            scaling = scalings[k, term, 0]
            along_x = scalings[k, term, 1] if places > 1 else 0.0
            along_y = scalings[k, term, 2] if places > 2 else 0.0
            varies = along_x != 0 or along_y != 0
            if scaling == 0 and not varies:
                continue
            mean = _parent_mean(flat, corner, width, 1, rows, size) if centred else 0.0
            start, down, across = _walk(block, term, ratio, tall, width)
            total = 0.0
            for y in range(rows):
                for x in range(size):
                    factor = scaling
                    if varies:
                        factor += along_x * _place(x, size) + along_y * _place(y, rows)
                    value = factor * (flat[np.uint64(corner + y * width + x)] - mean)
                    boxed[np.uint64(start + y * down + x * across)] += value
                    total += value
            if varies and centred:
                for y in range(rows):
                    for x in range(size):
                        boxed[np.uint64(start + y * down + x * across)] -= total / (rows * size)


@lean_kernel
def fill_terms(
    boxed: Floats,
    width: int,
    block: Integers,
    isometries: int,
    places: int,
    ratio: int,
    tall: bool,
    terms: Floats,
) -> float:
    """The functions that a block's scalings and then its slopes multiply, each of mean zero.

    `boxed` is (band, pixel) and `terms` (term, band and pixel); only the first band has slopes.
    Returns the parent's mean in the first band.
    """
    size = block[SIZE]
    rows = size if tall else 1
    area, first_mean = rows * size, 0.0
    for band in range(len(boxed)):
        source = boxed[band]
        for term in range(isometries):
            start, down, across = _walk(block, term, ratio, tall, width)
            copy, total = terms[term * places, band * area :], 0.0
            for y in range(rows):
                for x in range(size):
                    value = source[np.uint64(start + y * down + x * across)]
                    copy[np.uint64(y * size + x)] = value
                    total += value
            for i in range(area):
                copy[i] -= total / area
            if band == 0:
                first_mean = total / area
            for axis in range(1, places):
                _modulate(copy, axis, rows, size, terms[term * places + axis, band * area :])
        for axis in range(1, places):
            slope = terms[isometries * places + axis - 1, band * area :]
            for i in range(area):
                slope[i] = band == 0
            _modulate(slope, axis, rows, size, slope)
    return first_mean


@inline
def _modulate(values: Floats, axis: int, rows: int, size: int, out: Floats) -> None:
    total = 0.0
    for y in range(rows):
        for x in range(size):
            place = _place(x, size) if axis == 1 else _place(y, rows)
            out[y * size + x] = values[y * size + x] * place
            total += out[y * size + x]
    for i in range(rows * size):
        out[i] -= total / (rows * size)


@lean_kernel
def fill_all_terms(
    boxed: Floats,
    width: int,
    blocks: Integers,
    isometries: int,
    places: int,
    ratio: int,
    tall: bool,
    terms: Floats,
    means: Floats,
) -> None:
    for k in range(len(blocks)):
        means[k] = fill_terms(boxed, width, blocks[k], isometries, places, ratio, tall, terms[k])
