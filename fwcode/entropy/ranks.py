"""A pair of quantisers for the trellis that are each other's mirror image, and need no sign.

In the first, level k stands for k + 1/4. A level's *rank* is its place in the list 0, -1, 1, -2, 2,
and so on. Where little is expected the nearest points are drawn in towards zero. At two bits a
value and below, this comes nearer to the rate-distortion bound than the quantisers of `levels`.

A rank is coded in unary. A model gives the odds of the first three decisions, and a size class for
the rest.
"""

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import (
    EXCESS_CELLS,
    LEVEL_CELLS,
    Contexts,
    code_decision,
    code_excess,
    decision_cost,
    excess_cost,
    geometric_excess,
)
from fwcode.entropy.range_coder import Coder
from fwcode.entropy.trellis import BRANCHES, Branches, set_prices

DECISIONS = 3
EXCESS_SIZE = 2 * DECISIONS
"""The columns of contexts: each quantiser's classes of odds, and then this, a size class."""
CONTEXT_COLUMNS = EXCESS_SIZE + 1
ODDS_CLASSES, EVEN_CHANCE, CLASSES_PER_UNIT = 64, 36, 4
"""How many there are; the first in which going on is likelier; how many to a unit of log odds."""
_FIRST_EXCESS = DECISIONS * ODDS_CLASSES
_ROUNDING = np.float32(0.35)  # less than a half, since the levels nearer to zero are cheaper
_NO_OFFER = np.float32(np.inf)
# The nearest points, in 1024ths, at every eighth class of the first decision.
_KNOT_SPACING, _KNOT_UNIT = 8, 1024
_KNOTS = np.array(
    [
        (0, 4, 14, 52, 160, 252, 256, 256, 256),
        (-920, -860, -780, -690, -620, -700, -750, -768, -768),
        (1280, 1280, 1280, 1180, 1100, 1160, 1240, 1280, 1280),
    ]
)


def _points() -> NDArray[np.float32]:
    knot, past = np.divmod(np.arange(ODDS_CLASSES), _KNOT_SPACING)
    blend = _KNOTS[:, knot] * (_KNOT_SPACING - past) + _KNOTS[:, knot + 1] * past
    return np.ascontiguousarray(blend.T / (_KNOT_SPACING * _KNOT_UNIT), np.float32)


POINTS = _points()
"""Of the first quantiser: by the class of the first decision, and for the first three ranks."""


def first_guess() -> NDArray[np.float64]:
    """Probabilities for the cells before any fitting: what each class stands for."""
    guess = np.full(LEVEL_CELLS, 0.5)
    log_odds = (np.arange(ODDS_CLASSES) + 0.5 - EVEN_CHANCE) / CLASSES_PER_UNIT
    guess[:_FIRST_EXCESS] = np.tile(1 / (1 + np.exp(-log_odds)), DECISIONS)
    guess[_FIRST_EXCESS : _FIRST_EXCESS + EXCESS_CELLS] = geometric_excess()
    return guess


@inline
def _cell(contexts: Contexts, index: int, quantiser: int, decision: int) -> int:
    return decision * ODDS_CLASSES + contexts[index, DECISIONS * quantiser + decision]


@inline
def _rank_of(level: int) -> int:
    return 2 * level if level >= 0 else -2 * level - 1


@inline
def point_of(contexts: Contexts, index: int, quantiser: int, level: int) -> np.float32:
    """What a level stands for, in steps."""
    rank, point = _rank_of(level), np.float32(level) + np.float32(0.25)
    if rank < DECISIONS:
        point = POINTS[np.uint64(contexts[index, DECISIONS * quantiser]), np.uint64(rank)]
    return -point if quantiser else point


@inline
def code_rank(
    coder: Coder, cells: Cells, contexts: Contexts, index: int, quantiser: int, level: int
) -> int:
    """Code one level by its rank, under row `index` of `contexts`, and return it."""
    wanted, rank = _rank_of(level), 0
    while rank < DECISIONS and code_decision(
        coder, cells, _cell(contexts, index, quantiser, rank), wanted > rank
    ):
        rank += 1
    if rank == DECISIONS:
        size = contexts[index, EXCESS_SIZE]
        rank += code_excess(coder, cells, _FIRST_EXCESS, size, wanted - DECISIONS)
    return -((rank + 1) >> 1) if rank & 1 else rank >> 1


@inline
def _rank_cost(
    cells: Cells, contexts: Contexts, index: int, quantiser: int, rank: int
) -> np.float32:
    bits = np.float32(0)
    for passed in range(min(rank + 1, DECISIONS)):
        bits += decision_cost(cells, _cell(contexts, index, quantiser, passed), rank > passed)
    if rank >= DECISIONS:
        bits += excess_cost(cells, _FIRST_EXCESS, contexts[index, EXCESS_SIZE], rank - DECISIONS)
    return bits


@inline
def price_ranks(
    cells: Cells,
    contexts: Contexts,
    index: int,
    value: np.float32,
    weight: np.float32,
    bit_price: np.float32,
    branches: Branches,
) -> None:
    """As `price_levels`. Each quantiser offers its nearest level, and the better neighbour."""
    even = odd = first_even = first_odd = np.float32(0)
    for quantiser in range(2):
        first_even, first_odd, even, odd = even, odd, _NO_OFFER, _NO_OFFER
        place = (-value if quantiser else value) - np.float32(0.25)
        nearest = int(place + (_ROUNDING if place > 0 else -_ROUNDING))
        for level in range(nearest - 1, nearest + 2):
            error = value - point_of(contexts, index, quantiser, level)
            bits = _rank_cost(cells, contexts, index, quantiser, _rank_of(level))
            cost = weight * error * error + bit_price * bits
            if not cost >= (odd if level & 1 else even):
                branches[index, BRANCHES + 2 * quantiser + (level & 1)] = level
                even, odd = (even, cost) if level & 1 else (cost, odd)
    set_prices(branches, index, (first_even, first_odd, even, odd))
