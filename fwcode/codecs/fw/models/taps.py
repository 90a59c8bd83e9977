"""Taps, and the shapes that descriptions make of them."""

from itertools import product
from typing import NamedTuple

from fwcode.codecs.fw.models.layers import OWN_SCALE, PARENT_SCALE, layer_of

HIGH_PASSED = ((1, 0), (0, 1), (1, 1))
"""For each subband, whether it lies half a sample down, and across, from the low band."""


class Tap(NamedTuple):
    """A sample of the workspace, placed from the coefficient in hand."""

    layer: int
    down: int = 0
    across: int = 0


def here(*layers: int) -> list[Tap]:
    """The coefficient's own position in each layer."""
    return [Tap(layer) for layer in layers]


def patch(layer: int, down: int, across: int, shift: tuple[int, int] = (0, 0)) -> list[Tap]:
    """Taps within `down` and `across`, and one more in each direction of a half-sample shift."""
    rows = range(-down + min(shift[0], 0), down + 1 + max(shift[0], 0))
    columns = range(-across + min(shift[1], 0), across + 1 + max(shift[1], 0))
    return [Tap(layer, y, x) for y, x in product(rows, columns)]


def ring(layer: int, reach: int, shift: tuple[int, int]) -> list[Tap]:
    """A square `patch` without the coefficient's own position."""
    return [tap for tap in patch(layer, reach, reach, shift) if tap != Tap(layer)]


def cross(layer: int, reach: int) -> list[Tap]:
    """The taps of the coefficient's own row and column, within `reach`."""
    return [tap for tap in patch(layer, reach, reach) if tap.down == 0 or tap.across == 0]


def beside(layer: int, *distances: int) -> list[Tap]:
    """Taps in the coefficient's own row, at each distance to the left and to the right."""
    return [Tap(layer, 0, side * distance) for distance in distances for side in (-1, 1)]


def causal(layer: int, *reaches: int) -> list[Tap]:
    """Odd distances in this row, then each row above, each up to its own reach."""
    row = [Tap(layer, 0, x) for x in range(-reaches[0], reaches[0] + 1) if x % 2]
    above = enumerate(reaches[1:], 1)
    return row + [Tap(layer, -up, x) for up, reach in above for x in range(-reach, reach + 1)]


def estimates(subband: int, *firsts: int) -> list[Tap]:
    """A subband's results from both scales, or both guides."""
    scales = PARENT_SCALE, OWN_SCALE
    return [Tap(layer_of(first, scale, subband)) for scale in scales for first in firsts]


def shift_to(subband: int, other: int) -> tuple[int, int]:
    """Where a coefficient of `subband` lies from the one of `other` with the same index."""
    (down, across), (other_down, other_across) = HIGH_PASSED[subband], HIGH_PASSED[other]
    return down - other_down, across - other_across
