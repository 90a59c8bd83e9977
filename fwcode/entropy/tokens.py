"""A table-driven coder of whole numbers: rANS (Duda 2013), with counts that adapt.

It takes one step for a number where `range_coder` takes one for each bit, so choose it for speed.
A number is a *token* and perhaps raw bits. Each context counts its tokens, and now and then turns
the counts into a table of intervals.

A loop takes a coder's `Cursor`, passes it from call to call so that it stays in registers, and
puts it back. As in `range_coder`, one call serves both directions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import by_reference, inline, lean_kernel, subroutine

PRECISION = 16
TOTAL = 1 << PRECISION
"""The widths of a context's intervals add up to this."""
DIRECT = 20
"""Numbers below this are their own tokens. Each further token stands for twice as many."""
TOKENS = 48
FIRST_NUMBERS = np.array([*range(DIRECT), *(DIRECT - 1 + 2 ** np.arange(TOKENS - DIRECT + 1))])
"""The least number of each token, and then the least that cannot be coded."""
MOST_STEPS = 3
"""That a number below 2 ** 28 can take: its token, and raw bits in two parts."""
BIT = 256
"""In the units of `cost_of`."""

# A context's row of the tables: the tokens to go until its next table, and between its last two;
# by token, the counts, the intervals and the costs; and the token at some evenly spaced slots.
_COUNTDOWN, _PERIOD, _COUNTS = range(3)
_INTERVALS, _COSTS, _GUESSES = (_COUNTS + part * TOKENS for part in (1, 2, 3))
_GUESS_SHIFT = PRECISION - 7
_ROW = _GUESSES + (TOTAL >> _GUESS_SHIFT) // 4  # a byte for each, to stay in the nearest cache
_ONE_COUNT = 256  # so that a prior can give fractions of a count
_MOST_COUNTS = 1 << 22  # then they are halved
_LONGEST_PERIOD = 1024
_WIDTH_SHIFT = 5
_COST_BY_WIDTH = np.rint(BIT * np.log2(TOTAL / np.arange(12, TOTAL, 1 << _WIDTH_SHIFT))).astype(int)

Cursor = tuple[int, int, int]
"""Two states, which take turns so that two numbers can be worked on at once, and a position.

An encoder has only a position, and -1 for its states.
"""
Words = NDArray[np.uint32]
_LEAST_STATE = 1 << 31
_STATE_WORDS = 4


@by_reference
class TokenCoder(NamedTuple):
    """An encoder or a decoder."""

    cursor: NDArray[np.int64]
    words: Words
    """A decoder's stream. An encoder lists its intervals here, since rANS codes them backwards."""
    tables: Words


def token_encoder(priors: NDArray[np.float64], steps: int) -> TokenCoder:
    """`priors` has the first counts by context and token. There is room for so many steps."""
    return TokenCoder(np.array([-1, -1, 0]), np.empty(steps, np.uint32), _first_tables(priors))


def token_decoder(priors: NDArray[np.float64], stream: bytes) -> TokenCoder:
    if len(stream) % 4 or len(stream) < 4 * _STATE_WORDS:
        raise DamagedFileError("a coded block in it has the wrong length")
    words = np.frombuffer(stream + bytes(4), "<u4").astype(np.uint32)  # reading stops at the last
    cursor = np.append(np.frombuffer(stream, "<i8", 2).clip(0), _STATE_WORDS)
    return TokenCoder(cursor, words, _first_tables(priors))


def _first_tables(priors: NDArray[np.float64]) -> Words:
    tables = np.zeros((len(priors), _ROW), np.uint32)
    tables[:, _COUNTS:_INTERVALS] = priors * _ONE_COUNT
    return tables.reshape(-1)


def counts_of(coder: TokenCoder) -> NDArray[np.float64]:
    """By context and token, with the priors."""
    return coder.tables.reshape(-1, _ROW)[:, _COUNTS:_INTERVALS] / _ONE_COUNT


def finish_stream(encoder: TokenCoder) -> bytes:
    """The bytes of all that was coded. This uses the encoder up."""
    words = encoder.words[: encoder.cursor[2]]
    *states, start = _code_backwards(words)
    return np.array(states, "<i8").tobytes() + words[start:].astype("<u4").tobytes()


def check_end(decoder: TokenCoder) -> None:
    """A sound stream ends in the states that its encoder began with."""
    if decoder.cursor.tolist() != [_LEAST_STATE, _LEAST_STATE, len(decoder.words) - 1]:
        raise DamagedFileError("a coded block in it does not end where it should")


@lean_kernel
def _code_backwards(words: Words) -> Cursor:
    """Overwrite the last of the listed intervals with their stream, and give its start."""
    state, other, start = _LEAST_STATE, _LEAST_STATE, len(words)
    for index in range(len(words) - 1, -1, -1):
        state, other = other, state
        interval = int(np.int64(words[np.uint64(index)]))
        width = (interval & TOTAL - 1) + 1
        is_full = int(np.int64(state >> 63 - PRECISION >= width))
        words[np.uint64(start - 1)] = state  # kept only if it is full, with no branch to mispredict
        start, state = start - is_full, state >> 32 * is_full
        quotient = int(np.int64(np.uint64(state) // np.uint64(width)))
        state += quotient * (TOTAL - width) + (interval >> PRECISION)
    return state, other, start


@lean_kernel
def _tabulate(tables: Words, row: int) -> None:
    """Share out the slots by the counts. Every token gets one at least."""
    total = 1
    for token in range(TOKENS):
        total += int(np.int64(tables[np.uint64(row + _COUNTS + token)]))
    share = (TOTAL - TOKENS << 32) // total
    below = start = guess = packed = 0
    for token in range(TOKENS):
        count = int(np.int64(tables[np.uint64(row + _COUNTS + token)]))
        tables[np.uint64(row + _COUNTS + token)] = count >> (total > _MOST_COUNTS)
        below += count
        end = (below * share >> 32) + token + 1 if token < TOKENS - 1 else TOTAL
        tables[np.uint64(row + _INTERVALS + token)] = start << PRECISION | end - start - 1
        cost = _COST_BY_WIDTH[np.uint64(end - start >> _WIDTH_SHIFT)]
        tables[np.uint64(row + _COSTS + token)] = cost
        while guess << _GUESS_SHIFT < end:
            packed = packed >> 8 | token << 24
            tables[np.uint64(row + _GUESSES + (guess >> 2))] = packed
            guess += 1
        start = end
    period = int(np.int64(tables[np.uint64(row + _PERIOD)]))
    period += 6 + (period >> 1) if period < _LONGEST_PERIOD else 0
    tables[np.uint64(row + _PERIOD)] = tables[np.uint64(row + _COUNTDOWN)] = period


@inline
def take_cursor(coder: TokenCoder) -> Cursor:
    return coder.cursor[0], coder.cursor[1], coder.cursor[2]


@inline
def put_cursor(coder: TokenCoder, cursor: Cursor) -> None:
    coder.cursor[0], coder.cursor[1], coder.cursor[2] = cursor


@inline
def _code_interval(words: Words, cursor: Cursor, interval: int) -> Cursor:
    """An interval has its start in the high half, and its width less one in the low."""
    state, other, position = cursor
    if state < 0:
        words[np.uint64(position)] = interval
        return state, other, position + 1
    offset = (state & TOTAL - 1) - (interval >> PRECISION)
    state = ((interval & TOTAL - 1) + 1) * (state >> PRECISION) + offset
    refilled = state << 32 | int(np.int64(words[np.uint64(position)]))
    is_low = state < _LEAST_STATE
    return other, refilled if is_low else state, position + (is_low & (position < len(words) - 1))


@inline
def code_bits(words: Words, cursor: Cursor, count: int, value: int) -> tuple[Cursor, int]:
    """Code the low `count` bits of `value` raw."""
    coded = 0
    while count > 0:
        spare = 0 if count > PRECISION else PRECISION - count
        count -= PRECISION - spare
        bits = (value >> count if cursor[0] < 0 else cursor[0] >> spare) & (TOTAL >> spare) - 1
        cursor = _code_interval(words, cursor, bits << spare + PRECISION | (1 << spare) - 1)
        coded = coded << PRECISION - spare | bits
    return cursor, coded


@subroutine
def _large_token(number: int) -> int:
    token = DIRECT
    while number - DIRECT + 1 >> token - DIRECT + 1:
        token += 1
    return token


@inline
def ready_row(tables: Words, context: int) -> int:
    """Where a context's row starts. Its table is made anew if that is due."""
    row = context * _ROW
    if tables[np.uint64(row + _COUNTDOWN)] == 0:
        _tabulate(tables, row)
    return row


@inline
def cost_of(tables: Words, row: int, number: int) -> np.float32:
    """About what a number would cost, in the context of this `ready_row`. Any large one alike."""
    return np.float32(
        np.int64(tables[np.uint64(row + _COSTS + (number if number < DIRECT else DIRECT - 1))])
    )


@inline
def code_number(
    words: Words, tables: Words, cursor: Cursor, context: int, raw_bits: int, number: int
) -> tuple[Cursor, int]:
    """Write `number`, or read one if decoding, and return it. Its lowest `raw_bits` are raw."""
    row = ready_row(tables, context)
    tables[np.uint64(row + _COUNTDOWN)] -= 1
    if cursor[0] < 0:
        token = (
            number >> raw_bits if number >> raw_bits < DIRECT else _large_token(number >> raw_bits)
        )
    else:
        guess = (cursor[0] & TOTAL - 1) >> _GUESS_SHIFT
        token = np.int64(tables[np.uint64(row + _GUESSES + (guess >> 2))]) >> 8 * (guess & 3) & 255
    interval = np.int64(tables[np.uint64(row + _INTERVALS + token)])
    while (
        cursor[0] >= 0 and (cursor[0] & TOTAL - 1) - (interval >> PRECISION) > interval & TOTAL - 1
    ):
        token += 1
        interval = np.int64(tables[np.uint64(row + _INTERVALS + token)])
    cursor = _code_interval(words, cursor, interval)
    tables[np.uint64(row + _COUNTS + token)] += _ONE_COUNT
    if raw_bits == 0 and token <= DIRECT:
        return cursor, token
    more_bits = token - DIRECT if token > DIRECT else 0
    first = (DIRECT - 1 + (1 << more_bits) if more_bits else token) << raw_bits
    cursor, rest = code_bits(words, cursor, raw_bits + more_bits, number - first)
    return cursor, first + rest


@inline
def is_decoding(coder: TokenCoder) -> bool:
    return bool(coder.cursor[0] >= 0)
