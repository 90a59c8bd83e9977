"""Exact and bounded coding: the pixel coder, or reversible wavelets where speed matters more."""

import lzma
import math
import struct
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.models.model import Model
from fwcode.codecs.fw.modes.integers import from_integer_planes, to_integer_planes
from fwcode.codecs.fw.modes.mode import Mode
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.pixel.encoder.survey import has_palette, is_mostly_flat
from fwcode.codecs.pixel.image import PixelImage
from fwcode.codecs.pixel.numbering import MOST_VALUES, count_keys, ordered_keys, samples_of
from fwcode.codecs.planes import channels_of
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Header
from fwcode.core.errors import DamagedFileError

_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23}]
_PARTS = (Mode.EXACT_WAVELETS, Mode.PACKED, Mode.PACKED_DIFFERENCES, Mode.EXACT_PIXELS)
_TRIAL_ROWS, _TRIAL_SPACING = 16, 192
_WITHIN_REACH = 1.25


@dataclass(frozen=True)
class ExactEncoder:
    copies: bool
    """Whether the pixel coder's matches reach beyond the four nearest pixels."""
    wavelet_model: Model | None
    """If there is one, it codes photographs."""

    def encode(self, samples: NDArray[Any]) -> bytes:
        """The payload for (H, W, C) samples."""
        if self.wavelet_model and not is_mostly_flat(samples):
            if samples.shape[2] % 2 == 0:  # alpha is often a mask, which wavelets code badly
                alpha, rest = self.encode(samples[..., -1:]), self.encode(samples[..., :-1])
                return bytes([Mode.ALPHA_APART]) + sized(alpha) + rest
            if len(count_keys(ordered_keys(samples))[0]) <= MOST_VALUES:
                planes, values = to_integer_planes(samples)
                stream, _ = Stream.encode(Pyramid.of(planes, exact=True), self.wavelet_model)
                payload = bytes([Mode.EXACT_WAVELETS]) + sized(values) + stream.to_bytes()
                return _or_stored(payload, samples)
        image = PixelImage.encode(samples, self.copies)
        return _or_stored(bytes([Mode.EXACT_PIXELS]) + image.to_bytes(), samples)

    def may_fit(self, samples: NDArray[Any], size: int) -> bool:
        """Whether the payload may be as short as this, by coding a few bands of rows."""
        if len(samples) < 2 * _TRIAL_SPACING:
            return True
        rows = np.arange(len(samples)) + _TRIAL_SPACING // 2
        bands = samples[rows % _TRIAL_SPACING < _TRIAL_ROWS]
        return len(self.encode(bands)) * len(samples) / len(bands) < _WITHIN_REACH * size

    def encode_bounded(self, samples: NDArray[Any], max_error: float) -> bytes:
        """No sample is off by more than `max_error`. A drawing may be smaller exact."""
        image = PixelImage.encode(samples, self.copies, max_error)
        if image.is_exact:
            return _or_stored(bytes([Mode.EXACT_PIXELS]) + image.to_bytes(), samples)
        payload = bytes([Mode.BOUNDED_PIXELS]) + struct.pack("<d", max_error) + image.to_bytes()
        if is_mostly_flat(samples) or has_palette(samples):
            return min(self.encode(samples), payload, key=len)
        return _or_stored(payload, samples)


def _or_stored(payload: bytes, samples: NDArray[Any]) -> bytes:
    """Noise grows a little under any model, but LZMA stores what it cannot shorten."""
    if len(payload) <= samples.nbytes:
        return payload
    keys = ordered_keys(samples)
    little = np.ascontiguousarray(keys, keys.dtype.newbyteorder("<"))
    by_significance = little.view(np.uint8).reshape(-1, keys.itemsize).T
    packed = lzma.compress(by_significance.tobytes(), lzma.FORMAT_RAW, filters=_LZMA)
    return min(payload, bytes([Mode.PACKED]) + packed, key=len)


def _unpack(block: bytes, mode: int, header: Header) -> NDArray[Any]:
    width = header.dtype.itemsize
    size = math.prod(header.shape) * width
    try:
        raw = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA).decompress(block, size + 1)
    except lzma.LZMAError:
        raise DamagedFileError("a compressed block in it is not valid") from None
    if len(raw) != size:
        raise DamagedFileError("a compressed block in it has the wrong length")
    little = np.frombuffer(raw, np.uint8).reshape(width, -1).T.copy().view(f"<u{width}")
    keys = little.astype(f"u{width}").reshape(header.shape)
    if mode == Mode.PACKED_DIFFERENCES:
        keys = np.cumsum(keys, axis=1, dtype=keys.dtype)
    return samples_of(keys, header.dtype)


def _open_wavelets(payload: bytes, header: Header) -> tuple[bytes, Stream]:
    reader, shape = Reader(payload[1:]), (channels_of(header), header.shape[0], header.shape[1])
    return reader.sized(), Stream.read(reader.rest(), shape, exact=True)


def _parts(payload: bytes, header: Header) -> list[tuple[bytes, Header]]:
    """The payload and header of the channels before alpha, and those of alpha."""
    reader, channels = Reader(payload[1:]), channels_of(header)
    alpha, rest = reader.sized(), reader.rest()
    if channels % 2 or not all(part and part[0] in _PARTS for part in (rest, alpha)):
        raise DamagedFileError("its alpha channel is not valid")
    return [
        (part, replace(header, shape=(*header.shape[:2], count)))
        for part, count in ((rest, channels - 1), (alpha, 1))
    ]


def _open_pixels(payload: bytes, header: Header) -> tuple[float, PixelImage]:
    """The bound on the error, and the image."""
    reader, shape = Reader(payload[1:]), (header.shape[0], header.shape[1], channels_of(header))
    [max_error] = reader.unpack("<d") if payload[0] == Mode.BOUNDED_PIXELS else [0.0]
    return max_error, PixelImage.read(reader.rest(), shape, header.dtype)


def decode_lossless(payload: bytes, header: Header) -> NDArray[Any]:
    """Of any mode from `EXACT_WAVELETS` to `BOUNDED_PIXELS`."""
    channels_of(header)
    if payload[0] == Mode.ALPHA_APART:
        return np.dstack([decode_lossless(*part) for part in _parts(payload, header)])
    if payload[0] in (Mode.PACKED, Mode.PACKED_DIFFERENCES):
        return _unpack(payload[1:], payload[0], header)
    if payload[0] != Mode.EXACT_WAVELETS:
        return _open_pixels(payload, header)[1].decode().reshape(header.shape)
    values, stream = _open_wavelets(payload, header)
    return from_integer_planes(stream.decode(), values, header.dtype).reshape(header.shape)


def describe_lossless(payload: bytes, header: Header) -> dict[str, Any]:
    if payload[0] == Mode.ALPHA_APART:
        rest, (alpha, _) = _parts(payload, header)
        facts = describe_lossless(*rest)
        return facts | {"bytes": facts["bytes"] | {"alpha": len(alpha)}}
    if payload[0] in (Mode.PACKED, Mode.PACKED_DIFFERENCES):
        return {"coder": "LZMA", "lossless": True, "bytes": {"LZMA": len(payload) - 1}}
    if payload[0] != Mode.EXACT_WAVELETS:
        max_error, image = _open_pixels(payload, header)
        bound = {"lossless": False, "max_error": max_error} if max_error else {"lossless": True}
        return {"coder": "pixels"} | bound | image.describe()
    return {"coder": "wavelets", "lossless": True} | _open_wavelets(payload, header)[1].describe()
