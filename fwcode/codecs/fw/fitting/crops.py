"""An endless, seeded supply of crops to fit on, each with a quantiser step."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fwcode.codecs.fw.coding.choices import Choices
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.steps import Steps
from fwcode.codecs.fw.encoding import perceptual
from fwcode.codecs.fw.encoding.plan import Plan, Settings
from fwcode.codecs.fw.encoding.steering import Reach
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.exact_wavelets import to_integer_planes
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.images.colour import PlaneMapping

Images = Sequence[NDArray[Any]]
Crop = tuple[Steps, Choices]
_STEPS = (9.0, 170.0)  # from about 2 bpp down to 0.1 on photographs
_FINER_FOR_FLOATS = (1.0, 100.0)  # fields are smoother, and are kept at up to 80 dB
_PIXELS_PER_STEP = 6_000  # a finer step gives more examples a pixel, so it gets a smaller crop
_LARGEST_CROP = 400_000
_EXACT_CROP = 50_000
_SHRUNK_SHARE = 0.3
_PERCEPTUAL_STEP = 2.2  # that tuning is used at higher rates, and its finest steps are longer
# A steered model must serve regions that are searched and those that are not.
_REACHES = None, Reach(40, 0), Reach(10, 300), Reach(10, 300), Reach(-1, 300)
_ALL_OR_NONE = None, Reach(-1, 300)  # so that `fractal=false` is fitted as well as the rest


def draw_crop(images: Images, model: Model, random: np.random.Generator) -> Crop:
    """A part of one of the images, turned and perhaps shrunk, as an encoder would code it."""
    description = model.description
    step = 1.0 if description.exact else math.exp(random.uniform(*np.log(_STEPS)))
    crop = _draw_samples(images, description.exact, step, random)
    if description.exact:
        return Steps(step), Choices(Pyramid.of(to_integer_planes(crop)[0], exact=True))
    mapping, is_perceptual = PlaneMapping.fit(crop), "perceptual" in description.weights
    side = perceptual.side_data_for(mapping.channels, mapping) if is_perceptual else SideData()
    reaches = _ALL_OR_NONE if description.searches_chroma else _REACHES
    settings = Settings(model, reaches[random.integers(len(reaches))], is_perceptual)
    if crop.dtype.kind == "f":
        step /= math.exp(random.uniform(*np.log(_FINER_FOR_FLOATS)))
    step /= _PERCEPTUAL_STEP if is_perceptual else 1
    return side.steps(step, model), Plan(mapping.to_planes(crop), settings, side, step).choices


def _draw_samples(
    images: Images, exact: bool, step: float, random: np.random.Generator
) -> NDArray[Any]:
    image = np.atleast_3d(images[int(random.integers(len(images)))])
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
    return np.rot90(crop[:: random.choice([-1, 1])], int(random.integers(4)))


def _shrunk(image: NDArray[Any], factor: float) -> NDArray[Any]:
    size = [max(int(side * factor), 1) for side in image.shape[1::-1]]
    planes = (Image.fromarray(plane) for plane in np.moveaxis(image, -1, 0))
    return np.dstack([np.asarray(plane.resize(size, Image.Resampling.LANCZOS)) for plane in planes])
