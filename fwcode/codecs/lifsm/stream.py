"""The quadtree and its maps in the range coder. One traversal both writes and reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fwcode.codecs.lifsm.layout import (
    FAR,
    FLAT,
    LARGEST_INDEX,
    NEAR,
    NEAR_RANGE,
    SPLIT,
    BlockLayout,
    near_parent,
    region_of,
)
from fwcode.codecs.lifsm.means import ACTIVITIES, UNITS, Mask, MeanCoder, MeanPyramid
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import (
    INTEGER_CELLS,
    Cells,
    code_flag,
    code_signed,
    code_symbol,
    new_cells,
)
from fwcode.entropy.meter import charge
from fwcode.entropy.range_coder import Coder, code_raw, code_uniform
from fwcode.ifs.local.kernels import Integers
from fwcode.ifs.local.operator import LocalIFSM

# The first cell of each model. Those up to _TURNED start afresh at each level.
_SPLITS = 0
_MAPPED = _SPLITS + 3 * ACTIVITIES
_DISTANT = _MAPPED + 3 * ACTIVITIES
_TURNED = _DISTANT + ACTIVITIES
_ISOMETRY = _TURNED + 1
_OFFSETS = _ISOMETRY + 16
_SCALINGS = _OFFSETS + 2 * (NEAR_RANGE + 2) * NEAR_RANGE
_SCALING_CELLS = LARGEST_INDEX + 1
_SLOPES = _SCALINGS + 6 * _SCALING_CELLS
_CELLS = _SLOPES + INTEGER_CELLS


@dataclass(frozen=True)
class BlockLevel:
    """The blocks of one size. Entries for blocks that are not in the tree mean nothing."""

    kinds: Integers
    """(rows, columns)"""
    choices: Integers
    """(rows, columns, 3): each parent's y and x, and the isometry. Empty if all are flat."""
    indices: Integers
    """(rows, columns, terms): the quantised weights. Empty if all are flat."""

    @classmethod
    def flat(cls, layout: BlockLayout, level: int) -> Self:
        grid = layout.grids[level]
        maps = grid if layout.has_maps(layout.smallest << level) else (0, 0)
        shapes = grid, (*maps, 3), (*maps, layout.form.terms)
        return cls(*(np.zeros(shape, np.int64) for shape in shapes))


class Leaves(NamedTuple):
    """The blocks of one size that do not split: where they are on their level's grid."""

    size: int
    mask: Mask
    level: BlockLevel
    means: Integers


def code_tree(
    coder: Coder,
    layout: BlockLayout,
    step: float,
    levels: list[BlockLevel] | None = None,
    wanted: MeanPyramid | None = None,
    close_part: Callable[[str, int], None] = lambda part, level: None,
) -> list[Leaves]:
    """Write `levels` with the `wanted` means, or without them read. Gives what a decoder gets.

    `close_part` is told each time that one part of a level has been coded.
    """
    grids, cells, leaves = layout.grids, new_cells(_CELLS), []
    means = MeanCoder(coder, layout.shape[0], step, layout.smallest << len(grids) - 1, wanted)
    present, form = np.ones((1, 1), bool), layout.form
    for index in reversed(range(len(grids))):
        size, level = (
            layout.smallest << index,
            levels[index] if levels else BlockLevel.flat(layout, index),
        )
        cells[:_TURNED] = new_cells(_TURNED)
        kinds = np.where(present, level.kinds, FLAT)
        frame = size, index, *layout.whole_blocks(size), *layout.canvas
        maps = layout.stride(size), layout.turns, form.scalings, form.places
        if index or len(level.choices):
            blocks = present, means.activity(), kinds, level.choices, level.indices
            _code_level(coder, cells, *blocks, frame, maps)
        close_part("partition and maps", index)
        split = kinds == SPLIT
        leaves.append(Leaves(size, present & ~split, replace(level, kinds=kinds), means.integers))
        if not split.any():
            break
        means.descend(split, grids[index - 1])
        close_part("means", index)
        present = np.ascontiguousarray(
            split.repeat(2, 0).repeat(2, 1)[: grids[index - 1][0], : grids[index - 1][1]]
        )
    return leaves


def operator_of(layout: BlockLayout, step: float, leaves: list[Leaves]) -> LocalIFSM:
    places = [np.nonzero(each.mask) for each in leaves]
    count, start = sum(len(rows) for rows, _ in places), 0
    blocks = np.zeros((6, count), np.int64)  # y, x, size, and the choice
    weights, means = np.zeros((count, layout.form.terms)), np.empty((layout.shape[0], count))
    for (size, _, level, integers), (rows, columns) in zip(leaves, places, strict=True):
        part = slice(start, start + len(rows))
        blocks[0, part], blocks[1, part], blocks[2, part] = size * rows, size * columns, size
        means[:, part] = integers[:, rows, columns] * (step / UNITS)
        if len(level.choices):
            mapped = np.flatnonzero(level.kinds[rows, columns] != FLAT)
            at = rows[mapped], columns[mapped]
            blocks[3:, start + mapped] = level.choices[at].T
            weights[start + mapped] = level.indices[at] * layout.weight_steps(size, step)
        start = part.stop
    geometry = blocks[:2].T, blocks[2], blocks[3:5].T, blocks[5]
    return LocalIFSM(layout.canvas, *geometry, *layout.form.split(weights, means), centred=True)


@lean_kernel
def _code_level(
    coder: Coder,
    cells: Cells,
    present: Mask,
    activity: Integers,
    kinds: Integers,
    choices: Integers,
    indices: Integers,
    frame: tuple[int, ...],
    maps: tuple[int, ...],
) -> None:
    size, may_split, whole_rows, whole_columns, height, width = frame
    stride, turns, scalings, places = maps
    for row in range(kinds.shape[0]):
        for column in range(kinds.shape[1]):
            if not present[row, column]:
                continue
            kind, busy = kinds[row, column], activity[row, column]
            above = kinds[row - 1, column] if row else FLAT
            left = kinds[row, column - 1] if column else FLAT
            splits = _SPLITS + 3 * busy + (above == SPLIT) + (left == SPLIT)
            details = _MAPPED + 3 * busy + (above != FLAT) + (left != FLAT)
            is_whole = row < whole_rows and column < whole_columns
            if not is_whole or (may_split and code_flag(coder, cells, splits, kind == SPLIT)):
                kind = SPLIT
            elif not (len(choices) and code_flag(coder, cells, details, kind != FLAT)):
                kind = FLAT
            else:
                kind = (
                    FAR
                    if not stride or code_flag(coder, cells, _DISTANT + busy, kind == FAR)
                    else NEAR
                )
                choice, y, x = choices[row, column], row * size, column * size
                turned = _code_isometry(coder, cells, kind, turns, choice)
                if kind == NEAR:
                    _code_near(coder, cells, y, x, size, turned, choice)
                else:
                    choice[0] = _code_far(coder, y, height, size, stride, choice[0])
                    choice[1] = _code_far(coder, x, width, size, stride, choice[1])
                choice[0] = min(max(choice[0], 0), height - 2 * size)
                choice[1] = min(max(choice[1], 0), width - 2 * size)
                model = 2 if kind == FAR else int(turned)
                _code_weights(coder, cells, model, scalings, places, indices[row, column])
            kinds[row, column] = kind
            charge(coder, row * kinds.shape[1] + column)


@inline
def _code_isometry(coder: Coder, cells: Cells, kind: int, turns: int, choice: Integers) -> bool:
    if turns > 1 and (kind == FAR or code_flag(coder, cells, _TURNED, choice[2] != 0)):
        choice[2] = code_symbol(coder, cells, _ISOMETRY + 8 * (kind == FAR), 3, choice[2])
    else:
        choice[2] = 0
    return bool(choice[2] != 0)


@inline
def _code_unary(coder: Coder, cells: Cells, first: int, most: int, value: int) -> int:
    count = 0
    while count < most and code_flag(coder, cells, first + count, value > count):
        count += 1
    return count


@inline
def _code_near(
    coder: Coder, cells: Cells, y: int, x: int, size: int, turned: bool, choice: Integers
) -> None:
    context = 0
    for axis in range(2):
        position = x if axis else y
        offset = (choice[axis] - near_parent(position, 0, size)) // max(size // 4, 1)
        first = _OFFSETS + ((NEAR_RANGE + 2) * turned + context) * NEAR_RANGE
        count = _code_unary(coder, cells, first, NEAR_RANGE, abs(offset))
        offset = -count if count and code_raw(coder, 1, int(offset < 0)) else count
        choice[axis], context = near_parent(position, offset, size), count + 1


@inline
def _code_far(coder: Coder, position: int, length: int, size: int, stride: int, parent: int) -> int:
    if not stride:
        return position - position % (2 * size)
    start, end = region_of(position, length)
    count = (end - start - 2 * size) // stride + 1
    return start + stride * code_uniform(coder, count, (parent - start) // stride)


@inline
def _code_weights(
    coder: Coder, cells: Cells, model: int, scalings: int, places: int, indices: Integers
) -> None:
    least = int(len(indices) == 1)  # a lone scaling of zero would be a flat block
    for term in range(scalings):
        first, index = _SCALINGS + (model + 3 * (term % places > 0)) * _SCALING_CELLS, indices[term]
        count = least + _code_unary(
            coder, cells, first + 1, LARGEST_INDEX - least, abs(index) - least
        )
        indices[term] = -count if count and code_flag(coder, cells, first, index < 0) else count
    for term in range(scalings, len(indices)):
        indices[term] = code_signed(coder, cells, _SLOPES, indices[term])
