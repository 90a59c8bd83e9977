"""The formats that Pillow opens, with imagecodecs standing in where Pillow would lose depth."""

import io
import os
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin, TiffImagePlugin

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size, pixel_limit
from fwcode.images.formats import bmp, deep, heif, jpeg, png
from fwcode.images.formats.boxes import boxes_in, content_of
from fwcode.images.formats.picture import (
    LARGEST_NOTE,
    Picture,
    Pixels,
    as_stored,
    choose_frame,
    from_cmyk,
    warn_left_out,
)
from fwcode.images.formats.pillow_notes import metadata_of
from fwcode.images.metadata import exif
from fwcode.images.metadata.changes import turned, upright
from fwcode.images.metadata.description import COMMENT, Metadata

_JP2_PROFILE_METHODS = (b"\2", b"\3")
_SETTINGS = (
    (Image, "MAX_IMAGE_PIXELS"),
    (PngImagePlugin, "MAX_TEXT_CHUNK"),
    (TiffImagePlugin, "READ_LIBTIFF"),  # before 13, Pillow's own reader fails on plain YCbCr
)


def _set(values: list[Any]) -> None:
    for (module, name), value in zip(_SETTINGS, values, strict=True):
        setattr(module, name, value)


class _PillowLimits:
    """Puts our limits in place of Pillow's, which are global, while any thread reads a file."""

    def __init__(self) -> None:
        self.lock, self.readers = threading.Lock(), 0

    @contextmanager
    def replaced(self) -> Iterator[None]:
        limit = pixel_limit()
        with self.lock:
            if not self.readers:
                self.saved = [getattr(module, name) for module, name in _SETTINGS]
            self.readers += 1
            _set([limit, LARGEST_NOTE, True])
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
                    _set(self.saved)


_limits = _PillowLimits()
if hasattr(os, "register_at_fork"):  # a fork inherits the lock, but not a thread that holds it
    os.register_at_fork(after_in_child=lambda: setattr(_limits, "lock", threading.Lock()))


def read_as(kind: str, data: bytes, frame: int | None) -> Picture:
    """Read a file of the format that Pillow calls `kind`."""
    if kind == "BMP" and bmp.is_beyond_pillow(data):
        choose_frame(1, frame)
        return Picture(bmp.read_pixels(data), bmp.read_profile(data))
    if kind == "JPEG":
        data = jpeg.checked(data, frame)
    shown = jpeg.declared_as_8_bit(data) if kind == "JPEG" else data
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
        metadata = replace(
            metadata_of(image.info, image.format),
            icc_profile=profile,
            maxval=deep.maxval_of(image, data),
        )
        pixels, metadata = _with_what_pillow_omits(kind, data, pixels, metadata)
        orientation = _orientation_of(image)
        pixels = upright(pixels, orientation)
        return Picture(pixels, metadata=turned(metadata, orientation, pixels.shape))


def _with_what_pillow_omits(
    kind: str, data: bytes, pixels: Pixels, metadata: Metadata
) -> tuple[Pixels, Metadata]:
    if kind == "PNG":
        return pixels, png.describe(data, metadata)
    if kind == "AVIF":
        items = heif.Items.of(data)
        warn_left_out(items.left_out())
        return items.cropped(pixels), items.describe(metadata)
    if kind == "JPEG2000" and not data.startswith(b"\xff"):
        colour = content_of(content_of(data, b"jp2h"), b"colr")
        if colour[:1] in _JP2_PROFILE_METHODS and colour[19:23] != b"CMYK":
            metadata = replace(metadata, icc_profile=colour[3:])
        notes = {b"uuid", b"xml ", b"asoc"} & {name for name, _ in boxes_in(data)}
        warn_left_out(["XML and UUID boxes (georeferencing, XMP or EXIF)"] * bool(notes))
    return pixels, metadata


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
        return image.getexif().get(exif.ORIENTATION)
    except (SyntaxError, ValueError, struct.error):  # damaged EXIF data; viewers ignore it too
        return None


def write_as(kind: str, pixels: Pixels, metadata: Metadata, **settings: object) -> bytes:
    """Write what Pillow can of the metadata, whose colour space must be a profile."""
    profile, resolution = metadata.icc_profile, metadata.resolution
    if profile and kind == "WEBP" and pixels.shape[2] < 3 and profile[16:20] != b"RGB ":
        raise FwcodeError("WebP stores grey as RGB, which its ICC profile would not fit; use .png")
    notes = {
        "icc_profile": profile,
        "exif": metadata.exif and exif.MARK + metadata.exif,
        "xmp": metadata.xmp,
        "comment": metadata.text.get(COMMENT),
        "dpi": resolution and resolution.unit and resolution.per("inch"),
    }
    settings |= {name: note for name, note in notes.items() if note}
    Image.fromarray(as_stored(pixels)).save(out := io.BytesIO(), kind, **settings)
    return out.getvalue()
