"""The detail of an image that the report shows at full size."""

import base64
import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fwcode.images.holes import not_finite
from fwcode.images.layout import Layout
from fwcode.images.psnr import range_of

SIDE = 192
_PLACES = 9  # tried along each axis


@dataclass(frozen=True)
class CropWindow:
    """A place in an image, and the sample values that a screen shows as black and white."""

    top: int
    left: int
    black: float
    white: float

    @classmethod
    def fit(cls, image: NDArray[Any]) -> Self:
        """The window with the most detail; away from the borders, where subjects seldom are."""
        image = _one_picture(image)
        ends = (0, 255) if image.dtype == np.uint8 else range_of(image, not_finite(image))
        tops, lefts = (
            np.linspace(0, max(size - SIDE, 0), _PLACES, dtype=int)[1:-1].tolist()
            for size in image.shape[:2]
        )

        def detail(window: CropWindow) -> float:
            shown = window.show(image).astype(np.int16)
            return float(sum(np.abs(np.diff(shown, axis=axis)).sum() for axis in (0, 1)))

        return max((cls(top, left, *ends) for top in tops for left in lefts), key=detail)

    def show(self, image: NDArray[Any]) -> NDArray[np.uint8]:
        """The window as 8-bit grey or RGB, without alpha."""
        part = _one_picture(image)[self.top : self.top + SIDE, self.left : self.left + SIDE]
        part = part[..., :3] if part.shape[2] >= 3 else part[..., 0]
        levels = (part.astype(float) - self.black) / (self.white - self.black or 1.0) * 255
        return np.rint(np.nan_to_num(levels)).clip(0, 255).astype(np.uint8)

    def data_uri(self, image: NDArray[Any]) -> str:
        out = io.BytesIO()
        Image.fromarray(self.show(image)).save(out, "WEBP", lossless=True, method=2, quality=30)
        return "data:image/webp;base64," + base64.b64encode(out.getvalue()).decode()


def _one_picture(array: NDArray[Any]) -> NDArray[Any]:
    """(H, W, C): the image itself, or the middle frame of a volume."""
    frames = Layout.of(array.shape).as_frames(array)
    return frames[len(frames) // 2]
