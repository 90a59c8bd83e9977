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
from fwcode.entropy.levels import CONTEXT_COLUMNS, ODD_ZERO, Contexts, code_level
from fwcode.entropy.range_coder import Coder, is_decoding
from fwcode.entropy.trellis import (
    DEMAND_COLUMNS,
    VALUE,
    Trellis,
    new_trellis,
    next_state,
    quantise,
    value_of,
)

HEAD, TAIL, TRELLIS_STATE, ENDS = range(4)
"""The cursors. From ENDS on, each subband has one: where its latest phase ends."""
_ROWS_HELD = 6
_MOVE_RATIO = 4  # of entries done with to entries waiting, from which those are moved to the front


class LevelRules(NamedTuple):
    """How levels are chosen. A decoder needs only the first field."""

    exact: bool  # the values are whole numbers, and are their own levels
    bit_price: np.float32  # in squared steps
    lookahead: int  # how many waiting coefficients the trellis searches past those that are due


@by_reference
class LevelQueue(NamedTuple):
    """Arrays with an entry for each coefficient from `cursors[HEAD]` to `cursors[TAIL]`."""

    cursors: Integers
    places: Offsets  # in BAND
    centres: Floats
    contexts: Contexts
    demands: Floats  # an encoder's, as the trellis takes them
    levels: Integers
    trellis: Trellis


def new_queue(row_length: int) -> LevelQueue:
    """An empty queue for rows of this length, over all strips."""
    room = _ROWS_HELD * row_length
    return LevelQueue(
        cursors=np.zeros(ENDS + len(SUBBANDS), np.int64),
        places=np.zeros(room, np.int64),
        centres=np.zeros(room, np.float32),
        contexts=np.zeros((room, CONTEXT_COLUMNS), np.int64),
        demands=np.zeros((room, DEMAND_COLUMNS), np.float32),
        levels=np.zeros(room, np.int64),
        trellis=new_trellis(room),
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
    contexts, demands, levels = queue.contexts, queue.demands, queue.levels
    head, state = cursors[HEAD], cursors[TRELLIS_STATE]
    if not (is_decoding(coder) or quantiser.exact):
        searched = demands[head : min(stop + quantiser.lookahead, cursors[TAIL])]
        price = quantiser.bit_price
        quantise(searched, contexts[head:], cells, state, price, queue.trellis, levels[head:])
    for index in range(head, stop):
        if quantiser.exact:
            # With no trellis, the odd quantiser's cells serve centres far from a whole number.
            odd = np.int64(contexts[index, ODD_ZERO] >= 0)
            wanted = np.int64(demands[index, VALUE])
        else:
            odd, wanted = state & 1, levels[index]
        level = code_level(coder, cells, contexts, index, odd, wanted)
        residual = min(max(value_of(state, level), -HUGE), HUGE)
        layers[np.uint64(places[index] + (RESIDUAL - BAND) * layer_size)] = residual
        layers[np.uint64(places[index])] = centres[index] + residual
        state = 0 if quantiser.exact else next_state(state, level)
    cursors[HEAD], cursors[TRELLIS_STATE] = stop, state
    if stop >= min(_MOVE_RATIO * (cursors[TAIL] - stop), len(places) // 2):
        _move_to_front(queue)


@inline
def _move_to_front(queue: LevelQueue) -> None:
    """At most a row and a half wait, so half the room is always enough for what comes next."""
    cursors, head = queue.cursors, queue.cursors[HEAD]
    for index in range(cursors[TAIL] - head):
        queue.places[index] = queue.places[head + index]
        queue.centres[index] = queue.centres[head + index]
        for column in range(CONTEXT_COLUMNS):
            queue.contexts[index, column] = queue.contexts[head + index, column]
        for column in range(DEMAND_COLUMNS):
            queue.demands[index, column] = queue.demands[head + index, column]
    for cursor in range(len(cursors)):
        if cursor != TRELLIS_STATE:
            cursors[cursor] = max(cursors[cursor] - head, 0)
