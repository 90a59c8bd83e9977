"""Coefficients that have been predicted, and wait for their levels to be chosen and coded.

They wait until a later phase needs their values. By then others may stand behind them, and an
encoder's trellis looks ahead into those.
"""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.forms import HUGE
from fwcode.codecs.fw.models.layers import BAND, RESIDUAL, SUBBANDS
from fwcode.core.arrays import Floats, Integers, Offsets
from fwcode.core.jit import by_reference, inline, lean_kernel
from fwcode.entropy.adaptive import Cells
from fwcode.entropy.levels import ODD_ZERO, Contexts, code_level, price_levels, value_of
from fwcode.entropy.range_coder import Coder, is_decoding
from fwcode.entropy.ranks import CONTEXT_COLUMNS, code_rank, point_of, price_ranks
from fwcode.entropy.trellis import (
    BRANCHES,
    Branches,
    Trellis,
    cheapest_path,
    new_trellis,
    next_state,
    quantiser_of,
)

VALUE, WEIGHT = _DEMAND_COLUMNS = range(2)
"""The columns of a demand: the value, and the weight of its squared error."""
HEAD, PRICED, TAIL, TRELLIS_STATE, ENDS = range(5)
"""The cursors. From ENDS on, each subband has one: where its latest phase ends."""
_ROWS_HELD = 6
_MOVE_RATIO = 4  # of entries done with to entries waiting, from which those are moved to the front


class LevelRules(NamedTuple):
    """How levels are chosen. A decoder needs only the first two fields."""

    exact: bool  # the values are whole numbers, and are their own levels
    ranked: bool  # the levels are the ranks of `entropy.ranks`
    bit_price: np.float32  # in squared steps
    lookahead: int  # how many waiting coefficients the trellis searches past those that are due


@by_reference
class LevelQueue(NamedTuple):
    """Arrays with an entry for each coefficient from `cursors[HEAD]` to `cursors[TAIL]`."""

    cursors: Integers
    places: Offsets  # in BAND
    centres: Floats
    contexts: Contexts
    demands: Floats  # an encoder's
    branches: Branches  # an encoder's, up to `cursors[PRICED]`
    levels: Integers
    trellis: Trellis


def new_queue(row_length: int, trellis_states: int) -> LevelQueue:
    """An empty queue for rows of this length, over all strips."""
    room = _ROWS_HELD * row_length
    return LevelQueue(
        cursors=np.zeros(ENDS + len(SUBBANDS), np.int64),
        places=np.zeros(room, np.int64),
        centres=np.zeros(room, np.float32),
        contexts=np.empty((room, CONTEXT_COLUMNS), np.int64),
        demands=np.zeros((room, len(_DEMAND_COLUMNS)), np.float32),
        branches=np.empty((room, 2 * BRANCHES), np.int64),
        levels=np.zeros(room, np.int64),
        trellis=new_trellis(trellis_states, room),
    )


@lean_kernel
def code_levels(
    coder: Coder,
    cells: Cells,
    layers: Floats,
    layer_size: int,
    queue: LevelQueue,
    quantiser: LevelRules,
    stop: int,
) -> None:
    """Code the levels from the head up to `stop`, and enter them in BAND and RESIDUAL."""
    cursors, places, centres = queue.cursors, queue.places, queue.centres
    contexts, demands, levels, trellis = queue.contexts, queue.demands, queue.levels, queue.trellis
    head, state = cursors[HEAD], cursors[TRELLIS_STATE]
    if not (is_decoding(coder) or quantiser.exact):
        end = min(stop + quantiser.lookahead, cursors[TAIL])
        _price(cells, queue, quantiser, end)
        cheapest_path(trellis, queue.branches[head:end], state, levels[head:])
    for index in range(head, stop):
        if quantiser.exact:
            # With no trellis, the odd quantiser's cells serve centres far from a whole number.
            odd = np.int64(contexts[index, ODD_ZERO] >= 0)
            wanted = np.int64(demands[index, VALUE])
        else:
            odd, wanted = quantiser_of(trellis, state), levels[index]
        if quantiser.ranked:
            level = code_rank(coder, cells, contexts, index, odd, wanted)
            residual = point_of(contexts, index, odd, level)
        else:
            level = code_level(coder, cells, contexts, index, odd, wanted)
            residual = value_of(0 if quantiser.exact else odd, level)
        residual = min(max(residual, -HUGE), HUGE)
        layers[np.uint64(places[index] + (RESIDUAL - BAND) * layer_size)] = residual
        layers[np.uint64(places[index])] = centres[index] + residual
        state = next_state(trellis, state, level)
    cursors[HEAD], cursors[TRELLIS_STATE] = stop, state
    if stop >= min(_MOVE_RATIO * (cursors[TAIL] - stop), len(places) // 2):
        _move_to_front(queue)


@lean_kernel
def _price(cells: Cells, queue: LevelQueue, quantiser: LevelRules, end: int) -> None:
    """Price the branches up to `end`. Each is priced once, however often it is searched."""
    contexts, branches, bit_price = queue.contexts, queue.branches, quantiser.bit_price
    for index in range(queue.cursors[PRICED], end):
        value, weight = queue.demands[index, VALUE], queue.demands[index, WEIGHT]
        if quantiser.ranked:
            price_ranks(cells, contexts, index, value, weight, bit_price, branches)
        else:
            price_levels(cells, contexts, index, value, weight, bit_price, branches)
    queue.cursors[PRICED] = end


@inline
def _move_to_front(queue: LevelQueue) -> None:
    """At most a row and a half wait, so half the room is always enough for what comes next."""
    cursors, head = queue.cursors, queue.cursors[HEAD]
    for index in range(cursors[TAIL] - head):
        queue.places[index] = queue.places[head + index]
        queue.centres[index] = queue.centres[head + index]
        for column in range(CONTEXT_COLUMNS):
            queue.contexts[index, column] = queue.contexts[head + index, column]
        for column in range(queue.demands.shape[1]):
            queue.demands[index, column] = queue.demands[head + index, column]
        for column in range(2 * BRANCHES):
            queue.branches[index, column] = queue.branches[head + index, column]
    for cursor in range(len(cursors)):
        if cursor != TRELLIS_STATE:
            cursors[cursor] = max(cursors[cursor] - head, 0)
