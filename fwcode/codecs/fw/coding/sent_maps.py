"""Sent maps: for a block of children, a parent block and a scaling for each subband.

This is the transform of Vrscay 2001, eq. 70, with parents at every shift. A map costs about
thirty bits, so the encoder sends one only where it expects to save more than that.
"""

import numpy as np

from fwcode.codecs.fw.coding.workspace import PARENT, SENT, TARGET, Grid, Sheet
from fwcode.codecs.fw.models.taps import HIGH_PASSED
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, load, splat, store
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import Coder, code_raw, code_uniform
from fwcode.fractal.self_prediction import Flat, Offsets

BLOCK = 8
_WINDOW = 32  # of parents, each way
_SCALING_BITS, _SCALING_UNIT = 5, 1 / 12
_ZERO = 1 << _SCALING_BITS - 1
_MAP_BITS = 10 + 3 * _SCALING_BITS + 6
_FORGONE = 0.1  # of a block's bits, that the predictions which a map displaces would have saved
_IS_SENT, _DOWN, _ACROSS, _SCALINGS = range(4)


def code_maps(coder: Coder, sheet: Sheet, choose: bool) -> bool:
    """Code a tile's maps, and write what they predict to SENT; give whether there are any."""
    flat, grid = sheet.flat, sheet.grid
    if min(grid.rows, grid.columns) < 2 * BLOCK:
        return False
    maps = np.zeros((grid.rows // BLOCK, grid.columns // BLOCK, _SCALINGS + 3), np.int64)
    parents = grid.offsets(np.array([(PARENT + band, *HIGH_PASSED[band]) for band in range(3)]))
    if choose:
        _choose(flat, grid, parents, maps, np.zeros(LANES, np.float32))
    return bool(_code(coder, new_cells(2, (0.02, 0.3), 8), flat, grid, parents, maps))


@inline
def _window(corner: int, size: int) -> tuple[int, int]:
    """Along one axis: where the first parent of a block starts, and how many there are."""
    count = min(_WINDOW, size - 2 * BLOCK + 1)
    return min(max(corner - (_WINDOW + BLOCK) // 2, 0), size - 2 * BLOCK + 1 - count), count


@subroutine
def _rough_bits(flat: Flat, stride: int, child: int, parent: int, scaling: float) -> float:
    """Rate plus distortion, in bits, of a block less its scaled parent."""
    product = 1.0
    for y in range(BLOCK):
        for x in range(BLOCK):
            left = flat[child + y * stride + x] - scaling * flat[parent + 2 * (y * stride + x)]
            product *= 1 + 4 * min(abs(left), 1e3)
    return float(1.2 * np.log2(product))


@subroutine
def _best_parent(
    flat: Flat, grid: Grid, parents: Offsets, top: int, left: int, scores: Flat
) -> tuple[int, int]:
    """The place in the window whose three subbands explain the most energy."""
    (first_row, rows), (first_column, columns) = (
        _window(top, grid.rows),
        _window(left, grid.columns),
    )
    best, found = np.float32(-1), (0, 0)
    for down in range(rows):
        for across in range(0, columns, LANES):
            explained = splat(0)
            for subband in range(3):
                child = grid.origin + top * grid.stride + left + (TARGET + subband) * grid.layer
                parent = grid.origin + (first_row + down) * grid.stride + first_column + across
                products, energy = splat(0), splat(1)
                for y in range(BLOCK):
                    for at in range(y * grid.stride, y * grid.stride + BLOCK):
                        values = load(flat, parent + parents[subband] + 2 * at)
                        products += splat(flat[np.uint64(child + at)]) * values
                        energy += values * values
                explained += products * products / energy
            store(scores, 0, explained)
            for lane in range(min(LANES, columns - across)):
                if scores[lane] > best:
                    best, found = scores[lane], (down, across + lane)
    return found


@inline
def _corners(grid: Grid, top: int, left: int, down: int, across: int) -> tuple[int, int]:
    row, column = _window(top, grid.rows)[0] + down, _window(left, grid.columns)[0] + across
    return grid.origin + top * grid.stride + left, grid.origin + row * grid.stride + column


@lean_kernel
def _choose(flat: Flat, grid: Grid, parents: Offsets, maps: Offsets, scores: Flat) -> None:
    for top in range(0, BLOCK * len(maps), BLOCK):
        for left in range(0, BLOCK * maps.shape[1], BLOCK):
            chosen, corner = maps[top // BLOCK, left // BLOCK], _corners(grid, top, left, 0, 0)[0]
            before = after = 0.0
            for layer in range(TARGET, TARGET + 3):
                before += _rough_bits(flat, grid.stride, corner + layer * grid.layer, corner, 0.0)
            if before < 2 * _MAP_BITS:
                continue
            chosen[_DOWN], chosen[_ACROSS] = _best_parent(flat, grid, parents, top, left, scores)
            source = _corners(grid, top, left, chosen[_DOWN], chosen[_ACROSS])[1]
            for subband in range(3):
                child, parent = corner + (TARGET + subband) * grid.layer, source + parents[subband]
                products, energy = 0.0, 1.0
                for y in range(BLOCK):
                    for at in range(y * grid.stride, y * grid.stride + BLOCK):
                        products += flat[child + at] * flat[parent + 2 * at]
                        energy += flat[parent + 2 * at] ** 2
                level = min(max(np.rint(products / energy / _SCALING_UNIT), -_ZERO), _ZERO - 1)
                chosen[_SCALINGS + subband] = _ZERO + level
                after += _rough_bits(flat, grid.stride, child, parent, level * _SCALING_UNIT)
            chosen[_IS_SENT] = before - after > _MAP_BITS + _FORGONE * before


@lean_kernel
def _code(
    coder: Coder, cells: Cells, flat: Flat, grid: Grid, parents: Offsets, maps: Offsets
) -> int:
    wanted = 0
    for row in maps:
        for chosen in row:
            wanted |= chosen[_IS_SENT]
    if not code_raw(coder, 1, wanted):
        return 0
    sent = 0
    for top in range(0, BLOCK * len(maps), BLOCK):
        for left in range(0, BLOCK * maps.shape[1], BLOCK):
            chosen = maps[top // BLOCK, left // BLOCK]
            sent = code_flag(coder, cells, sent, chosen[_IS_SENT])
            if not sent:
                continue
            down = code_uniform(coder, _window(top, grid.rows)[1], chosen[_DOWN])
            across = code_uniform(coder, _window(left, grid.columns)[1], chosen[_ACROSS])
            corner, source = _corners(grid, top, left, down, across)
            for subband in range(3):
                level = code_raw(coder, _SCALING_BITS, chosen[_SCALINGS + subband]) - _ZERO
                child, parent = corner + (SENT + subband) * grid.layer, source + parents[subband]
                for y in range(BLOCK):
                    for at in range(y * grid.stride, y * grid.stride + BLOCK):
                        flat[child + at] = np.float32(level * _SCALING_UNIT) * flat[parent + 2 * at]
    return 1
