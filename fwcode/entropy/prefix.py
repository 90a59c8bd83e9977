"""Range coding for streams that may be cut after any byte.

The bytes that were cut off could have been anything, so a decoder knows its code only to within
a span. It goes on while the whole span falls on one side of each split, and so it gives exactly
the bits that its bytes determine. Every function returns `STOP` in place of the first other bit,
and in an encoder once the buffer is full.
"""

import numpy as np

from fwcode.core.jit import inline
from fwcode.entropy.adaptive import Cells, chance_of, learn
from fwcode.entropy.range_coder import (
    CERTAIN,
    CHANCE_BITS,
    LOW,
    POSITION,
    RANGE,
    Coder,
    code_bit,
    finish,
    is_decoding,
    new_decoder,
    new_encoder,
)

STOP = -1
_WINDOW_BYTES = 4
_RUN_ON = 12  # bytes coded past a cut, so that later carries hardly ever reach back across it


def new_prefix_encoder(size: int) -> Coder:
    """An encoder that stops once the first `size` bytes of its stream are settled."""
    return new_encoder(size + _RUN_ON)


def new_plain_decoder(data: bytes) -> Coder:
    """A decoder for `code_plain`."""
    coder = new_decoder(data)
    coder.state[POSITION] = 0
    return coder


def written(coder: Coder, *, ended: bool) -> bytes:
    """The stream so far.

    Only a decoder that knows where the stream has `ended` may see the closing bytes: any other
    would read bits into them that were never coded.
    """
    size = int(coder.state[POSITION]) + _WINDOW_BYTES * ended
    return finish(coder).ljust(size, b"\0")[:size]


def written_plain(coder: Coder, *, ended: bool) -> bytes:
    """As `written`, for `code_plain`."""
    return coder.buffer[: (coder.state[POSITION] + 7 * ended) // 8].tobytes()


@inline
def code_or_stop(coder: Coder, chance: int, bit: int) -> int:
    """As `code_bit`, or `STOP` if the bytes at hand do not determine the bit."""
    state, buffer = coder
    missing = state[POSITION] - len(buffer)
    if missing > -_WINDOW_BYTES:
        if not is_decoding(coder):
            return STOP
        span = 1 << (8 * min(max(missing, 0), _WINDOW_BYTES))
        split = (state[RANGE] * (CERTAIN - chance)) >> CHANCE_BITS
        if state[LOW] < split < state[LOW] + span:
            return STOP
    return code_bit(coder, chance, bit)


@inline
def code_adaptive(coder: Coder, cells: Cells, context: int, memory: int, bit: int) -> int:
    """Code one bit with the cell `context`, and learn from it."""
    bit = code_or_stop(coder, chance_of(cells, context), bit)
    if bit != STOP:
        learn(cells, context, bit, memory)
    return bit


@inline
def code_plain(coder: Coder, bit: int) -> int:
    """Store one bit as it is, highest first; the coder's position then counts bits."""
    state, buffer = coder
    at, shift = state[POSITION] >> 3, 7 - (state[POSITION] & 7)
    if at >= len(buffer):
        return STOP
    state[POSITION] += 1
    if not is_decoding(coder):
        buffer[at] |= bit << shift
    return (np.int64(buffer[at]) >> shift) & 1
