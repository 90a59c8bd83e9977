"""The `fw` codec: its options, and the wavelet models and settings that they select."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from fwcode.codecs.fw.encoding.lossy import encode_at_quality, encode_at_step, encode_lossy
from fwcode.codecs.fw.encoding.plan import Settings
from fwcode.codecs.fw.encoding.quality import psnr_for
from fwcode.codecs.fw.encoding.steering import Reach
from fwcode.codecs.fw.models.library import open_model, shipped_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.choice import ModeChoice, zoomed
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.planes import Shape
from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import Goal
from fwcode.images.colour import Planes

_DEFAULT_PSNR, _DEFAULT_QUALITY = 42.0, 80.0
_REACHES = {
    "normal": Reach(least_saving=50, map_trials=0),
    "high": Reach(least_saving=-math.inf, map_trials=6000),
}


@dataclass(frozen=True)
class FractalWavelet(ModeChoice):
    """The fractal-wavelet codec: the smallest files, lossy or lossless.

    Parameters
    ----------
    model
        "learned" predicts with small neural networks, and falls back to "adaptive" on an image
        where that does better. "adaptive" uses weighted sums of neighbours, and is quicker.
    fractal
        Whether to predict subtrees from other subtrees. Lossless coding never does.
    weights
        The path of a model made by `fwcode fit`, used in place of the one that ships.
    effort
        "high" takes several times as long for a smaller file.
    tune
        What the bits are spent on: the least squared error, or the best look.
    quality
        From 0 to 100, in place of a size or a PSNR. With `tune="perceptual"` a quality looks about
        equally good on any image, and is 80 if no target is given.
    """

    model: Literal["learned", "adaptive"] = "learned"
    fractal: bool = True
    weights: str | None = None
    effort: Literal["normal", "high"] = "normal"
    tune: Literal["psnr", "perceptual"] = "psnr"
    quality: float | None = None

    name: ClassVar[str] = "fw"
    can_zoom: ClassVar[bool] = True

    def check_options(self) -> None:
        if self.quality is not None and not 0 <= self.quality <= 100:
            raise FwcodeError(f"quality must be from 0 to 100, not {self.quality:g}")
        if self.weights is None:
            return
        if self.model != "learned":
            raise FwcodeError("weights are those of a learned model; give no other option for it")
        own = open_model(self.weights).description
        if not (own.steered or own.exact) and (not self.fractal or self.tune != "psnr"):
            raise FwcodeError(
                f"{self.weights} is a model of release 1.0, which takes no other option; "
                "fit a new one to use it with fractal or tune"
            )

    @property
    def default_psnr(self) -> float | None:  # type: ignore[override]
        """The target when none is given; None if the quality decides."""
        return _DEFAULT_PSNR if self.quality is None and self.tune == "psnr" else None

    @property
    def equivalent_psnr(self) -> float:
        """The PSNR that typically looks as good as the quality asked for."""
        return self.default_psnr or psnr_for(self._quality)

    @property
    def _quality(self) -> float:
        return _DEFAULT_QUALITY if self.quality is None else self.quality

    def wavelet_model(self, lossless: bool) -> Model:
        own = None if self.weights is None else open_model(self.weights)
        if own is not None and own.description.exact == lossless:
            return own
        if lossless:
            return shipped_model(f"{self.model}-lossless")
        if self.model == "learned":
            return shipped_model("perceptual" if self.tune == "perceptual" else "photo")
        return shipped_model(
            "adaptive-fractal" if self.fractal and self.tune == "psnr" else "quick"
        )

    def _settings(self) -> Settings:
        reach = _REACHES[self.effort] if self.fractal else None
        model = self.wavelet_model(lossless=False)
        return Settings(model, reach, self.tune == "perceptual", thorough=self.effort == "high")

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        settings = self._settings()
        if goal.is_open:
            return encode_at_quality(planes, settings, self._quality, goal.mapping)
        return encode_lossy(planes, goal, settings)

    def encode_planes_at_price(self, planes: Planes, bit_price: float) -> tuple[bytes, Planes]:
        """One pass, at the step where a bit is worth this much summed squared error.

        Gives the payload, and the planes that it decodes to.
        """
        settings = self._settings()._replace(perceptual=False, thorough=False)
        step = math.sqrt(bit_price / settings.bit_price)
        payload, decoded = encode_at_step(planes, settings, step, None, rebuild=True)
        assert decoded is not None
        return payload, decoded

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        return zoomed(Stream.read(payload, shape, exact=False).decode(), zoom)

    def decode_planes_reduced(self, payload: bytes, shape: Shape, reduce: int) -> Planes:
        return Stream.read(payload, shape, exact=False).decode(reduce)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        return {"lossless": False} | Stream.read(payload, shape, exact=False).describe()
