"""Files in the corrected mode: an image of floats, a volume of integers, and colour."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

import fwcode


def _corrected(array: np.ndarray, max_error: float) -> bytes:
    data = fwcode.encode(array, max_error=max_error)
    assert fwcode.info(data)["coder"] == "corrected wavelets"
    return data


def recipes() -> dict[str, Callable[[], bytes]]:
    noise = np.random.default_rng(0).standard_normal((6, 40, 48))
    volume = ndimage.gaussian_filter(noise, (2, 3, 3))
    volume /= np.abs(volume).max()
    with_hole = np.float32(280 + volume[0])
    with_hole[:5, :7] = np.nan
    colour = np.uint16(30000 + 20000 * np.moveaxis(volume[:3], 0, -1))
    return {
        "corrected-float": partial(_corrected, with_hole, 0.02),
        "corrected-volume": partial(_corrected, np.int16(9000 * volume), 150),
        "corrected-colour": partial(_corrected, colour, 400),
    }
