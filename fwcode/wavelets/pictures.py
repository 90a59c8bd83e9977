"""A quadtree as a picture of its subbands."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.display import Shown
from fwcode.wavelets.quadtree import Quadtree

_WHITE_POINT = 99  # the percentile of magnitudes that is shown as white


def subband_picture(tree: Quadtree, levels: int = 4, like: Quadtree | None = None) -> Shown:
    """The magnitudes of so many of the finest levels, around the low band that they leave.

    Each level has a grey scale of its own: that which suits the tree, or the tree `like` it.
    """
    shown, like = tree.with_coefficients(np.zeros(tree.shape, np.uint8)), like or tree
    first = max(tree.levels - levels, 0)
    for level in range(first, tree.levels):
        white = np.percentile(np.abs(np.concatenate(like.bands(level), axis=None)), _WHITE_POINT)
        for band, values in zip(shown.bands(level), tree.bands(level), strict=True):
            band[:] = _grey(np.abs(values), white)
    low, scale = tree.approximation(first), like.approximation(first)
    shown.coefficients[: low.shape[0], : low.shape[1]] = _grey(low - scale.min(), np.ptp(scale))
    return shown.coefficients


def _grey(values: NDArray[Any], white: float) -> Shown:
    return np.rint(255 * np.clip(values / max(white, 1e-3), 0, 1)).astype(np.uint8)
