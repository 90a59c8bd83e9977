"""Tells drawn blocks from photographic ones, by how much of them repeats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.repeats import find_repeats
from fwcode.codecs.pixel.model.canvas import BLOCK, DRAWN, PHOTOGRAPHIC

_DRAWN_SHARE = 0.4  # of pixels with twins. A clean sky has some, and gains nothing from them.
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


def choose_kinds(colours: NDArray[np.int64]) -> NDArray[np.uint8]:
    shares = block_means(find_repeats(colours).counts > 1)
    repeated = smoothed(shares, 3) + _WIDER_SHARE * smoothed(shares, _WIDER_SIDE)
    return np.where(repeated > _DRAWN_SHARE, DRAWN, PHOTOGRAPHIC).astype(np.uint8)
