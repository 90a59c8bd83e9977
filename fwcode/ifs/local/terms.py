"""The kernels that cut from a parent the functions that a grey map combines."""

import numpy as np

from fwcode.core.jit import inline, lean_kernel
from fwcode.ifs.local.kernels import SIZE, Integers, place_of, walk
from fwcode.ifs.maps import Floats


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
            start, down, across = walk(block, term, ratio, tall, width)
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
            place = place_of(x, size) if axis == 1 else place_of(y, rows)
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
