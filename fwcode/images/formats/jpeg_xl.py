"""JPEG XL files, with their colour space, depth, EXIF and XMP. They are written without loss."""

from dataclasses import replace
from functools import partial

import imagecodecs
import numpy as np

from fwcode.core.errors import FwcodeError, warn
from fwcode.core.limits import check_size
from fwcode.images.depth import bits_of, on_levels, suits
from fwcode.images.formats import libjxl
from fwcode.images.formats.boxes import boxes_in, exif_in_box
from fwcode.images.formats.picture import (
    LARGEST_NOTE,
    Picture,
    Pixels,
    as_stored,
    choose_frame,
    warn_left_out,
)
from fwcode.images.metadata import colour_space, exif
from fwcode.images.metadata.changes import turned
from fwcode.images.metadata.description import Metadata

_BARE_CODESTREAM = b"\xff\x0a"
_KEPT_BOXES = (b"Exif", b"xml ")
_LOST_BOXES = {b"jhgm": "HDR gain map", b"jumb": "content credentials"}
_TRANSFERS = (1, 8, 13, 16, 17, 18)  # those of H.273 that JPEG XL has
_PURE_GAMMA, _RELATIVE_INTENT = 65535, 1
_D65, _P3 = 1, 11
_NAMED_PRIMARIES = {1: (_D65, 1), 9: (_D65, 9), 11: (11, _P3), 12: (_D65, _P3)}
"""For primaries of H.273, JPEG XL's numbers of the white point and the primaries."""
_UNREACHABLE = "colour space and depth, which this build of imagecodecs does not show"


def read(data: bytes, frame: int | None) -> Picture:
    boxes = _boxes_of(data)
    parts = [name for box, name in _LOST_BOXES.items() if box in boxes]
    metadata = Metadata(exif=exif_in_box(boxes.get(b"Exif", b"")), xmp=boxes.get(b"xml ") or None)
    tags = exif.tags_of(metadata.exif)
    if libjxl.library() is None:
        pixels = imagecodecs.jpegxl_decode(data, index=frame or 0)
        check_size(pixels.shape)
        parts.append(_UNREACHABLE)
    else:
        image = libjxl.decode(data, choose_frame(libjxl.count_frames(data), frame))
        pixels, info = image.pixels, image.info
        if suits(maxval := 2 ** max(info.bits, info.alpha_bits) - 1, pixels.dtype):
            pixels, metadata = on_levels(pixels, maxval), replace(metadata, maxval=maxval)
        metadata = _with_colour(metadata, image)
        parts += ["extra channels"] * (info.extra_channels > bool(info.alpha_bits))
    warn_left_out(parts)
    metadata = replace(metadata, resolution=exif.resolution_in(tags))
    orientation = exif.number_in(tags, exif.ORIENTATION)
    return Picture(pixels, metadata=turned(metadata, orientation, pixels.shape))


def _boxes_of(data: bytes) -> dict[bytes, bytes]:
    """The first box of each name. Only those that are kept are inflated; the rest are empty."""
    boxes = {}
    for name, content in () if data.startswith(_BARE_CODESTREAM) else boxes_in(data):
        is_packed = name == b"brob"
        name, content = (content[:4], content[4:]) if is_packed else (name, content)
        if name not in _KEPT_BOXES:
            boxes[name] = b""
        elif name not in boxes:
            boxes[name] = _inflated(content) if is_packed else content
    return boxes


def _inflated(content: bytes) -> bytes:
    try:
        return bytes(imagecodecs.brotli_decode(content, out=LARGEST_NOTE))
    except imagecodecs.BrotliError:
        raise ValueError(f"its EXIF or XMP is damaged, or over {LARGEST_NOTE >> 20} MiB") from None


def _with_colour(metadata: Metadata, image: libjxl.Image) -> Metadata:
    """Code points, or gamma and chromaticities, where they say it all; or else the profile."""
    if image.profile[16:20] == b"CMYK":
        raise FwcodeError("its colour model is CMYK; convert it to RGB first")
    if colour := image.encoding:
        srgb = colour_space.PRIMARIES[colour_space.SRGB.primaries]
        points = srgb if colour.is_grey else (*colour.white_xy, *colour.primaries_xy)
        if colour.transfer in _TRANSFERS and (code := colour_space.primaries_code(points)):
            return replace(metadata, cicp=colour_space.cicp_of(code, colour.transfer))
        if colour.transfer == _PURE_GAMMA and min(points) >= 0:
            return replace(metadata, gamma=colour.gamma, chromaticities=points)
    return replace(metadata, icc_profile=image.profile)


def write(pixels: Pixels, metadata: Metadata) -> bytes:
    data = _encoded(pixels, metadata)
    if pixels.dtype.kind == "f":  # libjxl 0.11 changes some of float16's smallest values and NaN
        back = imagecodecs.jpegxl_decode(data).reshape(pixels.shape)
        if changed := np.count_nonzero((back != pixels) & ~(np.isnan(back) & np.isnan(pixels))):
            raise FwcodeError(f"JPEG XL cannot hold {changed:,} of these samples exactly; use .tif")
    return data


def _encoded(pixels: Pixels, metadata: Metadata) -> bytes:
    if libjxl.library() is None:
        warn("this build of imagecodecs writes JPEG XL without its colour space, EXIF and XMP")
        return bytes(imagecodecs.jpegxl_encode(as_stored(pixels), lossless=True, planar=False))
    boxes = {b"Exif": metadata.exif and bytes(4) + metadata.exif, b"xml ": metadata.xmp}
    encode = partial(
        libjxl.encode,
        np.ascontiguousarray(pixels),
        bits_of(metadata.maxval) or 8 * pixels.itemsize,
        _colour_of(metadata, is_grey=pixels.shape[2] < 3),
        {name: content for name, content in boxes.items() if content},
    )
    try:
        return encode()
    except ValueError:  # libjxl 0.13 refuses a residual over 32 bits, as floats of both signs have
        return encode(predicts=False)


def _colour_of(metadata: Metadata, *, is_grey: bool) -> libjxl.ColourEncoding | bytes:
    cicp = metadata.cicp
    if not (cicp and cicp.primaries in _NAMED_PRIMARIES and cicp.transfer in _TRANSFERS):
        profile, is_whole = colour_space.as_profile(metadata, grey=is_grey)
        if not is_whole:
            warn("JPEG XL cannot state this colour space; .png keeps it")
        if profile:
            return profile
        cicp = colour_space.SRGB
    white_point, primaries = _NAMED_PRIMARIES[cicp.primaries]
    return libjxl.ColourEncoding(
        is_grey, white_point, primaries=primaries, transfer=cicp.transfer, intent=_RELATIVE_INTENT
    )
