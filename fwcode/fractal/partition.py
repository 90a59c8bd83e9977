"""A quantised fractal code whose children may lie at any level of the quadtree.

From the root down, a node is *pruned* (its subtree is zero), *mapped* (its subtree is a scaled
copy of a parent's, eq. 70) or *split* (its own coefficient is stored, and its four children
are nodes in turn). The paper's code is the case of splits down to one level, and maps there.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.fractal.subtree_map import Grid, SubtreeMap
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

Integers = NDArray[np.int32]
ABSENT, PRUNED, MAPPED, SPLIT = range(4)  # absent nodes lie below a pruned or mapped one
_LARGEST = 2.0**30  # far above any image's coefficients; stops scalings compounding to infinity


@dataclass(frozen=True)
class Scheme:
    """What encoder and decoder agree on before any node."""

    step: float
    """Of the quantiser for stored coefficients."""
    scaling_step: float
    map_levels: range
    """The levels at which a node may be mapped."""
    split_levels: int
    """How many levels, from the root, may be split."""
    gap: int
    tile: int
    common: bool

    @property
    def groups(self) -> int:
        """How many independent trees of nodes there are."""
        return 1 if self.common else len(SUBBANDS)


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one level, on the grid `tree.low_shape(level)`. Unused entries are zero."""

    kinds: Integers  # (group, row, column)
    parents: Integers  # same shape: an index in the parent level
    scalings: Integers  # same shape, in scaling steps
    values: Integers  # (subband, row, column), in steps

    @classmethod
    def blank(cls, groups: int, grid: Grid) -> "Level":
        kinds, parents, scalings = np.zeros((3, groups, *grid), np.int32)
        return cls(kinds, parents, scalings, np.zeros((len(SUBBANDS), *grid), np.int32))


@dataclass(frozen=True, eq=False)
class Partition:
    """The fractal code of one plane at full depth."""

    scheme: Scheme
    low: int  # the one low coefficient, in steps
    levels: list[Level]

    def maps(self) -> list[SubtreeMap]:
        """One map for each level that has mapped nodes. Its other scalings are zero."""
        maps = []
        for child_level, nodes in enumerate(self.levels):
            if nodes.scalings.any():
                scalings = nodes.scalings.astype(np.float32) * np.float32(self.scheme.scaling_step)
                parts = (
                    np.broadcast_to(part, nodes.values.shape) for part in (nodes.parents, scalings)
                )
                maps.append(SubtreeMap(child_level - self.scheme.gap, child_level, *parts))
        return maps

    @property
    def contractivity(self) -> float:
        """The factor of eq. 71, over all the maps."""
        return max((each.contractivity for each in self.maps()), default=0.0)

    def thinned(self, places: int) -> "Partition":
        """Prune all but the first `places` of the grids, counted coarse to fine and row by row."""
        levels = deepcopy(self.levels)
        for nodes in levels:
            grid = nodes.kinds.shape[1:]
            dropped = np.arange(grid[0] * grid[1]).reshape(grid) >= places
            nodes.kinds[:, dropped] = PRUNED
            nodes.parents[:, dropped] = nodes.scalings[:, dropped] = 0
            places -= dropped.size
        clear_unreached(levels)
        return Partition(self.scheme, self.low, levels)

    def attractor(self, layout: Quadtree) -> Quadtree:
        """Extrapolate, coarse to fine, a tree with the shape and wavelet of `layout`."""
        return self._build(layout, None)

    def apply(self, tree: Quadtree) -> Quadtree:
        """The collage: the stored coefficients, and copies of the parents in `tree`."""
        return self._build(tree, tree)

    def _build(self, layout: Quadtree, source: Quadtree | None) -> Quadtree:
        tree = layout.with_coefficients(np.zeros(layout.shape, np.float32))
        step, maps = np.float32(self.scheme.step), self.maps()
        tree.low[:] = np.float32(self.low) * step
        for level, nodes in enumerate(self.levels):
            for subband, band in enumerate(tree.bands(level)):
                band[:] = nodes.values[subband, : band.shape[0], : band.shape[1]]
                band *= step
                for each in maps:
                    if each.child_level <= level:
                        band += each.copies(source or tree, level, subband)
                np.clip(band, -_LARGEST, _LARGEST, out=band)
        return tree


def spread(nodes: NDArray[Any], grid: Grid) -> NDArray[Any]:
    """Give each node of the next finer level, on `grid`, the entry of the node above it."""
    return np.ascontiguousarray(nodes.repeat(2, axis=1).repeat(2, axis=2)[:, : grid[0], : grid[1]])


def clear_unreached(levels: list[Level]) -> None:
    """Zero, in place, whatever lies below a node that is not split."""
    reached = np.ones((1, 1, 1), bool)
    for nodes in levels:
        reached = spread(reached, nodes.kinds.shape[1:])
        for part in (nodes.kinds, nodes.parents, nodes.scalings):
            part *= reached
        reached = nodes.kinds == SPLIT
        nodes.values[:] *= reached
