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

from fwcode.core.errors import FwcodeError, warn
from fwcode.core.limits import check_size, pixel_limit
from fwcode.images.formats import bmp, deep, heif, jpeg, png
from fwcode.images.formats.boxes import boxes_in, content_of
from fwcode.images.formats.picture import (
    LARGEST_NOTE,
    Picture,
    Pixels,
    as_stored,
    choose_frame,
    warn_left_out,
)
from fwcode.images.formats.pillow_notes import metadata_of
from fwcode.images.metadata import exif
from fwcode.images.metadata.changes import turned, upright, upright_palette
from fwcode.images.metadata.description import COMMENT, INKS, Metadata
from fwcode.images.metadata.palette import Palette, colours_of, fitted_to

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


def read_as(kind: str, data: bytes, frame: int | None, *, exact: bool = False) -> Picture:
    """Read a file of the format that Pillow calls `kind`."""
    if kind == "BMP" and bmp.is_beyond_pillow(data):
        choose_frame(1, frame)
        return bmp.read(data)
    if kind == "JPEG":
        data = jpeg.checked(data, frame)
    if kind == "JPEG2000":  # Pillow looks only at the size in its wrapping
        from fwcode.images.formats.declared import declared_shape

        check_size(declared_shape(data) or ())
    coded = png.for_decoders(data) if kind == "PNG" else data
    shown = jpeg.declared_as_8_bit(data) if kind == "JPEG" else coded
    with _limits.replaced(), Image.open(io.BytesIO(shown), formats=[kind]) as image:
        check_size(image.size[::-1])
        # A camera's MPO file is one photograph; its other frames are previews or depth maps.
        is_photograph = image.format == "MPO" and frame is None
        frame = 0 if is_photograph else choose_frame(getattr(image, "n_frames", 1), frame)
        first_table = image.getpalette() if frame and kind == "GIF" else None
        if frame:
            image.seek(frame)
            check_size(image.size[::-1])
        if kind == "PNG":
            Image.open(io.BytesIO(coded), formats=[kind]).verify()  # loading checks no checksums
        picture = _decoded(image, coded, frame)
        pixels, metadata = _with_what_pillow_omits(kind, data, picture.pixels, picture.metadata)
        if kind == "PNG":  # whose text Pillow has not seen
            orientation: object = exif.orientation_in(metadata.exif, metadata.xmp)
        else:
            orientation = _orientation_of(image)
    palette = _palette_of_later_frame(pixels, first_table) if first_table else metadata.palette
    if exact and first_table and not palette:
        warn("a later frame of a GIF file is read as colours, so its indices cannot be kept")
    pixels = upright(pixels, orientation)
    metadata = replace(metadata, palette=upright_palette(palette, orientation))
    return Picture(pixels, metadata=turned(metadata, orientation, pixels.shape))


def _decoded(image: Image.Image, data: bytes, frame: int) -> Picture:
    """The pixels at their full depth, with the metadata that Pillow has read."""
    kind = image.format
    profile = bmp.read_profile(data) if kind == "BMP" else image.info.get("icc_profile") or None
    metadata = Metadata() if kind == "PNG" else metadata_of(image.info, kind)
    metadata = replace(metadata, icc_profile=profile, maxval=deep.maxval_of(image, data))
    if (pixels := deep.read_pixels(image, data, frame)) is None:
        return picture_of(image, metadata)
    return Picture(pixels, metadata=replace(metadata, bands=INKS if image.mode == "CMYK" else None))


def _palette_of_later_frame(pixels: Pixels, first_table: list[int]) -> Palette | None:
    """Pillow draws a GIF's later frames in colours; those may still tell their indices."""
    entries = np.array(first_table, np.uint8).reshape(-1, 3)
    palette = fitted_to(pixels, Palette(entries))
    if palette is not None and palette.indices is not None:
        in_use = entries[np.unique(palette.indices)]
        if (in_use[:, None] == entries).all(axis=2).sum() == len(in_use):  # none has a twin
            return palette
    return None


def _with_what_pillow_omits(
    kind: str, data: bytes, pixels: Pixels, metadata: Metadata
) -> tuple[Pixels, Metadata]:
    if kind == "PNG":
        return pixels, png.describe(data, metadata)
    if kind == "JPEG":
        return pixels, jpeg.with_comments(metadata, jpeg.comments_in(data))
    if kind == "AVIF":
        items = heif.Items.of(data)
        warn_left_out(items.left_out())
        return items.cropped(pixels), items.describe(metadata)
    if kind == "JPEG2000" and not data.startswith(b"\xff"):
        colour = content_of(content_of(data, b"jp2h"), b"colr")
        if colour[:1] in _JP2_PROFILE_METHODS and (colour[19:23] == b"CMYK") == (
            metadata.bands == INKS
        ):
            metadata = replace(metadata, icc_profile=colour[3:])
        notes = {b"uuid", b"xml ", b"asoc"} & {name for name, _ in boxes_in(data)}
        warn_left_out(["XML and UUID boxes (georeferencing, XMP or EXIF)"] * bool(notes))
    return pixels, metadata


def picture_of(image: Image.Image, metadata: Metadata) -> Picture:
    """A Pillow image of any mode as grey, RGB or inks, with its transparency as alpha."""
    image.load()
    if isinstance(image.info.get("transparency"), str):  # only a PNG text of that name
        image = image.copy()
        del image.info["transparency"]
    if image.mode == "CMYK":
        return Picture(np.asarray(image), metadata=replace(metadata, bands=INKS))
    if image.mode == "F" or image.mode.startswith("I"):
        pixels = np.asarray(image)
        if (key := image.info.get("transparency")) is not None:
            pixels = np.dstack([pixels, np.uint16(65535) * (pixels != key)])
        return Picture(pixels, metadata=metadata)
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    mode += "A" * image.has_transparency_data
    if image.mode == "P":
        palette = _palette_of(image, mode)
        return Picture(palette.pixels(), metadata=replace(metadata, palette=palette))
    if image.mode == "PA":
        warn("its palette's indices cannot be kept beside other channels")
    pixels = np.asarray(image if image.mode == mode else image.convert(mode))
    return Picture(
        pixels, metadata=metadata.without("icc_profile") if image.mode == "LAB" else metadata
    )


def _palette_of(image: Image.Image, mode: str) -> Palette:
    """Pillow itself colours a row of every index, so that transparency means what it does there."""
    indices = np.asarray(image)
    count = max(len(image.getpalette() or ()) // 3, int(indices.max()) + 1)
    row = image.crop((0, 0, count, 1))
    row.frombytes(bytes(range(count)))
    return Palette(np.asarray(row.convert(mode))[0], indices)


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
    notes: dict[str, object] = {
        "icc_profile": profile,
        "exif": metadata.exif and exif.MARK + metadata.exif,
        "xmp": metadata.xmp,
        "comment": metadata.text.get(COMMENT),
    }
    if kind == "BMP":  # with none, Pillow would state 96
        notes["dpi"] = resolution.per("inch") if resolution else (0, 0)
    settings |= {name: note for name, note in notes.items() if note}
    image = (
        indexed_image(metadata.palette) if metadata.palette else Image.fromarray(as_stored(pixels))
    )
    image.save(out := io.BytesIO(), kind, **settings)
    return out.getvalue()


def indexed_image(palette: Palette) -> Image.Image:
    """An image of mode P, whose transparency is in its `info`. The palette must fit bytes."""
    assert palette.indices is not None
    (colours,) = colours_of(palette)
    image = Image.fromarray(palette.indices.reshape(palette.indices.shape[-2:]))
    image.putpalette(colours[:, :3].tobytes())
    if colours.shape[1] == 4:
        alpha = colours[:, 3]
        is_keyed = np.count_nonzero(alpha < 255) == 1 and alpha.min() == 0
        image.info["transparency"] = int(alpha.argmin()) if is_keyed else alpha.tobytes()
    return image
