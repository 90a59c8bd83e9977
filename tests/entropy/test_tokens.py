"""The token coder, against a plain reader written from its specification."""

import numpy as np
import pytest

from fwcode.core.errors import DamagedFileError
from fwcode.core.jit import lean_kernel
from fwcode.entropy import tokens
from fwcode.entropy.tokens import code_number, put_cursor, take_cursor

PRIORS = 8 * 0.6 ** np.arange(tokens.TOKENS) * np.ones((3, 1))


@lean_kernel
def code_all(coder, contexts, raw_bits, numbers):
    cursor = take_cursor(coder)
    for at in range(len(numbers)):
        cursor, numbers[at] = code_number(
            coder.words, coder.tables, cursor, contexts[at], raw_bits[at], numbers[at]
        )
    put_cursor(coder, cursor)


def encoded(contexts, raw_bits, numbers):
    encoder = tokens.token_encoder(PRIORS, tokens.MOST_STEPS * len(numbers))
    code_all(encoder, contexts, raw_bits, numbers.copy())
    return tokens.finish_stream(encoder)


def plainly_decoded(stream, contexts, raw_bits):
    states, words = (
        np.frombuffer(stream[:16], "<i8").tolist(),
        iter(np.frombuffer(stream[16:], "<u4").tolist()),
    )
    counts = (256 * PRIORS).astype(int).tolist()
    periods, left, tables = [0] * 3, [0] * 3, [None] * 3

    def read(starts):
        slot = states[0] & 65535
        index = int(np.searchsorted(starts, slot, "right")) - 1
        start, end = int(starts[index]), int(starts[index + 1])
        state = (end - start) * (states[0] >> 16) + slot - start
        states[:] = states[1], state << 32 | next(words) if state < 2**31 else state
        return index

    for context, raw in zip(contexts.tolist(), raw_bits.tolist(), strict=True):
        if not left[context]:
            total = 1 + sum(counts[context])
            share, below = (65488 << 32) // total, np.cumsum(counts[context]).tolist()
            tables[context] = [0, *((below[t] * share >> 32) + t + 1 for t in range(47)), 65536]
            counts[context] = [count >> (total > 2**22) for count in counts[context]]
            periods[context] += (6 + periods[context] // 2) * (periods[context] < 1024)
            left[context] = periods[context]
        token = read(tables[context])
        left[context] -= 1
        counts[context][token] += 256
        first, bits = (token, raw) if token < 20 else (19 + 2 ** (token - 20), raw + token - 20)
        rest = 0
        while bits:
            part = min(bits, 16)
            rest, bits = rest << part | read(range(0, 65537, 1 << 16 - part)), bits - part
        yield (first << raw) + rest
    assert states == [2**31] * 2 and next(words, None) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_reader_and_the_kernel_both_get_the_numbers_back(seed):
    rng = np.random.default_rng(seed)
    contexts = rng.choice(3, 20_000 if seed == 0 else 500, p=[0.95, 0.04, 0.01])
    numbers = rng.geometric(0.3, len(contexts)) - 1
    numbers[contexts == 2] = 2 ** rng.uniform(0, 28, np.count_nonzero(contexts == 2))
    raw_bits = np.where(contexts == 1, rng.integers(0, 4, len(contexts)), 0)
    stream = encoded(contexts, raw_bits, numbers)
    assert list(plainly_decoded(stream, contexts, raw_bits)) == numbers.tolist()

    decoder, decoded = tokens.token_decoder(PRIORS, stream), np.zeros_like(numbers)
    code_all(decoder, contexts, raw_bits, decoded)
    tokens.check_end(decoder)
    assert np.array_equal(decoded, numbers)


def test_it_comes_within_a_percent_of_the_entropy():
    chances = np.array([0.05, 0.7, 0.05, 0.2])  # not at all the prior
    numbers = np.random.default_rng(0).choice(4, 100_000, p=chances)
    zeros = np.zeros_like(numbers)
    ideal = -np.log2(chances)[numbers].sum() / 8
    assert len(encoded(zeros, zeros, numbers)) == pytest.approx(ideal, rel=0.01)


def test_a_stream_that_is_cut_or_changed_is_found_out():
    numbers = np.random.default_rng(1).integers(0, 30, 300)
    zeros = np.zeros_like(numbers)
    stream = encoded(zeros, zeros, numbers)
    for damaged in (stream[:-4], stream[:-1], stream + bytes(4), bytes(16) + stream[16:]):
        with pytest.raises(DamagedFileError):
            decoder = tokens.token_decoder(PRIORS, damaged)
            code_all(decoder, zeros, zeros, zeros.copy())
            tokens.check_end(decoder)
