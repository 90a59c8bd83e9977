"""The `quality` option: a scale on which SSIMULACRA2 comes out near the same number.

The tables and the regression are from the training images, with `tune=perceptual`.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fwcode.codecs.fw.encoding.proxy import Proxy

_QUALITIES = 0, 30, 50, 70, 80, 90, 100
_STEPS = 160, 86, 51, 26, 15.7, 6.4, 1
_PSNRS = 28, 31.5, 34, 38, 40.5, 45, 54
_PSNR_TUNED_STEP = 1.35  # looks about as good as a perceptual step of one
# How much too long the typical step is for an image, as a logarithm: from a constant, the step's
# logarithm, and those of the error that the two finest levels would have for each pixel.
_EXCESS = np.array([0.48, -0.247, 0.076, 0.114])
_MOST_EXCESS = 0.35


def step_for(quality: float, perceptual: bool) -> float:
    """The base step that gives this quality on a typical photograph."""
    step = math.exp(np.interp(quality, _QUALITIES, np.log(_STEPS)))
    return step if perceptual else step * _PSNR_TUNED_STEP


def suited_step(step: float, proxy: "Proxy", pixels: int) -> float:
    """A perceptual step for one image: much fine texture looks worse at the same step."""
    errors = [proxy.log_error(depth, step) - math.log(pixels) for depth in (0, 1)]
    excess = _EXCESS @ [1, math.log(step), *errors]
    return step * math.exp(-np.clip(excess, -_MOST_EXCESS, _MOST_EXCESS))


def psnr_for(quality: float) -> float:
    """The PSNR at which a codec that aims at PSNR typically looks as good."""
    return float(np.interp(quality, _QUALITIES, _PSNRS))
