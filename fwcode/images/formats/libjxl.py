"""Calls the libjxl that imagecodecs has loaded, whose own functions ignore the colour space.

They give a lossy file that has a profile in linear light, and mark 16-bit files as linear.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import Structure, byref, c_double, c_float, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from fwcode.core.limits import check_size

_OLDEST = (0, 10, 0)  # whose functions are as declared here
_SUCCESS, _NEEDS_MORE_OUTPUT, _NEEDS_BUFFER = 0, 2, 5
_BASIC_INFO, _COLOUR, _FRAME, _FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
_OF_THE_ORIGINAL = 0
_PREDICTOR = 27  # a setting of the encoder; 0 predicts zero
_DATA_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
_EXPONENT_BITS = {"float32": 8, "float16": 5}
_OUTPUT_CHUNK = 1 << 20


def _members(kind: type, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class BasicInfo(Structure):
    _fields_ = (
        *_members(c_uint32, "have_container width height bits exponent_bits"),
        *_members(c_float, "intensity_target min_nits relative_to_max_display linear_below"),
        *_members(c_uint32, "uses_original_profile have_preview have_animation orientation"),
        *_members(c_uint32, "colours extra_channels alpha_bits alpha_exponent_bits premultiplied"),
        ("rest", c_uint32 * 33),
    )

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, self.colours + self.extra_channels


class ColourEncoding(Structure):
    _fields_ = (
        *_members(c_int, "is_grey white_point"),
        ("white_xy", c_double * 2),
        ("primaries", c_int),
        ("primaries_xy", c_double * 6),
        ("transfer", c_int),
        ("gamma", c_double),
        ("intent", c_int),
    )


class _PixelFormat(Structure):
    _fields_ = (*_members(c_uint32, "channels data_type endianness"), ("align", c_size_t))


class _ColourEngine(Structure):
    _fields_ = (("members", c_void_p * 8),)


class Image(NamedTuple):
    pixels: NDArray[Any]  # (H, W, C), filling their type, upright
    info: BasicInfo
    profile: bytes
    encoding: ColourEncoding | None  # what the profile was made from, if the file has none


@cache
def library() -> Any:
    """None where libjxl is linked into imagecodecs without its names, as on Windows."""
    version = imagecodecs.jpegxl_version().split()[1]
    found = ctypes.CDLL(str(imagecodecs._jpegxl.__file__))  # type: ignore[attr-defined]
    if tuple(map(int, version.split("."))) < _OLDEST or not hasattr(found, "JxlGetDefaultCms"):
        return None
    for name in ("JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
        getattr(found, name).restype = c_void_p
    found.JxlGetDefaultCms.restype = ctypes.POINTER(_ColourEngine)
    return found


def _call(name: str, *arguments: Any) -> None:
    if getattr(library(), name)(*arguments) != _SUCCESS:
        raise ValueError(f"{name} failed")


@contextmanager
def _new(kind: str) -> Iterator[c_void_p]:
    handle = c_void_p(getattr(library(), f"Jxl{kind}Create")(None))
    try:
        yield handle
    finally:
        getattr(library(), f"Jxl{kind}Destroy")(handle)


def _events(decoder: c_void_p, data: bytes, wanted: int) -> Iterator[int]:
    _call("JxlDecoderSubscribeEvents", decoder, wanted)
    _call("JxlDecoderSetInput", decoder, data, c_size_t(len(data)))
    library().JxlDecoderCloseInput(decoder)
    while (event := library().JxlDecoderProcessInput(decoder)) != _SUCCESS:
        if event < _NEEDS_BUFFER:
            raise ValueError("it is cut short, or libjxl cannot decode it")
        yield event


def _buffer(pixels: NDArray[Any]) -> tuple[Any, ...]:
    layout = _PixelFormat(pixels.shape[2], _DATA_TYPES[pixels.dtype.name])
    return byref(layout), c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)


def basic_info(data: bytes) -> BasicInfo:
    info = BasicInfo()
    with _new("Decoder") as decoder:
        next(_events(decoder, data, _BASIC_INFO), None)
        _call("JxlDecoderGetBasicInfo", decoder, byref(info))
    return info


def count_frames(data: bytes) -> int:
    check_size(basic_info(data).shape)
    with _new("Decoder") as decoder:
        return sum(1 for _ in _events(decoder, data, _FRAME))


def decode(data: bytes, frame: int) -> Image:
    info = BasicInfo()
    with _new("Decoder") as decoder:
        _call("JxlDecoderSetUnpremultiplyAlpha", decoder, 1)
        library().JxlDecoderSkipFrames(decoder, c_size_t(frame))
        for event in _events(decoder, data, _BASIC_INFO | _COLOUR | _FULL_IMAGE):
            if event == _BASIC_INFO:
                _call("JxlDecoderGetBasicInfo", decoder, byref(info))
                pixels = _room_for(info)
            elif event == _COLOUR:
                colour = _choose_colour(decoder, info)
            elif event == _NEEDS_BUFFER:
                _call("JxlDecoderSetImageOutBuffer", decoder, *_buffer(pixels))
            else:
                return Image(pixels, info, *colour)
    raise ValueError("it has no image")


def _room_for(info: BasicInfo) -> NDArray[Any]:
    check_size(info.shape)
    if info.exponent_bits or info.bits > 16:
        dtype = "float16" if (info.bits, info.exponent_bits) == (16, 5) else "float32"
    else:
        dtype = "uint8" if max(info.bits, info.alpha_bits) <= 8 else "uint16"
    return np.empty((info.height, info.width, info.colours + bool(info.alpha_bits)), dtype)


def _choose_colour(decoder: c_void_p, info: BasicInfo) -> tuple[bytes, ColourEncoding | None]:
    """Ask for pixels in the original's colour space, and give that space."""
    encoding, size = ColourEncoding(), c_size_t()
    _call("JxlDecoderGetICCProfileSize", decoder, _OF_THE_ORIGINAL, byref(size))
    profile = ctypes.create_string_buffer(size.value)
    _call("JxlDecoderGetColorAsICCProfile", decoder, _OF_THE_ORIGINAL, profile, size)
    status = library().JxlDecoderGetColorAsEncodedProfile(
        decoder, _OF_THE_ORIGINAL, byref(encoding)
    )
    if status == _SUCCESS:
        return profile.raw, encoding
    if not info.uses_original_profile:
        _call("JxlDecoderSetCms", decoder, library().JxlGetDefaultCms().contents)
        _call("JxlDecoderSetOutputColorProfile", decoder, None, profile, size)
    return profile.raw, None


def encode(
    pixels: NDArray[Any],
    bits: int,
    colour: ColourEncoding | bytes,
    boxes: dict[bytes, bytes],
    *,
    predicts: bool = True,
) -> bytes:
    """A lossless file of contiguous (H, W, C) pixels that fill their type."""
    with _new("Encoder") as encoder:
        if boxes:
            _call("JxlEncoderUseBoxes", encoder)
        _call("JxlEncoderSetBasicInfo", encoder, byref(_info_of(pixels, bits)))
        if isinstance(colour, bytes):
            _call("JxlEncoderSetICCProfile", encoder, colour, c_size_t(len(colour)))
        else:
            _call("JxlEncoderSetColorEncoding", encoder, byref(colour))
        for name, content in boxes.items():
            _call("JxlEncoderAddBox", encoder, name, content, c_size_t(len(content)), 0)
        settings = c_void_p(library().JxlEncoderFrameSettingsCreate(encoder, None))
        _call("JxlEncoderSetFrameLossless", settings, 1)
        if not predicts:
            _call("JxlEncoderFrameSettingsSetOption", settings, _PREDICTOR, ctypes.c_int64(0))
        _call("JxlEncoderAddImageFrame", settings, *_buffer(pixels))
        library().JxlEncoderCloseInput(encoder)
        return b"".join(_output(encoder))


def _info_of(pixels: NDArray[Any], bits: int) -> BasicInfo:
    info = BasicInfo()
    library().JxlEncoderInitBasicInfo(byref(info))
    info.height, info.width, channels = pixels.shape
    info.bits, info.exponent_bits = bits, _EXPONENT_BITS.get(pixels.dtype.name, 0)
    info.colours, info.uses_original_profile = 1 if channels < 3 else 3, 1
    if channels > info.colours:
        info.extra_channels, info.alpha_bits, info.alpha_exponent_bits = 1, bits, info.exponent_bits
    return info


def _output(encoder: c_void_p) -> Iterator[bytes]:
    chunk, status = ctypes.create_string_buffer(_OUTPUT_CHUNK), _NEEDS_MORE_OUTPUT
    while status == _NEEDS_MORE_OUTPUT:
        position, room = c_void_p(ctypes.addressof(chunk)), c_size_t(len(chunk))
        status = library().JxlEncoderProcessOutput(encoder, byref(position), byref(room))
        yield chunk.raw[: len(chunk) - room.value]
    if status != _SUCCESS:
        raise ValueError("libjxl cannot encode it")
