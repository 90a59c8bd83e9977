"""The kernels that apply a local IFSM, and its transpose."""

import numpy as np

from fwcode.core.jit import inline, lean_kernel
from fwcode.ifs.local.kernels import SIZE, Integers, X, Y, block_mean, place_of, walk
from fwcode.ifs.maps import Floats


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
    for k in range(len(blocks)):
        block = blocks[k]
        size = block[SIZE]
        margin = int(size * reach + 0.5)
        rows, above = (size, margin) if tall else (1, 0)
        side = size + 2 * margin
        if not reach and offsets.shape[1] == scalings.shape[1] == scalings.shape[2] == 1:
            _copy(boxed, block, scalings[k, 0, 0], offsets[k, 0], ratio, tall, centred, out)
            continue
        for i in range((rows + 2 * above) * side):
            patch[i] = 0.0
        for term in range(scalings.shape[1]):
            scaling, along_x, along_y = _coefficients(scalings, k, term)
            varies = along_x != 0 or along_y != 0
            if scaling == 0 and not varies:
                continue
            start, down, across = walk(block, term, ratio, tall, width)
            mean = block_mean(boxed, start, down, across, rows, size) if varies and centred else 0
            for y in range(rows + 2 * above):
                first = start + (y - above) * down - margin * across
                line = patch[y * side :]
                if varies:
                    base = scaling + along_y * place_of(y - above, rows)
                    for x in range(side):
                        value = boxed[np.uint64(first + x * across)] - mean
                        line[x] += (base + along_x * place_of(x - margin, size)) * value
                else:
                    for x in range(side):
                        line[x] += scaling * boxed[np.uint64(first + x * across)]
        level = offsets[k, 0]
        if centred:
            level -= block_mean(patch, above * side + margin, side, 1, rows, size)
        if offsets.shape[1] > 1:
            for y in range(rows + 2 * above):
                rise = offsets[k, 2] * place_of(y - above, rows) if tall else 0.0
                for x in range(side):
                    patch[y * side + x] += rise + offsets[k, 1] * place_of(x - margin, size)
        if reach:
            _blend(patch, level, block, margin, above, rows, out, weights)
        else:
            for y in range(rows):
                target, line = out[block[Y] + y, block[X] :], patch[y * size :]
                for x in range(size):
                    target[x] = line[x] + level


@inline
def _coefficients(scalings: Floats, k: int, term: int) -> tuple[float, float, float]:
    along_x = scalings[k, term, 1] if scalings.shape[2] > 1 else 0.0
    along_y = scalings[k, term, 2] if scalings.shape[2] > 2 else 0.0
    return scalings[k, term, 0], along_x, along_y


@inline
def _copy(
    boxed: Floats,
    block: Integers,
    scaling: float,
    offset: float,
    ratio: int,
    tall: bool,
    centred: bool,
    out: Floats,
) -> None:
    """The usual case of `paint`, in fewer passes."""
    size = block[SIZE]
    rows = size if tall else 1
    start = down = across = 0
    if scaling != 0:  # a flat block's parent need not exist
        start, down, across = walk(block, 0, ratio, tall, out.shape[1])
        if centred:
            offset -= scaling * block_mean(boxed, start, down, across, rows, size)
    for y in range(rows):
        for x in range(size):
            value = scaling * boxed[np.uint64(start + y * down + x * across)] + offset
            out[np.uint64(block[Y] + y), np.uint64(block[X] + x)] = value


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
    for k in range(len(blocks)):
        block = blocks[k]
        size, corner = block[SIZE], block[Y] * width + block[X]
        rows = size if tall else 1
        for term in range(scalings.shape[1]):
            scaling, along_x, along_y = _coefficients(scalings, k, term)
            varies = along_x != 0 or along_y != 0
            if scaling == 0 and not varies:
                continue
            mean = block_mean(flat, corner, width, 1, rows, size) if centred else 0.0
            start, down, across = walk(block, term, ratio, tall, width)
            total = 0.0
            for y in range(rows):
                for x in range(size):
                    factor = scaling
                    if varies:
                        factor += along_x * place_of(x, size) + along_y * place_of(y, rows)
                    value = factor * (flat[np.uint64(corner + y * width + x)] - mean)
                    boxed[np.uint64(start + y * down + x * across)] += value
                    total += value
            if varies and centred:
                for y in range(rows):
                    for x in range(size):
                        boxed[np.uint64(start + y * down + x * across)] -= total / (rows * size)
