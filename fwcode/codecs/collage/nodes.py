"""Range-codes a partition, level by level. The same walk encodes and decodes."""

from collections import Counter

import numpy as np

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
from fwcode.entropy.range_coder import POSITION, Coder, code_uniform
from fwcode.fractal.partition import (
    MAPPED,
    PRUNED,
    SPLIT,
    Integers,
    Level,
    Partition,
    Scheme,
    spread,
)
from fwcode.fractal.subtree_map import Grid
from fwcode.wavelets.quadtree import Quadtree

_LARGEST_VALUE = (1 << 31) - 1
_DEPTHS = 4  # levels further from the pixels than this share their contexts
_ACTIVITIES = 16
_NEIGHBOUR_COUNTS, _SIZES_ABOVE = 7, 4  # the classes in the context of pruning
_PRUNING_CELLS = _DEPTHS * _NEIGHBOUR_COUNTS * _SIZES_ABOVE
_KIND_CELLS = _PRUNING_CELLS + 3
_SIGN_CELLS = 3 * 3 * 3


class NodeCoder:
    """The adaptive state that all the planes of an image share."""

    def __init__(self, coder: Coder) -> None:
        self.coder = coder
        self.kinds, self.signs = new_cells(_KIND_CELLS), new_cells(_SIGN_CELLS)
        self.sizes = new_cells(2 * _ACTIVITIES * INTEGER_CELLS)
        self.lows, self.scalings = new_cells(INTEGER_CELLS), new_cells(INTEGER_CELLS)
        self.spent: Counter[str] = Counter()
        self.position = int(coder.state[POSITION])

    def code(self, scheme: Scheme, layout: Quadtree, known: Partition | None = None) -> Partition:
        """Write the `known` partition, or else read one."""
        low = _code_low(self.coder, self.lows, known.low if known else 0)
        levels: list[Level] = []
        above = Level.blank(scheme.groups, (1, 1))
        above.kinds[:] = SPLIT
        for level in range(layout.levels):
            grid, depth = layout.low_shape(level), layout.levels - 1 - level
            nodes = known.levels[level] if known else Level.blank(scheme.groups, grid)
            reached = spread(above.kinds == SPLIT, grid)
            may_split, may_map = level < scheme.split_levels, level in scheme.map_levels
            if may_split and depth == 0:
                nodes.kinds[reached] = SPLIT
            else:
                context = min(depth, _DEPTHS - 1)
                _code_kinds(
                    self.coder,
                    self.kinds,
                    nodes.kinds,
                    reached,
                    above.values,
                    context,
                    may_split,
                    may_map,
                )
            self.close_part("partition", level)
            if may_map:
                self._code_maps(scheme, level, nodes, layout.low_shape(level - scheme.gap))
            _code_values(
                self.coder,
                self.sizes,
                self.signs,
                nodes.values,
                nodes.kinds,
                above.values,
                depth == 0,
            )
            self.close_part("coefficients", level)
            levels.append(above := nodes)
        return Partition(scheme, low, levels)

    def _code_maps(self, scheme: Scheme, level: int, nodes: Level, parent_grid: Grid) -> None:
        _code_parents(self.coder, nodes.parents, nodes.kinds, *parent_grid, scheme.gap, scheme.tile)
        self.close_part("parents", level)
        _code_scalings(self.coder, self.scalings, nodes.scalings, nodes.kinds)
        self.close_part("scalings", level)

    def close_part(self, part: str, level: int) -> None:
        """Called when one part of a level has been coded, to count its bytes."""
        before, self.position = self.position, int(self.coder.state[POSITION])
        self.spent[part] += self.position - before


@inline
def _at(array: Integers, layer: int, row: int, column: int) -> int:
    inside = 0 <= row < array.shape[1] and 0 <= column < array.shape[2]
    return np.int64(array[layer, row, column]) if inside else 0  # type: ignore[return-value]


@lean_kernel
def _code_low(coder: Coder, cells: Cells, value: int) -> int:
    return code_signed(coder, cells, 0, value)


@lean_kernel
def _code_kinds(
    coder: Coder,
    cells: Cells,
    kinds: Integers,
    reached: Integers,
    above: Integers,
    depth: int,
    may_split: bool,
    may_map: bool,
) -> None:
    for group, row, column in np.ndindex(kinds.shape):
        if not reached[group, row, column]:
            continue
        unpruned = 2 * (_at(kinds, group, row, column - 1) > PRUNED)
        unpruned += 2 * (_at(kinds, group, row - 1, column) > PRUNED)
        unpruned += _at(kinds, group, row - 1, column + 1) > PRUNED
        unpruned += group > 0 and kinds[group - 1, row, column] > PRUNED
        size = abs(_at(above, group, row // 2, column // 2))
        if len(kinds) == 1:
            size += abs(_at(above, 1, row // 2, column // 2))
        context = (depth * _NEIGHBOUR_COUNTS + unpruned) * _SIZES_ABOVE + min(
            size, _SIZES_ABOVE - 1
        )
        kind = _at(kinds, group, row, column)
        if not ((may_split or may_map) and code_flag(coder, cells, context, kind > PRUNED)):
            kind = PRUNED
        elif may_split and may_map:
            context = _PRUNING_CELLS + (_at(kinds, group, row, column - 1) == MAPPED)
            context += _at(kinds, group, row - 1, column) == MAPPED
            kind = SPLIT - code_flag(coder, cells, context, kind == MAPPED)
        else:
            kind = SPLIT if may_split else MAPPED
        kinds[group, row, column] = kind
        charge(coder, row * kinds.shape[2] + column)


@lean_kernel
def _code_parents(
    coder: Coder, parents: Integers, kinds: Integers, rows: int, columns: int, gap: int, tile: int
) -> None:
    for group, row, column in np.ndindex(kinds.shape):
        if kinds[group, row, column] == MAPPED:
            top, left = (row >> gap) // tile * tile, (column >> gap) // tile * tile
            down, across = divmod(parents[group, row, column], columns)
            down = top + code_uniform(coder, min(tile, rows - top), down - top)
            across = left + code_uniform(coder, min(tile, columns - left), across - left)
            parents[group, row, column] = down * columns + across
            charge(coder, row * kinds.shape[2] + column)


@lean_kernel
def _code_scalings(coder: Coder, cells: Cells, scalings: Integers, kinds: Integers) -> None:
    for group, row, column in np.ndindex(kinds.shape):
        if kinds[group, row, column] == MAPPED:
            scaling = scalings[group, row, column]
            size = min(code_unsigned(coder, cells, 0, abs(scaling) - 1) + 1, _LARGEST_VALUE)
            negative = code_flag(coder, cells, INTEGER_CELLS - 1, scaling < 0)
            scalings[group, row, column] = -size if negative else size
            charge(coder, row * kinds.shape[2] + column)


@inline
def _activity(values: Integers, above: Integers, subband: int, row: int, column: int) -> int:
    """How large the coefficients already coded around this one are, on a log scale."""
    total = 3 * abs(_at(values, subband, row, column - 1))
    total += 3 * abs(_at(values, subband, row - 1, column))
    total += abs(_at(values, subband, row - 1, column - 1))
    total += abs(_at(values, subband, row - 1, column + 1))
    total += abs(_at(values, subband, row, column - 2)) + abs(_at(values, subband, row - 2, column))
    total += abs(_at(above, subband, row // 2, column // 2))
    for sibling in range(subband):
        total += abs(_at(values, sibling, row, column))
    activity = 0
    while total > 0 and activity < _ACTIVITIES - 1:
        total, activity = total * 2 // 3, activity + 1
    return activity


@lean_kernel
def _code_values(
    coder: Coder,
    sizes: Cells,
    signs: Cells,
    values: Integers,
    kinds: Integers,
    above: Integers,
    finest: bool,
) -> None:
    for subband, row, column in np.ndindex(values.shape):
        if kinds[min(subband, len(kinds) - 1), row, column] != SPLIT:
            continue
        value = values[subband, row, column]
        context = 2 * _activity(values, above, subband, row, column) + finest
        size = min(code_unsigned(coder, sizes, context * INTEGER_CELLS, abs(value)), _LARGEST_VALUE)
        if size:
            left = np.sign(_at(values, subband, row, column - 1)) + 1
            up = np.sign(_at(values, subband, row - 1, column)) + 1
            negative = code_flag(coder, signs, (subband * 3 + left) * 3 + up, value < 0)
            values[subband, row, column] = -size if negative else size
        charge(coder, row * values.shape[2] + column)
