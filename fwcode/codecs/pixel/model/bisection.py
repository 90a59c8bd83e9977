"""Codes a photographic sample by splitting its range, with chances from the density alone."""

from typing import NamedTuple

from fwcode.codecs.pixel.model.canvas import Canvas
from fwcode.codecs.pixel.model.chroma import (
    NO_WINDOW,
    HueHistogram,
    correct,
    corrected_mass_below,
    count_hue,
    window_for,
)
from fwcode.codecs.pixel.model.collage import Sample
from fwcode.codecs.pixel.model.density import Density, mass_below, mean_of, scale_of
from fwcode.core.jit import inline
from fwcode.entropy.range_coder import CERTAIN, Coder, code_bit

_LEAST_MASS = 5e-7  # float32 loses the far tails, where the two parts then get even chances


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


@inline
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
