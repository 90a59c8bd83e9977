import numpy as np
import pytest
from numba import njit

from fwcode.entropy import prefix
from fwcode.entropy.logistic import WEIGHT_BITS, code_logistic
from fwcode.entropy.prefix import STOP, code_or_stop
from fwcode.entropy.range_coder import CERTAIN, new_decoder


@njit
def code_until_stop(coder, chances, bits):
    out = np.zeros(len(bits), np.int64)
    for i in range(len(bits)):
        out[i] = code_or_stop(coder, chances[i], bits[i])
        if out[i] == STOP:
            return out[:i]
    return out


@njit
def code_with_logistic(coder, weights, inputs, bits):
    out = np.zeros_like(bits)
    for i in range(len(bits)):
        out[i] = code_logistic(coder, weights, inputs[i], 30, bits[i])
    return out


@pytest.mark.parametrize("seed", range(4))
def test_a_prefix_gives_just_the_bits_that_every_ending_agrees_on(seed):
    rng = np.random.default_rng(seed)
    chances = np.clip(rng.beta(0.3, 0.3, 1500) * CERTAIN, 4, CERTAIN - 4).astype(np.int64)
    bits = (rng.random(len(chances)) * CERTAIN < chances).astype(np.int64)
    encoder = prefix.new_prefix_encoder(1000)
    code_until_stop(encoder, chances, bits)
    data = prefix.written(encoder, ended=True)
    cost = np.cumsum(-np.log2(np.where(bits, chances, CERTAIN - chances) / CERTAIN))

    def decode(stream):
        return code_until_stop(new_decoder(stream), chances, 0 * bits)

    assert np.array_equal(decode(data), bits)
    wasted = []
    for size in range(len(data) - 4):
        got = decode(data[:size])
        assert np.array_equal(got, bits[: len(got)])
        lowest, highest = (decode(data[:size] + ending * 8) for ending in (b"\0", b"\xff"))
        assert lowest[len(got)] != highest[len(got)]
        wasted.append(8 * size - cost[len(got) - 1] if len(got) else 8 * size)
    assert np.mean(wasted) < 4


def test_the_logistic_model_learns_the_true_weights():
    rng = np.random.default_rng(0)
    inputs, true = rng.integers(-4, 5, (30_000, 3)), np.array([0.5, -0.25, 0.0])
    bits = (rng.random(len(inputs)) < 1 / (1 + np.exp(-inputs @ true))).astype(np.int64)
    encoder, weights = prefix.new_prefix_encoder(10_000), np.zeros(3, np.int64)
    code_with_logistic(encoder, weights, inputs, bits)
    assert weights / 2**WEIGHT_BITS == pytest.approx(true, abs=0.05)
    decoder = new_decoder(prefix.written(encoder, ended=True))
    assert np.array_equal(code_with_logistic(decoder, 0 * weights, inputs, 0 * bits), bits)
