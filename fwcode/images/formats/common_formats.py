"""The formats that Pillow opens, with imagecodecs standing in where Pillow would lose depth."""

import io
import os
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, PngImagePlugin

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size, pixel_limit
from fwcode.images.formats import bmp, deep
from fwcode.images.formats.picture import Picture, Pixels, choose_frame, from_cmyk, upright

_ORIENTATION = 274
_LARGEST_CHUNK = 1 << 26  # of a PNG's profile or text, inflated


class _PillowLimits:
    """Puts our limits in place of Pillow's, which are global, while any thread reads a file."""

    def __init__(self) -> None:
        self.lock, self.readers = threading.Lock(), 0

    @contextmanager
    def replaced(self) -> Iterator[None]:
        limit = pixel_limit()
        with self.lock:
            if not self.readers:
                self.saved = Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK
            self.readers += 1
            Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK = limit, _LARGEST_CHUNK
        try:
            yield
        except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
            if pixels := re.search(r"\d+", str(error)):
                check_size((int(pixels[0]),), "its number of pixels")
            raise
        finally:
            with self.lock:
                self.readers -= 1
                if not self.readers:
                    Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK = self.saved


_limits = _PillowLimits()
if hasattr(os, "register_at_fork"):  # a fork inherits the lock, but not a thread that holds it
    os.register_at_fork(after_in_child=lambda: setattr(_limits, "lock", threading.Lock()))


def read_as(kind: str, data: bytes, frame: int | None) -> Picture:
    """Read a file of the format that Pillow calls `kind`."""
    if kind == "BMP" and bmp.is_beyond_pillow(data):
        choose_frame(1, frame)
        return Picture(bmp.read_pixels(data), bmp.read_profile(data))
    shown = deep.declared_as_8_bit(data) if kind == "JPEG" else data
    with _limits.replaced(), Image.open(io.BytesIO(shown), formats=[kind]) as image:
        check_size(image.size[::-1])
        # A camera's MPO file is one photograph; its other frames are previews or depth maps.
        is_photograph = image.format == "MPO" and frame is None
        frame = 0 if is_photograph else choose_frame(getattr(image, "n_frames", 1), frame)
        if frame:
            image.seek(frame)
            check_size(image.size[::-1])
        if kind == "PNG":
            Image.open(io.BytesIO(data), formats=[kind]).verify()  # loading checks no checksums
        profile = bmp.read_profile(data) if kind == "BMP" else image.info.get("icc_profile") or None
        pixels = deep.read_pixels(image, data, frame)
        if pixels is None:
            pixels, profile = picture_of(image, profile)
        elif image.mode == "CMYK":
            pixels, profile = from_cmyk(pixels, profile)
        return Picture(upright(pixels, _orientation_of(image)), profile)


def picture_of(image: Image.Image, profile: bytes | None) -> Picture:
    """A Pillow image of any mode as grey or RGB, with its transparency as alpha."""
    image.load()
    if image.mode == "CMYK":
        return from_cmyk(np.asarray(image), profile)
    if image.mode == "F" or image.mode.startswith("I"):
        pixels = np.asarray(image)
        if (key := image.info.get("transparency")) is not None:
            pixels = np.dstack([pixels, np.uint16(65535) * (pixels != key)])
        return Picture(pixels, profile)
    mode = (
        "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    ) + "A" * image.has_transparency_data
    pixels = np.asarray(image if image.mode == mode else image.convert(mode))
    return Picture(pixels, None if image.mode == "LAB" else profile)


def _orientation_of(image: Image.Image) -> object:
    try:
        return image.getexif().get(_ORIENTATION)
    except (SyntaxError, ValueError, struct.error):  # damaged EXIF data; viewers ignore it too
        return None


def write_as(kind: str, pixels: Pixels, profile: bytes | None, **settings: object) -> bytes:
    image, out = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels), io.BytesIO()
    if profile and kind == "WEBP" and pixels.shape[2] < 3:
        raise FwcodeError("WebP stores grey as RGB, which its ICC profile would not fit; use .png")
    image.save(out, kind, **({"icc_profile": profile} if profile else {}), **settings)
    return out.getvalue()
