"""A binary range coder for Numba kernels, in integer arithmetic.

One function serves both directions: `code_bit(coder, chance, bit)` writes `bit` when encoding,
ignores it when decoding, and returns the bit either way. So an encoder and its decoder can be a
single kernel. A decoder reads zeros past the end of its data and never leaves its buffer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.core.jit import inline

CHANCE_BITS = 16
CERTAIN = 1 << CHANCE_BITS
"""A chance is the probability of a 1 times this, from 1 to `CERTAIN - 1`."""
EVEN = CERTAIN // 2

# Slots of the state. LOW is the interval's start, or in a decoder the code's offset from it.
LOW, RANGE, POSITION, DECODING = range(4)
_WINDOW = 1 << 32
_NARROW = 1 << 24


class Coder(NamedTuple):
    """An encoder or a decoder."""

    state: NDArray[np.int64]  # LOW, RANGE, POSITION and DECODING
    buffer: NDArray[np.uint8]  # the bytes of the stream


def new_encoder(capacity: int) -> Coder:
    """An encoder that stores `capacity` bytes and only counts any more."""
    return Coder(_state(0, 0, decoding=False), np.zeros(capacity, np.uint8))


def new_decoder(data: bytes) -> Coder:
    """A decoder at the start of `data`."""
    code = int.from_bytes(data[:4].ljust(4, b"\0"), "big")
    state = _state(min(code, _WINDOW - 2), 4, decoding=True)
    return Coder(state, np.frombuffer(data, np.uint8).copy())


def _state(low: int, position: int, *, decoding: bool) -> NDArray[np.int64]:
    state = np.zeros(16, np.int64)  # long enough that two threads' coders share no cache line
    state[:4] = low, _WINDOW - 1, position, decoding
    return state


def overflowed(coder: Coder) -> bool:
    """Whether an encoder has made more bytes than it could store."""
    return bool(coder.state[POSITION] > len(coder.buffer))


def finish(coder: Coder) -> bytes:
    """The shortest bytes that decode to what was coded. The encoder is left unchanged."""
    assert not overflowed(coder)
    low, width, length = (int(value) for value in coder.state[:3])
    endings = (_rounded_up(low, shift) for shift in (32, 24, 16, 8, 0))
    ending = next(value for value in endings if value < low + width)
    code = (int.from_bytes(coder.buffer[:length].tobytes(), "big") << 32) + ending
    return code.to_bytes(length + 4, "big").rstrip(b"\0")


def _rounded_up(value: int, zero_bits: int) -> int:
    return -(-value >> zero_bits) << zero_bits


def encode_with(write: Callable[[Coder], object], capacity: int = 1 << 16) -> bytes:
    """Run `write` on a new encoder, and once more on a larger one if that was too small."""
    coder = new_encoder(capacity)
    write(coder)
    if overflowed(coder):
        return encode_with(write, int(coder.state[POSITION]))
    return finish(coder)


@inline
def is_decoding(coder: Coder) -> bool:
    """Whether the coder reads, rather than writes."""
    return bool(coder.state[DECODING] != 0)


@inline
def code_bit(coder: Coder, chance: int, bit: int) -> int:
    """Code one bit that is 1 with probability `chance / CERTAIN`."""
    state, buffer = coder
    low, width = state[LOW], state[RANGE]
    split = (width * (CERTAIN - chance)) >> CHANCE_BITS
    decoding = state[DECODING] != 0
    one = np.int64(low >= split) if decoding else np.int64(bit != 0)
    low += (-split if decoding else split) & -one  # if one, and with no branch to mispredict
    width = width - split if one else split
    while width < _NARROW:
        position = state[POSITION]
        inside = position < len(buffer)
        if decoding:
            low = (low << 8) | (np.int64(buffer[position]) if inside else 0)
        else:
            if inside:
                buffer[position] = (low >> 24) & 0xFF
                carry, at = low >> 32, position - 1
                while carry and at >= 0:
                    carry += buffer[at]
                    buffer[at] = carry & 0xFF
                    carry, at = carry >> 8, at - 1
            low = (low & (_NARROW - 1)) << 8
        state[POSITION] = position + 1
        width <<= 8
    state[LOW], state[RANGE] = low, width
    return one  # type: ignore[return-value]


@inline
def code_raw(coder: Coder, count: int, value: int) -> int:
    """Code the low `count` bits of `value`, at one bit each."""
    out = 0
    for shift in range(count - 1, -1, -1):
        out = (out << 1) | code_bit(coder, EVEN, (value >> shift) & 1)
    return out


@inline
def code_uniform(coder: Coder, choices: int, value: int) -> int:
    """Code one of `choices` equally likely values. A decoder's result is always in range."""
    start = 0
    while choices > 1:
        upper = choices // 2
        lower = choices - upper
        if code_bit(coder, upper * CERTAIN // choices, value >= start + lower):
            start, choices = start + lower, upper
        else:
            choices = lower
    return start
