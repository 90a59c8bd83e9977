"""What an error costs at each pixel of a drawn tile, and which pixels should share their errors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.kinds import find_repeats
from fwcode.codecs.pixel.model.canvas import MARGIN, TOP_MARGIN, stride_of
from fwcode.codecs.pixel.stream import to_colours

_MOST_COPIES = 20_000
_GROUND_COPIES = 1000  # about this many make a background, where every copy is free
_COPIES_EXPONENT = 0.75  # under 1, as the copies also cost bits
_FOLLOWER_WEIGHT = 1.5  # a pixel that strays from its twin breaks the match for those after it
_SMOOTH_CHANGE = 3 / 255
_SMOOTH_WEIGHT = 30.0  # in a gradient an error spreads, and shows as a band


class Weighting(NamedTuple):
    """Flat arrays for a `TileSource`. A pixel that occurs once has weight 1."""

    weights: NDArray[np.float32]
    twins: NDArray[np.int32]
    limits: NDArray[np.int32]


def _smooth_pixels(numbers: NDArray[Any], highest: int) -> NDArray[np.bool_]:
    """Those that hardly differ from their four neighbours, in any channel."""
    smooth, limit = np.ones(numbers.shape[:2], bool), _SMOOTH_CHANGE * highest
    for channel in np.moveaxis(numbers, 2, 0):
        for plane, flags in ((channel, smooth), (channel.T, smooth.T)):
            small = np.maximum(plane[1:], plane[:-1]) - np.minimum(plane[1:], plane[:-1]) <= limit
            flags[1:] &= small
            flags[:-1] &= small
    return smooth


def weighting_of(
    numbers: NDArray[Any],
    highest: tuple[int, ...],
    apart: NDArray[np.bool_],
    limits: NDArray[np.int32],
) -> Weighting:
    """A pixel's error is copied by its twins, so it counts more the more there are.

    Pixels that are `apart` have no twins. `limits` are the largest errors that each may have.
    """
    colours = to_colours(numbers, highest)
    indices = np.arange(colours.size, dtype=np.int32)
    repeats = find_repeats(np.where(apart, ~indices.reshape(colours.shape), colours))
    firsts, width = repeats.firsts.ravel(), colours.shape[1]
    # A twin is found by a hash, and a wrong one must not break a bound.
    follows = (firsts != indices) & (colours.ravel()[firsts] == colours.ravel())
    follows &= limits.ravel()[firsts] <= limits.ravel()
    follows &= ~apart.ravel()[firsts]
    rows, columns = np.divmod(firsts, np.int32(width))
    twins = ((rows + TOP_MARGIN) * stride_of(width) + MARGIN + columns) * follows
    copies = np.arange(_MOST_COPIES + 1, dtype=np.float32)
    by_count = copies**_COPIES_EXPONENT + copies**2 / _GROUND_COPIES
    weights = by_count[np.minimum(repeats.counts.ravel(), _MOST_COPIES)]
    np.maximum(
        weights,
        _SMOOTH_WEIGHT * _smooth_pixels(numbers, max(highest)).ravel(),
        out=weights,
        casting="same_kind",
    )
    weights[follows] *= _FOLLOWER_WEIGHT
    return Weighting(weights, twins.astype(np.int32), limits.ravel())
