"""The fractal-wavelet transform, an operator on wavelet quadtrees (Vrscay 2001, section 3.2.1)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.wavelets.quadtree import SUBBAND_NAMES, SUBBANDS, Quadtree

Grid = tuple[int, int]


@dataclass(frozen=True, eq=False)
class SubtreeMap:
    """Copies scaled parent subtrees onto child subtrees (Vrscay 2001, eq. 70).

    The roots of a level lie on the grid `tree.low_shape(level)`, numbered row by row. Where a
    subtree crosses the border of its subband, the missing coefficients count as zero.
    """

    parent_level: int
    child_level: int
    parents: NDArray[np.int32]  # (subband, row, column) -> index in the parent level
    scalings: NDArray[np.float32]  # same shape: each subband scales on its own

    def __post_init__(self) -> None:
        shape = self.parents.shape
        if len(shape) != 3 or shape[0] != len(SUBBANDS) or self.scalings.shape != shape:
            raise FwcodeError(
                "parents and scalings must both have shape (3, rows, columns), "
                f"not {shape} and {self.scalings.shape}"
            )

    @property
    def gap(self) -> int:
        """How many levels a subtree moves down."""
        return self.child_level - self.parent_level

    @property
    def contractivity(self) -> float:
        """The factor of eq. 71. Below 1, the attractor exists on an infinite tree too."""
        return 2.0**self.gap * float(np.abs(self.scalings).max())

    def apply(self, tree: Quadtree) -> Quadtree:
        """The collage: `tree` with every child replaced by its scaled parent."""
        collage = self._floating_copy(tree)
        self._fill(collage, source=tree)
        return collage

    def attractor(self, coarse: Quadtree) -> Quadtree:
        """Grow the missing levels; on a finite tree this ends exactly, whatever the scalings.

        `coarse` gives the shape and the levels above the children. Its other levels are ignored.
        """
        tree = self._floating_copy(coarse)
        self._fill(tree, source=tree)
        return tree

    def damped(self, damping: float) -> Self:
        """The map whose attractor has Hölder exponents higher by `damping` (section 4.3.3)."""
        return replace(self, scalings=self.scalings * np.float32(2.0 ** (-damping * self.gap)))

    def copies(self, tree: Quadtree, level: int, subband: int) -> NDArray[Any]:
        """What the map writes into one subband, given the level of `tree` that it copies from."""
        block = block_shape(tree, level, self.child_level)
        source = tree.band(level - self.gap, subband)
        parents = split_blocks(source, tree.low_shape(self.parent_level), block)
        children = parents[self.parents[subband]] * self.scalings[subband, ..., None, None]
        rows, columns = tree.band(level, subband).shape
        return join_blocks(children)[:rows, :columns]

    def _repr_html_(self) -> str:
        """For a notebook."""
        from fwcode.core.display import coloured, gallery

        largest = float(np.abs(self.scalings).max()) or 1.0
        title = (
            f"SubtreeMap from level {self.parent_level} to {self.child_level}, contractivity "
            f"{self.contractivity:.3g}; scalings from {-largest:.3g} (blue) to {largest:.3g} (red)"
        )
        pictures = [coloured(each + largest, 2 * largest, "RdBu_r") for each in self.scalings]
        return gallery(title, dict(zip(SUBBAND_NAMES, pictures, strict=True)))

    def _fill(self, tree: Quadtree, source: Quadtree) -> None:
        for level in range(self.child_level, tree.levels):
            for subband, band in enumerate(tree.bands(level)):
                band[:] = self.copies(source, level, subband)

    def _floating_copy(self, tree: Quadtree) -> Quadtree:
        check_levels(tree, self.parent_level, self.child_level)
        grid = tree.low_shape(self.child_level)
        rows, columns = tree.low_shape(self.parent_level)
        if self.parents.shape[1:] != grid:
            raise FwcodeError(
                f"the map has {self.parents.shape[1:]} children, but level {self.child_level} "
                f"of this tree has {grid}"
            )
        if not 0 <= self.parents.min() <= self.parents.max() < rows * columns:
            raise FwcodeError(f"parents must be indices from 0 to {rows * columns - 1}")
        precision = np.result_type(tree.coefficients, np.float32)
        return tree.with_coefficients(tree.coefficients.astype(precision))


def check_levels(tree: Quadtree, parent_level: int, child_level: int) -> None:
    whole = all(isinstance(level, int | np.integer) for level in (parent_level, child_level))
    if not (whole and 0 <= parent_level < child_level < tree.levels):
        raise FwcodeError(
            f"levels must be whole numbers with 0 <= parent_level < child_level < {tree.levels} "
            f"for an image of shape {tree.shape}, not {parent_level} and {child_level}"
        )


def block_shape(tree: Quadtree, level: int, root_level: int) -> Grid:
    """The part of `level` below one root. It is cut to the level, for long thin images."""
    side, (rows, columns) = 1 << level - root_level, tree.low_shape(level)
    return min(side, rows), min(side, columns)


def split_blocks(band: NDArray[Any], grid: Grid, block: Grid) -> NDArray[Any]:
    """A zero-padded band as an array of (roots, block rows, block columns)."""
    padded = np.zeros((grid[0] * block[0], grid[1] * block[1]), band.dtype)
    padded[: band.shape[0], : band.shape[1]] = band
    return padded.reshape(grid[0], block[0], grid[1], block[1]).swapaxes(1, 2).reshape(-1, *block)


def join_blocks(blocks: NDArray[Any]) -> NDArray[Any]:
    """The band of an array of (rows, columns, block rows, block columns)."""
    rows, columns, height, width = blocks.shape
    return blocks.swapaxes(1, 2).reshape(rows * height, columns * width)


def subtree_vectors(
    tree: Quadtree, root_level: int, child_level: int, common: bool = False
) -> NDArray[Any]:
    """The subtrees of a level as (subband, root, coefficient), cut to the size of a child.

    With `common`, the three subbands are joined into one.
    """
    grid, gap = tree.low_shape(root_level), child_level - root_level

    def vectors(level: int, subband: int) -> NDArray[Any]:
        block = block_shape(tree, level, child_level)
        blocks = split_blocks(tree.band(level - gap, subband), grid, block)
        return blocks.reshape(len(blocks), -1)

    levels = range(child_level, tree.levels)
    groups = [SUBBANDS] if common else [[subband] for subband in SUBBANDS]
    return np.stack([np.hstack([vectors(k, s) for s in group for k in levels]) for group in groups])
