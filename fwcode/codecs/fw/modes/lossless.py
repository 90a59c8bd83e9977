"""Exact and bounded coding: the pixel coder, or reversible wavelets where speed matters more."""

import lzma
import math
import struct
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.mode import Mode, Payload, read_payload
from fwcode.codecs.pixel.image import PixelImage
from fwcode.codecs.pixel.numbering import MOST_VALUES, count_keys, ordered_keys, samples_of
from fwcode.codecs.planes import PlaneCodec, channels_of
from fwcode.core.binary import Reader, sized
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError
from fwcode.images.channels import has_alpha, split_alpha
from fwcode.images.drawn import has_palette, is_drawn, is_mostly_flat

if TYPE_CHECKING:
    from fwcode.codecs.fw.models.model import Model

_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23}]
_PARTS = (Mode.EXACT_WAVELETS, Mode.PACKED, Mode.PACKED_DIFFERENCES, Mode.EXACT_PIXELS)
_TRIAL_ROWS, _TRIAL_SPACING = 16, 192
_WITHIN_REACH = 1.25


@dataclass(frozen=True)
class ExactEncoder:
    """Its payloads start with their mode's byte."""

    copies: bool
    """Whether the pixel coder's matches reach beyond the four nearest pixels."""
    wavelet_model: "Model | None"
    """If there is one, it codes photographs."""
    thorough: bool = False
    """Whether the pixel coder's whole network learns, which takes several times as long."""

    def encode(self, samples: NDArray[Any]) -> bytes:
        """The payload for (H, W, C) samples."""
        if self.wavelet_model and not is_mostly_flat(samples):
            colour, alpha = split_alpha(samples)
            if alpha is not None:  # it is often a mask, which wavelets code badly
                return bytes([Mode.ALPHA_APART]) + sized(self.encode(alpha)) + self.encode(colour)
            if len(count_keys(ordered_keys(samples))[0]) <= MOST_VALUES:
                from fwcode.codecs.fw.modes.exact_wavelets import ExactWavelets

                wavelets = ExactWavelets.encode(samples, self.wavelet_model)
                return _or_packed(bytes([Mode.EXACT_WAVELETS]) + wavelets.to_bytes(), samples)
        image = PixelImage.encode(samples, self.copies, thorough=self.thorough)
        return _or_packed(bytes([Mode.EXACT_PIXELS]) + image.to_bytes(), samples)

    def may_fit(self, samples: NDArray[Any], size: int) -> bool:
        """Whether the payload may be as short as this, by coding a few bands of rows."""
        if len(samples) < 2 * _TRIAL_SPACING:
            return True
        rows = np.arange(len(samples)) + _TRIAL_SPACING // 2
        bands = samples[rows % _TRIAL_SPACING < _TRIAL_ROWS]
        sampled = len(replace(self, thorough=False).encode(bands))
        return sampled * len(samples) / len(bands) < _WITHIN_REACH * size

    def encode_bounded(
        self, samples: NDArray[Any], max_error: float
    ) -> tuple[bytes, PixelImage | None]:
        """No sample is off by more than `max_error`. A drawing may be smaller exact.

        Unless the payload is exact, its image comes too, and decodes at almost no cost.
        """
        image = PixelImage.encode(samples, self.copies, max_error, self.thorough)
        if image.is_exact:
            return _or_packed(bytes([Mode.EXACT_PIXELS]) + image.to_bytes(), samples), None
        payload = bytes([Mode.BOUNDED_PIXELS]) + struct.pack("<d", max_error) + image.to_bytes()
        if is_mostly_flat(samples) or has_palette(samples) or is_drawn(samples):
            best = min(self.encode(samples), payload, key=len)
        else:
            best = _or_packed(payload, samples)
        return best, image if best is payload else None


def _or_packed(payload: bytes, samples: NDArray[Any]) -> bytes:
    """Noise grows a little under any model, but LZMA stores what it cannot shorten."""
    if len(payload) <= samples.nbytes:
        return payload
    keys = ordered_keys(samples)
    little = np.ascontiguousarray(keys, keys.dtype.newbyteorder("<"))
    by_significance = little.view(np.uint8).reshape(-1, keys.itemsize).T
    packed = lzma.compress(by_significance.tobytes(), lzma.FORMAT_RAW, filters=_LZMA)
    return min(payload, bytes([Mode.PACKED]) + packed, key=len)


@dataclass(frozen=True)
class ExactPixels:
    image: PixelImage

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        return cls(_read_pixels(data, header))

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return self.image.decode()

    def describe(self) -> dict[str, Any]:
        return {"coder": "pixels", "lossless": True} | self.image.describe()


@dataclass(frozen=True)
class BoundedPixels:
    max_error: float
    image: PixelImage

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader = Reader(data)
        [max_error] = reader.unpack("<d")
        return cls(max_error, _read_pixels(reader.rest(), header))

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return self.image.decode()

    def describe(self) -> dict[str, Any]:
        facts = {"coder": "pixels", "lossless": False, "max_error": self.max_error}
        return facts | self.image.describe()


def _read_pixels(data: bytes, header: Header) -> PixelImage:
    height, width = header.shape[:2]
    return PixelImage.read(data, (height, width, channels_of(header)), header.dtype)


@dataclass(frozen=True)
class Packed:
    """LZMA of the samples' bytes, the least significant of all first."""

    block: bytes
    header: Header

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        return cls(data, header)

    def keys(self) -> NDArray[Any]:
        """The samples as `ordered_keys` gives them."""
        shape, width = self.header.shape, self.header.dtype.itemsize
        size = math.prod(shape) * width
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA)
        try:
            raw = unpacker.decompress(self.block, size + 1)
        except lzma.LZMAError:
            raise DamagedFileError("a compressed block in it is not valid") from None
        if len(raw) != size:
            raise DamagedFileError("a compressed block in it has the wrong length")
        little = np.frombuffer(raw, np.uint8).reshape(width, -1).T.copy().view(f"<u{width}")
        return little.astype(f"u{width}").reshape(shape)

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return samples_of(self.keys(), self.header.dtype)

    def describe(self) -> dict[str, Any]:
        return {"coder": "LZMA", "lossless": True, "bytes": {"LZMA": len(self.block)}}


@dataclass(frozen=True)
class AlphaApart:
    """Two exact payloads, each with a mode of its own."""

    colour: Payload
    alpha: Payload
    alpha_size: int

    @classmethod
    def read(cls, data: bytes, header: Header) -> Self:
        reader, channels = Reader(data), channels_of(header)
        alpha, colour = reader.sized(), reader.rest()
        if not (
            has_alpha(channels) and all(part and part[0] in _PARTS for part in (colour, alpha))
        ):
            raise DamagedFileError("its alpha channel is not valid")

        def read_part(payload: bytes, count: int) -> Payload:
            return read_payload(
                Contents(replace(header, shape=(*header.shape[:2], count)), payload)
            )

        return cls(read_part(colour, channels - 1), read_part(alpha, 1), len(alpha))

    def decode(self, codec: PlaneCodec) -> NDArray[Any]:
        return np.dstack([self.colour.decode(codec), self.alpha.decode(codec)])

    def describe(self) -> dict[str, Any]:
        facts = self.colour.describe()
        return facts | {"bytes": facts["bytes"] | {"alpha": self.alpha_size}}
