"""The transform across the frames of a block: cosines, or a basis that is fitted and sent."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwcode.core.arrays import Floats
from fwcode.core.binary import Reader
from fwcode.core.jit import lean_kernel
from fwcode.core.simd import LANES, load, splat, store

Doubles = NDArray[np.float64]
_COSINE_UNIT = 2**20  # rounding to this hides how machines differ in the last bit of a cosine
_SENT_UNIT = 127
_WIDTH = 4 * LANES  # columns at a time
_EXAMPLES_PER_FRAME = 32
_LARGEST_PRODUCT = 1 << 18  # multiplications; for more, BLAS starts threads, which then spin
_LEAST_SAVING = 0.05  # bits a sample


@cache
def cosine_basis(count: int) -> Doubles:
    """The orthonormal DCT-II, a function in each column."""
    frames, frequencies = np.ogrid[:count, :count]
    basis = np.cos(np.pi * (frames + 0.5) * frequencies / count) * np.sqrt(
        (1 + (frequencies > 0)) / count
    )
    return np.rint(basis * _COSINE_UNIT) / _COSINE_UNIT


@dataclass(frozen=True)
class FrameBasis:
    count: int
    sent: NDArray[np.int8] | None = None
    """In place of the cosines."""

    @classmethod
    def fit(cls, planes: Floats, noise: float) -> Self:
        """For (channels, frames, H, W) planes whose detail under this variance will be lost.

        The principal axes of the detail pay where frames differ by gains, as spectral bands do.
        """
        _, count, height, width = planes.shape
        flat, samples = planes[0].reshape(count, -1), height * width
        if count == 1 or samples < 2 * count:
            return cls(count)
        places = np.linspace(0, samples - 2, min(_EXAMPLES_PER_FRAME * count, samples)).astype(int)
        detail = np.subtract(flat[:, places + 1], flat[:, places], dtype=np.float64)
        moments = _moments_of(detail) / (2 * len(places))
        variances, axes = np.linalg.eigh(moments)
        of_cosines = np.einsum(
            "ik,ij,jk->k", cosine_basis(count), moments, cosine_basis(count), optimize=True
        )
        saving = np.log2((of_cosines + noise) / (variances.clip(0) + noise)).mean() / 2
        flattery = count / len(places) / math.log(4)
        if saving < _LEAST_SAVING + flattery + 8 * count / samples:
            return cls(count)
        return cls(count, np.rint(axes[:, ::-1] * _SENT_UNIT).astype(np.int8))

    @classmethod
    def read(cls, reader: Reader, count: int) -> Self:
        return cls(count, np.frombuffer(reader.take(count * count), np.int8).reshape(count, count))

    def to_bytes(self) -> bytes:
        """Empty for the cosines."""
        return b"" if self.sent is None else self.sent.tobytes()

    def analyse(self, planes: Floats) -> None:
        """In place."""
        if self.count > 1:
            _mix(self._basis.T if self.sent is None else np.linalg.inv(self._basis), planes)

    def synthesise(self, planes: Floats) -> None:
        """In place."""
        if self.count > 1:
            _mix(self._basis, planes)

    @property
    def _basis(self) -> Doubles:
        return cosine_basis(self.count) if self.sent is None else self.sent / _SENT_UNIT


def _moments_of(examples: Doubles) -> Doubles:
    """`examples @ examples.T`, on the calling thread alone."""
    count, length = examples.shape
    chunk = max(_LARGEST_PRODUCT // count**2, 1)
    whole = length // chunk * chunk
    chunks = examples[:, :whole].reshape(count, -1, chunk).swapaxes(0, 1)
    rest = examples[:, whole:]
    return (chunks @ chunks.swapaxes(1, 2)).sum(axis=0) + rest @ rest.T


def _mix(matrix: NDArray[np.floating], planes: Floats) -> None:
    weights, count = np.ascontiguousarray(matrix, np.float32), len(matrix)
    for channel in planes:
        _mix_frames(weights, channel.reshape(count, -1), np.zeros((count + 1) * _WIDTH, np.float32))


@lean_kernel
def _mix_frames(matrix: Floats, frames: Floats, buffer: Floats) -> None:
    """`frames = matrix @ frames`, summed in order, which BLAS does not promise."""
    count, length = frames.shape
    out = count * _WIDTH
    for start in range(0, length, _WIDTH):
        columns = length - start if length - start < _WIDTH else _WIDTH
        for frame in range(count):
            for x in range(columns):
                buffer[np.uint64(frame * _WIDTH + x)] = frames[frame, np.uint64(start + x)]
        for frame in range(count):
            first = second = third = fourth = splat(0)
            for other in range(count):
                weight, at = splat(matrix[frame, other]), other * _WIDTH
                first += weight * load(buffer, at)
                second += weight * load(buffer, at + LANES)
                third += weight * load(buffer, at + 2 * LANES)
                fourth += weight * load(buffer, at + 3 * LANES)
            store(buffer, out, first)
            store(buffer, out + LANES, second)
            store(buffer, out + 2 * LANES, third)
            store(buffer, out + 3 * LANES, fourth)
            for x in range(columns):
                frames[frame, np.uint64(start + x)] = buffer[np.uint64(out + x)]
