"""Predicts and codes the subbands of one level, a row of each at a time.

Each band runs two rows behind those that it takes its context from. So the rows of one *turn* do
not depend on each other, and the trellis runs along several at once. A group that is likely to be
zero has a flag, and so has a *span* of four groups where all around is calm. In the groups that are
not zero the even columns are coded first, and then the odd ones, which see both sides.

All values here are in quantiser steps.
"""

import numpy as np

from fwcode.codecs.fw.fast.lossy.quantiser import (
    LEVEL_CONTEXTS,
    code_columns,
    spread_class,
)
from fwcode.codecs.fw.fast.lossy.records import (
    BESIDE,
    EAST,
    INSIDE,
    LARGEST,
    LEAST_SPREAD,
    MEANS,
    RECORD,
    RESIDUALS,
    SPREADS,
    TARGETS,
    TERMS,
    WEIGHT_SET,
    WEST,
)
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel
from fwcode.core.simd import LANES, Vector, absolute, clamp, gather, largest, load, splat, store
from fwcode.entropy.tokens import TokenCoder, code_number, is_decoding, put_cursor, take_cursor

RING = 8
"""How many of a band's latest rows are kept."""
BATCH = 40
"""Once so many groups wait they are coded, while their records are still in the cache."""
QUIET_CLASSES = 16
"""A group has a flag if the class of its widest spread is lower than this."""
FLAG_CONTEXTS = QUIET_CLASSES + 2
"""One for each of those, and two for spans."""

# The columns of the table of bands; `level.py` fills them in, and says what each is.
HEIGHT, WIDTH, LAG, WEIGHTS, GUIDE_ROWS, GUIDE_TAP, ACTIVITY_ROWS, COEFFICIENTS = range(8)
VALUES, SIZES, ACTIVITY, GUIDE, SIBLING, PARENT = range(8, 14)
LEAD_VALUES, LEAD_ACTIVITY, LEAD_GUIDE, COLUMNS = range(14, 18)
GROUP = 3  # where its values, its sizes and its weights are

_SPAN = 4 * LANES
_CALM, _PARENT_SHARE, _WORTH_A_SPAN = 0.2, 0.25, 0.95
_FLOOR_TERM = 0.02
_BEND_SHARE, _LEAD_RIDGE = 0.25, 1.0
_LEAD_BEND_SHARES = 0.1, 0.35, 0.35, 0.1
_MEAN_RATE, _SPREAD_RATE, _SPREAD_SOFTENING = 0.01, 0.03, 0.05
_WORTH_A_FLAG, _WORTH_BY_CLASS = 0.9, 0.026  # of the largest squared value, at the lowest class
_ROUNDER = 1024  # keeps fading means from becoming subnormal, which some processes take for zero
_HALVES = np.arange(LANES) // 2
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_ODD_LANES = _LANE_NUMBERS % 2


@lean_kernel
def _code_flag(coder: TokenCoder, context: int, flag: bool) -> bool:
    cursor = take_cursor(coder)
    cursor, number = code_number(coder.words, coder.tables, cursor, context, 0, np.int64(flag))
    put_cursor(coder, cursor)
    return bool(number != 0)


@inline
def _bend(sheet: Floats, at: int, tap: int) -> Vector:
    """The second difference."""
    middle = load(sheet, at)
    return load(sheet, at - tap) + load(sheet, at + tap) - middle - middle


@lean_kernel
def _open_row(
    coder: TokenCoder,
    sheet: Floats,
    coarser: Floats,
    sources: Floats,
    band: Integers,
    y: int,
    strides: tuple[int, int],
    inverse_step: float,
    weights: Floats,
    records: Floats,
    groups: Integers,
    count: int,
) -> int:
    """Flag the row's groups, and add a record for each that is not zero. Gives their new count."""
    stride, width, kind = strides[0], band[WIDTH], band[WEIGHTS]
    values, sizes, lead = band[VALUES], band[SIZES], band[LEAD_VALUES]
    here, above = (y & RING - 1) * stride, (y - 1 & RING - 1) * stride
    higher, line = (y - 2 & RING - 1) * stride, (y & band[ACTIVITY_ROWS]) * stride
    sibling, lead_activity = band[SIBLING] + line, band[LEAD_ACTIVITY] + line
    parent, source = band[PARENT] + (y >> 1) * strides[1], band[COEFFICIENTS] + y * width
    line, tap = (y & band[GUIDE_ROWS]) * stride, band[GUIDE_TAP]
    guide, lead_guide = band[GUIDE] + line, band[LEAD_GUIDE] + line
    zero, x = splat(0), -LANES
    for at in range(here, here + width, LANES):
        store(sheet, values + at, zero)
        store(sheet, sizes + at, zero)
    while x + LANES < width:
        x += LANES
        if x & _SPAN - 1 == 0 and x + _SPAN <= width:
            nearby = load(coarser, parent + (x >> 1)) + load(coarser, parent + (x >> 1) + LANES)
            nearby, energy = nearby * splat(_PARENT_SHARE), zero
            for at in range(x, x + _SPAN, LANES):
                nearby += load(sheet, sizes + above + at) + load(sheet, sibling + at)
                if not is_decoding(coder):
                    energy += load(sources, source + at) * load(sources, source + at)
            stir = largest(nearby)
            if stir < _CALM:
                is_wanted = largest(energy) * inverse_step**2 > _WORTH_A_SPAN
                context = LEVEL_CONTEXTS + QUIET_CLASSES + (stir > 0)
                if not _code_flag(coder, context, is_wanted):
                    x += _SPAN - LANES
                    continue
        record, at = count * RECORD, sizes + above + x
        terms = record + TERMS
        store(records, terms, load(sheet, at))
        store(records, terms + LANES, load(sheet, at - 1) + load(sheet, at + 1))
        store(records, terms + 2 * LANES, load(sheet, sizes + higher + x))
        store(records, terms + 3 * LANES, gather(coarser, parent + (x >> 1), _HALVES, 0))
        store(records, terms + 4 * LANES, load(sheet, sibling + x))
        store(records, terms + 5 * LANES, load(sheet, lead_activity + x))
        store(records, terms + 6 * LANES, splat(_FLOOR_TERM))
        spread = zero
        for term in range(TERMS, BESIDE, LANES):
            spread += load(weights, kind + term) * load(records, record + term)
        inside = clamp(splat(width - x) - load(_LANE_NUMBERS, 0), 0, 1)
        target = zero if is_decoding(coder) else load(sources, source + x) * splat(inverse_step)
        target *= inside
        spread = clamp(spread, LEAST_SPREAD, LARGEST)
        size = spread_class(largest(spread))
        if size < QUIET_CLASSES:
            is_wanted = largest(target * target) > _WORTH_A_FLAG - _WORTH_BY_CLASS * size
            if not _code_flag(coder, LEVEL_CONTEXTS + size, is_wanted):
                continue

        # The same neighbours in the lead plane show how much of its value to expect here.
        product, energy = zero, splat(_LEAD_RIDGE)
        for index in range(4):
            at = x + (higher if index == 3 else above + index - 1)
            own, theirs = load(sheet, values + at), load(sheet, lead + at)
            store(records, record + index * LANES, own)
            product += own * theirs
            energy += theirs * theirs
            at = x + (index - 1) * tap
            own, theirs = _bend(sheet, guide + at, tap), _bend(sheet, lead_guide + at, tap)
            store(records, record + (4 + index) * LANES, own * splat(_BEND_SHARE))
            weighted = theirs * splat(_LEAD_BEND_SHARES[index])
            product += own * weighted
            energy += theirs * weighted
        store(records, record + 8 * LANES, load(sheet, lead + here + x) * product / energy)
        mean = zero
        for index in range(0, WEST, LANES):
            mean += load(weights, kind + index) * load(records, record + index)
        store(records, record + MEANS, clamp(mean, -LARGEST, LARGEST))
        store(records, record + SPREADS, spread)
        store(records, record + INSIDE, inside)
        store(records, record + TARGETS, target)
        store(records, record + RESIDUALS, zero)
        entry = np.uint64(count * GROUP)
        groups[entry], groups[entry + np.uint64(1)] = values + here + x, sizes + here + x
        groups[entry + np.uint64(2)] = kind
        count += 1
    return count


@lean_kernel
def _after_columns(
    sheet: Floats, weights: Floats, records: Floats, groups: Integers, count: int, first: int
) -> None:
    """Put the values on the sheet. Then the odd columns hear of the even, or the weights learn.

    Each lane has weights of its own, and so even and odd columns have.
    """
    for group in range(count):
        record, entry = group * RECORD, np.uint64(group * GROUP)
        residual = load(records, record + RESIDUALS)
        value = load(records, record + MEANS) + residual + splat(_ROUNDER) - splat(_ROUNDER)
        store(sheet, groups[entry], value * load(records, record + INSIDE))
        store(sheet, groups[entry + np.uint64(1)], absolute(residual))
    for group in range(count):
        record, entry = group * RECORD, np.uint64(group * GROUP)
        values, sizes = groups[entry], groups[entry + np.uint64(1)]
        kind = groups[entry + np.uint64(2)]
        mean, spread = load(records, record + MEANS), load(records, record + SPREADS)
        inside, residual = load(records, record + INSIDE), load(records, record + RESIDUALS)
        if first == 0:
            odd = load(_ODD_LANES, 0)
            west, east = load(sheet, values - 1) * odd, load(sheet, values + 1) * odd
            beside = (load(sheet, sizes - 1) + load(sheet, sizes + 1)) * odd
            store(records, record + WEST, west)
            store(records, record + EAST, east)
            store(records, record + BESIDE, beside)
            mean += load(weights, kind + WEST) * west + load(weights, kind + EAST) * east
            spread += load(weights, kind + BESIDE) * beside
            store(records, record + MEANS, clamp(mean, -LARGEST, LARGEST))
            store(records, record + SPREADS, clamp(spread, LEAST_SPREAD, LARGEST))
            continue
        energy = splat(1) + splat(4) * spread * spread + residual * residual
        for index in range(record, record + TERMS, LANES):
            energy += load(records, index) * load(records, index)
        pull = splat(_MEAN_RATE) * residual / energy
        for index in range(0, TERMS, LANES):
            weight = load(weights, kind + index) + pull * load(records, record + index)
            store(weights, kind + index, weight)
        # Each term's weight grows or shrinks by its share of the spread.
        inverse = inside / (spread + splat(_SPREAD_SOFTENING))
        pull = splat(_SPREAD_RATE) * clamp((absolute(residual) - spread) * inverse, -1, 4) * inverse
        for index in range(TERMS, WEIGHT_SET, LANES):
            weight = load(weights, kind + index)
            weight += weight * weight * pull * load(records, record + index)
            store(weights, kind + index, clamp(weight, 1e-3, 8))


@lean_kernel
def _close_row(
    sheet: Floats, results: Floats, band: Integers, y: int, stride: int, step: float
) -> None:
    """Once the row below is known: give out the row's coefficients, and blur its sizes."""
    here, above = (y & RING - 1) * stride, (y - 1 & RING - 1) * stride
    below = (y + 1 & RING - 1) * stride if y + 1 < band[HEIGHT] else above
    values, sizes, width = band[VALUES] + here, band[SIZES], band[WIDTH]
    activity = band[ACTIVITY] + (y & band[ACTIVITY_ROWS]) * stride
    result = band[COEFFICIENTS] + y * width
    for x in range(0, width, LANES):
        total = splat(0)
        for at in range(sizes + x - 1, sizes + x + 2):
            middle = load(sheet, at + here)
            column = load(sheet, at + above) + load(sheet, at + below) + middle + middle
            total += column + column if at == sizes + x else column
        store(sheet, activity + x, total * splat(1 / 16))
        store(results, result + x, load(sheet, values + x) * splat(step))


@lean_kernel
def code_level(
    coder: TokenCoder,
    sheet: Floats,
    coarser: Floats,
    sources: Floats,
    results: Floats,
    bands: Integers,
    turns: int,
    strides: tuple[int, int],
    step: float,
    weights: Floats,
    records: Floats,
    groups: Integers,
    queue: Integers,
    costs: Floats,
) -> None:
    """Code the `sources`, or decode, and fill in the `results` and the bands' activity."""
    state = count = 0
    for turn in range(turns):
        for index in range(len(bands)):
            band = bands[index]
            if 0 <= turn - band[LAG] < band[HEIGHT]:
                count = _open_row(
                    coder, sheet, coarser, sources, band, turn - band[LAG], strides, 1 / step,
                    weights, records, groups, count,
                )  # fmt: skip
            if count >= BATCH or (count and index == len(bands) - 1):
                for first in range(2):
                    state = code_columns(coder, records, count, first, state, queue, costs)
                    _after_columns(sheet, weights, records, groups, count, first)
                count = 0
        for index in range(len(bands)):
            band = bands[index]
            if 0 <= turn - band[LAG] - 1 < band[HEIGHT]:
                _close_row(sheet, results, band, turn - band[LAG] - 1, strides[0], step)
