"""The choice between the modes of `fw`. The first byte of a payload says which was taken."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes import lossless as exact
from fwcode.codecs.planes import PlaneCodec
from fwcode.core import container
from fwcode.core.codec import Enhance
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.core.goal import byte_budget, check_target
from fwcode.core.limits import check_size
from fwcode.images.arrays import check_image
from fwcode.images.colour import PlaneMapping, Planes

_LOSSY = 0
_NEAR_LOSSLESS_BITS = 1.5  # a sample; from here up, an exact file may be no larger


@dataclass(frozen=True)
class ModeChoice(PlaneCodec):
    """Adds the other modes to the lossy wavelet one, which is `encode_planes` and its kin."""

    can_be_lossless: ClassVar[bool] = True
    can_bound_error: ClassVar[bool] = True

    @abstractmethod
    def wavelet_model(self, lossless: bool) -> Model:
        """The model that the options select for lossy, or for exact, wavelet coding."""

    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        max_error: float | None = None,
        icc_profile: bytes | None = None,
    ) -> bytes:
        """A lossy target gives an exact file where one fits the rate or is the smaller."""
        check_target(bpp, psnr, lossless, max_error)
        image = check_image(image)
        samples = np.atleast_3d(image)

        def exactly(wanted: float = math.inf) -> bytes:
            payload = exact.encode_lossless(samples, self.wavelet_model(lossless=True), wanted)
            return container.pack(self.header_for(image, icc_profile), payload)

        def may_be_exact(size: int) -> bool:
            return 8 * size >= _NEAR_LOSSLESS_BITS * samples.size or exact.looks_drawn(samples)

        if lossless or max_error is not None:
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
        return mapping.to_image(zoomed(mapping.to_planes(samples), int(zoom))).reshape(shape)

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


def zoomed(planes: Planes, zoom: int) -> Planes:
    """The planes with `zoom` times as many rows and columns."""
    if zoom == 1:
        return planes
    from fwcode.fractal.zoom import zoom_planes

    return zoom_planes(planes, zoom)
