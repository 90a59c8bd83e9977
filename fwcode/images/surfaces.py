"""Spans the holes of a plane with a smooth surface, by push and pull (Gortler et al. 1996).

The data is averaged over ever larger blocks until no hole is left. On the way back, each level
fills its holes from the coarser one, and smooths them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.arrays import Floats
from fwcode.core.jit import lean_kernel

_SMOOTHING_ROUNDS = 4


def surface_values(plane: NDArray[Any], holes: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The values for the holes of a plane that has some data, within the range of that."""
    known = ~holes
    data = plane[known]
    low, high = float(data.min()), float(data.max())
    half_span = high / 2 - low / 2 or 1.0  # the whole span might overflow
    shares = np.multiply(data, 0.5, dtype=np.float64)
    shares -= low / 2
    shares /= half_span
    sums = np.zeros(plane.shape, np.float32)
    sums[known] = shares
    above = _push_pull(sums, known.astype(np.float32, order="C"))[holes] * np.float64(half_span)
    return np.clip(low + above + above, low, high)


def _push_pull(sums: Floats, weights: Floats) -> Floats:
    """Means where there is weight; elsewhere those of larger blocks. It uses up `sums`."""
    if weights.min() > 0:
        return sums / weights
    halved = np.empty((2, (len(sums) + 1) // 2, (sums.shape[1] + 1) // 2), np.float32)
    _block_sums(sums, halved[0])
    _block_sums(weights, halved[1])
    _fill_and_smooth(sums, weights, _push_pull(*halved), np.empty_like(sums))
    return sums


@lean_kernel
def _block_sums(plane: Floats, sums: Floats) -> None:
    """Fill `sums` with those of each two by two values, of which some may be beyond the edge."""
    height, width = plane.shape
    for y in range(len(sums)):
        upper, out = plane[2 * y], sums[y]
        for x in range(width // 2):
            out[x] = upper[2 * x] + upper[2 * x + 1]
        if width % 2:
            out[width // 2] = upper[width - 1]
        if 2 * y + 1 < height:
            lower = plane[2 * y + 1]
            for x in range(width // 2):
                out[x] = out[x] + lower[2 * x] + lower[2 * x + 1]
            if width % 2:
                out[width // 2] += lower[width - 1]


@lean_kernel
def _fill_and_smooth(surface: Floats, weights: Floats, coarse: Floats, across: Floats) -> None:
    """Turn sums into means, and the holes into a smooth surface. `across` is room to work in."""
    height, width = surface.shape
    two, sixteenth = np.float32(2), np.float32(1 / 16)
    for y in range(height):
        row, weight, parents = surface[y], weights[y], coarse[y // 2]
        for x in range(width):
            row[x] = row[x] / weight[x] if weight[x] > 0 else parents[x // 2]
    for _ in range(_SMOOTHING_ROUNDS):
        for y in range(height):
            row, out = surface[y], across[y]
            out[0] = row[0] + two * row[0] + row[min(1, width - 1)]
            for x in range(width - 2):
                out[x + 1] = row[x] + two * row[x + 1] + row[x + 2]
            out[width - 1] = row[max(width - 2, 0)] + two * row[width - 1] + row[width - 1]
        for y in range(height):
            above, level, below = across[max(y - 1, 0)], across[y], across[min(y + 1, height - 1)]
            row, weight = surface[y], weights[y]
            for x in range(width):
                smooth = (above[x] + two * level[x] + below[x]) * sixteenth
                row[x] = row[x] if weight[x] > 0 else smooth
