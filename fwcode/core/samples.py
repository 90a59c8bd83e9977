"""What counts as an array of samples, of an image or of a signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size


def check_samples(samples: Any, what: str = "image") -> NDArray[Any]:
    """As `check_array`, with neither NaN nor infinities."""
    array = check_array(samples, what)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise FwcodeError(f"the {what} has NaN or infinite samples; replace them first")
    return array


def check_array(samples: Any, what: str = "image") -> NDArray[Any]:
    """`samples` as a non-empty array of a storable type in native byte order."""
    if isinstance(samples, str | bytes) or hasattr(samples, "__fspath__"):
        raise FwcodeError(f"expected the {what} as an array; load a file with fwcode.read_image")
    if getattr(samples, "mode", None) in ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV"):
        raise FwcodeError(f"a Pillow image of mode {samples.mode} must be converted to RGB first")
    try:
        array = np.asarray(samples)
    except (TypeError, ValueError) as error:
        raise FwcodeError(f"the {what} is not an array: {error}") from None
    if array.dtype.name not in SAMPLE_TYPES:
        raise FwcodeError(
            f"samples of type {array.dtype} are not supported; "
            f"convert the {what} to one of {', '.join(SAMPLE_TYPES)}"
        )
    if not array.size:
        raise FwcodeError(f"the {what} is empty: its shape is {array.shape}")
    check_size(array.shape, f"the {what}")
    if array.dtype.kind == "b":
        return array.view(np.uint8) != 0  # Pillow's true bytes are 255
    return array.astype(array.dtype.newbyteorder("="), copy=False)
