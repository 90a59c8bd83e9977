"""What the embedded coders share: coefficients as integers, learned one bit plane at a time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.embedded.layout import (
    CHANNEL,
    COLUMNS,
    LEFT,
    ROWS,
    TOP,
    Bands,
    ScanLayout,
    index_of,
)
from fwcode.core.binary import Reader
from fwcode.core.errors import DamagedFileError, FwcodeError
from fwcode.core.jit import lean_kernel
from fwcode.entropy.range_coder import DECODING, Coder
from fwcode.fractal.decoded_tree import DecodedTree
from fwcode.images.colour import Shape
from fwcode.wavelets.quadtree import Quadtree, full_depth
from fwcode.wavelets.stored import label_of, pack_wavelet, read_wavelet

Values = NDArray[np.int32]
Depths = NDArray[np.uint8]
PLANES = 30
"""A value holds this many bits of magnitude, and its sign above them."""
MAGNITUDE = (1 << PLANES) - 1
POINTS = (0.38, 0.44)
"""How far into its interval a magnitude is put: when just significant, and once refined."""
_HIGHEST_EXPONENT = 48
_PLAIN_BITS = 0x80


@dataclass(frozen=True)
class Preamble:
    """The first bytes of a payload."""

    layout: ScanLayout
    exponent: int  # every coefficient times its band's norm is below 2**exponent
    plain_bits: bool

    @classmethod
    def fit(cls, layout: ScanLayout, trees: list[Quadtree], plain_bits: bool) -> Self:
        largest = 1.0
        places = layout.bands[:, [CHANNEL, TOP, LEFT, ROWS, COLUMNS]].tolist()
        for (channel, top, left, rows, columns), norm in zip(places, layout.norms, strict=True):
            band = trees[channel].coefficients[top : top + rows, left : left + columns]
            largest = max(largest, norm * band.max(initial=0), -norm * band.min(initial=0))
        if not largest < 2.0**_HIGHEST_EXPONENT:
            raise FwcodeError(
                f"{label_of(layout.wavelet)} is unstable at this depth; set a smaller levels"
            )
        return cls(layout, math.frexp(largest)[1], plain_bits)

    def to_bytes(self) -> bytes:
        first = self.layout.levels | _PLAIN_BITS * self.plain_bits
        return bytes([first, self.exponent]) + pack_wavelet(self.layout.wavelet)

    @classmethod
    def read(cls, reader: Reader, shape: Shape) -> Self:
        first, exponent = reader.take(2)
        wavelet = read_wavelet(reader)
        levels = first & ~_PLAIN_BITS
        if levels > full_depth(shape[1:]) or exponent > _HIGHEST_EXPONENT:
            raise DamagedFileError("its number of levels or first threshold is out of range")
        return cls(ScanLayout(shape, levels, wavelet), exponent, first >= _PLAIN_BITS)


class Scan(ABC):
    """One run over the bit planes. The coder's direction makes it an encoder or a decoder.

    An encoder's `values` are whole from the start, and a decoder's fill up. Either way the
    stream has told `max(depths, band_depths)` of the bits of each.
    """

    def __init__(self, preamble: Preamble, coder: Coder) -> None:
        self.preamble, self.layout, self.coder = preamble, preamble.layout, coder
        self.values = np.zeros(self.layout.size, np.int32)
        self.depths = np.zeros(self.layout.size, np.uint8)
        self.band_depths = np.zeros(len(self.layout.bands), np.uint8)
        self.band_bits = np.zeros(len(self.layout.bands), np.int32)  # its values, or-ed together
        self.planes_done = 0
        self._steps = 2.0 ** (preamble.exponent - PLANES) / self.layout.norms

    @abstractmethod
    def code_plane(self) -> bool:
        """Code plane number `planes_done`; False if the stream stopped within it."""

    def advance(self) -> bool:
        """Code one more plane; False once the stream has stopped or no plane is left."""
        if not self.code_plane():
            return False
        self.planes_done += 1
        self.band_depths[:] = self.planes_done
        return self.planes_done < PLANES

    @property
    def is_decoding(self) -> bool:
        return bool(self.coder.state[DECODING])

    @property
    def threshold(self) -> float:
        """That of the last whole plane, as an error in the image."""
        return 2.0 ** (self.preamble.exponent - self.planes_done)

    def load(self, trees: list[Quadtree]) -> None:
        """Give an encoder its coefficients."""
        for channel, tree in enumerate(trees):
            self._quantise(channel, tree.coefficients, 0)

    def estimate(self, channel: int) -> Quadtree:
        """The coefficients as the plain decoder sets them."""
        return self._dequantise(channel, 0)

    def decoded(self, channel: int) -> DecodedTree:
        lower, upper = (self._dequantise(channel, side) for side in (-1, 1))
        return DecodedTree(self.estimate(channel), lower, upper, channel)

    def _quantise(self, channel: int, coefficients: NDArray[np.float32], told: int) -> None:
        bands, steps = self.layout.bands, self._steps
        _quantise(coefficients, bands, steps, channel, told, self.values, self.band_bits)

    def _dequantise(self, channel: int, side: int) -> Quadtree:
        out = np.empty(self.layout.shape[1:], np.float32)
        # For zero, then for positive and for negative values that are new and that are refined.
        points = {-1: (-1, 0, 0, 1, 1), 0: (0, *POINTS, *POINTS), 1: (1, 1, 1, 0, 0)}[side]
        known = self.values, self.depths, self.band_depths
        _dequantise(*known, self.layout.bands, self._steps, channel, np.array(points, float), out)
        return Quadtree(out, self.layout.levels, self.layout.wavelet)


@lean_kernel
def _quantise(
    coefficients: NDArray[np.float32],
    bands: Bands,
    steps: NDArray[np.float64],
    channel: int,
    told: int,
    values: Values,
    band_bits: Values,
) -> None:
    """Set the values that are still zero in their first `told` planes, and keep them so."""
    largest = MAGNITUDE >> told
    for band in range(len(bands)):
        if bands[band, CHANNEL] != channel:
            continue
        per_step, bits = 1 / steps[band], 0
        for y in range(bands[band, ROWS]):
            source = coefficients[bands[band, TOP] + y, bands[band, LEFT] :]
            row = values[index_of(bands, band, y, 0) :]
            for x in range(bands[band, COLUMNS]):
                magnitude = np.int32(min(abs(source[x]) * per_step, largest))
                if row[x] & MAGNITUDE <= largest:
                    row[x] = magnitude | (source[x] < 0) << PLANES
                bits |= row[x]
        band_bits[band] = bits


@lean_kernel
def _dequantise(
    values: Values,
    depths: Depths,
    band_depths: Depths,
    bands: Bands,
    steps: NDArray[np.float64],
    channel: int,
    points: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None:
    for band in range(len(bands)):
        for y in range(bands[band, ROWS] if bands[band, CHANNEL] == channel else 0):
            start = index_of(bands, band, y, 0)
            row, told = values[start:], depths[start:]
            target = out[bands[band, TOP] + y, bands[band, LEFT] :]
            for x in range(bands[band, COLUMNS]):
                if row[x] == 0 and points[0] == 0:
                    target[x] = 0
                    continue
                untold = PLANES - max(told[x], band_depths[band])
                whole, width = (row[x] & MAGNITUDE) >> untold, steps[band] * (1 << untold)
                if whole == 0:
                    target[x] = points[0] * width
                else:
                    negative = row[x] >> PLANES
                    point = points[1 + 2 * negative + (whole > 1)]
                    target[x] = (1 - 2 * negative) * (whole + point) * width
