"""Finds the pixels whose surroundings repeat, and so tells drawn blocks from photographic ones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed
from fwcode.codecs.pixel.model.canvas import BLOCK
from fwcode.codecs.pixel.model.tile import blocks_in
from fwcode.codecs.pixel.stream import (
    DRAWN_TILE_PIXELS,
    Rectangle,
    StreamTiling,
    map_tiles,
    to_colours,
)
from fwcode.core.jit import lean_kernel
from fwcode.core.simd import prefetch

_SIDE = 3
_FEWEST_TABLE_BITS, _MOST_TABLE_BITS = 10, 22

Blocks = NDArray[np.bool_]
# Shares of pixels with twins that make a block drawn.
_PAGE_SHARE, _ROUGH_SHARE, _SMOOTH_SHARE = 0.4, 0.08, 0.85
_ROUGH = 1 / 32  # of the range, from one pixel to the next
_WIDER_SHARE = 0.4  # of the share in the wider area, which is added: new glyphs lie among old ones
_WIDER_SIDE = 15
_PHOTOGRAPH_SIDE = 5  # blocks; smaller pictures, such as icons, count as drawn


class Repeats(NamedTuple):
    """Pixels are *twins* if the 3 x 3 squares around them are the same."""

    firsts: NDArray[np.int32]
    """The flat index of each pixel's first twin, which may be itself."""
    counts: NDArray[np.int32]
    """How many twins each pixel has, with itself."""


def find_repeats(colours: NDArray[np.int64]) -> Repeats:
    """Of a tile. Squares are hashed, so now and then a twin is missed."""
    bits = min(max(colours.size.bit_length(), _FEWEST_TABLE_BITS), _MOST_TABLE_BITS)
    firsts, counts = np.zeros((2, colours.size), np.int32)
    table, hashes = np.zeros(1 << bits, np.int64), np.zeros(colours.shape[1], np.int64)
    _find_twins(np.pad(colours, _SIDE // 2, "edge"), table, hashes, Repeats(firsts, counts))
    return Repeats(firsts.reshape(colours.shape), counts[firsts].reshape(colours.shape))


@lean_kernel
def _find_twins(
    padded: NDArray[np.int64], table: NDArray[np.int64], hashes: NDArray[np.int64], found: Repeats
) -> None:
    """Fill flat `firsts`, and the counts of first twins. An entry is a check, and an index + 1."""
    width, mask = len(hashes), len(table) - 1
    for row in range(len(padded) - _SIDE + 1):
        for column in range(width):
            square = 0
            for down in range(_SIDE):
                for right in range(_SIDE):
                    square = hashed(square, padded[row + down, column + right])
            hashes[column] = square
            prefetch(table, (square >> 40) & mask)
        for column in range(width):
            place, check = (hashes[column] >> 40) & mask, hashes[column] & 0x7FFFFFFF
            if table[place] >> 32 != check or not table[place]:
                table[place] = (check << 32) | (row * width + column + 1)
            first = (table[place] & 0xFFFFFFFF) - 1
            found.firsts[row * width + column] = first
            found.counts[first] += 1


def block_means(values: NDArray[Any]) -> NDArray[np.float32]:
    """The mean of each block, with the last row and column repeated to fill it."""
    padded = np.pad(values, [(0, -side % BLOCK) for side in values.shape], "edge")
    rows = padded.reshape(-1, BLOCK, padded.shape[1]).sum(axis=1, dtype=np.float32)
    return rows.reshape(len(rows), -1, BLOCK).sum(axis=2) / np.float32(BLOCK * BLOCK)


def block_pixels(blocks: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Each block's value at each of its pixels."""
    return blocks.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)[: shape[0], : shape[1]]


def smoothed(blocks: NDArray[Any], side: int) -> NDArray[Any]:
    """The mean over the square of blocks around each. SciPy's takes too long to import."""
    for _ in range(2):
        sums = np.pad(blocks, [(side // 2 + 1, side // 2), (0, 0)], "edge").cumsum(0, np.float64)
        blocks = (sums[side:] - sums[:-side]).T / side
    return blocks


def _drawn_off_a_page(repeats: Repeats, numbers: NDArray[Any], highest: int) -> NDArray[np.bool_]:
    """Smooth squares also repeat by chance, as in a clean sky, so they must agree more widely."""
    has_twin, first_channel = repeats.counts > 1, numbers[..., 0].astype(np.int32)
    is_rough = np.abs(np.diff(first_channel, prepend=first_channel[:, :1])) > _ROUGH * highest
    is_drawn = smoothed(block_means(has_twin & is_rough), 3) > _ROUGH_SHARE
    if block_means(has_twin).max() > _SMOOTH_SHARE:
        wide = find_repeats(repeats.firsts.astype(np.int64))  # squares of twins span 5 x 5
        is_drawn |= smoothed(block_means(wide.counts > 1), 3) > _SMOOTH_SHARE
    return is_drawn


def _drawn_in_tile(numbers: NDArray[Any], highest: tuple[int, ...], is_page: bool) -> Blocks:
    repeats = find_repeats(to_colours(numbers, highest))
    if not is_page:
        return _drawn_off_a_page(repeats, numbers, highest[0])
    shares = block_means(repeats.counts > 1)
    return smoothed(shares, 3) + _WIDER_SHARE * smoothed(shares, _WIDER_SIDE) > _PAGE_SHARE


def drawn_blocks(numbers: NDArray[Any], highest: tuple[int, ...], is_page: bool) -> Blocks:
    """The blocks of (H, W, C) numbers in which much repeats. A page is a drawn image."""
    height, width, _ = numbers.shape
    is_drawn = np.empty(blocks_in(height, width), bool)

    def classify(window: Rectangle) -> None:
        is_drawn[window.blocks] = _drawn_in_tile(numbers[window], highest, is_page)

    tiling = StreamTiling.in_strips(height, width, DRAWN_TILE_PIXELS)
    map_tiles("finding repeats", classify, tiling.windows())
    return is_drawn


def find_photographs(numbers: NDArray[Any], highest: tuple[int, ...]) -> Blocks:
    """The large areas of a page in which little repeats: squares with no drawn block."""
    half_a_block = 0.5 / _PHOTOGRAPH_SIDE**2  # as a share of a square
    centres = smoothed(drawn_blocks(numbers, highest, True), _PHOTOGRAPH_SIDE) < half_a_block
    return smoothed(centres, _PHOTOGRAPH_SIDE) > half_a_block
