"""Regions: for each block of a tile, whether the decoder searches there, and the map it follows.

A map says that the block repeats an earlier part of the level's image, at any shift in whole
pixels of that image. An odd shift has no counterpart among the coefficients, so it is a filter
over the four bands around the parent.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.tiles import Tile
from fwcode.codecs.fw.models.description import MAPPED, PLAIN, SEARCHED
from fwcode.codecs.fw.models.layers import BAND, LOW
from fwcode.codecs.fw.models.taps import HIGH_PASSED, Tap
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel
from fwcode.entropy.adaptive import Cells, code_flag, new_cells
from fwcode.entropy.range_coder import Coder, code_raw, code_uniform
from fwcode.fractal.joint_collage import BLOCK
from fwcode.wavelets.lifting import CDF97

Regions = Integers
"""By field, row of blocks and column of blocks. A block is BLOCK coefficients a side."""
KIND, DOWN, ACROSS, LEADS_IN = range(4)
"""The fields: the kind of region; a map's shift; whether it or the block below is searched."""
_FILTER_REACH, _FILTER_DECIMALS = 4, 9
# The cells. Those of searches and maps depend on how many of the left and upper blocks have one.
_SEARCH_CELLS, _MAP_CELLS, _AS_BEFORE, _AS_ABOVE = 0, 3, 6, 7
_FIRST_CHANCES = 0.1, 0.5, 0.9, 0.05, 0.5, 0.8, 0.4, 0.3
_PRIOR_STRENGTH = 4


def uniform_regions(tile: Tile, kind: int) -> Regions:
    """All of one kind, with no maps."""
    regions = np.zeros((LEADS_IN + 1, -(-tile.rows // BLOCK), -(-tile.columns // BLOCK)), np.int64)
    regions[KIND] = regions[LEADS_IN] = kind
    return regions


def code_regions(coder: Coder, tile: Tile, regions: Regions) -> None:
    """Code `regions`, which a decoder gives as all PLAIN."""
    cells = new_cells(len(_FIRST_CHANCES), _FIRST_CHANCES, _PRIOR_STRENGTH)
    _code_regions(coder, cells, tile.columns, bool(regions[KIND].any()), regions)
    regions[LEADS_IN] = regions[KIND]
    regions[LEADS_IN, :-1] |= regions[KIND, 1:]


@inline
def shift_limits(row: int, column: int, columns: int) -> tuple[int, int, int, int]:
    """The least and greatest shift down, and across, of a block in a tile of so many `columns`."""
    top, left = BLOCK * row, BLOCK * column
    return -2 * top, -2, -2 * left, 2 * max(columns - left - BLOCK, 0)


@inline
def _neighbours(regions: Regions, row: int, column: int, kind: int) -> int:
    """How many of the left and upper blocks are of this kind, or a later one."""
    left = column > 0 and regions[KIND, row, column - 1] >= kind
    above = row > 0 and regions[KIND, row - 1, column] >= kind
    return int(left) + int(above)


@lean_kernel
def _code_regions(coder: Coder, cells: Cells, columns: int, used: bool, regions: Regions) -> None:
    """`used` says whether an encoder has any region that is not PLAIN."""
    if not code_raw(coder, 1, int(used)):
        return
    shift = (np.int64(0), np.int64(0))
    for row in range(regions.shape[1]):
        for column in range(regions.shape[2]):
            wanted, kind = regions[KIND, row, column], PLAIN
            cell = _SEARCH_CELLS + _neighbours(regions, row, column, SEARCHED)
            if code_flag(coder, cells, cell, wanted != PLAIN):
                cell, kind = _MAP_CELLS + _neighbours(regions, row, column, MAPPED), SEARCHED
                if row > 0 and code_flag(coder, cells, cell, wanted == MAPPED):
                    kind = MAPPED
                    shift = _code_shift(coder, cells, columns, regions, (row, column), shift)
                    regions[DOWN, row, column], regions[ACROSS, row, column] = shift
            regions[KIND, row, column] = kind


@inline
def _code_shift(
    coder: Coder,
    cells: Cells,
    columns: int,
    regions: Regions,
    block: tuple[int, int],
    before: tuple[int, int],
) -> tuple[int, int]:
    """The same shift as the last map, or as the block above, or else a new one."""
    row, column = block
    wanted = regions[DOWN, row, column], regions[ACROSS, row, column]
    above = regions[DOWN, row - 1, column], regions[ACROSS, row - 1, column]
    top, bottom, left, right = shift_limits(row, column, columns)
    for cell, (down, across) in ((_AS_BEFORE, before), (_AS_ABOVE, above)):
        is_allowed = top <= down <= bottom and left <= across <= right
        if is_allowed and code_flag(coder, cells, cell, wanted == (down, across)):
            return down, across
    down = top + code_uniform(coder, bottom - top + 1, wanted[0] - top)
    return down, left + code_uniform(coder, right - left + 1, wanted[1] - left)


@cache
def shift_filters(subband: int) -> tuple[list[Tap], Floats]:
    """Taps, and their weights for a shift of (0, 0), (0, 1), (1, 0) and (1, 1) pixels."""
    steps = range(-_FILTER_REACH, _FILTER_REACH + 1)
    taps, weights = [], []
    for layer, source in zip((LOW, BAND, BAND + 1, BAND + 2), ((0, 0), *HIGH_PASSED), strict=True):
        vertical, horizontal = map(_shift_responses, source, HIGH_PASSED[subband])
        for down, across in product(steps, repeat=2):
            weight = np.outer(vertical[down], horizontal[across]).ravel().round(_FILTER_DECIMALS)
            if weight.any():
                taps.append(Tap(layer, down, across))
                weights.append(weight)
    return taps, np.ascontiguousarray(np.transpose(weights), np.float32)


@cache
def _shift_responses(source: int, target: int) -> NDArray[np.float64]:
    """In one dimension: what a coefficient gives to another when the signal moves by 0 or 1.

    Each lies in the low band (0) or the high one (1). Row i is for a source i places on.
    """
    length = 4 * _FILTER_REACH + 1
    bands = np.zeros((2, length))
    bands[source, 0] = 1
    signal = _lifted(bands, undo=True).T.ravel()
    moved = [np.roll(signal, -shift).reshape(-1, 2).T for shift in (0, 1)]
    responses = [_lifted(halves, undo=False)[target] for halves in moved]
    return np.transpose(responses)[-np.arange(length)]


def _lifted(halves: NDArray[np.float64], undo: bool) -> NDArray[np.float64]:
    """CDF 9/7 on the even and the odd samples of a periodic signal, in double precision."""
    gains, steps = np.array([[CDF97.gain], [1 / CDF97.gain]]), list(enumerate(CDF97.steps))
    halves = halves / gains if undo else halves.copy()
    for index, weight in reversed(steps) if undo else steps:
        source, beside = halves[index % 2], 1 if index % 2 else -1
        halves[1 - index % 2] += (-weight if undo else weight) * (source + np.roll(source, beside))
    return halves if undo else halves * gains
