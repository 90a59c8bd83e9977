"""Quick looks at a few rows of (H, W, C) samples, to tell what kind of image they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLED_ROWS, _SAMPLED_PIXELS = 128, 1 << 14
_EDGE_CONTRAST = 1 / 16  # of the range
_REPEATED_EDGES = 0.04
_PALETTE_COLOURS, _PIXELS_PER_COLOUR = 512, 16


def _spacing(samples: NDArray[Any]) -> int:
    """Odd, so that the rows do not keep step with an enlarged picture's."""
    return (len(samples) // _SAMPLED_ROWS) | 1


def _same(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
    same = one[..., 0] == other[..., 0]
    for channel in range(1, one.shape[2]):  # quicker than reducing a short axis
        same &= one[..., channel] == other[..., channel]
    return same


def is_mostly_flat(samples: NDArray[Any]) -> bool:
    """Whether most pixels equal their left neighbour, as in screenshots and line art."""
    rows = samples[:: _spacing(samples)]
    return bool(2 * np.count_nonzero(_same(rows[:, 1:], rows[:, :-1])) > rows[..., 0].size)


def has_drawn_edges(samples: NDArray[Any]) -> bool:
    """Whether sharp edges often run on, exactly, into the next row. A lens never makes that."""
    upper, lower = samples[: -1 : _spacing(samples)], samples[1 :: _spacing(samples)]
    if not lower.size:
        return False
    brightness = lower[..., min(samples.shape[2] // 3, 1)].astype(np.float64) / 2
    edges = np.abs(np.diff(brightness, axis=1))[:, 1:-1] > _EDGE_CONTRAST * np.ptp(brightness)
    same = _same(upper, lower)
    repeated = edges & same[:, :-3] & same[:, 1:-2] & same[:, 2:-1] & same[:, 3:]
    return bool(np.count_nonzero(repeated) > _REPEATED_EDGES * np.count_nonzero(edges))


def has_palette(samples: NDArray[Any]) -> bool:
    """Whether there are few colours, and they are not just greys."""
    height, width, channels = samples.shape
    if channels < 3:
        return False
    spacing = (height * width // _SAMPLED_PIXELS) | 1
    pixels = np.ascontiguousarray(samples[np.divmod(np.arange(0, height * width, spacing), width)])
    colours = np.unique(pixels.view(f"V{pixels.itemsize * channels}"))
    is_few = len(colours) <= min(_PALETTE_COLOURS, len(pixels) / _PIXELS_PER_COLOUR)
    return is_few and bool((pixels[:, :2] != pixels[:, 1:3]).any())
