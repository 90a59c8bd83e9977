"""The detail of an image that the report shows at full size."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.display import data_uri, on_screen, screen_ends
from fwcode.images.layout import Layout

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
        ends = screen_ends(image)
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
        return on_screen(part, (self.black, self.white))

    def data_uri(self, image: NDArray[Any]) -> str:
        return data_uri(self.show(image))


def _one_picture(array: NDArray[Any]) -> NDArray[Any]:
    """(H, W, C): the image itself, or the middle frame of a volume."""
    frames = Layout.of(array.shape).as_frames(array)
    return frames[len(frames) // 2]
