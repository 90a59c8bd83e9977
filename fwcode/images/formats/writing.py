"""The formats that fwcode writes, and what each can hold."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import FwcodeError
from fwcode.images.formats import npy, pnm
from fwcode.images.formats.picture import Pixels

Writer = Callable[[Pixels, bytes | None], bytes]
_BYTES, _UP_TO_16_BITS = ("bool", "uint8"), ("bool", "uint8", "uint16")
_ANY, _OPAQUE = (1, 2, 3, 4), (1, 3)
_PNG_HEADER_END = 33


@dataclass(frozen=True)
class Format:
    name: str
    write: Writer  # of (H, W, C) pixels and a profile
    sample_types: tuple[str, ...]
    channels: tuple[int, ...]
    holds_profile: bool = False
    longest_side: int = 2**31 - 1

    def lacks(self, shape: tuple[int, ...], dtype: np.dtype) -> str | None:
        """What this format would lose of such an image."""
        channels = shape[2] if len(shape) == 3 else 1
        if dtype.name not in self.sample_types:
            return f"{8 * dtype.itemsize}-bit samples of type {dtype.name}"
        if channels not in self.channels:
            return "colour" if channels == 3 else "an alpha channel"
        if max(shape[:2]) > self.longest_side:
            return f"more than {self.longest_side} pixels a side"
        return None


def _png(pixels: Pixels, profile: bytes | None) -> bytes:
    import imagecodecs

    samples = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    data = bytes(imagecodecs.png_encode(samples, level=4))
    if not profile:
        return data
    chunk = b"iCCP" + b"ICC profile\0\0" + zlib.compress(profile)
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return data[:_PNG_HEADER_END] + chunk + data[_PNG_HEADER_END:]


def _tiff(pixels: Pixels, profile: bytes | None) -> bytes:
    from fwcode.images.formats import tiff

    return tiff.write(pixels, profile)


def _by_pillow(kind: str, **settings: object) -> Writer:
    def write(pixels: Pixels, profile: bytes | None) -> bytes:
        from fwcode.images.formats import common_formats

        return common_formats.write_as(kind, pixels, profile, **settings)

    return write


def _bare(write: Callable[[Pixels], bytes]) -> Writer:
    return lambda pixels, _: write(pixels)


_TIFF = Format("TIFF", _tiff, SAMPLE_TYPES, _ANY, True)
_JPEG = Format("JPEG", _by_pillow("JPEG", quality=95, subsampling=0), _BYTES, _OPAQUE, True, 65500)
FORMATS = {
    ".png": Format("PNG", _png, _UP_TO_16_BITS, _ANY, True, 1_000_000),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".webp": Format(
        "WebP", _by_pillow("WEBP", lossless=True, exact=True), _BYTES, _ANY, True, 16383
    ),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".bmp": Format("BMP", _by_pillow("BMP"), _BYTES, _OPAQUE),
    ".pbm": Format("PBM", _bare(pnm.write_pbm), _BYTES, (1,)),
    ".pgm": Format("PGM", _bare(pnm.write_pnm), _UP_TO_16_BITS, (1,)),
    ".ppm": Format("PPM", _bare(pnm.write_ppm), _UP_TO_16_BITS, _OPAQUE),
    ".pnm": Format("PNM", _bare(pnm.write_pnm), _UP_TO_16_BITS, _OPAQUE),
    ".pam": Format("PAM", _bare(pnm.write_pam), _UP_TO_16_BITS, _ANY),
    ".pfm": Format("PFM", _bare(pnm.write_pfm), ("float16", "float32"), _OPAQUE),
    ".npy": Format("NPY", _bare(npy.write), SAMPLE_TYPES, _ANY),
}


def best_suffix(shape: tuple[int, ...], dtype: np.dtype) -> str:
    """The extension of the commonest format that loses nothing of such an image."""
    return ".tif" if FORMATS[".png"].lacks(shape, dtype) else ".png"


def format_for(suffix: str, shape: tuple[int, ...], dtype: np.dtype) -> Format:
    """The format with this extension, if it holds such an image."""
    if (chosen := FORMATS.get(suffix.lower())) is None:
        raise FwcodeError(f"its extension should be one of {' '.join(FORMATS)}")
    if loss := chosen.lacks(shape, dtype):
        raise FwcodeError(f"{chosen.name} cannot hold {loss}; use {best_suffix(shape, dtype)}")
    return chosen
