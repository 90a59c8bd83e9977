"""Rough sizes and errors of each level at any step, from a histogram of its coefficients."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fwcode.codecs.fw.coding.pyramid import Pyramid
from fwcode.codecs.fw.coding.steps import Steps
from fwcode.codecs.fw.stream.payload import COARSEST_STEP, FINEST_STEP
from fwcode.core.goal import Goal
from fwcode.images.colour import SPAN

_SAMPLE = 1 << 13  # coefficients of a subband that are looked at
_OCTAVES = np.arange(math.log2(FINEST_STEP), math.log2(COARSEST_STEP) + 0.1, 0.25)
# A bin is a float32's exponent and its two highest bits: a quarter of an octave.
_BINS, _BIN_SHIFT, _BINS_PER_OCTAVE, _EXPONENT_OF_ONE = 1 << 10, 21, 4, 127
# Fitted to the quick model on the training images, by log2 of a coefficient's size in steps: its
# bits, with those that it makes its neighbours cost, and its error over its square or the step's.
_SIZES = -1.5, -1, -0.5, 0, 1, 2, 4, 64
_BITS = 0, 0.5, 3.8, 4.9, 4.1, 4.6, 6.6, 66
_ERRORS = 1.1, 0.58, 0.05, 0.03, 0.045, 0.045, 0.045, 0.045
_PIXEL_ERROR = 1.045  # over that of the coefficients, typically
_SLOPE_OF_A_PSNR = 0.7  # `Goal.search` takes that of the root of the error, over 0.7
_LEAST_BYTES, _LEAST_ERROR = 0.5, 1e-9


@dataclass(frozen=True)
class Proxy:
    """Logarithms, by depth and by each of `_OCTAVES` of the base step, for an adaptive model."""

    sizes: np.ndarray  # in bytes
    errors: np.ndarray  # summed squares
    samples: int

    @classmethod
    def of(cls, source: Pyramid, steps: Steps) -> Self:
        """Only the shares of `steps` matter."""
        counts = np.zeros((max(len(source.details), 1), _BINS))
        for depth, level in enumerate(source.details):
            for plane, bands in enumerate(level):
                spacing, share = (bands[0].size // _SAMPLE) | 1, steps.at(depth, plane) / steps.base
                sample = np.concatenate([band.ravel()[::spacing] for band in bands])
                bins = ((sample / np.float32(share)).view(np.uint32) >> _BIN_SHIFT) % _BINS
                counts[depth] += spacing * np.bincount(bins, minlength=_BINS)
        used = np.flatnonzero(counts.any(axis=0))
        in_steps = (used[:, None] + 0.6) / _BINS_PER_OCTAVE - _EXPONENT_OF_ONE - _OCTAVES
        sizes = counts[:, used] @ np.interp(in_steps, _SIZES, _BITS) / 8
        squares = np.exp2(2 * (np.minimum(in_steps, 0) + _OCTAVES))
        errors = counts[:, used] @ (squares * np.interp(in_steps, _SIZES, _ERRORS))
        samples = math.prod(source.shape)
        return cls(np.log(sizes + _LEAST_BYTES), np.log(errors + _LEAST_ERROR), samples)

    def cost(self, goal: Goal, depth: int, steps: ArrayLike) -> np.ndarray:
        """What the goal limits: a level's bytes, or its error."""
        curves = self.errors if goal.max_bytes is None else self.sizes
        return np.exp(np.interp(np.log2(steps), _OCTAVES, curves[depth]))

    def log_error(self, depth: int, step: float) -> float:
        """Of one level, or of the coarsest if there is none so deep."""
        curve = self.errors[min(depth, len(self.errors) - 1)]
        return float(np.interp(math.log2(step), _OCTAVES, curve))

    def allowance(self, goal: Goal) -> float:
        """The cost of all levels that would just meet the goal."""
        if goal.max_bytes is not None:
            return max(goal.max_bytes, 1)
        return self.samples * SPAN**2 * 10 ** (-min(goal.psnr or 0, 300) / 10) / _PIXEL_ERROR

    def guess(self, goal: Goal, cost_ratio: float = 1.0) -> tuple[float, float]:
        """A step for a model that costs so many times as much, and the slope for `Goal.search`."""
        sign, curves = (1, self.errors) if goal.max_bytes is None else (-1, self.sizes)
        rising = np.maximum.accumulate(sign * np.log(np.exp(curves).sum(axis=0)))
        octave = np.interp(sign * math.log(self.allowance(goal) / cost_ratio), rising, _OCTAVES)
        below, above = np.interp([octave - 0.5, octave + 0.5], _OCTAVES, rising)
        slope = (above - below) / math.log(2) * (1 if sign < 0 else _SLOPE_OF_A_PSNR)
        return float(2**octave), max(float(slope), 0.05)
