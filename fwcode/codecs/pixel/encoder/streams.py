"""Encodes an image of whole numbers as a pixel stream: exact, bounded, or at a price for errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.encoder.ink import tolerances
from fwcode.codecs.pixel.encoder.kinds import block_pixels, drawn_blocks
from fwcode.codecs.pixel.encoder.weighting import Weighting, weighting_of
from fwcode.codecs.pixel.model.canvas import (
    ABSENT,
    DRAWN,
    PHOTOGRAPHIC,
    decoded_colours,
)
from fwcode.codecs.pixel.model.source import TileSource, exact_source
from fwcode.codecs.pixel.model.tile import PixelQuantiser, blocks_in, new_tile, shipped_weights
from fwcode.codecs.pixel.stream import (
    DRAWN_TILE_PIXELS,
    Decoded,
    PixelStream,
    Rectangle,
    StreamTiling,
    from_colours,
    map_tiles,
    scan_tile,
    to_colours,
)
from fwcode.entropy.range_coder import Coder, encode_with
from fwcode.images.drawn import has_drawn_edges, has_palette

# Photographs lose little by being cut into tiles.
_SMALLEST_TILE_SAMPLES, _PHOTOGRAPHIC_TILE_PIXELS, _PHOTOGRAPHIC_TILES = 3 << 17, 1 << 20, 4
_MOST_PIXELS_WEIGHED_ONCE = 1 << 23  # a weighting takes 12 bytes a pixel
_MOSTLY_PHOTOGRAPHIC = 0.15  # the largest share of drawn blocks
# What an error of one step costs at a pixel that occurs once, in bits. Under a bound, errors are
# nearly free, and the price only keeps twins alike.
STEP_ERROR_BITS, _BOUNDED_STEP_ERROR_BITS = 14.0, 0.02


class Errors(NamedTuple):
    """The errors that an encoder may make."""

    quantiser: PixelQuantiser
    bound: int = 0
    weight: float = 0.0
    """The bits that a squared error is worth at a pixel that occurs once."""
    keeps_ink: bool = False
    """Whether a drawn pixel must also stay within its `ink.tolerances`."""

    @classmethod
    def bounded(
        cls, highest: tuple[int, ...], bound: int, lossy_channels: int, keeps_ink: bool = False
    ) -> Self:
        """No number is off by more than `bound`. To keep ink, new colours need finer lattices."""
        bound = min(bound, max(highest)) if lossy_channels else 0
        if not bound:
            return cls(PixelQuantiser(highest))
        step = 2 * bound + 1
        quantiser = PixelQuantiser(highest, step, keeps_ink, lossy_channels)
        return cls(quantiser, bound, _BOUNDED_STEP_ERROR_BITS / step**2, keeps_ink)

    @classmethod
    def priced(cls, highest: tuple[int, ...], step: float, weight: float) -> Self:
        """Any error that is worth its bits, and harms no ink."""
        odd_step = min(int(step), max(highest)) | 1
        quantiser = PixelQuantiser(highest, odd_step, odd_step > 1, len(highest))
        return cls(quantiser, max(highest), weight, keeps_ink=True)


class Encoded(NamedTuple):
    stream: PixelStream
    numbers: NDArray[Any]
    """What it decodes to, if that may differ from the image."""
    block_bits: NDArray[np.float32]


@dataclass(frozen=True)
class StreamEncoder:
    numbers: NDArray[Any]
    """(H, W, C)"""
    highest: tuple[int, ...]
    kinds: NDArray[np.uint8]
    copies: bool
    learns: bool = False
    """Whether to use model 1, which makes no errors."""

    @classmethod
    def of(
        cls, numbers: NDArray[Any], highest: tuple[int, ...], copies: bool, learns: bool = False
    ) -> Self:
        """With the kinds of block that suit exact coding."""
        kinds = np.full(blocks_in(*numbers.shape[:2]), DRAWN, np.uint8)
        if not has_palette(numbers):
            kinds[~drawn_blocks(numbers, highest, has_drawn_edges(numbers))] = PHOTOGRAPHIC
        return cls(numbers, highest, kinds, copies, learns and bool(PHOTOGRAPHIC in kinds))

    @cached_property
    def tiling(self) -> StreamTiling:
        height, width, channels = self.numbers.shape
        if np.mean(self.kinds != PHOTOGRAPHIC) > _MOSTLY_PHOTOGRAPHIC:
            return StreamTiling.in_strips(height, width, DRAWN_TILE_PIXELS)
        if self.learns:  # each tile has to learn the image anew
            return StreamTiling.in_strips(height, width, _PHOTOGRAPHIC_TILE_PIXELS)
        share = max(height * width // _PHOTOGRAPHIC_TILES, _SMALLEST_TILE_SAMPLES // channels)
        return StreamTiling.in_strips(height, width, min(share, _PHOTOGRAPHIC_TILE_PIXELS))

    @cached_property
    def _weightings(self) -> dict[tuple[int, int, bool], Weighting]:
        """Of each tile, by its corner and `keeps_ink`; kept for the next try at a target."""
        return {}

    def _weighting(self, window: Rectangle, keeps_ink: bool) -> Weighting:
        key = window.rows.start, window.columns.start, keeps_ink
        if key in self._weightings:
            return self._weightings[key]
        kinds = self.kinds[window.blocks]
        # A photographic pixel heeds no tolerance, so its errors must not be copied.
        apart = block_pixels(kinds != DRAWN if keeps_ink else kinds == ABSENT, window.shape)
        if keeps_ink:
            limits = tolerances(self.numbers[window], max(self.highest))
        else:
            limits = np.full(window.shape, max(self.highest), np.int32)
        weighting = weighting_of(self.numbers[window], self.highest, apart, limits)
        if self.numbers[..., 0].size <= _MOST_PIXELS_WEIGHED_ONCE:
            self._weightings[key] = weighting
        return weighting

    def source(self, window: Rectangle, errors: Errors) -> TileSource:
        colours = to_colours(self.numbers[window], self.highest)
        if not errors.bound:
            return exact_source(colours)
        weights, twins, limits = self._weighting(window, errors.keeps_ink)
        return TileSource(
            colours.ravel(),
            errors.quantiser.lossy_channels,
            errors.bound,
            limits,
            weights * np.float32(errors.weight),
            twins,
            np.zeros(blocks_in(*window.shape), np.float32),
        )

    def encode(self, errors: Errors) -> Encoded:
        weights, quantiser = shipped_weights(self.copies), errors.quantiser
        numbers = Decoded.empty(self.tiling, self.highest).numbers if errors.bound else self.numbers
        block_bits = np.zeros(self.kinds.shape, np.float32)

        def encode_tile(window: Rectangle) -> bytes:
            def write(coder: Coder) -> None:
                tile = new_tile(window.shape, quantiser, weights)
                source = self.source(window, errors)
                tile.kinds[:] = self.kinds[window.blocks]
                scan_tile(coder, tile, source, self.learns)
                if errors.bound:
                    from_colours(decoded_colours(tile.canvas), self.highest, numbers[window])
                    block_bits[window.blocks] = source.block_bits

            return encode_with(write, 1024 + 2 * self.numbers[window].nbytes)

        tiles = map_tiles("encoding", encode_tile, self.tiling.windows())
        stream = PixelStream(self.copies, quantiser, self.tiling, tiles, self.learns)
        return Encoded(stream, numbers, block_bits)
