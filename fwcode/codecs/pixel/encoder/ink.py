"""Finds the text and lines of a drawn image, and how far a pixel may stray without harm to them.

A lossy match could replace a glyph by a similar one. It cannot if each error is a small share of
the contrast around its pixel: ink then stays ink, and the ground stays ground. Arrays of *numbers*
are (H, W, C) and unsigned, from 0 to `highest`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.kinds import (
    Blocks,
    block_means,
    block_pixels,
    find_photographs,
    smoothed,
)
from fwcode.codecs.pixel.encoder.numberings import lossy_numbering
from fwcode.codecs.pixel.model.canvas import BLOCK
from fwcode.codecs.pixel.stream import coding_order, to_colours
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.channels import colour_count

_CONTRAST_PER_ERROR = 6  # no errors this small turn a digit of 9 pixels or more into another
_CONTRAST_PER_RIPPLE = 8
_RANGE_PER_LEAST_ERROR = 255  # a gradient or a dithered ground would be costly to keep exact
_RANGE_PER_FAINTEST_INK = 32
_LEAST_GROUND = 1 / 8  # of a block
_SAMPLES_AT_ONCE = 1 << 22  # to bound the memory
_UNREADABLE = 2  # times the tolerance


def _extreme_around(plane: NDArray[Any], extreme: np.ufunc) -> NDArray[Any]:
    """The least or the greatest value in the 3 x 3 square around each."""
    padded = np.pad(plane, 1, "edge")
    rows = extreme(extreme(padded[:-2], padded[1:-1]), padded[2:])
    return extreme(extreme(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])


def local_contrast(numbers: NDArray[Any]) -> NDArray[Any]:
    """The spread of the 3 x 3 square around each pixel, in the channel where that is largest."""
    contrast = np.zeros(numbers.shape[:2], numbers.dtype)
    for plane in np.moveaxis(numbers, 2, 0):
        spread = _extreme_around(plane, np.maximum) - _extreme_around(plane, np.minimum)
        np.maximum(contrast, spread, out=contrast)
    return contrast


def _is_sharp(contrast: NDArray[Any], highest: int) -> NDArray[np.bool_]:
    return contrast > highest // _RANGE_PER_FAINTEST_INK


def tolerances(numbers: NDArray[Any], highest: int) -> NDArray[np.int32]:
    """The most by which the numbers of each pixel may be off."""
    contrast = local_contrast(numbers)
    strongest_beside = _extreme_around(contrast, np.maximum)
    # Text that was once compressed has a faint ripple along its strokes, which may go.
    ripple = _extreme_around(strongest_beside, np.maximum) // _CONTRAST_PER_RIPPLE
    # Where faint text touches a strong line, the text's own contrast counts, not the line's.
    # It shows a little further off, at sharp pixels that have no stronger neighbour.
    of_strokes = np.where(_is_sharp(contrast, highest), strongest_beside, highest)
    faintest_nearby = _extreme_around(_extreme_around(of_strokes, np.minimum), np.minimum)
    counted = np.minimum(np.maximum(contrast, ripple), faintest_nearby)
    shares = counted.astype(np.int32) // _CONTRAST_PER_ERROR
    return np.maximum(shares, round(highest / _RANGE_PER_LEAST_ERROR))


def ink_blocks(numbers: NDArray[Any], highest: int, photographs: Blocks) -> Blocks:
    """The blocks with a sharp pixel. In or beside `photographs`, they must also show a ground."""
    contrast = local_contrast(numbers)
    is_ink = block_means(_is_sharp(contrast, highest)) > 0
    pictured = smoothed(photographs, 3) > 0
    if (is_ink & pictured).any():  # a caption may be taken for part of its picture
        is_plain = block_means(contrast > 0) == 0
        is_ink &= ~pictured | (block_means(_is_ground(numbers, is_plain)) >= _LEAST_GROUND)
    return is_ink


def _is_ground(numbers: NDArray[Any], is_plain: Blocks) -> NDArray[np.bool_]:
    """Whether each pixel has the colour of one of the plain blocks."""
    highest = (int(numbers.max()),) * numbers.shape[2]
    grounds = np.unique(to_colours(numbers[::BLOCK, ::BLOCK], highest)[is_plain])
    strips = np.array_split(numbers, numbers.size // _SAMPLES_AT_ONCE + 1)
    return np.vstack([np.isin(to_colours(strip, highest), grounds) for strip in strips])


def harms_ink(samples: NDArray[Any], decoded: NDArray[Any]) -> bool:
    """Whether text or lines of (H, W, C) samples came back far beyond their tolerance."""
    channels = samples.shape[2]
    colours = colour_count(channels) if channels <= MOST_CHANNELS else 1
    groups = [slice(colours), *(slice(index, index + 1) for index in range(colours, channels))]
    return any(_harms_ink(samples[..., group], decoded[..., group]) for group in groups)


def _harms_ink(samples: NDArray[Any], decoded: NDArray[Any]) -> bool:
    """For channels that are coded together: the colour, or alpha, or one band."""
    numbering, order = lossy_numbering(samples), coding_order(samples.shape[2])
    numbers, highest = numbering.numbers(samples)[..., order], numbering.highest
    ink = ink_blocks(numbers, highest, find_photographs(numbers, (highest,) * len(order)))
    judged = block_pixels(ink, numbers.shape) & _is_sharp(local_contrast(numbers), highest)
    found = numbering.numbers(decoded[judged].clip(samples.min(), samples.max()))[..., order]
    errors = np.abs(found.astype(np.int32) - numbers[judged])
    return bool((errors > _UNREADABLE * tolerances(numbers, highest)[judged, None]).any())
