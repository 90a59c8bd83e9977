"""What counts as an image array."""

from typing import Any

from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.samples import check_samples as check_samples

MOST_CHANNELS = 4


def check_image(image: Any) -> NDArray[Any]:
    """`image` as an (H, W) or (H, W, C) array: grey, grey and alpha, RGB or RGBA."""
    array = check_samples(image)
    if array.ndim not in (2, 3):
        raise FwcodeError(f"an image has shape (H, W) or (H, W, C), not {array.shape}")
    if array.ndim == 3 and array.shape[2] > MOST_CHANNELS:
        if array.shape[0] <= MOST_CHANNELS:
            raise FwcodeError(
                f"shape {array.shape} looks channels-first; use np.moveaxis(image, 0, -1)"
            )
        raise FwcodeError(f"an image has 1 to {MOST_CHANNELS} channels, not {array.shape[2]}")
    return array
