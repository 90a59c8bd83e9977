"""The quantiser's step in each level and plane, and how it follows local masking."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.models.description import EVEN_SHARES
from fwcode.core.arrays import Floats

STRENGTH_UNIT = 64
_FINE_DEPTHS = 2
_BITS_OF_ONE = 127 << 23
_LARGEST_MASKER = np.float32(1 << 12)


class Masking(NamedTuple):
    """A local step is `(1 + variance / floor) ** (strength / STRENGTH_UNIT)` times the level's."""

    fine_strength: int  # for luma, in the two finest levels
    coarse_strength: int
    chroma_strength: int
    floor: int  # a variance of the low band, in the units of the planes


@dataclass(frozen=True)
class Steps:
    """A base step, and the shares of it by plane and then by depth. The last of each repeats."""

    base: float
    shares: Sequence[Sequence[float]] = EVEN_SHARES
    masking: Masking | None = None

    def at(self, depth: int, plane: int) -> float:
        """The step of one plane's subbands."""
        shares = self.shares[min(plane, len(self.shares) - 1)]
        return self.base * shares[min(depth, len(shares) - 1)]

    def of_coarsest(self, depth: int, plane: int) -> float:
        """The step of the last low band."""
        return min(self.base / 2, self.at(depth, plane))

    def masks(self, lows: Sequence[Floats], depth: int) -> list[Floats]:
        """Each plane's local step over its level's. It comes from decoded luma, so it is free."""
        if self.masking is None:
            return []
        variance = local_variance(lows[0]) / np.float32(4 ** (depth + 1) * self.masking.floor)
        masker = np.fmin(1 + variance, _LARGEST_MASKER)
        fine, coarse, chroma_strength, _ = self.masking
        luma = _power(masker, fine if depth < _FINE_DEPTHS else coarse)
        chroma = _power(masker, chroma_strength)
        return [luma] + [chroma] * (len(lows) - 1)


def blurred(plane: Floats) -> Floats:
    """By [1, 2, 1] / 4 each way, in an order that gives the same bits on every CPU."""
    padded = np.pad(plane, 1, mode="edge")
    rows = padded[:-2] + padded[2:] + 2 * padded[1:-1]
    return (rows[:, :-2] + rows[:, 2:] + 2 * rows[:, 1:-1]) * np.float32(1 / 16)


def local_variance(plane: Floats) -> Floats:
    """A smooth mean of the squared differences from the local mean."""
    return blurred(blurred(np.square(plane - blurred(blurred(plane)))))


def _power(values: Floats, strength: int) -> Floats:
    """A float's bits are a piecewise linear logarithm, so this needs no library's rounding."""
    logarithms = (values.view(np.int32) - _BITS_OF_ONE) // STRENGTH_UNIT
    return (logarithms * strength + _BITS_OF_ONE).view(np.float32)
