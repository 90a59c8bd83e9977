"""The lossy wavelet mode: the model and the settings that the options select, and their use."""

import math
from typing import TYPE_CHECKING

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.encoding.lossy import encode_at_quality, encode_at_step, encode_lossy
from fwcode.codecs.fw.encoding.plan import Settings
from fwcode.codecs.fw.encoding.proxy import Proxy
from fwcode.codecs.fw.encoding.steering import Reach
from fwcode.codecs.fw.models.library import open_model, shipped_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.core.goal import Goal
from fwcode.images.colour import Planes

if TYPE_CHECKING:
    from fwcode.codecs.fw.codec import FractalWavelet

_REACHES = {
    "normal": Reach(least_saving=50, map_trials=0),
    "high": Reach(least_saving=-math.inf, map_trials=6000),
}


def encode_for_goal(codec: "FractalWavelet", planes: Planes, goal: Goal) -> bytes:
    settings = _settings_of(codec)
    if goal.is_open:
        return encode_at_quality(planes, settings, codec.chosen_quality, goal.mapping)
    return encode_lossy(planes, goal, settings)


def encode_near_goal(codec: "FractalWavelet", planes: Planes, goal: Goal) -> tuple[bytes, Planes]:
    """One pass near a PSNR over the planes' span, and the planes that it decodes to."""
    step = Proxy.of(Pyramid.of(planes), SideData().steps(1)).guess(goal)[0]
    payload, decoded = encode_at_step(planes, _settings_of(codec), step, goal.mapping, rebuild=True)
    assert decoded is not None
    return payload, decoded


def encode_at_price(
    codec: "FractalWavelet", planes: Planes, bit_price: float
) -> tuple[bytes, Planes]:
    settings = _settings_of(codec)._replace(perceptual=False, thorough=False)
    step = math.sqrt(bit_price / settings.bit_price)
    payload, decoded = encode_at_step(planes, settings, step, None, rebuild=True)
    assert decoded is not None
    return payload, decoded


def _settings_of(codec: "FractalWavelet") -> Settings:
    return Settings(
        _model_of(codec),
        reach=_REACHES.get(codec.effort) if codec.fractal else None,
        perceptual=codec.tune == "perceptual",
        thorough=codec.effort == "high",
    )


def _model_of(codec: "FractalWavelet") -> Model:
    own = None if codec.weights is None else open_model(codec.weights)
    if own is not None and not own.description.exact:
        return own
    if codec.effort == "fast":  # a page's photographs
        return shipped_model("quick")
    if codec.model == "learned":
        return shipped_model("perceptual" if codec.tune == "perceptual" else "photo")
    return shipped_model("adaptive-fractal" if codec.fractal and codec.tune == "psnr" else "quick")
