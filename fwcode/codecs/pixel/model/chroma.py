"""Corrects the density of a photograph's third channel by the hues that have occurred.

A picture that was once stored as luma and chroma, as in JPEG, has only some pairs of differences
between its channels. A histogram counts how often each pair came, against how often the density
expected it. The ratio reweights the values in a *window* around the collage's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed
from fwcode.codecs.pixel.model.canvas import Canvas, sample_of
from fwcode.codecs.pixel.model.collage import Sample
from fwcode.codecs.pixel.model.density import Density, mass_below, masses_below
from fwcode.core.jit import inline
from fwcode.core.simd import LANES, clamp, load, splat, store

_CHANNEL = 2
WINDOW = 2 * LANES - 1
NO_WINDOW = -1
_TABLE_SIZE = 1 << 18
_DOUBT = 1.5  # added to both counts


class HueHistogram(NamedTuple):
    seen: NDArray[np.float32]
    expected: NDArray[np.float32]
    edges: NDArray[np.float32]
    """The density's mass below each edge of the window."""
    masses: NDArray[np.float32]
    """Of each value in the window: the density's, and then the corrected."""
    gained: NDArray[np.float32]
    """The mass that the correction adds below each edge."""


class ChromaWindow(NamedTuple):
    first: int
    """Its lowest value, or `NO_WINDOW`."""
    place: int
    """Where that lies in the histogram."""


def new_histogram() -> HueHistogram:
    seen, expected = np.zeros((2, _TABLE_SIZE + 2 * LANES), np.float32)
    edges, gained = np.zeros((2, 2 * LANES + 1), np.float32)
    return HueHistogram(seen, expected, edges, np.zeros(4 * LANES, np.float32), gained)


@inline
def window_for(canvas: Canvas, sample: Sample, known: int, step: int) -> ChromaWindow:
    """`known` is the colour with only the earlier channels. A window avoids both end values."""
    highest = canvas.highest[sample.channel]
    if sample.channel != _CHANNEL or step > 1 or highest <= WINDOW:
        return ChromaWindow(NO_WINDOW, 0)
    first = min(max(int(sample.prediction + 0.5) - WINDOW // 2, 1), highest - WINDOW)
    base = sample_of(canvas, known, 0)
    line = hashed(sample_of(canvas, known, 1) - base, 0) >> 40
    return ChromaWindow(first, (line + first - base) & (_TABLE_SIZE - 1))


@inline
def correct(
    histogram: HueHistogram, density: Density, window: ChromaWindow, sample: Sample
) -> float:
    """Reweight the window. Returns the total mass, which is no longer 1."""
    edges, masses, gained = histogram.edges, histogram.masses, histogram.gained
    for lane in (0, LANES):
        store(edges, lane, masses_below(density, sample, window.first + lane - 0.5))
    edges[WINDOW + 1] = edges[WINDOW]  # the last lane is no value of the window
    for lane in (0, LANES):
        mass = clamp(load(edges, lane + 1) - load(edges, lane), 0.0, 1.0)
        seen = load(histogram.seen, window.place + lane) + splat(_DOUBT)
        expected = load(histogram.expected, window.place + lane) + splat(_DOUBT)
        store(masses, lane, mass)
        store(masses, 2 * LANES + lane, mass * seen / expected)
    gain = np.float32(0)
    for value in range(WINDOW):
        gain += masses[2 * LANES + value] - masses[value]
        gained[value + 1] = gain
    return 1.0 + gained[WINDOW]


@inline
def corrected_mass_below(
    histogram: HueHistogram, density: Density, window: ChromaWindow, sample: Sample, value: int
) -> float:
    edge = value - window.first
    if 0 <= edge <= WINDOW:
        return np.float64(histogram.edges[edge]) + histogram.gained[edge]
    plain = mass_below(density, sample, value - 0.5)
    return plain + histogram.gained[min(max(edge, 0), WINDOW)]


@inline
def count_hue(histogram: HueHistogram, window: ChromaWindow, value: int) -> None:
    for lane in (0, LANES):
        expected = load(histogram.expected, window.place + lane) + load(histogram.masses, lane)
        store(histogram.expected, window.place + lane, expected)
    if 0 <= value - window.first < WINDOW:
        histogram.seen[window.place + value - window.first] += 1
