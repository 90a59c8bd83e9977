"""One block of samples: its transforms, its stream, and the search for its step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.lossy.across import FrameBasis
from fwcode.codecs.fw.fast.lossy.forecast import COARSEST_STEP, FINEST_STEP, BlockForecast
from fwcode.codecs.fw.fast.lossy.pyramid import BlockPyramid, decode_pyramid
from fwcode.codecs.fw.stream.margins import Margins
from fwcode.core.arrays import Floats
from fwcode.core.binary import Reader, sized
from fwcode.core.errors import DamagedFileError, TargetError
from fwcode.core.goal import RATE_TOLERANCE, solve_for_slack
from fwcode.images.colour import SPAN, PlaneMapping
from fwcode.images.holes import Mask
from fwcode.images.psnr import mean_square_error

PSNR_TOLERANCE = 0.4  # dB; wide enough that the forecast's step usually does at once
STEP_PER_ERROR = 4.4
"""Typically, over the root mean square error."""
_ERROR_SLACK = PSNR_TOLERANCE / 10 * math.log(10)
_STEP_SHIFT, _STEP_ORIGIN = 12, (127 - 12) << 11  # a step is sent as 16 bits of its float32
_HAS_MARGINS, _HAS_BASIS = 1, 2
_NUDGE = 1.1  # of a step, to find a forecast's slope
_LEAST_SLOPE = 0.1


@dataclass(frozen=True)
class Transforms:
    """What stands between a block's samples and the planes that wavelets code."""

    mapping: PlaneMapping
    basis: FrameBasis
    margins: Margins | None = None

    def to_bytes(self) -> bytes:
        """All but the mapping, which the blocks share."""
        margins, basis = self.margins.to_bytes() if self.margins else b"", self.basis.to_bytes()
        return bytes([_HAS_MARGINS * bool(margins) | _HAS_BASIS * bool(basis)]) + margins + basis

    @classmethod
    def read(cls, reader: Reader, mapping: PlaneMapping, shape: tuple[int, ...]) -> Self:
        frames, height, width, channels = shape
        flags = reader.byte()
        if flags not in (0, _HAS_MARGINS if frames == 1 else _HAS_BASIS):
            raise DamagedFileError("the flags of a block in it are not valid")
        margins = Margins.read(reader, (channels, height, width)) if flags == _HAS_MARGINS else None
        basis = FrameBasis.read(reader, frames) if flags == _HAS_BASIS else FrameBasis(frames)
        return cls(mapping, basis, margins)

    def samples_of(self, planes: Floats) -> NDArray[Any]:
        """(frames, H, W, C) samples. This uses the planes up."""
        (_, height, width), channels = planes.shape, self.mapping.channels
        self.basis.synthesise(planes.reshape(channels, -1, height, width))
        if self.margins:
            self.margins.paint(planes, (height, width))
        image = self.mapping.to_image(planes.reshape(channels, -1, width))
        return image.reshape(-1, height, width, channels)


def decode_block(stream: bytes, mapping: PlaneMapping, shape: tuple[int, ...]) -> NDArray[Any]:
    reader, (frames, height, width, channels) = Reader(stream), shape
    step = _step_of(int.from_bytes(reader.take(2), "little"))
    transforms = Transforms.read(reader, mapping, shape)
    planes = decode_pyramid(reader.rest(), (channels, frames, height, width), step)
    return transforms.samples_of(planes)


@dataclass(frozen=True)
class TransformedBlock:
    samples: NDArray[Any]
    transforms: Transforms
    pyramid: BlockPyramid

    @classmethod
    def of(cls, samples: NDArray[Any], mapping: PlaneMapping, step: float) -> Self:
        """With the transforms that pay at about this step."""
        frames, height, width, channels = samples.shape
        planes = mapping.to_planes(samples.reshape(frames * height, width, channels))
        if margins := Margins.find(planes, step) if frames == 1 else None:
            margins.extend_picture(planes)
        planes = planes.reshape(channels, frames, height, width)
        basis = FrameBasis.fit(planes, (step / STEP_PER_ERROR) ** 2)
        basis.analyse(planes)
        return cls(samples, Transforms(mapping, basis, margins), BlockPyramid.of(planes))

    @cached_property
    def forecast(self) -> BlockForecast:
        return BlockForecast.of(self.pyramid, is_deep=self.samples.itemsize > 1)

    @property
    def fewest_bytes(self) -> int:
        flags = -(-len(self.pyramid.peaks) // 8)
        return len(sized(bytes(2 + flags) + self.transforms.to_bytes()))

    def encode(self, step: float, rebuild: bool = False) -> tuple[bytes, NDArray[Any] | None]:
        """The sized stream, and if asked the samples that it decodes to."""
        code = (int(np.float32(step).view(np.int32)) >> _STEP_SHIFT) - _STEP_ORIGIN
        stream, planes = self.pyramid.encode(_step_of(code), rebuild)
        stream = sized(code.to_bytes(2, "little") + self.transforms.to_bytes() + stream)
        return stream, None if planes is None else self.transforms.samples_of(planes)

    def within_size(self, size: int) -> bytes:
        """The size must be `fewest_bytes` at least."""
        forecast, tolerance = self.forecast, 0.9 * RATE_TOLERANCE
        step = forecast.step_for_size((1 - tolerance / 2) * size - self.fewest_bytes)
        ratio = forecast.size_at(step / _NUDGE) / forecast.size_at(step * _NUDGE)
        emptying = max(2 * float(self.pyramid.peaks.max()), FINEST_STEP)
        return solve_for_slack(
            lambda step: self.encode(step)[0],
            lambda stream: math.log(size / len(stream)),
            step,
            emptying,
            FINEST_STEP,
            max(math.log(ratio, _NUDGE**2), _LEAST_SLOPE),
            tolerance,
        )[0]

    def within_error(self, error: float, ignored: Mask | None) -> bytes:
        """`error` is the sum of squares allowed, in the units of the planes."""
        mapping, samples = self.transforms.mapping, self.samples
        unit = (mapping.high - mapping.low or 1.0) / SPAN
        counted = samples.size - (0 if ignored is None else np.count_nonzero(ignored))
        # Rounding to whole numbers adds its own error, unless it takes most errors away.
        rounding = 0 if samples.dtype.kind == "f" else counted / 12 / unit**2
        aim = error * math.exp(-_ERROR_SLACK / 2)
        aim = max(aim - rounding, aim * 2 / 3)
        slacks: dict[bytes, float] = {}

        def encode_at(step: float) -> bytes:
            stream, decoded = self.encode(step, rebuild=True)
            assert decoded is not None
            squares = counted * mean_square_error(samples, decoded, ignored, unit)
            slacks[stream] = math.log(error / max(squares, 1e-6 * error))
            return stream

        forecast = self.forecast
        step = forecast.step_for_error(aim)
        ratio = forecast.error_at(step * _NUDGE) / forecast.error_at(step / _NUDGE)
        slope = max(math.log(ratio, _NUDGE**2), _LEAST_SLOPE)
        stream, is_met = solve_for_slack(
            encode_at, slacks.__getitem__, step, FINEST_STEP, COARSEST_STEP, slope, _ERROR_SLACK
        )
        if not is_met:
            raise TargetError("the psnr target is too high for wavelets")
        return stream


def _step_of(code: int) -> float:
    return float(np.int32(code + _STEP_ORIGIN << _STEP_SHIFT).view(np.float32))
