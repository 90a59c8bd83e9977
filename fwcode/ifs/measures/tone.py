"""An attractor as a plot shows it: dots of some width, whose ink saturates where they crowd.

The `moments` decoder draws with this, so docs/formats/moments.md fixes every number here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fwcode.core.jit import lean_kernel
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.pictures import as_picture
from fwcode.ifs.measures.system import IFS

_POINTS_PER_PIXEL = 12
_FEWEST_POINTS = 1 << 18
_WARM_UP = 1000
_CHOICE_BITS = 12
# Marsaglia's congruential generator, modulo 2^32, which fits in signed 64-bit arithmetic.
_MULTIPLIER, _INCREMENT, _STATE_BITS = 69069, 1, 32


@dataclass(frozen=True)
class Tone:
    """Turns the hits on each pixel into a share of full ink."""

    pen: float = 0.0
    """The standard deviation of a dot, in pixels."""
    exposure: float = 1.0
    """How many dots a pixel of the usual density gets."""
    power: float = 1.0

    def density(self, hits: Floats) -> Floats:
        """Hits spread by the pen, over their geometric mean by mass, which is alike at any zoom."""
        spread = ndimage.gaussian_filter(hits, self.pen, mode="constant") if self.pen else hits
        lit = spread[spread > 0].astype(np.float64)
        return spread / float(np.exp(np.average(np.log(lit), weights=lit))) if lit.size else spread

    def curve(self, density: Floats) -> Floats:
        """The chance that a pixel gets a dot, to the `power`."""
        return (-np.expm1(-self.exposure * density)) ** self.power


def orbit_hits(system: IFS, shape: tuple[int, ...]) -> Floats:
    """How often a fixed chaos game lands on each pixel of an image whose longer side is 1."""
    slots = (np.arange(1 << _CHOICE_BITS) + 0.5) / (1 << _CHOICE_BITS)
    choices = np.searchsorted(np.cumsum(system.probabilities)[:-1], slots)
    height, width = shape
    hits = np.zeros((width, height), np.uint32)
    count = max(_POINTS_PER_PIXEL * hits.size, _FEWEST_POINTS)
    maps = np.dstack([system.matrices, system.displacements * max(shape)])
    _play(maps, choices, count, hits)
    return as_picture(hits.astype(np.float32))


@lean_kernel
def _play(maps: Floats, choices: NDArray[np.int64], count: int, hits: NDArray[np.uint32]) -> None:
    """`maps` is (N, 2, 3) in pixels, `choices` holds a map for each slot, and `hits` is [x, y]."""
    x, y, state = 0.0, 0.0, 0
    for n in range(-_WARM_UP, count):
        state = (state * _MULTIPLIER + _INCREMENT) & ((1 << _STATE_BITS) - 1)
        w = maps[choices[state >> (_STATE_BITS - _CHOICE_BITS)]]
        x, y = w[0, 0] * x + w[0, 1] * y + w[0, 2], w[1, 0] * x + w[1, 1] * y + w[1, 2]
        if n >= 0 and 0 <= x < hits.shape[0] and 0 <= y < hits.shape[1]:
            hits[int(x), int(y)] += 1
