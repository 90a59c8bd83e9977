"""The `fw` codec: its options, and the choice between its lossy and lossless modes."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw import lossless as exact
from fwcode.codecs.fw.library import open_model, shipped_model
from fwcode.codecs.fw.lossy import encode_lossy
from fwcode.codecs.fw.models import Kind, Model
from fwcode.codecs.fw.stream import Stream
from fwcode.codecs.planes import PlaneCodec, Shape
from fwcode.core import container
from fwcode.core.codec import Enhance
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.core.goal import Goal, byte_budget, check_target
from fwcode.core.limits import check_size
from fwcode.images.arrays import check_image
from fwcode.images.colour import PlaneMapping, Planes

_LOSSY = 0
_NEAR_LOSSLESS_BITS = 1.5  # a sample; from here up, an exact file may be no larger


@dataclass(frozen=True)
class FractalWavelet(PlaneCodec):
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
    can_be_lossless: ClassVar[bool] = True
    can_zoom: ClassVar[bool] = True
    default_psnr: ClassVar[float] = 42.0

    def check_options(self) -> None:
        if self.weights is None:
            return
        if self.model != "learned" or not self.fractal:
            raise FwcodeError("weights name a whole model; give no other option of fw with them")
        open_model(self.weights)

    def _model(self, lossless: bool) -> Model:
        if self.weights is not None and (own := open_model(self.weights)).kind.exact == lossless:
            return own
        return shipped_model(Kind(self.model == "learned", self.fractal and not lossless, lossless))

    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        icc_profile: bytes | None = None,
    ) -> bytes:
        """A lossy target gives an exact file where one fits the rate or is the smaller."""
        check_target(bpp, psnr, lossless)
        image = check_image(image)
        samples = np.atleast_3d(image)

        def exactly(wanted: float = math.inf) -> bytes:
            payload = exact.encode_lossless(samples, self._model(lossless=True), wanted)
            return container.pack(self.header_for(image, icc_profile), payload)

        def may_be_exact(size: int) -> bool:
            return 8 * size >= _NEAR_LOSSLESS_BITS * samples.size or exact.looks_drawn(samples)

        if lossless:
            return exactly()
        if bpp is not None:
            budget = byte_budget(bpp, samples[..., 0].size)
            if may_be_exact(budget) and len(data := exactly(budget)) <= budget:
                return data
            return super().encode(image, bpp=bpp, icc_profile=icc_profile)
        try:
            data = super().encode(image, psnr=psnr, icc_profile=icc_profile)
        except TargetError:
            return exactly()
        return min(exactly(len(data)), data, key=len) if may_be_exact(len(data)) else data

    def prefix(self) -> bytes:
        return bytes([_LOSSY])

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        return encode_lossy(planes, goal, self._model(lossless=False))

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        return _zoomed(Stream.read(payload, shape, exact=False).decode(), zoom)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        return {"lossless": False} | Stream.read(payload, shape, exact=False).describe()

    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> NDArray[Any]:
        self.check_request(zoom, enhance, partial)
        header, payload = self._open_any(data)
        if payload[0] == _LOSSY:
            return super().decode(data, zoom=zoom)
        image = exact.decode_lossless(payload, header)
        if zoom == 1:
            return image
        samples = np.atleast_3d(check_image(image))
        shape = (image.shape[0] * int(zoom), image.shape[1] * int(zoom), *image.shape[2:])
        check_size(shape, f"at zoom {zoom} the image")
        mapping = PlaneMapping.fit(samples)
        return mapping.to_image(_zoomed(mapping.to_planes(samples), int(zoom))).reshape(shape)

    def describe(self, data: bytes) -> dict[str, Any]:
        header, payload = self._open_any(data)
        if payload[0] == _LOSSY:
            return super().describe(data)
        return exact.describe_lossless(payload, header)

    def _open_any(self, data: bytes) -> tuple[container.Header, bytes]:
        header, payload = container.unpack(data)
        self.check_header(header)
        if not payload:
            raise DamagedFileError("it has no payload")
        if payload[0] > exact.ALPHA_APART:
            raise FwcodeError(f"the file uses a mode from a newer version; {container.UPGRADE}")
        return header, payload


def _zoomed(planes: Planes, zoom: int) -> Planes:
    if zoom == 1:
        return planes
    from fwcode.fractal.zoom import zoom_planes

    return zoom_planes(planes, zoom)
