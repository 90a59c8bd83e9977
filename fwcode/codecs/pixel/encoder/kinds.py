"""Tells drawn blocks from photographic ones, by how much of them repeats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.repeats import Repeats, find_repeats
from fwcode.codecs.pixel.model.canvas import BLOCK, DRAWN, PHOTOGRAPHIC
from fwcode.codecs.pixel.stream import to_colours

# Shares of pixels with twins that make a block drawn.
_PAGE_SHARE, _ROUGH_SHARE, _SMOOTH_SHARE = 0.4, 0.08, 0.85
_ROUGH = 1 / 32  # of the range, from one pixel to the next
_WIDER_SHARE = 0.4  # of the share in the wider area, which is added: new glyphs lie among old ones
_WIDER_SIDE = 15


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


def choose_kinds(
    numbers: NDArray[Any], highest: tuple[int, ...], is_page: bool
) -> NDArray[np.uint8]:
    """For a tile of (H, W, C) numbers. A page is an image with drawn edges."""
    repeats = find_repeats(to_colours(numbers, highest))
    if is_page:
        shares = block_means(repeats.counts > 1)
        is_drawn = smoothed(shares, 3) + _WIDER_SHARE * smoothed(shares, _WIDER_SIDE) > _PAGE_SHARE
    else:
        is_drawn = _drawn_off_a_page(repeats, numbers, highest[0])
    return np.where(is_drawn, DRAWN, PHOTOGRAPHIC).astype(np.uint8)
