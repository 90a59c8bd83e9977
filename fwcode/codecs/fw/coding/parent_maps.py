"""Maps that the first adaptive model sends: for a block of children, a parent block one scale up.

This is the transform of Vrscay 2001, eq. 70, with parents at every shift and a scaling for each
subband. A map costs about thirty bits, so the encoder sends one only where it expects to save
more than that. `maps` has a row of fields for each whole block, and `parents` the offset of each
subband's parent layer.
"""

import numpy as np

from fwcode.codecs.fw.coding.workspace import Workspace, WorkspaceGrid
from fwcode.codecs.fw.models.layers import PARENT, SENT, SUBBANDS, TARGET
from fwcode.codecs.fw.models.taps import HIGH_PASSED, Tap
from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, load, splat, store
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import Coder, code_raw, code_uniform

BLOCK = 8
_BANDS = len(SUBBANDS)
_WINDOW, _WINDOW_BITS = 32, 5  # of parents, each way
_SCALING_BITS, _SCALING_UNIT = 5, 1 / 12
_ZERO_SCALING = 1 << (_SCALING_BITS - 1)
_FLAG_BITS = 6
_FLAG_CHANCES, _PRIOR_STRENGTH = (0.02, 0.3), 8  # after a block with no map, and with one
_MAP_BITS = 2 * _WINDOW_BITS + _BANDS * _SCALING_BITS + _FLAG_BITS
_FORGONE = 0.1  # of a block's bits, that the predictions which a map displaces would have saved
_ROUGH_BITS, _ROUGH_GAIN, _LARGEST_LEFT = 1.2, 4, 1e3  # a value costs 1.2 log2(1 + 4 |value|)
_IS_SENT, _DOWN, _ACROSS, _SCALINGS = range(4)


def code_parent_maps(coder: Coder, workspace: Workspace, choose: bool) -> bool:
    """Code a tile's maps, and write what they predict to SENT; give whether there are any."""
    layers, grid = workspace.layers, workspace.grid
    if min(grid.rows, grid.columns) < 2 * BLOCK:
        return False
    maps = np.zeros((grid.rows // BLOCK, grid.columns // BLOCK, _SCALINGS + _BANDS), np.int64)
    parents = grid.offsets(Tap(PARENT + subband, *HIGH_PASSED[subband]) for subband in SUBBANDS)
    if choose:
        _choose(layers, grid, parents, maps, np.zeros(LANES, np.float32))
    cells = new_cells(len(_FLAG_CHANCES), _FLAG_CHANCES, _PRIOR_STRENGTH)
    return bool(_code(coder, cells, layers, grid, parents, maps))


@inline
def _window(corner: int, size: int) -> tuple[int, int]:
    """Along one axis: where the first parent of a block starts, and how many there are."""
    places = size - 2 * BLOCK + 1
    count = min(_WINDOW, places)
    return min(max(corner - (_WINDOW + BLOCK) // 2, 0), places - count), count


@inline
def _corners(grid: WorkspaceGrid, top: int, left: int, down: int, across: int) -> tuple[int, int]:
    """The places of a block, and of the parent at this position in its window."""
    row, column = _window(top, grid.rows)[0] + down, _window(left, grid.columns)[0] + across
    return grid.origin + top * grid.stride + left, grid.origin + row * grid.stride + column


@subroutine
def _rough_bits(layers: Floats, stride: int, child: int, parent: int, scaling: float) -> float:
    """Rate plus distortion, in bits, of a block less its scaled parent."""
    product = 1.0
    for y in range(BLOCK):
        for at in range(y * stride, y * stride + BLOCK):
            left = layers[child + at] - scaling * np.float64(layers[parent + 2 * at])
            product *= 1 + _ROUGH_GAIN * min(abs(left), _LARGEST_LEFT)
    return float(_ROUGH_BITS * np.log2(product))


@subroutine
def _best_parent(
    layers: Floats, grid: WorkspaceGrid, parents: Offsets, top: int, left: int, scores: Floats
) -> tuple[int, int]:
    """The position in the window whose three subbands explain the most energy."""
    rows, columns = _window(top, grid.rows)[1], _window(left, grid.columns)[1]
    best, found = np.float32(-1), (0, 0)
    for down in range(rows):
        for across in range(0, columns, LANES):
            corner, source = _corners(grid, top, left, down, across)
            explained = splat(0)
            for subband in range(_BANDS):
                child, parent = corner + (TARGET + subband) * grid.layer, source + parents[subband]
                products, energy = splat(0), splat(1)
                for y in range(BLOCK):
                    for at in range(y * grid.stride, y * grid.stride + BLOCK):
                        values = load(layers, parent + 2 * at)
                        products += splat(layers[np.uint64(child + at)]) * values
                        energy += values * values
                explained += products * products / energy
            store(scores, 0, explained)
            for lane in range(min(LANES, columns - across)):
                if scores[lane] > best:
                    best, found = scores[lane], (down, across + lane)
    return found


@inline
def _best_scaling(layers: Floats, stride: int, child: int, parent: int) -> float:
    """The least-squares scaling, in its units."""
    products, energy = np.float64(0), np.float64(1)
    for y in range(BLOCK):
        for at in range(y * stride, y * stride + BLOCK):
            products += layers[child + at] * layers[parent + 2 * at]
            energy += layers[parent + 2 * at] ** 2
    return min(max(np.rint(products / energy / _SCALING_UNIT), -_ZERO_SCALING), _ZERO_SCALING - 1)


@lean_kernel
def _choose(
    layers: Floats, grid: WorkspaceGrid, parents: Offsets, maps: Integers, scores: Floats
) -> None:
    """Fill in `maps` from TARGET."""
    for top in range(0, BLOCK * len(maps), BLOCK):
        for left in range(0, BLOCK * maps.shape[1], BLOCK):
            chosen, corner = maps[top // BLOCK, left // BLOCK], _corners(grid, top, left, 0, 0)[0]
            before = after = 0.0
            for layer in range(TARGET, TARGET + _BANDS):
                before += _rough_bits(layers, grid.stride, corner + layer * grid.layer, corner, 0.0)
            if before < 2 * _MAP_BITS:
                continue
            chosen[_DOWN], chosen[_ACROSS] = _best_parent(layers, grid, parents, top, left, scores)
            source = _corners(grid, top, left, chosen[_DOWN], chosen[_ACROSS])[1]
            for subband in range(_BANDS):
                child, parent = corner + (TARGET + subband) * grid.layer, source + parents[subband]
                scaling = _best_scaling(layers, grid.stride, child, parent)
                chosen[_SCALINGS + subband] = _ZERO_SCALING + scaling
                after += _rough_bits(layers, grid.stride, child, parent, scaling * _SCALING_UNIT)
            chosen[_IS_SENT] = before - after > _MAP_BITS + _FORGONE * before


@lean_kernel
def _code(
    coder: Coder,
    cells: Cells,
    layers: Floats,
    grid: WorkspaceGrid,
    parents: Offsets,
    maps: Integers,
) -> int:
    """Code `maps`, which a decoder gives as zeros, and fill SENT; give whether there are any."""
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
            for subband in range(_BANDS):
                level = code_raw(coder, _SCALING_BITS, chosen[_SCALINGS + subband])
                scaling = np.float32((level - _ZERO_SCALING) * _SCALING_UNIT)
                child, parent = corner + (SENT + subband) * grid.layer, source + parents[subband]
                for y in range(BLOCK):
                    for at in range(y * grid.stride, y * grid.stride + BLOCK):
                        layers[child + at] = scaling * layers[parent + 2 * at]
    return 1
