"""The wavelet pyramids of a block's planes, and their coding from the coarsest level down."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.lossy.level import LevelLayout
from fwcode.core.arrays import Floats
from fwcode.core.binary import Reader
from fwcode.core.simd import LANES
from fwcode.entropy.tokens import (
    MOST_STEPS,
    TokenCoder,
    check_end,
    finish_stream,
    token_decoder,
    token_encoder,
)
from fwcode.wavelets.lifting import CDF97, analyse_each, band_shapes, synthesise_each

MODEL_FILE = Path(__file__).with_name("model.npz")
_LONGEST_COARSEST, _SHORTEST_COARSEST = 32, 8  # sides
_EMPTY_BAND = 1.0  # steps; a band with nothing larger is left out


class StartingState(NamedTuple):
    """What the coder has learned from the training images. It goes on learning from each block."""

    weights: Floats
    """By set, by input or term, and for even and odd columns."""
    counts: NDArray[np.float64]
    """By context and token."""

    def weights_by_lane(self) -> Floats:
        return np.tile(self.weights, LANES // 2).reshape(-1)


@cache
def shipped_state() -> StartingState:
    with np.load(MODEL_FILE) as model:
        return StartingState(
            model["weights"].astype(np.float32), model["counts"].astype(np.float64)
        )


@lru_cache(maxsize=8)
def layouts_for(channels: int, frames: int, height: int, width: int) -> list[LevelLayout]:
    """From the coarsest level to the finest."""
    layouts: list[LevelLayout] = []
    while min(height, width) > _SHORTEST_COARSEST or max(height, width) > _LONGEST_COARSEST:
        layouts.append(LevelLayout(channels, frames, (height, width), is_finest=not layouts))
        height, width = (height + 1) // 2, (width + 1) // 2
    return [LevelLayout(channels, frames, (height, width), is_coarsest=True), *layouts[::-1]]


@dataclass(frozen=True)
class BlockPyramid:
    layouts: list[LevelLayout]
    levels: list[Floats]
    """The coefficients of each."""

    @classmethod
    def of(cls, planes: Floats) -> Self:
        """Of (channels, frames, H, W) planes, which it uses up."""
        layouts, lows = layouts_for(*planes.shape), planes.reshape(-1, *planes.shape[2:])
        levels = [layout.new_coefficients() for layout in layouts]
        for index in range(len(layouts) - 1, 0, -1):
            finer, lows = lows, np.empty((len(lows), *band_shapes(*lows.shape[1:])[0]), np.float32)
            analyse_each(finer, [lows, *layouts[index].bands_of(levels[index])], CDF97)
        layouts[0].bands_of(levels[0])[0][...] = lows
        return cls(layouts, levels)

    @cached_property
    def peaks(self) -> Floats:
        """The largest magnitude in each band, in the order of coding."""
        ends = [np.maximum(level.max(axis=2), -level.min(axis=2)).ravel() for level in self.levels]
        return np.concatenate(ends)

    def encode(self, step: float, rebuild: bool) -> tuple[bytes, Floats | None]:
        """The stream, and if asked the planes that it decodes to."""
        is_coded, state = self.peaks > _EMPTY_BAND * step, shipped_state()
        coder = self.new_encoder(state)
        walk = code_levels(
            coder, state.weights_by_lane(), self.layouts, step, is_coded, self.levels
        )
        *_, (layout, lows, finest) = walk
        stream = np.packbits(is_coded).tobytes() + (finish_stream(coder) if is_coded.any() else b"")
        return stream, _rebuilt(layout, lows, finest) if rebuild else None

    def new_encoder(self, state: StartingState) -> TokenCoder:
        return token_encoder(
            state.counts, (MOST_STEPS + 1) * sum(each.size for each in self.levels)
        )


def decode_pyramid(stream: bytes, shape: tuple[int, ...], step: float) -> Floats:
    """The planes, channel by channel and frame by frame."""
    reader, layouts, state = Reader(stream), layouts_for(*shape), shipped_state()
    count = sum(layout.band_count for layout in layouts)
    is_coded = np.unpackbits(np.frombuffer(reader.take(-(-count // 8)), np.uint8))[:count] > 0
    if not is_coded.any():
        return np.zeros((shape[0] * shape[1], *shape[2:]), np.float32)
    coder = token_decoder(state.counts, reader.rest())
    *_, finest = code_levels(coder, state.weights_by_lane(), layouts, step, is_coded, None)
    check_end(coder)
    return _rebuilt(*finest)


def code_levels(
    coder: TokenCoder,
    weights: Floats,
    layouts: list[LevelLayout],
    step: float,
    is_coded: NDArray[np.bool_],
    sources: list[Floats] | None,
) -> Iterator[tuple[LevelLayout, Floats | None, Floats]]:
    """Each level, its low bands, and its decoded coefficients."""
    lows = parents = None
    for index, layout in enumerate(layouts):
        flags, is_coded = is_coded[: layout.band_count], is_coded[layout.band_count :]
        source = None if sources is None else sources[index]
        results, activity = layout.code(coder, weights, step, flags, lows, parents, source)
        yield layout, lows, results
        if layout is not layouts[-1]:
            lows, parents = (
                _rebuilt(layout, lows, results),
                None if layout.is_coarsest else activity,
            )


def _rebuilt(layout: LevelLayout, lows: Floats | None, coefficients: Floats) -> Floats:
    if lows is None:
        return layout.bands_of(coefficients)[0].copy()
    planes = np.empty((len(coefficients), *layout.size), np.float32)
    synthesise_each([lows, *layout.bands_of(coefficients)], planes, CDF97)
    return planes
