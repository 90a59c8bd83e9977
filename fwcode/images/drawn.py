"""Quick looks at a few rows of (H, W, C) samples, to tell drawn images from photographs."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLED_ROWS, _SAMPLED_PIXELS = 128, 1 << 14
_EDGE_CONTRAST, _FAINT_CONTRAST = 1 / 16, 1 / 32  # of the range
_CONTOUR_LEVELS, _CONTOUR_CONTRAST = 2, 1 / 5  # a contour is within both
_REPEATED_EDGES = 0.04
_RECURRING_EDGES, _GROUNDED_EDGES = 0.08, 0.5
_LEAST_GROUND = 0.06  # of the pixels
_SAMPLED_PAIRS = 32  # of rows
_STRETCH, _NEARBY = 4, 256  # pixels of a row: around an edge, and within which it may recur
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_PALETTE_COLOURS, _PIXELS_PER_COLOUR = 512, 16


def _spacing(samples: NDArray[Any]) -> int:
    """Odd, so that the rows do not keep step with an enlarged picture's."""
    return (len(samples) // _SAMPLED_ROWS) | 1


def _same(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
    same = one[..., 0] == other[..., 0]
    for channel in range(1, one.shape[2]):  # quicker than reducing a short axis
        same &= one[..., channel] == other[..., channel]
    return same


def _is_edge(halves: NDArray[Any], contrast: float, dtype: np.dtype) -> NDArray[np.bool_]:
    """Which steps along the rows of halved samples are over this share of their range."""
    half_range = float(np.ptp(halves))
    least = contrast * half_range
    if dtype.kind != "f":  # a dim shading has steps too, which are only its contours
        least = max(least, min(_CONTOUR_LEVELS / 2, _CONTOUR_CONTRAST * half_range))
    return np.abs(np.diff(halves, axis=1)) > least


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
    edges = _is_edge(brightness, _EDGE_CONTRAST, samples.dtype)[:, 1:-1]
    same = _same(upper, lower)
    repeated = edges & same[:, :-3] & same[:, 1:-2] & same[:, 2:-1] & same[:, 3:]
    return bool(np.count_nonzero(repeated) > _REPEATED_EDGES * np.count_nonzero(edges))


def is_drawn(samples: NDArray[Any]) -> bool:
    """Whether an image has text or line art, even if that is slanted, soft, or in one channel.

    Its sharp edges run on exactly; or it has a plain ground, and they recur or mostly border on it.
    """
    if has_drawn_edges(samples):
        return True
    is_flat = is_mostly_flat(samples)
    tops = np.arange(len(samples) - 1)
    if is_flat:  # evenly spaced rows could all miss a single line of text
        tops = tops[(samples[1:] != samples[:-1]).any(axis=(1, 2))]
    if not tops.size or samples.shape[1] < _STRETCH:
        return False
    tops = tops[:: (len(tops) // _SAMPLED_PAIRS) | 1]
    rows = samples[np.stack([tops, tops + 1], axis=1).ravel()]
    row, column = _sharp_edges(rows, _FAINT_CONTRAST if is_flat else _EDGE_CONTRAST)
    if not row.size:
        return False
    stretches = rows[row[:, None], column[:, None] + np.arange(_STRETCH)]
    places = row // 2 * samples.shape[1] + column // _NEARBY
    recurs = _share_repeated(_hashes(stretches, places)) > _RECURRING_EDGES
    if not (recurs or is_flat):
        return False
    ground, share = _commonest_colour(samples[:: _spacing(samples)])
    if recurs:  # a tiled texture recurs too, but has no ground
        return share > _LEAST_GROUND
    return bool((stretches == ground).all(axis=2).any(axis=1).mean() > _GROUNDED_EDGES)


def _sharp_edges(rows: NDArray[Any], contrast: float) -> tuple[NDArray[Any], ...]:
    """The row and first column of each stretch with a large step in its middle, in any channel."""
    halves = rows[:, 1:-1] / np.promote_types(rows.dtype, np.float32).type(2)  # cannot overflow
    is_sharp = _is_edge(halves, contrast, rows.dtype)
    return np.nonzero(reduce(np.logical_or, np.moveaxis(is_sharp, 2, 0)))


def _hashes(groups: NDArray[Any], seeds: NDArray[Any]) -> NDArray[np.uint64]:
    """One for each item along the first axis, from its seed and the bits of its samples."""
    hashes = seeds.astype(np.uint64)
    for values in groups.reshape(len(groups), -1).view(f"u{groups.itemsize}").T:
        hashes = (hashes ^ hashes >> 32) * _HASH_FACTOR + values
    return hashes


def _share_repeated(hashes: NDArray[np.uint64]) -> float:
    counts = np.unique(hashes, return_counts=True)[1]
    return float(counts[counts > 1].sum() / len(hashes))


def _commonest_colour(rows: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """And the share of the pixels that have it."""
    pixels = np.ascontiguousarray(rows).reshape(-1, rows.shape[2])
    hashes = _hashes(pixels, np.zeros(len(pixels)))
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    return pixels[firsts[counts.argmax()]], float(counts.max() / len(pixels))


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
