import itertools

import numpy as np
import pytest

from fwcode.core.jit import kernel
from fwcode.entropy.adaptive import new_cells
from fwcode.entropy.levels import LARGEST_SIZE, LEVEL_CELLS, code_level, first_guess
from fwcode.entropy.range_coder import encode_with, new_decoder
from fwcode.entropy.trellis import new_trellis, next_state, quantise, value_of


def dequantise(levels, state=0):
    values = []
    for level in levels:
        values.append(value_of.py_func(state, level))
        state = next_state.py_func(state, level)
    return np.array(values)


def best_levels(values, state=0, price=0.0, weights=1.0):
    contexts = np.tile([28, 28, 20, 0], (len(values), 1))
    levels, cells = np.zeros(len(values), np.int64), new_cells(LEVEL_CELLS, first_guess())
    demands = np.float32(np.column_stack([values, np.broadcast_to(weights, len(values))]))
    trellis = new_trellis(len(values))
    quantise(demands, contexts, cells, state, np.float32(price), trellis, levels)
    return levels


@pytest.mark.parametrize("state", [0, 1, 22, 63])
def test_the_search_finds_what_trying_every_path_finds(state):
    values = np.random.default_rng(state).uniform(1.2, 9, 7) * [1, -1, 1, 1, -1, -1, 1]
    nearby = [
        range(int(np.floor(value)) - (value < 0), int(np.floor(value)) + 3 - (value < 0))
        for value in values
    ]
    least = min(
        np.sum((dequantise(path, state) - values) ** 2) for path in itertools.product(*nearby)
    )
    found = dequantise(best_levels(values, state), state)
    assert np.sum((found - values) ** 2) == pytest.approx(least, abs=1e-5)


def test_the_granular_gain_is_that_of_the_64_state_code():
    values = np.random.default_rng(0).uniform(50, 90, 20_000)
    error = np.mean((dequantise(best_levels(values)) - values) ** 2)
    assert 1.2 < 10 * np.log10(1 / 12 / error) < 1.53  # the last is the bound for any quantiser


def test_a_price_on_bits_buys_zeros():
    values = np.random.default_rng(1).laplace(0, 0.4, 2000)
    assert np.count_nonzero(best_levels(values, price=0.1)) < np.count_nonzero(best_levels(values))


def test_a_heavier_weight_buys_a_smaller_error():
    values, weights = np.random.default_rng(3).uniform(5, 9, 4000), np.tile([0.3, 3], 2000)
    errors = (dequantise(best_levels(values, weights=weights)) - values) ** 2
    assert errors[1::2].mean() < 0.5 * errors[::2].mean()


@kernel
def code_levels(coder, cells, contexts, levels):
    for index in range(len(levels)):
        levels[index] = code_level(coder, cells, contexts, index, index & 1, levels[index])


def test_levels_of_any_size_come_back_under_any_context():
    random = np.random.default_rng(2)
    contexts = random.integers([0, 0, 0, -15], [64, 64, LARGEST_SIZE + 1, 16], (5000, 4))
    levels = np.int64(random.normal(size=5000) * 2.0 ** random.integers(-2, 26, 5000))
    data = encode_with(lambda coder: code_levels(coder, new_cells(LEVEL_CELLS), contexts, levels))
    code_levels(new_decoder(data), new_cells(LEVEL_CELLS), contexts, back := np.zeros_like(levels))
    np.testing.assert_array_equal(back, levels)
