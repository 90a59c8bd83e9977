"""Between an image's samples and the float planes that lossy codecs work on.

Planes are centred on zero and span 255, whatever the sample type. Colour is rotated, never
stretched, so that squared error in the planes is squared error in the image.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.jit import lean_kernel

Planes = NDArray[np.float32]
Shape = tuple[int, int, int]  # of planes: their count, height and width
SPAN = 255.0
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_TURN_UNIT = 127
_SAMPLED_ROWS = 48
_SLAB = 1 << 15  # samples at a time; as float64 they stay in the cache


@dataclass(frozen=True)
class PlaneMapping:
    """The sample range, and the turn from opponent colour axes to the image's principal ones."""

    dtype: np.dtype
    channels: int
    low: float
    high: float
    turn: tuple[int, ...] = (0, 0, 0)  # a quaternion's vector part; its scalar is _TURN_UNIT

    @classmethod
    def fit(cls, image: NDArray[Any]) -> Self:
        """The mapping for an (H, W, C) image."""
        low, high = (
            (0.0, SPAN) if image.dtype == np.uint8 else map(float, (image.min(), image.max()))
        )
        if not math.isfinite(high - low):
            raise FwcodeError("the samples span more than a float64 can hold; scale them down")
        channels = image.shape[2]
        turn = _principal_turn(image[..., :3], high - low or 1.0) if channels >= 3 else (0, 0, 0)
        return cls(image.dtype, channels, low, high, turn)

    def to_bytes(self) -> bytes:
        ends = np.array([self.low, self.high]).astype(self.dtype.newbyteorder("<")).tobytes()
        turn = struct.pack("3b", *self.turn)
        return ends * (self.dtype != np.uint8) + turn * (self.channels >= 3)

    @classmethod
    def read(cls, reader: Reader, dtype: np.dtype, channels: int) -> Self:
        low, high = 0.0, SPAN
        if dtype != np.uint8:
            ends = np.frombuffer(reader.take(2 * dtype.itemsize), dtype.newbyteorder("<"))
            low, high = ends.tolist()
            if not 0 <= high - low < math.inf:
                raise DamagedFileError("its sample range is not valid")
        turn = reader.unpack("3b") if channels >= 3 else (0, 0, 0)
        return cls(dtype, channels, float(low), float(high), turn)

    def to_planes(self, image: NDArray[Any]) -> Planes:
        """(C, H, W) planes of an (H, W, C) image."""
        height, width, _ = image.shape
        if self.dtype != np.uint8:
            unit = np.subtract(image, self.low, dtype=np.float64)
            unit /= self.high - self.low or 1.0
            image = np.multiply(unit, SPAN, out=np.empty(unit.shape, np.float32))
        planes = np.empty((self.channels, height, width), np.float32)
        samples = np.require(image, requirements=["C", "W"]).reshape(height, -1)
        _separate(samples, self._axes(), planes)
        return planes

    def to_image(self, planes: Planes) -> NDArray[Any]:
        """The rounded, clipped (H, W, C) image of (C, H, W) planes."""
        _, height, width = planes.shape
        is_bytes = self.dtype == np.uint8
        samples = np.empty((height, width * self.channels), np.uint8 if is_bytes else np.float32)
        planes = np.require(planes, np.float32, ["C", "W"])
        _combine(planes, self._axes(), np.float32(0.5 * is_bytes), samples)
        image = samples.reshape(height, width, self.channels)
        if is_bytes:
            return image
        decoded, rows = np.empty(image.shape, self.dtype), _SLAB // samples.shape[1] + 1
        for top in range(0, height, rows):
            values = np.divide(image[top : top + rows], SPAN, dtype=np.float64)
            values *= self.high - self.low
            values += self.low
            if self.dtype.kind != "f":
                np.rint(values, out=values)
            decoded[top : top + rows] = values.clip(self.low, self.high, out=values)
        return decoded

    def _axes(self) -> NDArray[np.float32]:
        """Rows are the colour axes. No trigonometry and no BLAS, so that all CPUs agree."""
        w, (x, y, z) = _TURN_UNIT, self.turn
        rotation = np.array(
            [
                [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
                [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
                [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
            ]
        ) / (w * w + x * x + y * y + z * z)
        return np.float32(sum(np.outer(rotation[:, i], _OPPONENT[i]) for i in range(3)))  # type: ignore[return-value]


def _principal_turn(rgb: NDArray[Any], spread: float) -> tuple[int, ...]:
    """Principal axes of differences a few pixels apart, because bits go to detail."""
    rows = rgb[:: max(len(rgb) // _SAMPLED_ROWS, 1), ::3] / np.float64(spread)
    detail = np.diff(rows, axis=1).reshape(-1, 3)
    scatter = _OPPONENT @ np.einsum("ni,nj->ij", detail, detail) @ _OPPONENT.T
    rotation = np.linalg.eigh(scatter + np.diag([3e-9, 2e-9, 1e-9]))[1].T[::-1]
    # Of the sign choices that keep it a rotation, take the smallest turn.
    choices = [rotation * np.array([[a], [b], [a * b]]) for a in (1, -1) for b in (1, -1)]
    best = max((choice * np.sign(np.linalg.det(rotation)) for choice in choices), key=np.trace)
    vector = (best - best.T)[[2, 0, 1], [1, 2, 0]] / (1 + np.trace(best))
    return tuple(np.clip(np.rint(vector * _TURN_UNIT), -127, 127).astype(int).tolist())


@lean_kernel
def _separate(samples: NDArray[Any], axes: NDArray[np.float32], planes: Planes) -> None:
    channels, height, width = planes.shape
    middle = np.float32(128)
    for y in range(height):
        row = samples[y]
        for channel in range(channels):
            out = planes[channel, y]
            if channels >= 3 > channel:
                red, green, blue = axes[channel, 0], axes[channel, 1], axes[channel, 2]
                for x in range(width):
                    at = np.uint64(x * channels)
                    out[x] = (
                        red * (np.float32(row[at]) - middle)
                        + green * (np.float32(row[at + np.uint64(1)]) - middle)
                        + blue * (np.float32(row[at + np.uint64(2)]) - middle)
                    )
            else:
                for x in range(width):
                    out[x] = np.float32(row[np.uint64(x * channels + channel)]) - middle


@lean_kernel
def _combine(
    planes: Planes, axes: NDArray[np.float32], rounding: np.float32, samples: NDArray[Any]
) -> None:
    channels, height, width = planes.shape
    middle, top = np.float32(128) + rounding, np.float32(SPAN)
    for y in range(height):
        row = samples[y]
        for channel in range(channels):
            mixed = channels >= 3 > channel
            first = planes[0 if mixed else channel, y]
            second, third = planes[int(mixed), y], planes[2 * mixed, y]
            a, b, c = axes[0, channel % 3], axes[1, channel % 3], axes[2, channel % 3]
            for x in range(width):
                value = a * first[x] + b * second[x] + c * third[x] if mixed else first[x]
                value += middle
                value = value if value > 0 else np.float32(0)  # NaN too
                row[np.uint64(x * channels + channel)] = value if value < top else top
