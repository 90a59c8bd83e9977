"""Where each role finds parents: self-prediction for luma, and the earlier planes for chroma."""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.workspace import (
    BAND,
    DETAIL,
    ENERGIES,
    MEANS,
    MISFITS,
    PARENT,
    POOL_DETAIL,
    SPREADS,
    SURES,
    Grid,
)
from fwcode.codecs.fw.models.taps import (
    ALL_BANDS,
    GUIDES,
    HIGH_PASSED,
    SUBBANDS,
    Role,
    Tap,
    causal,
    cross,
    here,
    patch,
    shift_to,
    table,
)
from fwcode.core.simd import LANES
from fwcode.fractal.self_prediction import GATE, Pool


class Source(NamedTuple):
    """The constants of a pool. Weights are relative: they are scaled to a sum of one."""

    rows: range  # of its window
    columns: range
    near: int  # how slowly a tap's weight falls with its distance, in quarter samples squared
    detail: float  # the weight of the low band's taps, beside 1 for the child's own subband
    sibling: float
    tuning: tuple[float, ...]  # ridge, damping, floor, slack, gate, sharpness


_NOWHERE = range(0)
# In faint surroundings a network does as well without the parent scale. The child's own scale keeps
# its low gate, because a faint pattern is carried forward by prediction alone.
_LEARNED_GATE = 4
SOURCES = {  # by (refining, chroma)
    (False, False): (
        Source(range(-3, 5), range(-3, 5), 4, 1.0, 1.0, (0.02, 0.06, 0.01, 0.02, 0.015, 3)),
        Source(range(-11, 0), range(-16, 16), 6, 0.7, 0.7, (0.02, 0.05, 0.02, 0.02, 0.07, 3)),
    ),
    (True, False): (
        Source(range(-3, 5), range(-3, 5), 4, 1.0, 1.0, (0.02, 0.1, 0.01, 0.02, 0.015, 3)),
        Source(range(-6, 6), range(-8, 8), 8, 1.0, 1.0, (0.02, 0.05, 0.02, 0.02, 0.05, 3)),
    ),
    (False, True): (Source(_NOWHERE, _NOWHERE, 8, 2.0, 1.0, (0.1,)),) * 2,
    (True, True): (Source(_NOWHERE, _NOWHERE, 8, 2.0, 1.0, (0.1,)),) * 2,
}


def pools_for(role: Role, fractal: bool, learned: bool, grid: Grid) -> tuple[Pool, Pool]:
    """For luma, the parent scale and the child's own; for chroma, the two guides."""
    first = _pool(role, 0, role.chroma or fractal, grid)
    # The refinement network gains too little from the child's own scale to pay for the search.
    second = _pool(role, 1, role.chroma or (fractal and role.subband != ALL_BANDS), grid)
    if learned and not role.chroma:
        first.tuning[GATE] *= _LEARNED_GATE
    return first, second


def _pool(role: Role, index: int, used: bool, grid: Grid) -> Pool:
    source = SOURCES[role.refining, role.chroma][index]
    wide = index == 1 and not role.chroma
    taps = _template(role, wide) if used else []
    subbands = SUBBANDS if role.refining else [role.subband]
    values = [
        [
            counterpart((BAND + subband, 0, 0), role.chroma, index),
            *here(*(first + 3 * index + subband for first in (MEANS, SURES, SPREADS))),
        ]
        for subband in (subbands if used else [])
    ]
    weights = np.array([[_weight(tap, role, source) for tap in taps]] * (2 - role.refining))
    if not role.refining:
        weights[0, [tap[:2] == (BAND + role.subband, 0) for tap in taps]] = 0
    window = [(0, y, x) for y in source.rows for x in source.columns[::LANES] if used]
    own = 3 * index + role.slot
    return Pool(
        child=grid.offsets(table(taps)),
        parent=grid.offsets(table(counterpart(tap, role.chroma, index) for tap in taps)),
        weights=np.float32(weights / np.maximum(weights.sum(1, keepdims=True), 1)),  # type: ignore[arg-type]
        window=grid.offsets(table(window)),
        values=grid.offsets(np.array(values, np.int64).reshape(-1, 4, 3)),
        energies=grid.offsets(table(here(ENERGIES + 2 * own, ENERGIES + 2 * own + 1))),
        misfit=(MISFITS + own) * grid.layer,
        tuning=np.array(source.tuning, np.float32),
    )


def _template(role: Role, wide: bool) -> list[Tap]:
    if role.refining:
        bands = [patch(BAND + b, 1, 1) if wide else cross(BAND + b, 1) for b in SUBBANDS]
        return [tap for band in bands for tap in band] + patch(DETAIL, 1, 1, (1, 1))
    own, half = BAND + role.subband, HIGH_PASSED[role.subband]
    taps = causal(own, 3, 2, 2, 0) if wide else causal(own, 1, 1)
    for other in range(role.subband):
        shift = shift_to(role.subband, other)
        taps += patch(BAND + other, wide and not shift[0], wide and not shift[1], shift)
    small = wide or role.chroma
    return taps + patch(DETAIL, not (small and half[0]), not (small and half[1]), half)


def counterpart(tap: Tap, chroma: bool, index: int) -> Tap:
    """The tap of a parent that answers to this tap of a child."""
    layer, y, x = tap
    if chroma:
        return GUIDES[index] + (0 if layer == DETAIL else 1 + layer - BAND), y, x
    if index == 1:
        return tap
    if layer == DETAIL:
        return POOL_DETAIL, 2 * y, 2 * x
    down, across = HIGH_PASSED[layer - BAND]
    return PARENT + layer - BAND, 2 * y + down, 2 * x + across


def squared_distance(tap: Tap, role: Role) -> int:
    """From the child, in half samples."""
    layer, y, x = tap
    own = (1, 1) if role.refining else HIGH_PASSED[role.subband]
    theirs = (0, 0) if layer == DETAIL else own if role.refining else HIGH_PASSED[layer - BAND]
    return (2 * y + theirs[0] - own[0]) ** 2 + (2 * x + theirs[1] - own[1]) ** 2


def _weight(tap: Tap, role: Role, source: Source) -> int:
    """A whole number, so that no rounding can differ between machines."""
    layer, distance = tap[0], squared_distance(tap, role)
    is_own = role.refining or layer == BAND + role.subband
    kind = source.detail if layer == DETAIL else 1.0 if is_own else source.sibling
    return int(1000 * kind * source.near / (source.near + distance))
