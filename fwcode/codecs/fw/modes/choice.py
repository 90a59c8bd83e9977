"""The choice between the modes of `fw`. The first byte of a payload says which was taken.

The other modes are imported on first use, so that a lossy photograph does not wait for them.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.models.library import shipped_model
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.mode import Mode
from fwcode.codecs.pixel.encoder.survey import has_drawn_edges, is_mostly_flat
from fwcode.codecs.planes import PlaneCodec, needs_layers
from fwcode.core import container
from fwcode.core.codec import Enhance
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.core.goal import Goal, byte_budget, check_target
from fwcode.core.limits import check_size
from fwcode.images.arrays import check_image
from fwcode.images.colour import PlaneMapping, Planes
from fwcode.images.psnr import psnr as measure_psnr

if TYPE_CHECKING:
    from fwcode.codecs.fw.modes.lossless import ExactEncoder

_OUTDONE_MODEL = "learned-lossless"  # by the pixel coder
_WORTH_EXACTNESS = 1.25  # times the size of a lossy page that no one asked for
_FLAT_ALLOWANCE = 4  # a few rows show too little of what repeats
_NEAR_LOSSLESS_BITS = 1.5  # a sample; from here up, an exact file may be no larger


@dataclass(frozen=True)
class ModeChoice(PlaneCodec):
    """Adds the other modes to the lossy wavelet one, which is `encode_planes` and its kin."""

    can_be_lossless: ClassVar[bool] = True
    can_bound_error: ClassVar[bool] = True

    @abstractmethod
    def encode_planes_at_price(self, planes: Planes, bit_price: float) -> tuple[bytes, Planes]:
        """A payload at the step where a bit is worth this much squared error, and its planes."""

    @abstractmethod
    def wavelet_model(self, lossless: bool) -> Model:
        """The model that the options select for lossy, or for exact, wavelet coding."""

    @property
    def equivalent_psnr(self) -> float:
        """What a page aims at when no target is given."""
        assert self.default_psnr is not None
        return self.default_psnr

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
        has_target = lossless or any(target is not None for target in (bpp, psnr, max_error))
        if has_target and self.options.get("quality") is not None:
            raise FwcodeError("give only one of quality, bpp, psnr, max_error and lossless")
        image = check_image(image)
        samples, header = np.atleast_3d(image), self.header_for(image, icc_profile)
        if lossless or max_error == 0:
            return container.pack(header, self._exact().encode(samples))
        if max_error is not None:
            return container.pack(header, self._exact().encode_bounded(samples, float(max_error)))
        is_page = has_drawn_edges(samples)
        if bpp is not None:
            budget = byte_budget(bpp, samples[..., 0].size)
            exact = self._exact_within(samples, header, is_page, budget)
            return exact or self._lossy(image, header, is_page, bpp, None)
        try:
            data = self._lossy(image, header, is_page, None, psnr)
        except TargetError:
            return container.pack(header, self._exact().encode(samples))
        allowance = _WORTH_EXACTNESS if psnr is None and is_page else 1
        return self._exact_within(samples, header, is_page, int(allowance * len(data))) or data

    def _exact(self) -> "ExactEncoder":
        """Wavelets are quicker, and a user's own lossless weights are for them."""
        from fwcode.codecs.fw.modes.lossless import ExactEncoder

        model = self.wavelet_model(lossless=True)
        return ExactEncoder(
            self.options["fractal"], None if model is shipped_model(_OUTDONE_MODEL) else model
        )

    def _exact_within(
        self, samples: NDArray[Any], header: Header, is_page: bool, size: int
    ) -> bytes | None:
        """The exact file, if it is this short. It is coded only if it stands a chance."""
        if is_page:
            is_hopeful = True
        elif is_mostly_flat(samples):
            is_hopeful = self._exact().may_fit(samples, _FLAT_ALLOWANCE * size)
        else:
            is_high_rate = 8 * size >= _NEAR_LOSSLESS_BITS * samples.size
            is_hopeful = is_high_rate and self._exact().may_fit(samples, size)
        data = container.pack(header, self._exact().encode(samples)) if is_hopeful else None
        return data if data and len(data) <= size else None

    def _lossy(
        self,
        image: NDArray[Any],
        header: Header,
        is_page: bool,
        bpp: float | None,
        psnr: float | None,
    ) -> bytes:
        """A page or plain wavelets. Both are coded only if the page's lead is in doubt."""
        page, is_clear_win = self._page(image, header, bpp, psnr) if is_page else (None, False)
        if page and is_clear_win:
            return page
        try:
            data = super().encode(image, bpp=bpp, psnr=psnr, icc_profile=header.icc_profile)
        except TargetError:
            if page is None:
                raise
            return page
        if page is None or bpp is None:
            return min(data, page or data, key=len)
        return max(data, page, key=lambda file: measure_psnr(image, self.decode(file)))

    def _page(
        self, image: NDArray[Any], header: Header, bpp: float | None, psnr: float | None
    ) -> tuple[bytes | None, bool]:
        """The file, if a page can meet the target, and whether wavelets stand no chance."""
        from fwcode.codecs.fw.modes.page_search import encode_page

        pixels, mode = image.shape[0] * image.shape[1], bytes([Mode.PAGE])
        goal = Goal(
            max_bytes=None if bpp is None else header.payload_room(byte_budget(bpp, pixels)) - 1,
            psnr=psnr,
            measure=lambda page: measure_psnr(
                image, self.decode(container.pack(header, mode + page))
            ),
            file_size=lambda size: header.file_size(size + 1),
            pixels=pixels,
        )
        samples, copies = np.atleast_3d(image), self.options["fractal"]
        page = encode_page(samples, goal, self.equivalent_psnr, copies, self.encode_planes_at_price)
        if page is None:
            return None, False
        return container.pack(header, mode + page.payload), page.is_clear_win

    def prefix(self) -> bytes:
        return bytes([Mode.LOSSY_WAVELETS])

    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> NDArray[Any]:
        self.check_request(zoom, enhance, partial)
        if needs_layers(data):
            return super().decode(data, zoom=zoom)
        header, payload = self._open_any(data)
        if payload[0] == Mode.LOSSY_WAVELETS:
            return super().decode(data, zoom=zoom)
        from fwcode.codecs.fw.modes.lossless import decode_lossless
        from fwcode.codecs.fw.modes.page import Page

        if payload[0] == Mode.PAGE:
            image = Page.read(payload[1:], header).decode(self).reshape(header.shape)
        else:
            image = decode_lossless(payload, header)
        if zoom == 1:
            return image
        samples = np.atleast_3d(check_image(image))
        shape = (image.shape[0] * int(zoom), image.shape[1] * int(zoom), *image.shape[2:])
        check_size(shape, f"at zoom {zoom} the image")
        mapping = PlaneMapping.fit(samples)
        return mapping.to_image(zoomed(mapping.to_planes(samples), int(zoom))).reshape(shape)

    def describe(self, data: bytes) -> dict[str, Any]:
        if needs_layers(data):
            return super().describe(data)
        header, payload = self._open_any(data)
        if payload[0] == Mode.LOSSY_WAVELETS:
            return {"coder": "wavelets"} | super().describe(data)
        from fwcode.codecs.fw.modes.lossless import describe_lossless
        from fwcode.codecs.fw.modes.page import Page

        if payload[0] == Mode.PAGE:
            return Page.read(payload[1:], header).describe()
        return describe_lossless(payload, header)

    def _open_any(self, data: bytes) -> tuple[Header, bytes]:
        header, payload = container.unpack(data)
        self.check_header(header)
        if not payload:
            raise DamagedFileError("it has no payload")
        if payload[0] > max(Mode):
            raise FwcodeError(f"the file uses a mode from a newer version; {container.UPGRADE}")
        return header, payload


def zoomed(planes: Planes, zoom: int) -> Planes:
    """The planes with `zoom` times as many rows and columns."""
    if zoom == 1:
        return planes
    from fwcode.fractal.zoom import zoom_planes

    return zoom_planes(planes, zoom)
