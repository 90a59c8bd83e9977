"""Enlarges an image by extrapolating further wavelet levels."""

import numpy as np
from scipy import ndimage

from fwcode.images.colour import Planes


def zoom_planes(planes: Planes, zoom: int) -> Planes:
    """(C, H, W) planes in 8-bit units, enlarged to (C, zoom * H, zoom * W)."""
    if zoom == 1:
        return planes
    return np.stack([ndimage.zoom(p, zoom, mode="reflect", grid_mode=True) for p in planes])
