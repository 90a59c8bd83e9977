"""Encodes an image of whole numbers as a pixel stream: exact, bounded, or at a price for errors."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.kinds import block_pixels, choose_kinds
from fwcode.codecs.pixel.encoder.survey import has_drawn_edges, has_palette
from fwcode.codecs.pixel.encoder.weighting import Weighting, weighting_of
from fwcode.codecs.pixel.model.canvas import (
    ABSENT,
    BLOCK,
    DRAWN,
    PHOTOGRAPHIC,
    SPAN,
    decoded_colours,
)
from fwcode.codecs.pixel.model.scan import code_tile
from fwcode.codecs.pixel.model.source import Source, exact_source
from fwcode.codecs.pixel.model.tile import Quantiser, blocks_in, new_tile
from fwcode.codecs.pixel.model.weights import shipped_weights
from fwcode.codecs.pixel.stream import (
    Decoded,
    PixelStream,
    Tiling,
    Window,
    from_colours,
    map_tiles,
    to_colours,
)
from fwcode.entropy.range_coder import Coder, encode_with

# Matches do not cross tiles, so drawn ones are large. Photographs lose little by being cut.
_DRAWN_TILE_PIXELS = 3 << 20
_SMALLEST_TILE_SAMPLES, _PHOTOGRAPHIC_TILE_PIXELS, _PHOTOGRAPHIC_TILES = 3 << 17, 1 << 20, 4
_WIDEST_TILE = 1 << 14
_MOSTLY_PHOTOGRAPHIC = 0.15  # the largest share of drawn blocks
# What an error of one step costs at a pixel that occurs once, in bits. Under a bound, errors are
# nearly free, and the price only keeps twins alike.
STEP_ERROR_BITS, _BOUNDED_STEP_ERROR_BITS = 14.0, 0.02


class Errors(NamedTuple):
    """The errors that an encoder may make."""

    quantiser: Quantiser
    bound: int = 0
    weight: float = 0.0
    """The bits that a squared error is worth at a pixel that occurs once."""

    @classmethod
    def bounded(cls, highest: tuple[int, ...], bound: int, lossy_channels: int) -> Self:
        bound = min(bound, max(highest)) if lossy_channels else 0
        step = 2 * bound + 1
        quantiser = Quantiser(highest, step, False, lossy_channels if bound else 0)
        return cls(quantiser, bound, _BOUNDED_STEP_ERROR_BITS / step**2)

    @classmethod
    def priced(cls, highest: tuple[int, ...], step: float, weight: float) -> Self:
        odd_step = min(int(step), max(highest)) | 1
        return cls(Quantiser(highest, odd_step, odd_step > 1, len(highest)), max(highest), weight)


class Encoded(NamedTuple):
    stream: PixelStream
    numbers: NDArray[Any]
    """What it decodes to, if that may differ from the image."""
    block_bits: NDArray[np.float32]


def _tiling(height: int, width: int, tile_pixels: int) -> Tiling:
    """Strips, as a line of text repeats along its rows."""
    across = -(-width // _WIDEST_TILE)
    down = math.ceil(height * max(width / across, SPAN) / tile_pixels)
    return Tiling(height, width, min(down + (down > 1 and down % 2), -(-height // BLOCK)), across)


@dataclass(frozen=True)
class StreamEncoder:
    numbers: NDArray[Any]
    """(H, W, C)"""
    highest: tuple[int, ...]
    kinds: NDArray[np.uint8]
    copies: bool

    @classmethod
    def of(cls, numbers: NDArray[Any], highest: tuple[int, ...], copies: bool) -> Self:
        """With the kinds of block that suit exact coding."""
        height, width, _ = numbers.shape
        kinds = np.full(blocks_in(height, width), DRAWN, np.uint8)

        def classify(window: Window) -> None:
            kinds[window.blocks] = choose_kinds(numbers[window], highest, is_page)

        is_page = has_drawn_edges(numbers)
        if not has_palette(numbers):
            map_tiles(
                "finding repeats", classify, _tiling(height, width, _DRAWN_TILE_PIXELS).windows()
            )
        return cls(numbers, highest, kinds, copies)

    @cached_property
    def tiling(self) -> Tiling:
        height, width, channels = self.numbers.shape
        if np.mean(self.kinds != PHOTOGRAPHIC) > _MOSTLY_PHOTOGRAPHIC:
            return _tiling(height, width, _DRAWN_TILE_PIXELS)
        share = max(height * width // _PHOTOGRAPHIC_TILES, _SMALLEST_TILE_SAMPLES // channels)
        return _tiling(height, width, min(share, _PHOTOGRAPHIC_TILE_PIXELS))

    @cached_property
    def _weightings(self) -> dict[tuple[int, int], Weighting]:
        """Of each tile, by its corner; kept for the next try at a target."""
        return {}

    def source(self, window: Window, errors: Errors) -> Source:
        colours = to_colours(self.numbers[window], self.highest)
        if not errors.bound:
            return exact_source(colours)
        kinds, corner = self.kinds[window.blocks], (window.rows.start, window.columns.start)
        if corner not in self._weightings:
            absent = block_pixels(kinds == ABSENT, window.shape)
            self._weightings[corner] = weighting_of(self.numbers[window], self.highest, absent)
        weights, twins = self._weightings[corner]
        return Source(
            colours.ravel(),
            errors.bound,
            errors.quantiser.lossy_channels,
            weights * np.float32(errors.weight),
            twins,
            np.zeros(kinds.shape, np.float32),
        )

    def encode(self, errors: Errors) -> Encoded:
        weights, quantiser = shipped_weights(self.copies), errors.quantiser
        numbers = Decoded.empty(self.tiling, self.highest).numbers if errors.bound else self.numbers
        block_bits = np.zeros(self.kinds.shape, np.float32)

        def encode_tile(window: Window) -> bytes:
            def write(coder: Coder) -> None:
                tile, source = (
                    new_tile(window.shape, quantiser, weights),
                    self.source(window, errors),
                )
                tile.kinds[:] = self.kinds[window.blocks]
                code_tile(coder, tile, source)
                if errors.bound:
                    from_colours(decoded_colours(tile.canvas), self.highest, numbers[window])
                    block_bits[window.blocks] = source.block_bits

            return encode_with(write, 1024 + 2 * self.numbers[window].nbytes)

        tiles = map_tiles("encoding", encode_tile, self.tiling.windows())
        return Encoded(PixelStream(self.copies, quantiser, self.tiling, tiles), numbers, block_bits)
