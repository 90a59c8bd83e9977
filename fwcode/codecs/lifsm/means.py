"""The means of a quadtree's blocks, coded from the root down.

A block that splits sends three differences between its quarters, less a prediction from the means
around it. All of it is in integers, in units of the step over `UNITS`, so it can steer contexts.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import (
    INTEGER_CELLS,
    Cells,
    code_flag,
    code_signed,
    code_unsigned,
    new_cells,
)
from fwcode.entropy.meter import charge
from fwcode.entropy.range_coder import Coder, code_raw
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.maps import Floats

Mask = NDArray[np.bool_]
UNITS = 4096
ACTIVITIES = 4
_FINEST_SIDE = 256  # larger blocks are quantised no more finely
_ROUNDING = 0.36
_BITS_A_DIFFERENCE = 6.0
_CONTEXTS = 8
_UNARY = 3
_MODEL = _CONTEXTS * _UNARY + INTEGER_CELLS


def quarters(values: Floats) -> Iterator[Floats]:
    """The four members of each 2x2 group, with zeros past an odd edge."""
    even = np.pad(values, [(0, size % 2) for size in values.shape])
    return (even[down::2, across::2] for down in (0, 1) for across in (0, 1))


class MeanPyramid:
    """The means of cells (B, h, w) at level 0, and then of their groups up to the whole."""

    def __init__(self, finest: Floats) -> None:
        self.means = [np.ascontiguousarray(finest, np.float64)]
        self.differences = [np.zeros((len(finest), 0, 0, 3))]
        while self.means[-1][0].size > 1:
            bands, height, width = self.means[-1].shape
            coarser = np.empty((bands, (height + 1) // 2, (width + 1) // 2))
            self.differences.append(np.empty((*coarser.shape, 3)))
            _analyse(self.means[-1], coarser, self.differences[-1])
            self.means.append(coarser)

    def energies(self, largest: int) -> list[Floats]:
        """The squared error of each block about its mean, for the levels up to this side."""
        found = [np.zeros(self.means[0].shape[1:])]
        for level in range(1, min(largest.bit_length(), len(self.means))):
            parts = self.differences[level]
            between = 4**level * np.einsum("byxd,byxd->yx", parts, parts)
            found.append(between + sum(quarters(found[-1])))
        return found

    def split_costs(self, level: int, step: float, price: float) -> Floats:
        """The squared error, plus `price` a bit, of the differences of each block of a level."""
        costs = np.zeros(self.means[level].shape[1:])
        _estimate(
            self.means[level], self.differences[level], 2**level / step, price / step**2, costs
        )
        return costs * step**2

    def step_for(self, bits: int) -> float:
        """A first guess at the step that spends these bits, from how many differences exceed it."""
        parts = [2**level * np.abs(d).ravel() for level, d in enumerate(self.differences)]
        sizes = np.concatenate([[0.0], *parts])
        rank = int(np.clip(len(sizes) - bits / _BITS_A_DIFFERENCE, 0, len(sizes) - 1))
        return float(np.partition(sizes, rank)[rank])


def pyramid_grids(height: int, width: int) -> list[tuple[int, int]]:
    levels = range((max(height, width) - 1).bit_length() + 1)
    return [(-(-height >> level), -(-width >> level)) for level in levels]


class MeanCoder:
    """Walks down the levels. An encoder is given the `wanted` means; a decoder is not."""

    def __init__(
        self, coder: Coder, bands: int, step: float, side: int, wanted: MeanPyramid | None
    ) -> None:
        self.coder, self.unit, self.side, self.wanted = coder, step / UNITS, side, wanted
        self.cells = new_cells(2 * _MODEL + INTEGER_CELLS)
        root = np.zeros(bands, np.int64)
        if wanted:
            root[:] = np.rint(wanted.means[-1].ravel() / (self.unit * self.quantum))
        _code_root(coder, self.cells, root)
        self.integers = (root * self.quantum).reshape(bands, 1, 1)

    @property
    def quantum(self) -> int:
        """The step of this level's differences: an equal error in every level."""
        return UNITS // min(self.side, _FINEST_SIDE)

    @property
    def means(self) -> Floats:
        return self.integers.astype(np.float64) * self.unit

    def activity(self) -> Integers:
        """How unlike its neighbours each block's mean is, from 0 to `ACTIVITIES - 1`."""
        classes = np.empty(self.integers.shape[1:], np.int64)
        _classify(self.integers[0], self.quantum, classes)
        return classes

    def descend(self, split: Mask, finer_grid: tuple[int, int]) -> None:
        """Code the differences of the blocks that split, and move to the next level."""
        wanted = (
            self.wanted.differences[self.side.bit_length() - 1]
            if self.wanted
            else np.zeros((0, 0, 0, 3))
        )
        finer = np.empty((len(self.integers), *finer_grid), np.int64)
        sizes = np.zeros((*split.shape, 3), np.int64)
        for band, means in enumerate(self.integers):
            aim = wanted[band] if self.wanted else wanted.reshape(0, 0, 3)
            model = self.cells[_MODEL * (band > 0) :]
            _code_level(
                self.coder, model, means, split, aim, self.unit, self.quantum, sizes, finer[band]
            )
        self.integers, self.side = finer, self.side // 2


@lean_kernel
def _analyse(finer: Floats, means: Floats, differences: Floats) -> None:
    bands, height, width = finer.shape
    for band in range(bands):
        for y in range(means.shape[1]):
            upper, lower = finer[band, 2 * y], finer[band, min(2 * y + 1, height - 1)]
            for x in range(means.shape[2]):
                right = min(2 * x + 1, width - 1)
                a, b, c, d = upper[2 * x], upper[right], lower[2 * x], lower[right]
                means[band, y, x] = (a + b + c + d) / 4
                differences[band, y, x, 0] = (a - b + c - d) / 4
                differences[band, y, x, 1] = (a + b - c - d) / 4
                differences[band, y, x, 2] = (a - b - c + d) / 4


@inline
def _predict(means: Floats, y: int, x: int) -> tuple[float, float, float]:
    """64 times the differences across, down and diagonally that the neighbours suggest."""
    up, down = max(y - 1, 0), min(y + 1, means.shape[0] - 1)
    left, right = max(x - 1, 0), min(x + 1, means.shape[1] - 1)
    twist = means[up, left] - means[up, right] - means[down, left] + means[down, right]
    return 9 * (means[y, left] - means[y, right]), 9 * (means[up, x] - means[down, x]), twist


@lean_kernel
def _estimate(
    means: Floats, differences: Floats, scale: float, price: float, costs: Floats
) -> None:
    for band in range(len(means)):
        plane = means[band]
        zero_bits = 0.2 if band else 0.7
        for y in range(costs.shape[0]):
            for x in range(costs.shape[1]):
                predictions, cost = _predict(plane, y, x), 0.0
                for part in range(3):
                    size = abs(differences[band, y, x, part] - predictions[part] / 64) * scale
                    index = int(size + _ROUNDING)
                    bits = 3.0 + 1.7 * math.log2(index) if index else zero_bits
                    cost += (size - index) ** 2 + price * bits
                costs[y, x] += cost


@inline
def _octave(value: int, most: int) -> int:
    """The bit length of `value`, or `most` if that is less."""
    length = 0
    while length < most and value >> length:
        length += 1
    return length


@lean_kernel
def _classify(means: Integers, quantum: int, classes: Integers) -> None:
    height, width = means.shape
    for y in range(height):
        for x in range(width):
            mean = means[y, x]
            spread = abs(mean - means[max(y - 1, 0), x]) + abs(mean - means[y, max(x - 1, 0)])
            spread += abs(mean - means[min(y + 1, height - 1), x])
            spread += abs(mean - means[y, min(x + 1, width - 1)])
            classes[y, x] = _octave(spread // (6 * quantum), ACTIVITIES - 1)


@lean_kernel
def _code_root(coder: Coder, cells: Cells, root: Integers) -> None:
    for band in range(len(root)):
        root[band] = code_signed(coder, cells, 2 * _MODEL, root[band])


@lean_kernel
def _code_level(
    coder: Coder,
    cells: Cells,
    means: Integers,
    split: Mask,
    wanted: Floats,
    unit: float,
    quantum: int,
    sizes: Integers,
    finer: Integers,
) -> None:
    """`sizes` holds the moduli of the indices: this band's where coded, the last one's ahead."""
    height, width = finer.shape
    for y in range(means.shape[0]):
        for x in range(means.shape[1]):
            predictions = _predict(means, y, x)
            wide, tall = 2 * x + 1 < width, 2 * y + 1 < height
            a = b = c = d = means[y, x]
            siblings = 0
            for part in range(3):
                if not (wide or part == 1) or not (tall or part == 0):
                    continue
                difference = (predictions[part] + 32) >> 6
                if split[y, x]:
                    index = 0
                    if len(wanted):
                        miss = (wanted[y, x, part] / unit - difference) / quantum
                        index = int(miss + math.copysign(_ROUNDING, miss))
                    busy = siblings + 2 * sizes[y, x, part] + 2 * abs(difference) // quantum
                    busy += (sizes[y - 1, x, part] if y else 0) + (
                        sizes[y, x - 1, part] if x else 0
                    )
                    context = _octave(busy, _CONTEXTS - 2) + (part < 2)
                    index = _code_index(coder, cells, context, index)
                    charge(coder, y * means.shape[1] + x)
                    sizes[y, x, part] = abs(index)
                    siblings += abs(index)
                    difference += index * quantum
                a += difference
                b += difference if part == 1 else -difference
                c += difference if part == 0 else -difference
                d += difference if part == 2 else -difference
            finer[2 * y, 2 * x] = a
            if wide:
                finer[2 * y, 2 * x + 1] = b
            if tall:
                finer[2 * y + 1, 2 * x] = c
            if wide and tall:
                finer[2 * y + 1, 2 * x + 1] = d


@inline
def _code_index(coder: Coder, cells: Cells, context: int, index: int) -> int:
    size = 0
    while size < _UNARY and code_flag(coder, cells, context * _UNARY + size, abs(index) > size):
        size += 1
    if size == _UNARY:
        size += code_unsigned(coder, cells, _CONTEXTS * _UNARY, abs(index) - size)
    return -size if size and code_raw(coder, 1, int(index < 0)) else size
