import itertools

import numpy as np
import pytest

from fwcode.core.jit import kernel
from fwcode.entropy import levels, ranks
from fwcode.entropy.adaptive import new_cells
from fwcode.entropy.levels import LARGEST_SIZE, LEVEL_CELLS, code_level, price_levels, value_of
from fwcode.entropy.range_coder import encode_with, new_decoder
from fwcode.entropy.ranks import code_rank, point_of, price_ranks
from fwcode.entropy.trellis import CODES, cheapest_path, new_trellis, next_state, quantiser_of

WIDE_LEVELS, WIDE_RANKS = [28, 28, 20, 0, 0, 0, 0], [63] * 6 + [40]


@kernel
def price_all(ranked, cells, contexts, values, weights, price, branches):
    for i in range(len(values)):
        if ranked:
            price_ranks(cells, contexts, i, values[i], weights[i], price, branches)
        else:
            price_levels(cells, contexts, i, values[i], weights[i], price, branches)


@kernel
def code_all(ranked, coder, cells, contexts, quantisers, chosen):
    for i in range(len(chosen)):
        if ranked:
            chosen[i] = code_rank(coder, cells, contexts, i, quantisers[i], chosen[i])
        else:
            chosen[i] = code_level(coder, cells, contexts, i, quantisers[i], chosen[i])


@kernel
def follow(trellis, state, path):
    quantisers = np.empty_like(path)
    for i, level in enumerate(path):
        quantisers[i], state = quantiser_of(trellis, state), next_state(trellis, state, level)
    return quantisers


@kernel
def points_of(ranked, contexts, quantisers, path):
    points = np.empty(len(path))
    for i, level in enumerate(path):
        points[i] = (
            point_of(contexts, 0, quantisers[i], level)
            if ranked
            else value_of(quantisers[i], level)
        )
    return points


def quantisers_along(path, states, state=0):
    return follow(new_trellis(states, 0), state, path)


class Quantiser:
    """One pair of quantisers, with the same contexts for every value."""

    def __init__(self, ranked, states=64, context=None):
        self.ranked, self.states = ranked, states
        self.context = context or (WIDE_RANKS if ranked else WIDE_LEVELS)
        self.cells = new_cells(LEVEL_CELLS, (ranks if ranked else levels).first_guess())

    def contexts(self, count):
        return np.tile(self.context, (count, 1))

    def levels(self, values, state=0, price=0.0, weights=1.0):
        count, weights = len(values), np.float32(np.ones(len(values)) * weights)
        branches, chosen = np.zeros((count, 8), np.int64), np.zeros(count, np.int64)
        demands = np.float32(values), weights, np.float32(price)
        price_all(self.ranked, self.cells, self.contexts(count), *demands, branches)
        cheapest_path(new_trellis(self.states, count), branches, state, chosen)
        return chosen

    def points(self, path, state=0):
        quantisers = quantisers_along(path, self.states, state)
        return points_of(self.ranked, self.contexts(1), quantisers, path)

    def bits(self, path):
        """Of real bytes. The cells learn from them."""
        rest = self.cells, self.contexts(len(path)), quantisers_along(path, self.states), path
        return 8 * len(encode_with(lambda coder: code_all(self.ranked, coder, *rest)))


def test_the_64_states_choose_the_quantisers_that_released_files_have():
    path, state, expected = np.random.default_rng(0).integers(-3, 4, 500), 0, []
    for level in path:  # as docs/formats/fw.md has it
        expected.append(state & 1)
        state = (state >> 1) ^ (33 * (state & 1)) ^ (10 * (level & 1))
    assert quantisers_along(path, 64).tolist() == expected


@pytest.mark.parametrize("states", CODES)
def test_the_search_finds_what_trying_every_path_finds(states):
    random, count = np.random.default_rng(states), 13
    trellis, start = new_trellis(states, count), int(random.integers(states))
    prices = random.integers(0, 1301, (count, 4))

    def cost(path):
        labels = 2 * quantisers_along(path, states, start) + path
        return prices[np.arange(count), labels].sum()

    chosen = np.zeros(count, np.int64)
    cheapest_path(trellis, np.hstack([prices, np.tile([0, 1], (count, 2))]), start, chosen)
    assert cost(chosen) == min(map(cost, map(np.array, itertools.product((0, 1), repeat=count))))


def test_a_long_dear_run_survives_the_wrapping_of_its_costs():
    random, count, states = np.random.default_rng(5), 3000, 1024
    prices, trellis = random.choice([0, 1300], (count, 4)), new_trellis(states, count)
    least = np.where(np.arange(states) == 0, 0, 1 << 40)
    for row in prices:
        costs = least[:, None] + row[trellis.labels[:, None] ^ [0, 1]]
        least = costs.reshape(2, states).min(axis=0)
    chosen = np.zeros(count, np.int64)
    cheapest_path(trellis, np.hstack([prices, np.tile([0, 1], (count, 2))]), 0, chosen)
    labels = 2 * quantisers_along(chosen, states) + chosen
    assert prices[np.arange(count), labels].sum() == least.min() > 1 << 16


@pytest.mark.parametrize("ranked", [False, True])
def test_the_granular_gain_grows_with_the_states_towards_its_bound(ranked):
    values, gains = np.random.default_rng(0).uniform(50, 90, 20_000), []
    for states in sorted(CODES):
        quantiser = Quantiser(ranked, states)
        error = np.mean((quantiser.points(quantiser.levels(values)) - values) ** 2)
        gains.append(10 * np.log10(1 / 12 / error))
    assert gains == sorted(gains)
    assert 1.2 < gains[0] < gains[-1] < 1.53  # the last is the bound for any quantiser


def test_ranks_come_nearer_than_levels_to_the_bound_at_a_low_rate():
    deviation, price = 0.4, 0.075
    values, noise = np.random.default_rng(0).normal(0, deviation, 30_000), price / (2 * np.log(2))
    bound, gaps = noise / price + np.log2(values.std() / np.sqrt(noise)), []
    for quantiser in Quantiser(False), Quantiser(True, context=[30, 26, 24] * 2 + [12]):
        for _ in range(6):
            bits = quantiser.bits(path := quantiser.levels(values, price=price))
        error = np.mean((quantiser.points(path) - values) ** 2)
        gaps.append(error / price + bits / len(values) - bound)
    assert 0 < gaps[1] < 0.8 * gaps[0]


@pytest.mark.parametrize("ranked", [False, True])
def test_a_price_on_bits_buys_zeros(ranked):
    values = np.random.default_rng(1).laplace(0, 0.4, 2000)
    quantiser = Quantiser(ranked, context=[30] * 7 if ranked else None)
    free, priced = quantiser.levels(values), quantiser.levels(values, price=0.1)
    assert np.count_nonzero(priced) < np.count_nonzero(free)


@pytest.mark.parametrize("ranked", [False, True])
def test_a_heavier_weight_buys_a_smaller_error(ranked):
    values, weights = np.random.default_rng(3).uniform(5, 9, 4000), np.tile([0.3, 3], 2000)
    quantiser = Quantiser(ranked)
    errors = (quantiser.points(quantiser.levels(values, weights=weights)) - values) ** 2
    assert errors[1::2].mean() < 0.5 * errors[::2].mean()


@pytest.mark.parametrize("ranked", [False, True])
def test_levels_of_any_size_come_back_under_any_context(ranked):
    random, count = np.random.default_rng(2), 5000
    contexts = random.integers(0, [64] * 6 + [LARGEST_SIZE + 1], (count, 7))
    if not ranked:
        contexts[:, 2], contexts[:, 3] = contexts[:, 6], random.integers(-15, 16, count)
    path = np.int64(random.normal(size=count) * 2.0 ** random.integers(-2, 26, count))
    rest, back = (contexts, random.integers(0, 2, count)), np.zeros_like(path)
    data = encode_with(lambda coder: code_all(ranked, coder, new_cells(LEVEL_CELLS), *rest, path))
    code_all(ranked, new_decoder(data), new_cells(LEVEL_CELLS), *rest, back)
    np.testing.assert_array_equal(back, path)
