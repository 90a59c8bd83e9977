"""A quantised fractal code whose children may lie at any level of the quadtree.

From the root down, a node is *pruned* (its subtree is zero), *mapped* (its subtree is a scaled
copy of a parent's, eq. 70) or *split* (its own coefficient is stored, and its four children
are nodes in turn). The paper's code is the case of splits down to one level, and maps there.
"""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.fractal.subtree_map import Grid, SubtreeMap
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

Integers = NDArray[np.int32]
ABSENT = 0
"""The kind of a node that lies below a pruned or mapped one."""
PRUNED = 1
"""The kind of a node whose subtree is zero."""
MAPPED = 2
"""The kind of a node whose subtree is a scaled copy of a parent's."""
SPLIT = 3
"""The kind of a node whose coefficient is stored, and whose children are nodes in turn."""
_SMALLEST_CHILD, _LARGEST_CHILD = 3, 6  # levels in a subtree that is worth mapping
_LARGEST_COEFFICIENT = 2.0**30  # far above any image's; stops scalings compounding to infinity


@dataclass(frozen=True)
class Scheme:
    """What encoder and decoder agree on before any node."""

    step: float
    """Of the quantiser for stored coefficients."""
    scaling_step: float
    """Of the quantiser for the scalings of maps."""
    map_levels: range
    """The levels at which a node may be mapped."""
    split_levels: int
    """How many levels, from the root, may be split."""
    gap: int
    """How many levels a parent lies above its child."""
    tile: int
    """A child's parent is in the square of this many parents a side that lies over it."""
    common: bool
    """Whether the three subbands share one tree of nodes (eq. 72)."""

    @property
    def groups(self) -> int:
        """How many independent trees of nodes there are."""
        return 1 if self.common else len(SUBBANDS)


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one level, on the grid `tree.low_shape(level)`. Unused entries are zero.

    Attributes
    ----------
    kinds
        ABSENT, PRUNED, MAPPED or SPLIT, by (subband, row, column). Where the subbands share
        their nodes, the first axis has one entry, as it has in the next two.
    parents
        For a mapped node, its parent's index in the grid of the parents' level, row by row.
    scalings
        For a mapped node, the scaling of its copy, in the scheme's scaling steps.
    values
        For a split node, its coefficient in steps, by (subband, row, column).
    """

    kinds: Integers
    parents: Integers
    scalings: Integers
    values: Integers

    @classmethod
    def blank(cls, groups: int, grid: Grid) -> "Level":
        """Absent nodes on `grid`, in 3 groups, or in 1 if the subbands share them."""
        kinds, parents, scalings = np.zeros((3, groups, *grid), np.int32)
        return cls(kinds, parents, scalings, np.zeros((len(SUBBANDS), *grid), np.int32))


@dataclass(frozen=True, eq=False)
class Partition:
    """The fractal code of one plane at full depth.

    Attributes
    ----------
    scheme
        Its steps, and the levels at which nodes may be mapped or split.
    low
        The one low coefficient, in steps.
    levels
        The nodes, from the root down.
    """

    scheme: Scheme
    low: int
    levels: list[Level]

    def above(self, level: int) -> Level:
        """For each node of `level`, the node above it; for the roots, a split one of value 0."""
        groups, *grid = self.levels[level].kinds.shape
        if level % len(self.levels) == 0:
            above = Level.blank(groups, (1, 1))
            above.kinds[:] = SPLIT
            return above
        nodes = self.levels[level - 1]
        arrays = (nodes.kinds, nodes.parents, nodes.scalings, nodes.values)
        return Level(*(spread(array, (grid[0], grid[1])) for array in arrays))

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
        """Maps copy from `source`, or without it from the coarser levels of the result."""
        self._check_fit(layout)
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
                np.clip(band, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT, out=band)
        return tree

    def _check_fit(self, layout: Quadtree) -> None:
        grids = [layout.low_shape(level) for level in range(layout.levels)]
        if [nodes.kinds.shape[1:] for nodes in self.levels] != grids:
            raise FwcodeError(f"the partition is not that of a full tree of shape {layout.shape}")
        for level, nodes in enumerate(self.levels):
            parent_level = level - self.scheme.gap
            count = math.prod(grids[parent_level]) if parent_level >= 0 else 0
            if nodes.scalings.any() and not 0 <= nodes.parents.min() <= nodes.parents.max() < count:
                raise FwcodeError(f"a node at level {level} names a parent that does not exist")


def usual_map_levels(levels: int) -> range:
    """Those whose subtrees cover from 8 by 8 to 64 by 64 pixels, in a tree of so many levels."""
    return range(max(levels - _LARGEST_CHILD, 1), levels - _SMALLEST_CHILD + 1)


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
