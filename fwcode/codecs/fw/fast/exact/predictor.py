"""The fitted part of a slice's prediction: its weights and their bytes."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from fwcode.codecs.fw.fast.exact.sheet import OWN_TAPS
from fwcode.core.arrays import Floats
from fwcode.core.binary import Reader, varint
from fwcode.core.errors import DamagedFileError

TapCounts = tuple[int, ...]  # in each reference
GAIN_UNIT = 64
PRECISIONS = range(4, 21)
LARGEST_WEIGHT = 64


@dataclass(frozen=True)
class SlicePredictor:
    """Each reference has no weight for its centre: that is what makes its weights sum to zero."""

    tap_counts: TapCounts
    precision: int
    """The weights' bits after the point."""
    steps: tuple[int, ...]
    gain: int
    """At an edge, the 64ths that are added of what the plain guess missed in the slice before."""

    @cached_property
    def weights(self) -> Floats:
        """One for each of the sheet's taps, and then the gain."""
        steps = list(self.steps)
        for centre, end in reference_spans(self.tap_counts):
            steps.insert(centre, -sum(steps[centre : end - 1]))
        return np.array([*np.ldexp(steps, -self.precision), self.gain / GAIN_UNIT], np.float32)

    def to_bytes(self) -> bytes:
        folded = (2 * step if step >= 0 else -2 * step - 1 for step in self.steps)
        return bytes([self.precision, self.gain]) + b"".join(map(varint, folded))

    @classmethod
    def read(cls, reader: Reader, tap_counts: TapCounts, earlier: Self | None) -> Self:
        """A zero in place of the precision stands for the `earlier` one."""
        precision, count = reader.byte(), weight_count(tap_counts)
        if precision == 0 and earlier and earlier.tap_counts == tap_counts:
            return earlier
        gain, folded = reader.byte(), [reader.varint() for _ in range(count)]
        if precision not in PRECISIONS or max(folded) > 2 * LARGEST_WEIGHT << precision:
            raise DamagedFileError("a predictor in it is not valid")
        return cls(tap_counts, precision, tuple(step >> 1 ^ -(step & 1) for step in folded), gain)


@cache
def reference_spans(tap_counts: TapCounts) -> list[tuple[int, int]]:
    """Where each reference's taps start and end."""
    return list(pairwise(accumulate(tap_counts, initial=len(OWN_TAPS))))


def weight_count(tap_counts: TapCounts) -> int:
    return len(OWN_TAPS) + sum(tap_counts) - len(tap_counts)
