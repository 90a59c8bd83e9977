"""Encodes (frames, H, W, C) samples to a size, an error or a step, block by block; and decodes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.blocks import (
    EVERYTHING,
    Block,
    BlockSizes,
    Shape,
    blocks_of,
    decode_blocks,
    upright,
)
from fwcode.codecs.fw.fast.lossy.block import STEP_PER_ERROR, TransformedBlock, decode_block
from fwcode.codecs.fw.fast.lossy.forecast import COARSEST_STEP, BlockForecast
from fwcode.core.binary import Reader
from fwcode.core.errors import TargetError
from fwcode.core.threads import parallel_map
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.colour import SPAN, PlaneMapping
from fwcode.images.holes import Mask

_SIZES = BlockSizes(image_side=1536, volume_side=256, rows=1 << 16, samples=1 << 22, slices=128)
_STRIP_ROWS, _STRIP_FRAMES, _STRIP_COLUMNS = 48, 8, 1024
_OVERHEAD = 64  # bytes, about
_LEAST_ERROR_SHARE = 0.02  # of the mean, which even a flat block is allowed


class LossyEncoder:
    """Each block meets its own share of a target: what it is foreseen to take at a common step."""

    def __init__(self, frames: NDArray[Any], ignored: Mask | None = None) -> None:
        """The error of the `ignored` samples does not count."""
        self.mapping = PlaneMapping.fit(
            frames.reshape(-1, frames.shape[2], _mapped_channels(frames.shape[3]))
        )
        axes = upright(frames.shape)
        self._frames = frames.transpose(axes)
        self._ignored = None if ignored is None else ignored.transpose(axes)
        self._blocks = blocks_of(self._frames.shape, _SIZES)

    def at_step(self, step: float) -> bytes:
        streams = parallel_map(
            lambda block: self._transformed(block, step).encode(step)[0],
            self._blocks,
        )
        return self.mapping.to_bytes() + b"".join(streams)

    def within_size(self, size: int) -> bytes:
        """`TargetError` if that is too few bytes; its `smallest_size` is of what this returns."""
        transformed, forecasts, fewest = self._survey(self._rough_step(size))
        spare = size - len(self.mapping.to_bytes()) - sum(fewest)
        if spare < 0:
            raise TargetError("the blocks do not fit", size - spare)
        step = BlockForecast.total(forecasts).step_for_size(spare)
        shares = np.array([forecast.size_at(step) for forecast in forecasts])
        sizes = fewest + np.floor(spare * (shares / shares.sum())).astype(int)
        return self._each(lambda i: transformed(i).within_size(int(sizes[i])))

    def within_error(self, rms: float, count: int) -> bytes:
        """In the samples' units, over so many. `TargetError` if that is too fine for the coder."""
        variance = min(rms / (self.mapping.high - self.mapping.low or 1.0) * SPAN, SPAN) ** 2
        if not variance > 0:
            raise TargetError("the psnr target is too high for wavelets")
        allowed = variance * count * (1 - 1e-9)
        transformed, forecasts, _ = self._survey(STEP_PER_ERROR * math.sqrt(variance))
        step = BlockForecast.total(forecasts).step_for_error(allowed)
        shares = np.array([forecast.error_at(step) for forecast in forecasts])
        shares += _LEAST_ERROR_SHARE * shares.mean()
        errors = allowed * shares / shares.sum()

        def encode(index: int) -> bytes:
            mask = None if self._ignored is None else self._ignored[self._blocks[index]]
            return transformed(index).within_error(float(errors[index]), mask)

        return self._each(encode)

    def _rough_step(self, size: int) -> float:
        """From a strip across the middle. It only decides which transforms to use."""
        limits = _STRIP_FRAMES, _STRIP_ROWS, _STRIP_COLUMNS, _STRIP_FRAMES
        starts = [
            max(side - most, 0) // 2 for side, most in zip(self._frames.shape, limits, strict=True)
        ]
        window = tuple(slice(at, at + most) for at, most in zip(starts, limits, strict=True))
        if self.mapping.channels != self._frames.shape[3]:
            window = slice(0, 1), *window[1:]
        strip = self._transformed(window, COARSEST_STEP)
        share = strip.samples.size / self._frames.size
        return strip.forecast.step_for_size(share * (size - _OVERHEAD * len(self._blocks)))

    def _transformed(self, block: Block, step: float) -> TransformedBlock:
        return TransformedBlock.of(
            _bands_as_frames(self._frames[block], self.mapping), self.mapping, step
        )

    def _survey(
        self, step: float
    ) -> tuple[Callable[[int], TransformedBlock], list[BlockForecast], list[int]]:
        """A way to each block by its index, their forecasts, and their fewest bytes."""
        kept: dict[int, TransformedBlock] = {}

        def transformed(index: int) -> TransformedBlock:
            return kept.pop(index, None) or self._transformed(self._blocks[index], step)

        def survey(index: int) -> tuple[BlockForecast, int]:
            block = transformed(index)
            if self._frames.size <= 2 * _SIZES.samples:  # else it is made again, to save memory
                kept[index] = block
            return block.forecast, block.fewest_bytes

        forecasts, fewest = zip(*parallel_map(survey, range(len(self._blocks))), strict=True)
        return transformed, list(forecasts), list(fewest)

    def _each(self, encode: Callable[[int], bytes]) -> bytes:
        return self.mapping.to_bytes() + b"".join(parallel_map(encode, range(len(self._blocks))))


def decode_lossy(
    payload: bytes, shape: Shape, dtype: np.dtype, wanted: Block = EVERYTHING
) -> NDArray[Any]:
    """The `wanted` part of the samples."""
    reader = Reader(payload)
    mapping = PlaneMapping.read(reader, dtype, _mapped_channels(shape[-1]))

    def decode(stream: bytes, _: Block, samples: NDArray[Any]) -> None:
        samples = _bands_as_frames(samples, mapping)
        samples[...] = decode_block(stream, mapping, samples.shape)

    return decode_blocks(reader.rest(), shape, dtype, _SIZES, wanted, decode)


def _mapped_channels(channels: int) -> int:
    """More bands than an image has are transformed as frames are."""
    return channels if channels <= MOST_CHANNELS else 1


def _bands_as_frames(block: NDArray[Any], mapping: PlaneMapping) -> NDArray[Any]:
    """A view. A block of many bands has one frame."""
    return block if block.shape[-1] == mapping.channels else block.swapaxes(0, 3)
