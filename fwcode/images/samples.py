"""The sample images that come with fwcode."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.images.files import read_image

SAMPLE_NAMES = ("camera", "chelsea", "coffee")
_PACKAGE = Path(__file__).parents[1]


def sample_path(name: str) -> Path:
    if not (isinstance(name, str) and name in SAMPLE_NAMES):
        raise FwcodeError(f"unknown sample {name!r}; the samples are {', '.join(SAMPLE_NAMES)}")
    installed = _PACKAGE / "data" / f"{name}.png"  # in a checkout, data/ is beside the package
    return installed if installed.is_file() else _PACKAGE.parent / "data" / installed.name


def sample_image(name: str) -> NDArray[Any]:
    """An 8-bit photograph in the public domain (CC0).

    Parameters
    ----------
    name : str
        "camera" (512x512 grey), "chelsea" (300x451 RGB) or "coffee" (400x600 RGB).

    Examples
    --------
    >>> sample_image("camera").shape
    (512, 512)
    """
    return read_image(sample_path(name))
