"""Exact and bounded coding of samples of any type, as numberings and one or more pixel streams."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.ink import ink_blocks
from fwcode.codecs.pixel.encoder.kinds import find_photographs
from fwcode.codecs.pixel.encoder.numberings import bounded_numberings, exact_numberings
from fwcode.codecs.pixel.encoder.streams import Errors, StreamEncoder
from fwcode.codecs.pixel.model.canvas import COLOUR_BITS, DEEPEST, DRAWN, depth_of
from fwcode.codecs.pixel.numbering import EvenGrid, Numbering, read_numberings, write_numberings
from fwcode.codecs.pixel.stream import PixelStream, coding_order
from fwcode.core.binary import Reader, sized
from fwcode.images.channels import has_alpha
from fwcode.images.drawn import is_drawn


class DigitLayer(NamedTuple):
    """The part of the numbers that one stream holds."""

    channels: list[int]
    shift: int
    bits: int
    highest: tuple[int, ...]


def layers_of(numberings: list[Numbering]) -> list[DigitLayer]:
    """One, unless the numbers are too deep for a stream or a pixel too wide for a colour."""
    layers, left = [], depth_of(tuple(numbering.highest for numbering in numberings))
    order = coding_order(len(numberings))
    while left:
        bits = min(left, DEEPEST)
        left, together = left - bits, COLOUR_BITS // bits
        for first in range(0, len(order), together):
            channels = order[first : first + together]
            highest = (min(numberings[c].highest >> left, (1 << bits) - 1) for c in channels)
            layers.append(DigitLayer(channels, left, bits, tuple(highest)))
    return layers


def _digits_of(
    numbers: list[NDArray[Any]], numberings: list[Numbering], layer: DigitLayer
) -> NDArray[Any]:
    """The (H, W, C) digits of a layer, from the numbers of all channels."""
    shape = (*numbers[0].shape, len(layer.channels))
    digits = np.empty(shape, np.min_scalar_type(max(layer.highest)))
    for index, channel in enumerate(layer.channels):
        digit = numbers[channel] >> layer.shift
        if numberings[channel].highest >> layer.bits:  # else the mask might not fit its type
            digit &= (1 << layer.bits) - 1
        digits[..., index] = digit
    return digits


def is_mask(alpha: NDArray[Any]) -> bool:
    """Whether it is mostly clear or opaque."""
    return bool(np.mean((alpha == alpha.min()) | (alpha == alpha.max())) > 0.5)


@dataclass(frozen=True)
class PixelImage:
    dtype: np.dtype
    numberings: list[Numbering]
    streams: list[PixelStream]
    digits: list[NDArray[Any]] | None = None
    """What each stream decodes to, where its encoder has told."""

    @classmethod
    def encode(
        cls, samples: NDArray[Any], copies: bool, max_error: float = 0.0, thorough: bool = False
    ) -> Self:
        """Of (H, W, C) samples. An alpha channel that is mostly clear or opaque stays so."""
        if max_error:
            numberings, bound = bounded_numberings(samples, max_error)
        else:
            numberings, bound = exact_numberings(samples), 0
        lossy_count = len(numberings)
        if bound and has_alpha(lossy_count) and is_mask(samples[..., -1]):
            lossy_count -= 1
        keeps_ink = bound > 0 and is_drawn(samples)
        numbers = [one.numbers(samples[..., channel]) for channel, one in enumerate(numberings)]
        encoded = []
        for layer in layers_of(numberings):
            digits, highest = _digits_of(numbers, numberings, layer), layer.highest
            encoder = StreamEncoder.of(digits, highest, copies, learns=thorough and not bound)
            if keeps_ink:  # only drawn blocks heed their tolerances
                ink = ink_blocks(digits, max(highest), find_photographs(digits, highest))
                encoder.kinds[ink] = DRAWN
            lossy_channels = sum(channel < lossy_count for channel in layer.channels)
            errors = Errors.bounded(highest, bound, lossy_channels, keeps_ink)
            encoded.append(encoder.encode(errors))
        streams = [each.stream for each in encoded]
        return cls(samples.dtype, numberings, streams, [each.numbers for each in encoded])

    @property
    def is_exact(self) -> bool:
        rounded = any(isinstance(numbering, EvenGrid) for numbering in self.numberings)
        return not rounded and all(stream.quantiser.step == 1 for stream in self.streams)

    def to_bytes(self) -> bytes:
        *earlier, last = (stream.to_bytes() for stream in self.streams)
        return write_numberings(self.numberings, self.dtype) + b"".join(map(sized, earlier)) + last

    @classmethod
    def read(cls, data: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> Self:
        reader, (height, width, channels) = Reader(data), shape
        numberings = read_numberings(reader, channels, dtype)
        layers = layers_of(numberings)
        blocks = [*(reader.sized() for _ in layers[1:]), reader.rest()]
        streams = [
            PixelStream.read(block, height, width, layer.highest)
            for block, layer in zip(blocks, layers, strict=True)
        ]
        return cls(dtype, numberings, streams)

    def decode(self) -> NDArray[Any]:
        """The (H, W, C) samples."""
        numbers: dict[int, NDArray[Any]] = {}
        decoded = self.digits or (stream.decode().numbers for stream in self.streams)
        for layer, digits in zip(layers_of(self.numberings), decoded, strict=True):
            for index, channel in enumerate(layer.channels):
                digit = digits[..., index]
                if channel in numbers:
                    digit = numbers[channel].astype(np.uint64) << layer.bits | digit
                numbers[channel] = digit
        channels = [one.samples(numbers[c], self.dtype) for c, one in enumerate(self.numberings)]
        return np.dstack(channels)

    def describe(self) -> dict[str, Any]:
        values = len(write_numberings(self.numberings, self.dtype))
        pixels = sum(len(tile) for stream in self.streams for tile in stream.tiles)
        return self.streams[0].describe() | {"bytes": {"sample values": values, "pixels": pixels}}
