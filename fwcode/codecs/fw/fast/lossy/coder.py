"""Encodes (frames, H, W, C) samples to a size, an error or a step, block by block; and decodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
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
from fwcode.codecs.fw.fast.lossy.across import FrameBasis
from fwcode.codecs.fw.fast.lossy.forecast import COARSEST_STEP, FINEST_STEP, BlockForecast
from fwcode.codecs.fw.fast.lossy.pyramid import BlockPyramid, decode_pyramid
from fwcode.core.arrays import Floats
from fwcode.core.binary import Reader, sized
from fwcode.core.errors import TargetError
from fwcode.core.goal import Goal
from fwcode.core.threads import parallel_map
from fwcode.images.arrays import MOST_CHANNELS
from fwcode.images.colour import SPAN, PlaneMapping
from fwcode.images.holes import Mask
from fwcode.images.psnr import mean_square_error

_SIZES = BlockSizes(image_side=1536, volume_side=256, rows=1 << 16, samples=1 << 22, slices=128)
_STEP_SHIFT, _STEP_ORIGIN = 12, (127 - 12) << 11  # a step is sent as 16 bits of its float32
_USUAL_NOISE = 0.25  # squared, in the units of the planes
_NUDGE = 1.1  # of a step, to find a forecast's slope
_LEAST_ERROR_SHARE = 0.02  # of the mean, which even a flat block is allowed


@dataclass(frozen=True)
class TransformedBlock:
    samples: NDArray[Any]
    mapping: PlaneMapping
    basis: FrameBasis
    pyramid: BlockPyramid

    @classmethod
    def of(cls, samples: NDArray[Any], mapping: PlaneMapping, noise: float) -> "TransformedBlock":
        frames, height, width, channels = samples.shape
        planes = mapping.to_planes(samples.reshape(frames * height, width, channels))
        planes = planes.reshape(channels, frames, height, width)
        basis = FrameBasis.fit(planes, noise)
        basis.analyse(planes)
        return cls(samples, mapping, basis, BlockPyramid.of(planes))

    def encode(self, step: float, rebuild: bool = False) -> tuple[bytes, NDArray[Any] | None]:
        """The sized stream, and if asked the samples that it decodes to."""
        code = (int(np.float32(step).view(np.int32)) >> _STEP_SHIFT) - _STEP_ORIGIN
        stream, planes = self.pyramid.encode(_step_of(code), rebuild)
        stream = sized(code.to_bytes(2, "little") + self.basis.to_bytes() + stream)
        return stream, None if planes is None else _samples_of(planes, self.mapping, self.basis)

    @property
    def fewest_bytes(self) -> int:
        return len(sized(bytes(2 + len(self.basis.to_bytes()) + -(-len(self.pyramid.peaks) // 8))))

    def within_size(self, size: int, forecast: BlockForecast) -> bytes:
        """The size must be `fewest_bytes` at least."""
        step = forecast.step_for_size(0.99 * size - self.fewest_bytes)
        slope = math.log(
            forecast.size_at(step / _NUDGE) / forecast.size_at(step * _NUDGE), _NUDGE**2
        )
        goal = Goal(size, None, lambda _: 0.0, lambda size: size, self.samples.size)
        emptying = max(2 * float(self.pyramid.peaks.max()), FINEST_STEP)
        return goal.search(
            lambda step: self.encode(step)[0], step, FINEST_STEP, emptying, slope=max(slope, 0.1)
        )

    def within_error(self, error: float, ignored: Mask | None, forecast: BlockForecast) -> bytes:
        """`error` is the sum of squares allowed, in the units of the planes."""
        unit = (self.mapping.high - self.mapping.low or 1.0) / SPAN
        counted = self.samples.size - (0 if ignored is None else np.count_nonzero(ignored))
        margins: dict[bytes, float] = {}  # in dB

        def encode_at(step: float) -> bytes:
            stream, decoded = self.encode(step, rebuild=True)
            assert decoded is not None
            squares = mean_square_error(
                self.samples, decoded.reshape(self.samples.shape), ignored, unit
            )
            margins[stream] = 10 * math.log10(error / (squares * counted)) if squares else math.inf
            return stream

        step = forecast.step_for_error(0.995 * error)
        slope = math.log(
            forecast.error_at(step * _NUDGE) / forecast.error_at(step / _NUDGE), _NUDGE**4
        )
        goal = Goal(None, 0.0, margins.__getitem__, lambda size: size, self.samples.size)
        return goal.search(encode_at, step, FINEST_STEP, COARSEST_STEP, slope=max(slope, 0.1) / 0.7)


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
            lambda b: self._transformed(b, step**2 / 12).encode(step)[0], self._blocks
        )
        return self.mapping.to_bytes() + b"".join(streams)

    def within_size(self, size: int) -> bytes:
        """`TargetError` if that is too few bytes; its `smallest_size` is of what this returns."""
        transformed, forecasts, fewest = self._survey(_USUAL_NOISE)
        spare = size - len(self.mapping.to_bytes()) - sum(fewest)
        if spare < 0:
            raise TargetError("the blocks do not fit", size - spare)
        step = BlockForecast.total(forecasts).step_for_size(spare)
        shares = np.array([forecast.size_at(step) for forecast in forecasts])
        sizes = fewest + np.floor(spare * (shares / shares.sum())).astype(int)
        return self._each(lambda i: transformed(i).within_size(int(sizes[i]), forecasts[i]))

    def within_error(self, rms: float, count: int) -> bytes:
        """In the samples' units, over so many. `TargetError` if that is too fine for the coder."""
        variance = min(rms / (self.mapping.high - self.mapping.low or 1.0) * SPAN, SPAN) ** 2
        if not variance > 0:
            raise TargetError("the psnr target is too high for wavelets")
        allowed = variance * count * (1 - 1e-9)
        transformed, forecasts, _ = self._survey(variance)
        step = BlockForecast.total(forecasts).step_for_error(allowed)
        shares = np.array([forecast.error_at(step) for forecast in forecasts])
        shares += _LEAST_ERROR_SHARE * shares.mean()
        errors = allowed * shares / shares.sum()

        def encode(index: int) -> bytes:
            mask = None if self._ignored is None else self._ignored[self._blocks[index]]
            return transformed(index).within_error(float(errors[index]), mask, forecasts[index])

        return self._each(encode)

    def _transformed(self, block: Block, noise: float) -> TransformedBlock:
        return TransformedBlock.of(
            _bands_as_frames(self._frames[block], self.mapping), self.mapping, noise
        )

    def _survey(
        self, noise: float
    ) -> tuple[Callable[[int], TransformedBlock], list[BlockForecast], list[int]]:
        """A way to each block by its index, their forecasts, and their fewest bytes."""
        kept: dict[int, TransformedBlock] = {}

        def transformed(index: int) -> TransformedBlock:
            return kept.pop(index, None) or self._transformed(self._blocks[index], noise)

        def survey(index: int) -> tuple[BlockForecast, int]:
            block = transformed(index)
            if self._frames.size <= 2 * _SIZES.samples:  # else it is made again, to save memory
                kept[index] = block
            return BlockForecast.of(block.pyramid), block.fewest_bytes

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
        frames, height, width, channels = (samples := _bands_as_frames(samples, mapping)).shape
        block = Reader(stream)
        step = _step_of(int.from_bytes(block.take(2), "little"))
        basis = FrameBasis.read(block, frames)
        planes = decode_pyramid(block.rest(), (channels, frames, height, width), step)
        samples[...] = _samples_of(planes, mapping, basis).reshape(samples.shape)

    return decode_blocks(reader.rest(), shape, dtype, _SIZES, wanted, decode)


def _mapped_channels(channels: int) -> int:
    """More bands than an image has are transformed as frames are."""
    return channels if channels <= MOST_CHANNELS else 1


def _bands_as_frames(block: NDArray[Any], mapping: PlaneMapping) -> NDArray[Any]:
    """A view. A block of many bands has one frame."""
    return block if block.shape[-1] == mapping.channels else block.swapaxes(0, 3)


def _step_of(code: int) -> float:
    return float(np.int32(code + _STEP_ORIGIN << _STEP_SHIFT).view(np.float32))


def _samples_of(planes: Floats, mapping: PlaneMapping, basis: FrameBasis) -> NDArray[Any]:
    """With the frames one below another. This uses the planes up."""
    _, height, width = planes.shape
    basis.synthesise(planes.reshape(mapping.channels, -1, height, width))
    return mapping.to_image(planes.reshape(mapping.channels, -1, width))
