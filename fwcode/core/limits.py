"""The ceiling on image size, checked before anything is allocated."""

import math
import os

from fwcode.core.errors import FwcodeError

DEFAULT_PIXEL_LIMIT = 250_000_000
_ORDINARY_CHANNELS = 4
_limit: int | None = None


def set_pixel_limit(pixels: int | None) -> None:
    """Set the most pixels that an image may have; `None` restores the default.

    The default is the environment's FWCODE_MAX_PIXELS, or else 250 million. The frames of a stack
    count together.

    Parameters
    ----------
    pixels : int or None

    Examples
    --------
    >>> set_pixel_limit(10_000_000)  # before decoding files from strangers
    >>> set_pixel_limit(None)
    """
    global _limit
    if pixels is not None and not (isinstance(pixels, int | float) and 1 <= pixels < math.inf):
        raise FwcodeError(f"the pixel limit must be a positive number, not {pixels!r}")
    _limit = None if pixels is None else int(pixels)


def pixel_limit() -> int:
    if _limit is not None:
        return _limit
    text = os.environ.get("FWCODE_MAX_PIXELS") or str(DEFAULT_PIXEL_LIMIT)
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise FwcodeError(f"FWCODE_MAX_PIXELS must be a number, not {text!r}") from None


def check_size(shape: tuple[int, ...], what: str = "the image") -> None:
    """Refuse a shape over the limit. Channels past the fourth count as further pixels."""
    sizes = [int(size) for size in shape]
    pixels = max(math.prod(sizes[:2]), math.prod(sizes) // _ORDINARY_CHANNELS)
    if pixels > pixel_limit():
        raise FwcodeError(
            f"{what} is {'x'.join(map(str, sizes))}, over the limit of {pixel_limit():,} pixels; "
            "raise it with FWCODE_MAX_PIXELS or fwcode.set_pixel_limit"
        )
