"""What each model looks at. Weights are fitted to these tables, so they are part of the format."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.coding.workspace import (
    BAND,
    CENTRE,
    DETAIL,
    GUIDE,
    GUIDE_LAYERS,
    JOINT,
    LOW,
    MEANS,
    MISFITS,
    PARENT,
    RESIDUAL,
    SPREADS,
    SURES,
    WIDE,
)

Tap = tuple[int, int, int]  # layer, rows down, columns across
SUBBANDS = range(3)
HIGH_PASSED = ((1, 0), (0, 1), (1, 1))
"""For each subband, whether it lies half a sample down, and across, from the low band."""
GUIDES = (GUIDE, GUIDE + GUIDE_LAYERS)
ALL_BANDS = 3
"""In place of a subband: the refinement network does all three at once."""


class Role(NamedTuple):
    """One job of a model, with weights of its own."""

    refining: bool
    chroma: bool  # any plane after the first
    subband: int

    @property
    def slot(self) -> int:
        """Which of each three layers it writes to."""
        return 0 if self.refining else self.subband

    def __str__(self) -> str:
        stage, plane = ("code", "refine")[self.refining], ("luma", "chroma")[self.chroma]
        return f"{stage}.{plane}.{'hvda'[self.subband]}"


@dataclass(frozen=True)
class Taps:
    scale: list[Tap]  # their magnitudes are summed
    centre: list[Tap]  # their values are summed
    signed: list[Tap]  # inputs of the network; LOW is taken less its value at the coefficient
    unsigned: list[Tap]


def table(taps: Iterable[Tap]) -> NDArray[np.int64]:
    return np.array(list(taps), np.int64).reshape(-1, 3)


def patch(layer: int, down: int, across: int, shift: tuple[int, int] = (0, 0)) -> list[Tap]:
    """Taps within `down` and `across`, and one more in each direction of a half-sample shift."""
    rows = range(-down + min(shift[0], 0), down + 1 + max(shift[0], 0))
    columns = range(-across + min(shift[1], 0), across + 1 + max(shift[1], 0))
    return [(layer, y, x) for y, x in product(rows, columns)]


def causal(layer: int, *reaches: int) -> list[Tap]:
    """Odd columns of this row, then each row above, each up to its own reach."""
    row = [(layer, 0, x) for x in range(-reaches[0], reaches[0] + 1) if x % 2]
    above = enumerate(reaches[1:], 1)
    return row + [(layer, -up, x) for up, reach in above for x in range(-reach, reach + 1)]


def cross(layer: int, reach: int) -> list[Tap]:
    return [tap for tap in patch(layer, reach, reach) if 0 in tap[1:]]


def shift_to(subband: int, other: int) -> tuple[int, int]:
    """Where a coefficient of `subband` lies from the one of `other` with the same index."""
    (down, across), (other_down, other_across) = HIGH_PASSED[subband], HIGH_PASSED[other]
    return down - other_down, across - other_across


def here(*layers: int) -> list[Tap]:
    return [(layer, 0, 0) for layer in layers]


def estimates(subband: int, *firsts: int) -> list[Tap]:
    return [(first + 3 * pool + subband, 0, 0) for pool in (0, 1) for first in firsts]


@cache
def taps_for(role: Role, fractal: bool) -> Taps:
    fractal = fractal and not role.chroma
    if not role.refining:
        return _coding_taps(role.subband, role.chroma, fractal)
    if role.subband == ALL_BANDS:
        return _network_refining_taps(role.chroma, fractal)
    return _linear_refining_taps(role.subband, role.chroma, fractal)


def _coding_taps(subband: int, chroma: bool, fractal: bool) -> Taps:
    own, half = BAND + subband, HIGH_PASSED[subband]
    parents = patch(PARENT + subband, 0, 0, half)
    scale = causal(RESIDUAL + subband, 1, 1, 0) + here(WIDE + subband) + parents
    centre = causal(own, 1, 1, 0) + parents
    centre += [(PARENT + subband, y * half[0], y * half[1]) for y in (-1, 2)]
    signed = here(CENTRE + subband) + parents
    unsigned = causal(RESIDUAL + subband, 1, 2, 1) + [(WIDE + subband, 0, x) for x in (-5, 0, 5)]
    for other in range(subband):
        shift = shift_to(subband, other)
        nearest = patch(RESIDUAL + other, 0, 0, shift)
        scale += [*nearest, (WIDE + other, 3, 0)]
        centre += patch(BAND + other, 0, 0, shift)
        unsigned += [*nearest, (WIDE + other, 0, 0), (WIDE + other, 4, 0)]
        signed += patch(BAND + other, not chroma, not chroma, shift)
    if chroma:
        guesses = estimates(subband, MEANS)
        guides = here(*(guide + 1 + subband for guide in GUIDES))
        scale += guides + guesses
        centre += guides + guesses
        signed += causal(own, 1, 1, 1) + patch(DETAIL, 1, 1, half) + guesses
        signed += patch(GUIDE + 1 + subband, 1, 1) + patch(GUIDE, 0, 0, half)
        signed += cross(GUIDES[1] + 1 + subband, 1) + patch(GUIDES[1], 0, 0, half)
        unsigned += guides
        return Taps(scale, centre, signed, unsigned)
    signed += causal(own, 3, 3, 2, 1, 0) + [tap for tap in patch(LOW, 2, 2, half) if any(tap[1:])]
    unsigned += here(*(PARENT + other for other in SUBBANDS))
    if fractal:
        scale += estimates(subband, MEANS, SPREADS, MISFITS)
        centre += estimates(subband, MEANS, SURES)
        signed += estimates(subband, MEANS, SURES, JOINT)
        unsigned += estimates(subband, SPREADS, MISFITS, JOINT + 6, JOINT + 12)
    return Taps(scale, centre, signed, unsigned)


def _linear_refining_taps(subband: int, chroma: bool, fractal: bool) -> Taps:
    half = HIGH_PASSED[subband]
    parents = patch(PARENT + subband, 0, 0, half)
    scale = cross(RESIDUAL + subband, 1)
    centre = cross(BAND + subband, 2) + here(RESIDUAL + subband) + parents
    for other in set(SUBBANDS) - {subband}:
        centre += patch(BAND + other, 0, 0, shift_to(subband, other))
    if chroma:
        centre += estimates(subband, MEANS)
    if fractal:
        scale += estimates(subband, SPREADS)
        centre += estimates(subband, MEANS, SURES)
    return Taps(scale, centre, [], [])


def _network_refining_taps(chroma: bool, fractal: bool) -> Taps:
    bands = [BAND + subband for subband in SUBBANDS]
    scale = [tap for band in bands for tap in cross(band, 1)] + patch(DETAIL, 0, 0, (1, 1))
    signed = here(*(RESIDUAL + subband for subband in SUBBANDS))
    unsigned = signed + [(WIDE + subband, 3, 0) for subband in SUBBANDS]
    if chroma:
        scale += here(*range(MEANS, MEANS + 3))
        signed = signed + here(*range(MEANS, MEANS + 6)) + patch(DETAIL, 1, 1, (1, 1))
        signed += [tap for band in bands for tap in patch(band, 1, 1)]
        signed += [tap for layer in range(GUIDE + 1, GUIDE + 4) for tap in cross(layer, 1)]
        signed += patch(GUIDE, 1, 1, (1, 1)) + here(*range(GUIDES[1], GUIDES[1] + GUIDE_LAYERS))
        return Taps(scale, here(DETAIL), signed, unsigned)
    signed = signed + [tap for band in bands for tap in patch(band, 2, 2)]
    signed += [tap for tap in patch(LOW, 2, 2, (1, 1)) if any(tap[1:])]
    if fractal:
        signed += here(*range(MEANS, MEANS + 3), *range(SURES, SURES + 3))
        unsigned += here(*range(SPREADS, SPREADS + 3), MISFITS)
    return Taps(scale, here(DETAIL), signed, unsigned)
