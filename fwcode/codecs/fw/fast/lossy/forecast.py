"""Foresees the bytes and the error of a pyramid at any step, from the sizes of its coefficients."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.fast.lossy.pyramid import MODEL_FILE, BlockPyramid

Doubles = NDArray[np.float64]
FINEST_STEP, COARSEST_STEP = 2.0**-8, 2.0**16
OCTAVES_OF_RATIO = np.array([-40, -5, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 4, 40])
"""Of a coefficient over the step: where the fitted curves have their corners."""
DEPTHS = 3
"""The two finest levels have curves of their own."""
_PER_OCTAVE, _LEAST_OCTAVE, _BINS = 4, -20, 160
BIN_OCTAVES = (
    np.log2(
        np.ldexp(
            1 + (np.arange(_BINS) % _PER_OCTAVE + 0.5) / _PER_OCTAVE,
            np.arange(_BINS) // _PER_OCTAVE,
        )
    )
    + _LEAST_OCTAVE
)
_LOG_STEPS = np.arange(math.log2(FINEST_STEP), math.log2(COARSEST_STEP) + 0.1, 0.25)
_FIRST_BIN = (127 + _LEAST_OCTAVE) * _PER_OCTAVE  # in the bits of a float32
_MOST_SAMPLED, _WIDEST_SPACING = 1 << 14, 13  # of a level's coefficients


def histograms_of(pyramid: BlockPyramid) -> Doubles:
    """By depth, how many coefficients lie in each quarter octave."""
    histograms = np.zeros((DEPTHS, _BINS))
    for depth, level in enumerate(reversed(pyramid.levels)):
        spacing = min(level.size // _MOST_SAMPLED | 1, _WIDEST_SPACING)
        bins = level.reshape(-1)[::spacing].view(np.int32) >> 21 & 0x3FF
        counts = np.bincount(bins, minlength=1 << 10)[_FIRST_BIN:][:_BINS]
        histograms[min(depth, DEPTHS - 1)] += spacing * counts
    return histograms


def corner_shares(histograms: Doubles, step: float) -> Doubles:
    """By depth, how much each corner of a curve counts."""
    ratios, corners = BIN_OCTAVES - math.log2(step), np.eye(len(OCTAVES_OF_RATIO))
    return histograms @ np.array([np.interp(ratios, OCTAVES_OF_RATIO, one) for one in corners]).T


@cache
def _costs(is_deep: bool) -> tuple[Doubles, Doubles]:
    """The bytes, and the squared error, of a coefficient: by depth, bin and step."""
    ratios = BIN_OCTAVES[:, None] - _LOG_STEPS
    with np.load(MODEL_FILE) as model:
        bits, errors = (
            np.array(
                [np.interp(ratios, OCTAVES_OF_RATIO, curve) for curve in model[name][int(is_deep)]]
            )
            for name in ("bits", "errors")
        )
    return bits / 8, errors * error_unit(ratios) * 4**_LOG_STEPS


def error_unit(octaves: Doubles) -> Doubles:
    """In squared steps. A small coefficient's error is itself, and a large one's about constant."""
    return np.minimum(4.0**octaves, 0.25)


@dataclass(frozen=True)
class BlockForecast:
    """Values at each of `_LOG_STEPS`."""

    sizes: Doubles
    errors: Doubles

    @classmethod
    def of(cls, pyramid: BlockPyramid, is_deep: bool) -> Self:
        """Samples of over a byte have curves of their own, which were fitted to fields."""
        histograms = histograms_of(pyramid)
        sizes, errors = (np.einsum("db,dbs->s", histograms, cost) for cost in _costs(is_deep))
        return cls(np.minimum.accumulate(sizes) + 1e-3, np.maximum.accumulate(errors) + 1e-9)

    @classmethod
    def total(cls, forecasts: list[Self]) -> Self:
        return cls(*np.sum([(each.sizes, each.errors) for each in forecasts], axis=0))

    def size_at(self, step: float) -> float:
        return float(np.exp(np.interp(math.log2(step), _LOG_STEPS, np.log(self.sizes))))

    def error_at(self, step: float) -> float:
        return float(np.exp(np.interp(math.log2(step), _LOG_STEPS, np.log(self.errors))))

    def step_for_size(self, size: float) -> float:
        return float(2 ** np.interp(-math.log(max(size, 1e-3)), -np.log(self.sizes), _LOG_STEPS))

    def step_for_error(self, error: float) -> float:
        return float(2 ** np.interp(math.log(max(error, 1e-9)), np.log(self.errors), _LOG_STEPS))
