"""The `fw` codec: its options, and the wavelet models that they select."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from fwcode.codecs.fw.coding.choices import BIT_PRICE
from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.models.library import open_model, shipped_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.choice import ModeChoice, zoomed
from fwcode.codecs.fw.stream.lossy import encode_lossy
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.planes import Shape
from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import Goal
from fwcode.images.colour import Planes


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
    """

    model: Literal["learned", "adaptive"] = "learned"
    fractal: bool = True
    weights: str | None = None

    name: ClassVar[str] = "fw"
    can_zoom: ClassVar[bool] = True
    default_psnr: ClassVar[float] = 42.0

    def check_options(self) -> None:
        if self.weights is None:
            return
        if self.model != "learned" or not self.fractal:
            raise FwcodeError("weights name a whole model; give no other option of fw with them")
        open_model(self.weights)

    def wavelet_model(self, lossless: bool) -> Model:
        if (
            self.weights is not None
            and (own := open_model(self.weights)).description.exact == lossless
        ):
            return own
        variant = "lossless" if lossless else "fractal" if self.fractal else "plain"
        return shipped_model(f"{self.model}-{variant}")

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        return encode_lossy(planes, goal, self.wavelet_model(lossless=False))

    def encode_planes_at_price(self, planes: Planes, bit_price: float) -> tuple[bytes, Planes]:
        """One pass, at the step where a bit is worth this much summed squared error.

        Gives the payload, and the planes that it decodes to.
        """
        model, step = self.wavelet_model(lossless=False), math.sqrt(bit_price / BIT_PRICE)
        stream, rebuilt = Stream.encode(Pyramid.of(planes), model, step, rebuild=True)
        return stream.to_bytes(), rebuilt

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        return zoomed(Stream.read(payload, shape, exact=False).decode(), zoom)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        return {"lossless": False} | Stream.read(payload, shape, exact=False).describe()
