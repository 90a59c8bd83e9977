"""A shortlist of parents for each block, found when it is first needed and then kept."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwcode.codecs.lifsm.layout import NEAR_RANGE, BlockLayout, near_parent, region_edges
from fwcode.codecs.lifsm.means import Mask
from fwcode.core.jit import inline, kernel
from fwcode.core.threads import parallel_map
from fwcode.ifs.local.blocks import (
    Form,
    boxed_bands,
    containing_parents,
    cut,
    lattice,
    permutations,
)
from fwcode.ifs.local.full_search import full_search
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.local.neighbours import ParentIndex, mixture, summed_areas
from fwcode.ifs.maps import Floats

Span = tuple[int, int]
NEAR_SLOTS = 3
"""The first candidates are near ones: two as they lie, and one turned."""
_NEIGHBOURS = 2
_BEST_OF_FULL = 4
_OFFSET_HANDICAP = 0.03


def blocks_in(mask: Mask) -> Integers:
    """Rows (row, column), always in one memory layout, so that kernels compile once."""
    return np.ascontiguousarray(np.argwhere(mask))


@dataclass(frozen=True)
class ParentBlocks:
    """The image that parents come from, and how to look for them."""

    layout: BlockLayout
    bands: Floats
    search: str
    limits: tuple[float, float]

    @cached_property
    def areas(self) -> Floats:
        return summed_areas(self.bands)


class Shortlist:
    """`choices` is (rows, columns, candidate, 3), as (y, x, isometry); a y of -1 marks a gap."""

    def __init__(self, pool: ParentBlocks, size: int) -> None:
        self.pool, self.layout, self.size = pool, pool.layout, size
        grid, neighbours = self.layout.whole_blocks(size), _NEIGHBOURS * (1 + (pool.limits[0] < 0))
        slots = {"containing": self.layout.turns, "full": _BEST_OF_FULL, "fast": neighbours}
        self.choices = np.full((*grid, NEAR_SLOTS + slots[pool.search], 3), -1, np.int32)
        self.has_near, self.has_far = np.zeros(grid, bool), np.zeros(grid, bool)
        self.indexes: dict[tuple[Span, Span], ParentIndex] = {}

    def find_near(self, wanted: Mask, cells: Floats) -> None:
        """`cells` holds the bands' means over quarters of a block's side."""
        blocks = blocks_in(wanted & ~self.has_near)
        self.has_near |= wanted
        if len(blocks) and self.pool.search != "containing":
            side = min(self.size, 4)
            rows, columns = (length * side // self.size for length in self.layout.canvas)
            guide = mixture(cells[:, :rows, :columns])  # without those that overhang the canvas
            boxed = boxed_bands(guide[None], 2, True).reshape(guide.shape)
            undo = np.argsort(permutations(side, side, 8), axis=1)
            rules = undo, self.layout.turns, self.pool.limits
            _find_near(guide, boxed, blocks, self.size, *rules, self.choices)

    def find_far(self, wanted: Mask) -> None:
        missing = wanted & ~self.has_far
        self.has_far |= wanted
        if self.pool.search == "containing":
            blocks, extent = blocks_in(missing), (2 * self.size, 2 * self.size)
            parents = containing_parents(blocks * self.size, self.layout.canvas, extent)
            for turn in range(self.layout.turns):
                self.choices[*blocks.T, NEAR_SLOTS + turn] = np.insert(parents, 2, turn, axis=1)
        else:
            spans = (itertools.pairwise(region_edges(length)) for length in self.layout.canvas)
            parallel_map(lambda region: self._search(missing, *region), itertools.product(*spans))

    def _search(self, missing: Mask, down: Span, across: Span) -> None:
        size, layout, limits = self.size, self.layout, self.pool.limits
        origin, end = np.transpose([down, across])
        blocks = blocks_in(missing[*map(slice, origin // size, end // size)]) + origin // size
        if not len(blocks):
            return
        turns = 8 if layout.form.all_isometries else layout.turns
        parents = lattice(tuple(end - origin), (2 * size, 2 * size), layout.stride(size))
        if self.pool.search == "full":
            bands = self.pool.bands[:, slice(*down), slice(*across)]
            children, _ = cut(bands, blocks * size - origin, size, size)
            where = children, boxed_bands(bands, 2, True), bands.shape[2], size, parents
            found = full_search(*where, Form(), turns=turns, limits=limits, count=_BEST_OF_FULL)
            found[..., :2] += origin
        else:
            if (down, across) not in self.indexes:
                index = ParentIndex(self.pool.areas, parents + origin, size, layout.form, turns)
                self.indexes[down, across] = index
            index = self.indexes[down, across]
            found = index.nearest(blocks * size, _NEIGHBOURS, negative=limits[0] < 0)
        found[..., 2] %= layout.turns
        self.choices[*blocks.T, NEAR_SLOTS:] = found


@kernel
def _find_near(
    cells: Floats,
    boxed: Floats,
    blocks: Integers,
    size: int,
    undo: Integers,
    turns: int,
    limits: tuple[float, float],
    choices: Integers,
) -> None:
    """Compare blocks by their cells, under all the isometries at once."""
    side = min(size, 4)
    area, cell = side * side, size // side
    upright, child = np.empty(area), np.empty((area, 8))
    products, errors = np.empty(8), np.empty(NEAR_SLOTS)
    for k in range(len(blocks)):
        top, left = blocks[k, 0] * side, blocks[k, 1] * side
        total = energy = 0.0
        for row in range(side):
            for column in range(side):
                value = upright[row * side + column] = cells[top + row, left + column]
                total, energy = total + value, energy + value * value
        energy -= total * total / area
        for i in range(area):
            for turn in range(8):
                child[i, turn] = upright[undo[turn, i]] - total / area
        for slot in range(NEAR_SLOTS):
            errors[slot] = np.inf
        found = choices[blocks[k, 0], blocks[k, 1]]
        for down in range(-NEAR_RANGE, NEAR_RANGE + 1):
            for across in range(-NEAR_RANGE, NEAR_RANGE + 1):
                y, x = near_parent(top, down, side), near_parent(left, across, side)
                if min(y, x, cells.shape[0] - 2 * side - y, cells.shape[1] - 2 * side - x) < 0:
                    continue
                spread = _correlate(child, boxed, y, x, side, products)
                inverse, handicap = 1 / spread, 1 + _OFFSET_HANDICAP * (abs(down) + abs(across))
                needed = (energy - errors[2] / handicap) * spread
                for turn in range(turns):
                    if turn and products[turn] ** 2 <= needed:
                        continue
                    scaling = min(max(products[turn] * inverse, limits[0]), limits[1])
                    error = handicap * (energy - scaling * (2 * products[turn] - scaling * spread))
                    slot = 2 if turn else 1
                    if error < errors[slot]:
                        if not turn and error < errors[0]:
                            errors[1], slot = errors[0], 0
                            found[1, 0], found[1, 1], found[1, 2] = found[0, 0], found[0, 1], 0
                        errors[slot] = error
                        found[slot, 0], found[slot, 1], found[slot, 2] = y * cell, x * cell, turn


@inline
def _correlate(child: Floats, boxed: Floats, y: int, x: int, side: int, products: Floats) -> float:
    """A parent's products with the child's eight poses. Returns its energy about its mean."""
    p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = total = squares = 0.0  # named, to stay in registers
    for row in range(side):
        for column in range(side):
            v = boxed[np.uint64(y + 2 * row), np.uint64(x + 2 * column)]
            c = child[np.uint64(row * side + column)]
            total, squares = total + v, squares + v * v
            p0, p1, p2, p3 = p0 + c[0] * v, p1 + c[1] * v, p2 + c[2] * v, p3 + c[3] * v
            p4, p5, p6, p7 = p4 + c[4] * v, p5 + c[5] * v, p6 + c[6] * v, p7 + c[7] * v
    products[0], products[1], products[2], products[3] = p0, p1, p2, p3
    products[4], products[5], products[6], products[7] = p4, p5, p6, p7
    return max(squares - total * total / (side * side), 1e-9)
