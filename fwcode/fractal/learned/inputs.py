"""What the network sees of a decoded channel. Every amplitude is in units of the last threshold."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from fwcode.core.arrays import Floats
from fwcode.fractal.decoded_tree import DecodedTree, synthesise_linearly
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

SCALES = 3
"""The network works at the resolutions of this many of the finest levels."""
CONTRAST = 0
"""The first picture. Then come self-prediction's change and, in colour, one for each window."""
_MEAN_WINDOW = 7
_GUIDE_WINDOWS = (5, 15)
_GUIDE_RIDGE = 0.01  # in squared thresholds: fainter detail in the brightness guides nothing
_KNEE = 2  # in thresholds: contrast beyond it is compressed
_CONTRAST_GAIN, _CHANGE_GAIN = 6, 16  # bring the pictures to about the same size


class EnhancerInputs(NamedTuple):
    """Channels come last, and a plane's sides need not be even."""

    pictures: Floats  # (row, column, picture)
    intervals: list[Floats]  # from the finest level: (row, column, 3 signs known + 3 widths)
    threshold: float


def inputs_of(decoded: DecodedTree, predicted: Quadtree) -> EnhancerInputs:
    """`predicted` is the tree after self-prediction. It must have `SCALES` levels or more."""
    threshold = last_threshold(decoded)
    picture = synthesise_linearly(predicted) / threshold
    change = predicted.with_coefficients(predicted.coefficients - decoded.tree.coefficients)
    contrast = picture - uniform_filter(picture, _MEAN_WINDOW)
    pictures = [
        _CONTRAST_GAIN * np.arcsinh(contrast / _KNEE),
        synthesise_linearly(change) * (_CHANGE_GAIN / threshold),
    ]
    if decoded.brightness is not None:
        guide = synthesise_linearly(decoded.brightness) / threshold
        for window in _GUIDE_WINDOWS:
            pictures.append(np.arcsinh(_CHANGE_GAIN * (_guided(picture, guide, window) - picture)))
    intervals = [_intervals(decoded, height, threshold) for height in range(SCALES)]
    return EnhancerInputs(np.stack(pictures, axis=-1, dtype=np.float32), intervals, threshold)


def last_threshold(decoded: DecodedTree) -> float:
    """Half the width of a typical interval in the finest level, as an error in the image."""
    finest = decoded.tree.levels - 1
    halves = [_half_widths(decoded, finest, subband).ravel() for subband in SUBBANDS]
    return float(np.concatenate(halves).mean(dtype=np.float64))


def _half_widths(decoded: DecodedTree, level: int, subband: int) -> Floats:
    widths = decoded.upper.band(level, subband) - decoded.lower.band(level, subband)
    height = decoded.tree.levels - 1 - level
    return widths * (_synthesis_norm(decoded.tree.wavelet, height, subband) / 2)


def _intervals(decoded: DecodedTree, height: int, threshold: float) -> Floats:
    """For each position of a level: which subbands are significant, and how narrow each is."""
    level = decoded.tree.levels - 1 - height
    maps = np.zeros((*decoded.tree.low_shape(level), 2, len(SUBBANDS)), np.float32)
    for subband in SUBBANDS:
        lower, upper = decoded.lower.band(level, subband), decoded.upper.band(level, subband)
        part = maps[: lower.shape[0], : lower.shape[1], :, subband]
        part[..., 0] = (lower >= 0) | (upper <= 0)
        part[..., 1] = 1 - np.minimum(_half_widths(decoded, level, subband) / threshold, 2)
    return maps.reshape(*maps.shape[:2], -1)


def _guided(picture: Floats, guide: Floats, window: int) -> Floats:
    """The guided filter (He, Sun and Tang 2013): each window as an affine function of the guide."""
    picture, guide = picture.astype(np.float64), guide.astype(np.float64)
    mean, guide_mean = uniform_filter(picture, window), uniform_filter(guide, window)
    covariance = uniform_filter(picture * guide, window) - mean * guide_mean
    variance = uniform_filter(guide * guide, window) - guide_mean * guide_mean
    slope = covariance / (np.maximum(variance, 0) + _GUIDE_RIDGE)
    offset = mean - slope * guide_mean
    return uniform_filter(slope, window) * guide + uniform_filter(offset, window)


@cache
def _synthesis_norm(wavelet: str, height: int, subband: int) -> float:
    """The error in the image that a unit error in a subband causes."""
    side = 32 << height
    tree = Quadtree(np.zeros((side, side), np.float32), height + 1, wavelet)
    tree.band(0, subband)[8, 8] = 1
    return float(np.linalg.norm(synthesise_linearly(tree)))
