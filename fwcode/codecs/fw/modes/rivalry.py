"""When the default effort is set against `effort=fast`, and what it may be expected to gain."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.choice import needs_pixel_coder
from fwcode.codecs.layers.inner import ContentsCodec, Rival
from fwcode.codecs.layers.target import Bound, Demand, Exact
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.channels import has_alpha
from fwcode.images.drawn import is_drawn

_SAMPLED_ROWS, _LEVELS_OF_A_PAGE = 64, 256
# A stack by the default's lossy coders, over one by the fast wavelets: at best, for so many bits a
# sample. At low rates the page coder and its copies can win by far.
_RATES, _LEAST_RATIOS = (0.25, 0.75), (0.5, 0.9)


def rival_for(
    fast: ContentsCodec, frames: NDArray[Any], demand: Demand, is_thorough: bool
) -> Rival | None:
    """None if the fast coders cannot win on (frames, H, W, C) samples, or would break a promise."""
    middle = frames[len(frames) // 2]
    is_picture = frames.itemsize == 1 and not (isinstance(demand, Exact) and demand.of_measurements)
    is_one_image = len(frames) == 1 and frames.shape[3] <= MOST_CHANNELS
    if is_picture and (is_one_image or needs_pixel_coder(middle, demand)):
        return None
    if demand not in (Exact(), Bound(0)) and any(_needs_care(image, demand) for image in frames):
        return None
    is_field = not (is_picture or is_drawn(middle[..., :MOST_CHANNELS]))
    return Rival(fast, partial(_least_lossy_ratio, is_field), is_thorough)


def _needs_care(image: NDArray[Any], demand: Demand) -> bool:
    """Only the pixel coder keeps text legible, and under a bound a mask in alpha exact."""
    if isinstance(demand, Bound) and has_alpha(image.shape[2]):
        from fwcode.codecs.pixel.image import is_mask

        if is_mask(image[..., -1]):
            return True
    # A field with a level ground only looks drawn, and has far more values than a page.
    levels = np.unique(image[:: len(image) // _SAMPLED_ROWS + 1], return_counts=True)[0]
    return len(levels) <= _LEVELS_OF_A_PAGE and is_drawn(image[..., :MOST_CHANNELS])


def _least_lossy_ratio(is_field: bool, bits_per_sample: float) -> float:
    return (
        float(np.interp(bits_per_sample, _RATES, _LEAST_RATIOS)) if is_field else _LEAST_RATIOS[0]
    )
