"""A table-driven coder of whole numbers: rANS (Duda 2013), with counts that adapt.

It takes one step for a number where `range_coder` takes one for each bit, so choose it for speed.
A number is a *token* and perhaps raw bits. Each context counts its tokens, and now and then turns
the counts into a table of intervals. As in `range_coder`, one call serves both directions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import inline, lean_kernel, subroutine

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

# A context's row of the tables: where each token's interval starts, the tokens to go until the
# next table and between the last two, the counts, and the token at some evenly spaced slots.
_COUNTS = TOKENS + 3
_COUNTDOWN, _PERIOD = _COUNTS - 2, _COUNTS - 1
_GUESSES = _COUNTS + TOKENS
_GUESS_SHIFT = PRECISION - 7
ROW = _GUESSES + (TOTAL >> _GUESS_SHIFT)
_ONE_COUNT = 256  # so that a prior can give fractions of a count
_MOST_COUNTS = 1 << 22  # then they are halved
_LONGEST_PERIOD = 1024
_WIDTH_SHIFT = 5
_BITS_BY_WIDTH = PRECISION - np.log2(np.arange(12, TOTAL, 1 << _WIDTH_SHIFT, dtype=np.float32))

# Two states take turns, so that a processor can work on two numbers at once.
_STATE, _NEXT_STATE, _POSITION, _DECODING = range(4)
_LEAST_STATE = 1 << 31
_STATE_WORDS = 4


class TokenCoder(NamedTuple):
    """An encoder or a decoder."""

    registers: NDArray[np.int64]
    words: NDArray[np.uint32]
    """A decoder's stream. An encoder lists its intervals here, since rANS codes them backwards."""
    tables: NDArray[np.int32]


def token_encoder(priors: NDArray[np.float64], steps: int) -> TokenCoder:
    """`priors` has the first counts by context and token. There is room for so many steps."""
    return _coder(priors, np.empty(_STATE_WORDS + steps, np.uint32), decoding=False)


def token_decoder(priors: NDArray[np.float64], stream: bytes) -> TokenCoder:
    if len(stream) % 4 or len(stream) < 4 * _STATE_WORDS:
        raise DamagedFileError("a coded block in it has the wrong length")
    words = np.frombuffer(stream + bytes(4), "<u4").astype(np.uint32)  # reading stops at the last
    decoder = _coder(priors, words, decoding=True)
    decoder.registers[:2] = np.frombuffer(stream, "<i8", 2).clip(0)
    return decoder


def _coder(priors: NDArray[np.float64], words: NDArray[np.uint32], *, decoding: bool) -> TokenCoder:
    registers = np.zeros(16, np.int64)  # long enough that two threads' coders share no cache line
    registers[[_POSITION, _DECODING]] = _STATE_WORDS, decoding
    tables = np.zeros((len(priors), ROW), np.int32)
    tables[:, _COUNTS:_GUESSES] = priors * _ONE_COUNT
    return TokenCoder(registers, words, tables.reshape(-1))


def counts_of(coder: TokenCoder) -> NDArray[np.float64]:
    """By context and token, with the priors."""
    return coder.tables.reshape(-1, ROW)[:, _COUNTS:_GUESSES] / _ONE_COUNT


def finish_stream(encoder: TokenCoder) -> bytes:
    """The bytes of all that was coded. This uses the encoder up."""
    words = encoder.words[: encoder.registers[_POSITION]]
    start, *states = _code_backwards(words)
    return np.array(states, "<i8").tobytes() + words[start:].astype("<u4").tobytes()


def check_end(decoder: TokenCoder) -> None:
    """A sound stream ends in the state that its encoder began with."""
    if decoder.registers[:3].tolist() != [_LEAST_STATE, _LEAST_STATE, len(decoder.words) - 1]:
        raise DamagedFileError("a coded block in it does not end where it should")


@lean_kernel
def _code_backwards(words: NDArray[np.uint32]) -> tuple[int, int, int]:
    """Overwrite the last of the listed intervals with their stream. Its start, and the states."""
    state, other, start = _LEAST_STATE, _LEAST_STATE, len(words)
    for index in range(len(words) - 1, _STATE_WORDS - 1, -1):
        state, other = other, state
        interval = int(np.int64(words[np.uint64(index)]))
        width = (interval & (TOTAL - 1)) + 1
        if state >> (63 - PRECISION) >= width:
            start -= 1
            words[start] = state
            state >>= 32
        quotient = int(np.int64(np.uint64(state) // np.uint64(width)))
        state += quotient * (TOTAL - width) + (interval >> PRECISION)
    return start, state, other


@subroutine
def _tabulate(tables: NDArray[np.int32], row: int) -> None:
    """Share out the slots by the counts. Every token gets one at least."""
    total = 1
    for token in range(TOKENS):
        total += tables[row + _COUNTS + token]
    share = ((TOTAL - TOKENS) << 32) // total
    below = guess = 0
    for token in range(TOKENS):
        count = tables[row + _COUNTS + token]
        tables[row + _COUNTS + token] = count >> (total > _MOST_COUNTS)
        below += count
        end = (below * share >> 32) + token + 1
        tables[row + token + 1] = end
        while guess << _GUESS_SHIFT < end:
            tables[row + _GUESSES + guess] = token
            guess += 1
    tables[row + TOKENS] = TOTAL
    period = tables[row + _PERIOD]
    period += 6 + (period >> 1) if period < _LONGEST_PERIOD else 0
    tables[row + _PERIOD] = tables[row + _COUNTDOWN] = period


@inline
def _code_interval(coder: TokenCoder, start: int, width: int) -> None:
    registers, words, _ = coder
    position = registers[_POSITION]
    if registers[_DECODING]:
        state = registers[_STATE]
        state = width * (state >> PRECISION) + (state & (TOTAL - 1)) - start
        refilled = state << 32 | np.int64(words[np.uint64(position)])
        is_low = state < _LEAST_STATE
        registers[_STATE] = registers[_NEXT_STATE]
        registers[_NEXT_STATE] = refilled if is_low else state
        registers[_POSITION] = position + (is_low & (position < len(words) - 1))
    else:
        words[np.uint64(position)] = start << PRECISION | width - 1
        registers[_POSITION] = position + 1


@subroutine
def code_bits(coder: TokenCoder, count: int, value: int) -> int:
    """Code the low `count` bits of `value` raw."""
    coded = 0
    while count > 0:
        part = PRECISION if count > PRECISION else count
        count -= part
        bits = value >> count & (1 << part) - 1
        if coder.registers[_DECODING]:
            bits = (coder.registers[_STATE] & (TOTAL - 1)) >> PRECISION - part
        _code_interval(coder, bits << PRECISION - part, TOTAL >> part)
        coded = coded << part | bits
    return coded


@inline
def token_of(number: int) -> int:
    token = number if number < DIRECT else DIRECT
    while token >= DIRECT and number - DIRECT + 1 >> token - DIRECT + 1:
        token += 1
    return token


@inline
def ready_row(tables: NDArray[np.int32], context: int) -> int:
    """Where a context's row starts. Its table is made anew if that is due."""
    row = context * ROW
    if tables[np.uint64(row + _COUNTDOWN)] == 0:
        _tabulate(tables, row)
    return row


@inline
def bits_of(tables: NDArray[np.int32], row: int, number: int) -> np.float32:
    """About what a number would cost in the context of this `ready_row`."""
    token = token_of(number)
    width = tables[np.uint64(row + token + 1)] - tables[np.uint64(row + token)]
    raw_bits = token - DIRECT if token > DIRECT else 0
    return _BITS_BY_WIDTH[np.uint64(width >> _WIDTH_SHIFT)] + np.float32(raw_bits)


@inline
def code_number(coder: TokenCoder, context: int, raw_bits: int, number: int) -> int:
    """Write `number`, or read one if decoding, and return it. Its lowest `raw_bits` are raw."""
    registers, _, tables = coder
    row = ready_row(tables, context)
    tables[np.uint64(row + _COUNTDOWN)] -= 1
    if registers[_DECODING]:
        slot = registers[_STATE] & (TOTAL - 1)
        token = np.int64(tables[np.uint64(row + _GUESSES + (slot >> _GUESS_SHIFT))])
        while tables[np.uint64(row + token + 1)] <= slot:
            token += 1
    else:
        token = np.int64(token_of(number >> raw_bits))
    start = tables[np.uint64(row + token)]
    _code_interval(coder, start, tables[np.uint64(row + token + 1)] - start)
    tables[np.uint64(row + _COUNTS + token)] += _ONE_COUNT
    first = token << raw_bits
    if token > DIRECT:
        first = DIRECT - 1 + (1 << token - DIRECT) << raw_bits
        raw_bits += int(token - DIRECT)
    return int(first + code_bits(coder, raw_bits, number - first) if raw_bits else first)


@inline
def is_decoding(coder: TokenCoder) -> bool:
    return bool(coder.registers[_DECODING] != 0)
