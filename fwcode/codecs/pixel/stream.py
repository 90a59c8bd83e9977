"""A pixel stream: an image of whole numbers of up to 20 bits, in tiles that are coded apart."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.canvas import (
    BLOCK,
    SPAN,
    TOP_MARGIN,
    decoded_colours,
    depth_of,
    stride_of,
)
from fwcode.codecs.pixel.model.matches import POSITION_BITS
from fwcode.codecs.pixel.model.scan import code_kinds, code_tile
from fwcode.codecs.pixel.model.source import TileSource, exact_source
from fwcode.codecs.pixel.model.tile import (
    KIND_CELLS,
    PixelQuantiser,
    TileModel,
    blocks_in,
    new_tile,
    shipped_weights,
)
from fwcode.core import progress
from fwcode.core.binary import Reader, sized, varint
from fwcode.core.container import UPGRADE
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.memory import release_freed_memory
from fwcode.core.threads import Item, Result, parallel_map, thread_count
from fwcode.entropy.adaptive import new_cells
from fwcode.entropy.range_coder import Coder, new_decoder

WIDEST_TILE, _WIDEST_STRIP = 1 << 16, 1 << 14
DRAWN_TILE_PIXELS = 3 << 20
"""Matches do not cross tiles, so an encoder makes drawn ones this large."""
FEWEST_TILE_PIXELS = 1 << 12
"""On average, with narrow rows padded. Setting up a tile takes as long as coding this many."""
_MOST_AT_ONCE = 16
_KIND_NAMES = ("matches", "collage", "wavelets")
_COPIES, _REFINABLE, _LOSSY_CHANNELS_SHIFT, _MODEL_SHIFT = 1, 2, 2, 5


class Rectangle(NamedTuple):
    """A tile's part of the image. It starts at the corner of a block."""

    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    @property
    def blocks(self) -> tuple[slice, slice]:
        rows, columns = (slice(side.start // BLOCK, -(-side.stop // BLOCK)) for side in self)
        return rows, columns


@dataclass(frozen=True)
class StreamTiling:
    height: int
    width: int
    down: int
    across: int

    @classmethod
    def in_strips(cls, height: int, width: int, tile_pixels: int) -> Self:
        """Wide tiles of at most about this size, as a line of text repeats along its rows."""
        across = -(-width // _WIDEST_STRIP)
        down = math.ceil(height * max(width / across, SPAN) / tile_pixels)
        if down > 1:
            down += down % 2  # so that two cores finish together
        return cls(height, width, min(down, -(-height // BLOCK)), across)

    @property
    def is_valid(self) -> bool:
        rows, columns = blocks_in(self.height, self.width)
        most = max(self.height * max(self.width, SPAN) // FEWEST_TILE_PIXELS, 1)
        if not (0 < self.down <= rows and 0 < self.across <= columns):
            return False
        height, width = BLOCK * -(-rows // self.down), BLOCK * -(-columns // self.across)
        fits = (TOP_MARGIN + height) * stride_of(width) <= 1 << POSITION_BITS
        return fits and width <= WIDEST_TILE and self.down * self.across <= most

    def windows(self) -> list[Rectangle]:
        rows, columns = block_cuts(self.height, self.down), block_cuts(self.width, self.across)
        return [Rectangle(down, across) for down in rows for across in columns]


def block_cuts(length: int, count: int) -> list[slice]:
    """A side in so many parts of nearly equal numbers of blocks."""
    blocks = -(-length // BLOCK)
    edges = [min(BLOCK * (index * blocks // count), length) for index in range(count + 1)]
    return [slice(*ends) for ends in pairwise(edges)]


def coding_order(channels: int) -> list[int]:
    """Green predicts the others best, so it changes places with red. This undoes itself."""
    return [1, 0, *range(2, channels)] if channels >= 3 else list(range(channels))


def to_colours(numbers: NDArray[Any], highest: tuple[int, ...]) -> NDArray[np.int64]:
    """Pack (H, W, C) numbers into one integer a pixel."""
    colours, depth = np.zeros(numbers.shape[:2], np.int64), depth_of(highest)
    for channel in reversed(range(len(highest))):
        colours <<= depth
        colours |= numbers[..., channel]
    return colours


def from_colours(colours: NDArray[np.int64], highest: tuple[int, ...], out: NDArray[Any]) -> None:
    depth = depth_of(highest)
    for channel in range(len(highest)):
        out[..., channel] = (colours >> (channel * depth)) & ((1 << depth) - 1)


def map_tiles(stage: str, work: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    """A few at a time, which bounds the memory of their tables and lets progress show."""
    results: list[Result] = []
    batch = min(2 * thread_count(), _MOST_AT_ONCE)
    for start in range(0, len(items), batch):
        progress.report(stage, start / len(items))
        results += parallel_map(work, items[start : start + batch])
        if len(items) > batch:
            release_freed_memory()
    return results


def scan_tile(coder: Coder, tile: TileModel, source: TileSource, learns: bool) -> None:
    """By model 1 if it `learns`. That is imported here, so that model 0 does not wait for it."""
    if not learns:
        code_tile(coder, tile, source)
        return
    from fwcode.codecs.pixel.learning.learner import new_learner, shipped_networks
    from fwcode.codecs.pixel.learning.scan import code_tile_learning

    code_tile_learning(coder, tile, source, new_learner(tile.canvas, shipped_networks()))


class Decoded(NamedTuple):
    numbers: NDArray[Any]
    """(H, W, C)"""
    kinds: NDArray[np.uint8]
    """Of each block."""

    @classmethod
    def empty(cls, tiling: StreamTiling, highest: tuple[int, ...]) -> "Decoded":
        shape = tiling.height, tiling.width
        numbers = np.empty((*shape, len(highest)), np.min_scalar_type(max(highest)))
        return cls(numbers, np.empty(blocks_in(*shape), np.uint8))


@dataclass(frozen=True)
class PixelStream:
    copies: bool
    """Whether matches reach beyond the four nearest pixels."""
    quantiser: PixelQuantiser
    tiling: StreamTiling
    tiles: list[bytes]
    learns: bool = False
    """Whether it is of model 1, which is always exact."""

    def to_bytes(self) -> bytes:
        quantiser, tiling = self.quantiser, self.tiling
        flags = _COPIES * self.copies | _REFINABLE * quantiser.refinable
        flags |= quantiser.lossy_channels << _LOSSY_CHANNELS_SHIFT | self.learns << _MODEL_SHIFT
        step = [quantiser.step] if quantiser.lossy_channels else []
        fields = bytes([flags]) + b"".join(map(varint, [*step, tiling.down, tiling.across]))
        return fields + b"".join(map(sized, self.tiles[:-1])) + self.tiles[-1]

    @classmethod
    def read(cls, data: bytes, height: int, width: int, highest: tuple[int, ...]) -> Self:
        reader = Reader(data)
        model, flags = divmod(reader.byte(), 1 << _MODEL_SHIFT)
        if model > 1:
            raise FwcodeError(f"the file uses a pixel model from a newer version; {UPGRADE}")
        lossy_channels = flags >> _LOSSY_CHANNELS_SHIFT
        step = reader.varint() if lossy_channels else 1
        most_lossy = 0 if model else len(highest)
        if lossy_channels > most_lossy or step % 2 == 0 or step > 2 * max(highest) + 1:
            raise DamagedFileError("its quantiser is not valid")
        tiling = StreamTiling(height, width, reader.varint(), reader.varint())
        if not tiling.is_valid:
            raise DamagedFileError("its tiles do not suit its image")
        tiles = [reader.sized() for _ in range(tiling.down * tiling.across - 1)]
        quantiser = PixelQuantiser(highest, step, bool(flags & _REFINABLE), lossy_channels)
        return cls(bool(flags & _COPIES), quantiser, tiling, [*tiles, reader.rest()], bool(model))

    def decode(self) -> Decoded:
        highest, weights = self.quantiser.highest, shipped_weights(self.copies)
        decoded = Decoded.empty(self.tiling, highest)

        def decode_tile(job: tuple[Rectangle, bytes]) -> None:
            window, data = job
            tile = new_tile(window.shape, self.quantiser, weights)
            scan_tile(new_decoder(data), tile, exact_source(np.zeros(0, np.int64)), self.learns)
            from_colours(decoded_colours(tile.canvas), highest, decoded.numbers[window])
            decoded.kinds[window.blocks] = tile.kinds

        map_tiles(
            "decoding", decode_tile, list(zip(self.tiling.windows(), self.tiles, strict=True))
        )
        return decoded

    def describe(self) -> dict[str, Any]:
        """Reads only the start of each tile, which has the kinds of its blocks."""
        counts = np.zeros(len(_KIND_NAMES))
        for window, data in zip(self.tiling.windows(), self.tiles, strict=True):
            kinds = np.zeros(blocks_in(*window.shape), np.uint8)
            code_kinds(new_decoder(data), new_cells(KIND_CELLS), kinds)
            counts += np.bincount(kinds.ravel(), minlength=len(counts))
        shares = zip(_KIND_NAMES, (counts / counts.sum()).round(4).tolist(), strict=True)
        blocks = {name: share for name, share in shares if share}
        return {"fractal": self.copies, "blocks": blocks} | (
            {"learns": True} if self.learns else {}
        )
