"""Which axes of an array are its frames, rows, columns and channels."""

import math
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.images.arrays import MOST_CHANNELS

MOST_LEADING_AXES = 8
MOST_SLICES = 1 << 20
"""Of a stack: its frames, times its bands where they are coded apart."""
_MOST_GUESSED_BANDS = 16


@dataclass(frozen=True)
class Layout:
    """An array's shape as leading axes, then height and width, then a channel axis or none."""

    leading: tuple[int, ...]
    image: tuple[int, ...]
    """(H, W) or (H, W, C)."""

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: str | None = None) -> Self:
        """The layout that `axes` states, or else the likeliest one; within the limits."""
        if len(shape) < 2:
            raise FwcodeError(f"an image has shape (H, W) or (H, W, C), not {shape}")
        if axes is not None and len(axes) != len(shape):
            raise FwcodeError(f"the axes {axes} do not fit an array of shape {shape}")
        has_channels = _ends_in_channels(shape) if axes is None else axes.endswith("S")
        split = len(shape) - 2 - has_channels
        return cls(shape[:split], shape[split:])

    def __post_init__(self) -> None:
        check_stack(self.leading, self.image)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.leading + self.image

    @property
    def frames(self) -> int:
        return math.prod(self.leading)

    @property
    def channels(self) -> int:
        return math.prod(self.image[2:])

    @property
    def pixels(self) -> int:
        return self.frames * self.image[0] * self.image[1]

    @property
    def is_one_image(self) -> bool:
        """Whether any codec takes the array as it is."""
        return not self.leading and self.channels <= MOST_CHANNELS

    @property
    def of_frames(self) -> tuple[int, ...]:
        """The shape (frames, H, W, C)."""
        return self.frames, *self.image[:2], self.channels

    @property
    def plain_axes(self) -> str:
        """The `axes` that state this layout, and give the leading ones no meaning."""
        return "Q" * len(self.leading) + "YXS"[: len(self.image)]

    def as_frames(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(self.of_frames)


def check_stack(leading: tuple[int, ...], image: tuple[int, ...]) -> None:
    """Refuse, before it is made, an image or a stack of them that is over the limits."""
    frames = math.prod(leading)
    if len(leading) > MOST_LEADING_AXES or frames > MOST_SLICES:
        raise FwcodeError(
            f"a stack has at most {MOST_SLICES:,} frames on {MOST_LEADING_AXES} axes, "
            f"not {leading}; split it, or store it with Zarr"
        )
    what = "with its frames end to end, the stack" if leading else "the image"
    check_size((frames * image[0], *image[1:]), what)


def _ends_in_channels(shape: tuple[int, ...]) -> bool:
    if len(shape) == 2:
        return False
    is_short_side = shape[-1] <= _MOST_GUESSED_BANDS and shape[-1] < min(shape[-3:-1])
    return shape[-1] <= MOST_CHANNELS or is_short_side
