"""An endless, seeded supply of crops to fit on, each with a quantiser step."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.modes.integers import to_integer_planes
from fwcode.images.colour import PlaneMapping

_STEPS = (7.0, 130.0)  # from about 2 bpp down to 0.05 on photographs
_PIXELS_PER_STEP = 12_000  # a finer step gives more examples a pixel, so it gets a smaller crop
_LARGEST_CROP = 600_000
_EXACT_CROP = 50_000
_SHRUNK_SHARE = 0.25


def draw_crop(
    images: Sequence[NDArray[Any]], exact: bool, random: np.random.Generator
) -> tuple[Pyramid, float]:
    image = np.atleast_3d(images[int(random.integers(len(images)))])
    step = 1.0 if exact else math.exp(random.uniform(*np.log(_STEPS)))
    if not exact and image.dtype == np.uint8 and random.random() < _SHRUNK_SHARE:
        image = _shrunk(image, random.uniform(0.6, 0.9))
    pixels = _EXACT_CROP if exact else min(_PIXELS_PER_STEP * step, _LARGEST_CROP)
    share = min(math.sqrt(pixels / (image.shape[0] * image.shape[1])), 1.0)
    rows, columns = (
        max(int(size * share) - int(random.integers(8)), 1) for size in image.shape[:2]
    )
    top, left = (
        random.integers(size + 1) for size in np.subtract(image.shape[:2], (rows, columns))
    )
    crop = image[top : top + rows, left : left + columns]
    crop = np.rot90(crop[:: random.choice([-1, 1])], int(random.integers(4)))
    if exact:
        return Pyramid.of(to_integer_planes(crop)[0], exact=True), step
    return Pyramid.of(PlaneMapping.fit(crop).to_planes(crop)), step


def _shrunk(image: NDArray[Any], factor: float) -> NDArray[Any]:
    size = [max(int(side * factor), 1) for side in image.shape[1::-1]]
    planes = (Image.fromarray(plane) for plane in np.moveaxis(image, -1, 0))
    return np.dstack([np.asarray(plane.resize(size, Image.Resampling.LANCZOS)) for plane in planes])
