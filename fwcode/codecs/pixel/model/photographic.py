"""Codes a photographic sample by splitting its range, with chances from the density alone.

The density of the third channel is first corrected by the hues that have occurred. A picture that
was once stored as luma and chroma, as in JPEG, has only some pairs of differences between its
channels. A histogram counts how often each pair came, against how often the density expected it.
The ratio reweights the values in a *window* around the collage's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.pixel.model.arithmetic import hashed
from fwcode.codecs.pixel.model.canvas import Canvas, sample_of
from fwcode.codecs.pixel.model.collage import Sample
from fwcode.codecs.pixel.model.density import Density, mass_below, masses_below, mean_of, scale_of
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.core.simd import LANES, clamp, load, splat, store
from fwcode.entropy.range_coder import CERTAIN, Coder, code_bit

_CHANNEL = 2
WINDOW = 2 * LANES - 1
NO_WINDOW = -1
_TABLE_SIZE = 1 << 18
_DOUBT = 1.5  # added to both counts

_LEAST_MASS = 5e-7  # float32 loses the far tails, where the two parts then get even chances


@by_reference
class HueHistogram(NamedTuple):
    seen: NDArray[np.float32]
    expected: NDArray[np.float32]
    edges: NDArray[np.float32]
    """The density's mass below each edge of the window."""
    masses: NDArray[np.float32]
    """Of each value in the window: the density's, and then the corrected."""
    gained: NDArray[np.float32]
    """The mass that the correction adds below each edge."""


class HueWindow(NamedTuple):
    first: int
    """Its lowest value, or `NO_WINDOW`."""
    place: int
    """Where that lies in the histogram."""


def new_histogram() -> HueHistogram:
    seen, expected = np.zeros((2, _TABLE_SIZE + 2 * LANES), np.float32)
    edges, gained = np.zeros((2, 2 * LANES + 1), np.float32)
    return HueHistogram(seen, expected, edges, np.zeros(4 * LANES, np.float32), gained)


@inline
def window_for(canvas: Canvas, sample: Sample, known: int, step: int) -> HueWindow:
    """`known` is the colour with only the earlier channels. A window avoids both end values."""
    highest = canvas.highest[sample.channel]
    if sample.channel != _CHANNEL or step > 1 or highest <= WINDOW:
        return HueWindow(NO_WINDOW, 0)
    first = min(max(int(sample.prediction + 0.5) - WINDOW // 2, 1), highest - WINDOW)
    base = sample_of(canvas, known, 0)
    line = hashed(sample_of(canvas, known, 1) - base, 0) >> 40
    return HueWindow(first, (line + first - base) & (_TABLE_SIZE - 1))


@inline
def correct(histogram: HueHistogram, density: Density, window: HueWindow, sample: Sample) -> float:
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
    histogram: HueHistogram, density: Density, window: HueWindow, sample: Sample, value: int
) -> float:
    edge = value - window.first
    if 0 <= edge <= WINDOW:
        return np.float64(histogram.edges[edge]) + histogram.gained[edge]
    plain = mass_below(density, sample, value - 0.5)
    return plain + histogram.gained[min(max(edge, 0), WINDOW)]


@inline
def count_hue(histogram: HueHistogram, window: HueWindow, value: int) -> None:
    for lane in (0, LANES):
        expected = load(histogram.expected, window.place + lane) + load(histogram.masses, lane)
        store(histogram.expected, window.place + lane, expected)
    if 0 <= value - window.first < WINDOW:
        histogram.seen[window.place + value - window.first] += 1


class Choice(NamedTuple):
    """What is settled about a sample before it is coded."""

    known: int
    """The pixel's colour with only the earlier channels."""
    resolution: int
    """In a photographic block the width of a bin; in a drawn one the intervals of its lattice."""
    wanted: int
    """The encoder's value, before rounding."""


@inline
def upper_share(below: float, middle: float, above: float) -> float:
    """The probability of the upper part, from the distribution function at the three edges."""
    lower, upper = max(middle - below, 0.0) + _LEAST_MASS, max(above - middle, 0.0) + _LEAST_MASS
    return upper / (lower + upper)


@inline
def as_chance(share: float) -> int:
    return min(max(int(share * CERTAIN), 1), CERTAIN - 1)


@lean_kernel
def code_photographic_sample(
    coder: Coder,
    density: Density,
    hues: HueHistogram,
    canvas: Canvas,
    sample: Sample,
    choice: Choice,
) -> int:
    """Code a bin and return its value. Bin 0 is centred on the mean; the search goes outwards."""
    step, half, highest = choice.resolution, choice.resolution // 2, canvas.highest[sample.channel]
    mean = min(max(mean_of(density, sample), 0.0), float(highest))
    centre = int(mean + 0.5)
    low, high = -((centre + half) // step), (highest - centre + half) // step + 1
    wanted = (choice.wanted - centre + half) // step
    window = window_for(canvas, sample, choice.known, step)
    corrected = window.first != NO_WINDOW
    below, above = 0.0, correct(hues, density, window, sample) if corrected else 1.0
    split, reach = int(mean > centre), max(int(scale_of(density, sample) / step), 1)
    open_below = open_above = True
    while high - low > 1:
        split = min(max(split, low + 1), high - 1)
        if corrected:
            middle = corrected_mass_below(hues, density, window, sample, centre + split)
        else:
            middle = mass_below(density, sample, centre + (split - 0.5) * step)
        if code_bit(coder, as_chance(upper_share(below, middle, above)), wanted >= split):
            low, below, open_below = split, middle, False
        else:
            high, above, open_above = split, middle, False
        split = (low + high) >> 1
        if open_above:
            split = min(low + reach, split)
        elif open_below:
            split = max(high - reach, split)
        reach = min(reach + (reach + 1) // 2, highest)
    if corrected:
        count_hue(hues, window, centre + low)
    return min(max(centre + low * step, 0), highest)
