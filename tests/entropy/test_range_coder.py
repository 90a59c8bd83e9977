import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fwcode.core.jit import kernel
from fwcode.entropy.adaptive import INTEGER_CELLS, code_signed, new_cells
from fwcode.entropy.range_coder import CERTAIN, code_bit, code_uniform, encode_with, new_decoder


@kernel
def code_bits(coder, chances, bits):
    for index in range(len(bits)):
        bits[index] = code_bit(coder, chances[index], bits[index])


@kernel
def code_numbers(coder, cells, numbers):
    for index in range(0, len(numbers), 2):
        numbers[index] = code_signed(coder, cells, 0, numbers[index])
        numbers[index + 1] = code_uniform(coder, 1000, numbers[index + 1])


@given(st.integers(0, 3000), st.integers(0, 99), st.booleans())
def test_bits_come_back_in_the_length_of_their_information(count, seed, truthful):
    random = np.random.default_rng(seed)
    chances = np.clip(random.beta(0.2, 0.2, count) * CERTAIN, 1, CERTAIN - 1).astype(np.int64)
    bits = (random.random(count) < (chances / CERTAIN if truthful else 0.5)).astype(np.int64)
    data = encode_with(lambda coder: code_bits(coder, chances, bits), capacity=16)
    code_bits(new_decoder(data), chances, decoded := np.zeros_like(bits))
    assert (decoded == bits).all()
    information = -np.log2(np.where(bits, chances, CERTAIN - chances) / CERTAIN).sum()
    assert 8 * len(data) <= 1.001 * information + 16


@given(st.lists(st.tuples(st.integers(2 - 2**32, 2**32 - 2), st.integers(0, 999))))
def test_numbers_come_back(pairs):
    numbers = np.array(pairs, np.int64).ravel()
    data = encode_with(lambda coder: code_numbers(coder, new_cells(INTEGER_CELLS), numbers))
    code_numbers(new_decoder(data), new_cells(INTEGER_CELLS), decoded := np.zeros_like(numbers))
    assert (decoded == numbers).all()
