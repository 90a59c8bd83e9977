"""Fits the shades of a picture: the probabilities of its maps, and the tone of its ink."""

from dataclasses import replace

import numpy as np

from fwcode.core import progress
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.pictures import pooled
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.measures.tone import Tone, orbit_hits

PENS = (0.0, 0.3, 0.4, 0.5, 0.7, 1.0, 1.5, 2.2)
EXPOSURES = tuple(2.0 ** (np.arange(-20, 28) / 2))
POWERS = (1.0, 0.7, 0.5, 0.35, 0.25, 1.5, 2.5)
_LONGEST_SIDE = 512
_BINS_PER_OCTAVE = 4
_DENSITY_OCTAVES = 16  # either side of the usual density
_STEPS = 3
_NUDGE = 0.3  # of a probability's logarithm
_PATCH = 4  # pixels; errors are summed over patches, which evens out the chance of single points
_RESTRAINT = 0.02  # keeps probabilities that saturated ink does not show


def fitted_tone(hits: Floats, contrast: Floats) -> Tone:
    """The tone in which these hits look most like `contrast`, at the best strength of ink."""
    best, best_score = Tone(), -1.0
    for pen in PENS:
        density = Tone(pen).density(hits)
        is_lit = density > 2.0**-_DENSITY_OCTAVES
        octaves = np.minimum(np.log2(density[is_lit]), _DENSITY_OCTAVES) + _DENSITY_OCTAVES
        bins = np.rint(octaves * _BINS_PER_OCTAVE).astype(int)
        counts, sums = np.bincount(bins), np.bincount(bins, contrast[is_lit])
        levels = 2.0 ** (np.arange(len(counts)) / _BINS_PER_OCTAVE - _DENSITY_OCTAVES)
        for tone in (Tone(pen, exposure, power) for exposure in EXPOSURES for power in POWERS):
            shades = tone.curve(levels)
            explained = float((shades @ sums) ** 2 / (shades**2 @ counts + 1e-30))
            if explained > best_score:
                best, best_score = tone, explained
    return best


def with_fitted_probabilities(system: IFS, contrast: Floats) -> IFS:
    """The same maps, with the probabilities that best redraw the picture, by Gauss-Newton."""
    scale = min(_LONGEST_SIDE / max(contrast.shape), 1)
    contrast = pooled(contrast, tuple(max(round(side * scale), 1) for side in contrast.shape))
    patches = tuple(side // _PATCH + 1 for side in contrast.shape)
    wanted = pooled(contrast, patches).ravel()

    def hits_at(logarithms: Floats) -> Floats:
        return orbit_hits(IFS(system.maps, np.exp(logarithms)), contrast.shape)

    def error(hits: Floats, tone: Tone) -> Floats:
        drawn = pooled(tone.curve(tone.density(hits)), patches).ravel()
        return drawn * (drawn @ wanted) / (drawn @ drawn + 1e-30) - wanted

    logarithms = np.log(system.probabilities)
    hits = hits_at(logarithms)
    for step in range(_STEPS):
        progress.report("fitting the probabilities", step / _STEPS)
        tone = fitted_tone(hits, contrast)
        before = error(hits, tone)
        nudged = [error(hits_at(logarithms + _NUDGE * unit), tone) for unit in np.eye(len(system))]
        nudged.append(error(hits, replace(tone, exposure=tone.exposure * np.exp(_NUDGE))))
        slopes = (np.array(nudged) - before) / _NUDGE
        restraint = _RESTRAINT * (before @ before + 1e-30) * np.eye(len(slopes))
        change = np.clip(np.linalg.solve(slopes @ slopes.T + restraint, -slopes @ before), -1, 1)
        hits = hits_at(logarithms + change[:-1])
        after = error(hits, replace(tone, exposure=tone.exposure * np.exp(change[-1])))
        if after @ after > 0.98 * (before @ before):
            break
        logarithms = logarithms + change[:-1]
    return IFS(system.maps, np.exp(logarithms))
