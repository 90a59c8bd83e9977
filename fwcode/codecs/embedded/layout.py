"""Where the embedded coders keep each subband: in one flat array, with a margin around each."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline
from fwcode.fractal.decoded_tree import HEADROOM
from fwcode.images.colour import Shape
from fwcode.wavelets.quadtree import HORIZONTAL, SUBBANDS, VERTICAL, Quadtree, full_depth

Place = tuple[int, int, int]  # channel, level, subband
Bands = NDArray[np.int64]
LOW_BAND = 3  # beside the three subbands
MARGIN = 2

# Columns of the table of bands. HEIGHT counts levels up from the finest; TOP and LEFT place the
# band in its quadtree. From PARENT on they name related bands, or else NO_BAND.
START, STRIDE, ROWS, COLUMNS, CHANNEL, SUBBAND, HEIGHT, TOP, LEFT = range(9)
PARENT, CHILD, SIBLING, OTHER_SIBLING, FIRST_CHANNEL, SECOND_CHANNEL, THIRD_CHANNEL = range(9, 16)
NO_BAND = 0
"""A band with no coefficients, which reads as zeros wherever a relative is looked up in it."""

MAP_PLACE, WAKE_PLACE = 0, 1
"""Places in NO_BAND, where a meter is charged for fractal maps, and for the flags of bands."""

_MEASURED_SPLITS = 7


@dataclass(frozen=True)
class ScanLayout:
    """The bands of all channels, from coarse to fine."""

    shape: Shape
    levels: int
    wavelet: str

    @cached_property
    def outline(self) -> Quadtree:
        """A tree of zeros that takes no memory."""
        return Quadtree(np.broadcast_to(np.float32(0), self.shape[1:]), self.levels)

    @cached_property
    def bands(self) -> Bands:
        (channels, _, width), outline = self.shape, self.outline
        places = [(-1, LOW_BAND), *((k, s) for k in range(self.levels) for s in SUBBANDS)]
        rows = [[MARGIN] + [0] * LEFT]
        numbers: dict[Place, int] = {}
        end = 2 * width + 4 * MARGIN  # NO_BAND is one row, as long as any children could be
        for level, subband in places:
            down, across = (outline.low if level < 0 else outline.band(level, subband)).shape
            top, left = outline.low_shape(max(level, 0))
            corner = top * (subband not in (VERTICAL, LOW_BAND)), left * (0 < subband < LOW_BAND)
            for channel in range(channels if down and across else 0):
                numbers[channel, level, subband] = len(rows)
                stride = across + 2 * MARGIN
                start, above = end + MARGIN * stride + MARGIN, self.levels - 1 - level
                rows.append([start, stride, down, across, channel, subband, above, *corner])
                end += (down + 2 * MARGIN) * stride
        links = [[numbers.get(key, NO_BAND) for key in _relatives(*place)] for place in numbers]
        return np.hstack([rows, [[NO_BAND] * len(links[0]), *links]]).astype(np.int64)

    @property
    def size(self) -> int:
        """The length of the flat array."""
        start, stride, rows = self.bands[-1, [START, STRIDE, ROWS]].tolist()
        return start + (rows + MARGIN) * stride

    @cached_property
    def norms(self) -> NDArray[np.float64]:
        """The error in the image that a unit error in each band causes."""
        norms = np.ones(len(self.bands))
        for band, (subband, height) in enumerate(self.bands[:, [SUBBAND, HEIGHT]].tolist()):
            highs = subband not in (VERTICAL, LOW_BAND), subband not in (HORIZONTAL, LOW_BAND)
            for side, high in zip(self.shape[1:], highs, strict=True):
                splits = min(height + 1, self.levels, full_depth((side,)))
                norms[band] *= _synthesis_norm(self.wavelet, splits, high)
        return norms


def _relatives(channel: int, level: int, subband: int) -> list[Place]:
    """In the order of the table's columns. A place that does not exist stands for NO_BAND."""
    return [
        (channel, level - 1, subband),
        (channel, level + 1, subband),
        (channel, level, (subband + 1) % 3),
        (channel, level, (subband + 2) % 3),
        (0 if channel else -1, level, subband),
        (1 if channel == 0 else -1, level, subband),
        (2 if channel < 2 else -1, level, subband),
    ]


@cache
def _synthesis_norm(wavelet: str, splits: int, high: bool) -> float:
    """The norm of a 1-D basis function. Past a few splits it changes by a steady factor."""
    if splits == 0:
        return 1.0
    if splits > _MEASURED_SPLITS:
        last, before = (_synthesis_norm(wavelet, splits - back, high) for back in (1, 2))
        return last * last / before
    tree = Quadtree(np.zeros((1, 32 << splits), np.float32), splits, wavelet)
    (tree.band(0, VERTICAL) if high else tree.low)[0, 16] = HEADROOM
    norm = math.sqrt(math.fsum(tree.to_image()[0].astype(float) ** 2)) / float(HEADROOM)
    return round(norm * 1024) / 1024


@inline
def index_of(bands: Bands, band: int, row: int, column: int) -> int:
    return bands[band, START] + row * bands[band, STRIDE] + column
