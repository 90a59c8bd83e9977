"""The lossy wavelet mode: the model and the settings that the options select, and their use."""

import math
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.encoding.lossy import encode_at_quality, encode_at_step, encode_lossy
from fwcode.codecs.fw.encoding.plan import Settings
from fwcode.codecs.fw.encoding.proxy import Proxy
from fwcode.codecs.fw.encoding.steering import Reach
from fwcode.codecs.fw.models.library import open_model, shipped_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.stream.side_data import SideData
from fwcode.core.goal import Goal
from fwcode.images.colour import PlaneMapping, Planes

if TYPE_CHECKING:
    from fwcode.codecs.fw.codec import FractalWavelet

REACHES = {
    "normal": Reach(least_saving=35, map_trials=0),
    "high": Reach(least_saving=2, map_trials=6000),
}


def encode_for_goal(codec: "FractalWavelet", planes: Planes, goal: Goal, uses_up: bool) -> bytes:
    """If it `uses_up` the planes, they mean nothing afterwards."""
    settings = _settings_of(codec)._replace(uses_up=uses_up)
    if goal.is_open:
        return encode_at_quality(planes, settings, codec.chosen_quality, goal.mapping)
    return encode_lossy(planes, goal, settings)


def encode_near_goal(codec: "FractalWavelet", planes: Planes, goal: Goal) -> tuple[bytes, Planes]:
    """One pass near a PSNR over the planes' span, and the planes that it decodes to."""
    settings = _settings_of(codec)
    step = Proxy.of(Pyramid.of(planes), SideData().steps(1, settings.model)).guess(goal)[0]
    attempt = encode_at_step(planes, settings, step, goal.mapping, rebuild=True)
    return attempt.finish(), attempt.planes()


def encode_at_price(
    codec: "FractalWavelet", samples: NDArray[Any], mapping: PlaneMapping, bit_price: float
) -> tuple[bytes, NDArray[Any]]:
    """One pass, where a bit is worth this much squared error, and the samples it decodes to."""
    settings = _settings_of(codec)._replace(perceptual=False, thorough=False, uses_up=True)
    step = math.sqrt(bit_price / settings.bit_price)
    attempt = encode_at_step(mapping.to_planes(samples), settings, step, None, rebuild=True)
    return attempt.finish(), attempt.image(mapping)


def _settings_of(codec: "FractalWavelet") -> Settings:
    model = _model_of(codec)
    return Settings(
        model,
        reach=REACHES.get(codec.effort) if codec.fractal else None,
        perceptual=codec.tune == "perceptual",
        thorough=codec.effort == "high",
        trial_model=shipped_model("photo-2") if model.description.searches_chroma else None,
    )


def _model_of(codec: "FractalWavelet") -> Model:
    own = None if codec.weights is None else open_model(codec.weights)
    if own is not None and not own.description.exact:
        return own
    if codec.effort == "fast":  # a page's photographs
        return shipped_model("quick")
    if codec.model == "learned" and codec.tune == "perceptual":
        return shipped_model("perceptual-2")
    if codec.model == "learned":
        return shipped_model("photo-wide" if codec.effort == "high" else "photo-2")
    return shipped_model("adaptive-fractal" if codec.fractal and codec.tune == "psnr" else "quick")
