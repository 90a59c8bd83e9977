"""Estimates the level of white noise from the flattest directions of an image's patches."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fwcode.fractal.patches import Floats

_LARGEST_SIDE = 7
_MOST_PATCHES = 1 << 16


def noise_level(plane: Floats) -> float:
    """The standard deviation of white noise in a plane; 0 if the plane is too small to tell.

    Detail fills few principal components of the patches, and noise fills all alike. Components
    are dropped, largest first, until the mean of the rest is their median. Unlike the median of
    the finest subband, this takes little of the texture for noise.
    """
    shape = tuple(min(_LARGEST_SIDE, 1 + size // 6) for size in plane.shape)
    every = sliding_window_view(plane, shape)
    spacing = math.ceil(math.sqrt(plane.size / _MOST_PATCHES)) | 1  # odd, to miss block grids
    patches = every[::spacing, ::spacing].reshape(-1, math.prod(shape)).astype(np.float64)
    patches = patches[np.ptp(patches, axis=1) > 0]  # blank margins and clipped areas hold no noise
    if not 4 <= patches.shape[1] < len(patches) / 2:
        return 0.0
    variances = np.linalg.eigvalsh(np.cov(patches, rowvar=False))
    while len(variances) > 2 and variances.mean() > np.median(variances):
        variances = variances[:-1]
    return math.sqrt(max(variances.mean(), 0.0))
