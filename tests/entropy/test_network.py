from itertools import pairwise

import numpy as np
import pytest

from fwcode.entropy.network import ONE, WIDEST, evaluate, new_work, pack_network, quantise_layer


@pytest.mark.parametrize(
    ("widths", "count"), [((8, 16, 3), 1), ((120, 144, 48, 5), 32), ((24, 5), 7)]
)
def test_the_network_is_exact_and_near_its_floating_point_original(widths, count):
    random = np.random.default_rng(count)
    floats = [
        (random.normal(size=(o, i)) / i**0.5, random.normal(size=o)) for i, o in pairwise(widths)
    ]
    layers = [quantise_layer(*layer) for layer in floats]
    whole = random.integers(-600, 600, (count, widths[0]))
    work = new_work()
    work.reshape(-1, WIDEST)[:count, : widths[0]] = whole
    start = evaluate(pack_network(layers), work, count)
    outputs = work[start:].reshape(-1, WIDEST)[:count, : widths[-1]]

    real = whole / ONE
    for index, (weights, biases, shift) in enumerate(layers):
        if index:
            whole, real = np.maximum(whole, 0), np.maximum(real, 0)
        whole = whole @ weights.T.astype(int) + biases >> shift
        real = real @ floats[index][0].T + floats[index][1]
    np.testing.assert_array_equal(outputs, whole)
    np.testing.assert_allclose(outputs / ONE, real, atol=0.03)
