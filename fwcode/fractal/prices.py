"""Estimates what the nodes of a level will cost an adaptive coder, before they are chosen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwcode.fractal.partition import PRUNED, SPLIT, Level

Costs = NDArray[np.float32]
_CLASSES = 12
_SIZES = 16  # larger magnitudes are priced by their logarithm
_NEIGHBOURS = np.array([[[1, 2, 1], [2, 0, 2], [1, 2, 1]]], np.float32) / 12
_PRIOR_COUNT = 8
_DEAD_ZONE = 0.35


def activity_classes(coefficients: Costs, step: float) -> NDArray[np.intp]:
    """How many steps the neighbours of each coefficient have, on a log scale."""
    mean = ndimage.correlate(np.floor(np.abs(coefficients) / step + _DEAD_ZONE), _NEIGHBOURS)
    return np.minimum(1.5 * np.log2(1 + 8 * mean), _CLASSES - 1).astype(np.intp)


@dataclass(frozen=True)
class NodePrices:
    """Bits for each kind of node and each size of coefficient, by the activity around it."""

    classes: NDArray[np.intp]
    kind_bits: Costs  # (kind, class)
    size_bits: Costs  # (size, class)

    @classmethod
    def learn(cls, classes: NDArray[np.intp], nodes: Level | None) -> Self:
        """From the symbols of an earlier attempt, on top of a geometric distribution."""
        mean = 0.1 + (2 ** ((np.arange(_CLASSES) + 0.5) / 1.5) - 1) / 8
        kinds = np.ones((SPLIT + 1, _CLASSES))
        sizes = _PRIOR_COUNT * (mean / (1 + mean)) ** np.arange(_SIZES)[:, None] / (1 + mean)
        if nodes is not None:
            stored = np.broadcast_to(nodes.kinds == SPLIT, nodes.values.shape)
            magnitudes = np.minimum(np.abs(nodes.values[stored]), _SIZES - 1)
            kinds += _histogram(nodes.kinds, classes[: len(nodes.kinds)], len(kinds))
            sizes += _histogram(magnitudes, classes[stored], len(sizes))
        # A larger size is never made cheaper, or quantising would push coefficients up.
        size_bits = -np.log2(np.maximum.accumulate(sizes[::-1])[::-1] / sizes.sum(axis=0))
        size_bits = np.minimum(size_bits, 6 + 2 * np.log2(1 + np.arange(_SIZES))[:, None])
        size_bits[1:] += 1  # the sign
        kind_bits = np.log2(kinds[PRUNED:].sum(axis=0) / kinds)
        return cls(classes, kind_bits.astype(np.float32), size_bits.astype(np.float32))

    def of_kind(self, kind: int, groups: int) -> Costs:
        return self.kind_bits[kind][self.classes[:groups]]

    def of_sizes(self, sizes: Costs) -> Costs:
        counted = np.minimum(sizes, _SIZES - 1).astype(np.intp)
        beyond = np.log2(np.maximum(sizes / (_SIZES - 1), 1))
        return self.size_bits.ravel()[counted * _CLASSES + self.classes] + 2 * beyond


def _histogram(
    symbols: NDArray[np.int32], classes: NDArray[np.intp], count: int
) -> NDArray[np.intp]:
    cells = (symbols * _CLASSES + classes).ravel()
    return np.bincount(cells, minlength=count * _CLASSES).reshape(count, _CLASSES)
