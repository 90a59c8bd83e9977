"""Reads and writes image files."""

import io
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError
from fwcode.images.arrays import check_image

FilePath = str | os.PathLike[str]


class Picture(NamedTuple):
    pixels: NDArray[Any]
    icc_profile: bytes | None = None


def read_picture(path: FilePath, *, frame: int | None = None) -> Picture:
    """The pixels of an image file, and its ICC profile."""
    try:
        with Image.open(path) as file:
            if frame is None and (count := getattr(file, "n_frames", 1)) > 1:
                raise FwcodeError(f"{path} has {count} frames; choose one with --frame")
            file.seek(frame or 0)
            image = ImageOps.exif_transpose(file)
    except (OSError, EOFError) as error:
        raise FwcodeError(f"cannot read {path}: {error}") from None
    if image.mode not in ("L", "LA", "I;16", "F"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return Picture(np.array(image), image.info.get("icc_profile"))


def read_image(path: FilePath, *, frame: int | None = None) -> NDArray[Any]:
    """The pixels of an image file."""
    return read_picture(path, frame=frame).pixels


def write_image(path: FilePath, image: Any, *, icc_profile: bytes | None = None) -> None:
    """Write an image in the format that the extension names."""
    out, suffix = io.BytesIO(), Path(path).suffix.lower()
    try:
        kind = Image.registered_extensions()[suffix]
        Image.fromarray(check_image(image)).save(out, kind, icc_profile=icc_profile)
    except (KeyError, OSError, TypeError):
        raise FwcodeError(f"cannot write this image as {suffix}") from None
    write_atomically(path, out.getvalue())
