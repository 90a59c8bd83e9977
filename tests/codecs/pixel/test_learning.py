"""Pixel model 1, which `effort=high` takes for exact photographs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fwcode
from fwcode.codecs.pixel.learning import network
from fwcode.codecs.pixel.learning.learner import new_learner, shipped_networks
from fwcode.codecs.pixel.learning.scan import code_tile_learning
from fwcode.codecs.pixel.model.canvas import PHOTOGRAPHIC
from fwcode.codecs.pixel.model.source import exact_source
from fwcode.codecs.pixel.model.tile import PixelQuantiser, new_tile, shipped_weights
from fwcode.codecs.pixel.stream import PixelStream
from fwcode.entropy.range_coder import new_encoder


def encode(image):
    return fwcode.encode(image, lossless=True, effort="high")


def images(coffee):
    random, part = np.random.default_rng(0), coffee[200:241, 260:331]
    yield from (part, part[..., 0], part[..., :2], part[:1], part[:, :1], part[:1, :1])
    yield np.dstack([part, part[::-1, :, 0]])
    yield np.dstack([part[..., :2], np.full(part.shape[:2], 7, np.uint8)])
    yield np.uint16(part * 250.0 + random.integers(0, 250, part.shape))
    yield np.float32(part[..., 1] / 7 + random.random(part.shape[:2]))
    yield random.choice(np.uint16([0, 1, 40_000, 65_535]), (40, 70)) + part[:40, :70, 0] % 2
    yield random.integers(0, 256, (30, 130, 3), np.uint8)


def test_every_kind_of_image_comes_back_exactly(coffee):
    for image in images(coffee):
        assert fwcode.decode(encode(image)).tobytes() == image.tobytes()


def test_a_photograph_is_smaller_than_by_default(coffee):
    image = coffee[150:310, 200:400]
    data, plain = encode(image), fwcode.encode(image, lossless=True)
    assert fwcode.info(data)["learns"] and "learns" not in fwcode.info(plain)
    assert len(data) < 0.99 * len(plain)


def test_a_drawing_and_a_bound_keep_to_model_0(coffee):
    drawing = np.tile(np.uint8(255 * np.tri(9, 11)), (6, 6))
    assert encode(drawing) == fwcode.encode(drawing, lossless=True)
    assert "learns" not in fwcode.info(fwcode.encode(coffee[:40, :40], max_error=2, effort="high"))


def test_a_stream_that_learns_has_no_step():
    with pytest.raises(fwcode.FwcodeError, match="quantiser is not valid"):
        PixelStream.read(bytes([1 << 5 | 1 << 2, 3, 1, 1]), 8, 8, (255,))


def forward(weights, inputs):
    """The units of each layer, and the matrices, in double precision."""
    sizes = network.WIDTHS[:-1] * network.WIDTHS[1:]
    parts = np.split(np.float64(weights), np.cumsum(sizes)[:-1])
    matrices = [part.reshape(rows, -1) for part, rows in zip(parts, network.WIDTHS, strict=False)]
    layers = [np.float64(inputs)]
    for matrix in matrices:
        layers[-1] = np.append(np.maximum(layers[-1], 0 if layers[1:] else -np.inf)[:-1], 1)
        layers.append(layers[-1] @ matrix)
    return layers, matrices


def test_the_network_and_its_first_step_are_those_of_the_textbook():
    random, weights = np.random.default_rng(1), shipped_networks()[:1]
    learning, gradient = network.new_learning(weights), 0
    for _ in range(network.BATCH):
        first = network.next_sample.py_func(learning, 0)
        inputs, slope = random.normal(size=network.WIDTHS[0]), random.normal(size=32)
        learning.units[0, first : first + len(inputs)] = inputs
        network.evaluate(learning, 0)
        layers, matrices = forward(weights[0], inputs)
        outputs = np.s_[0, first + network.FIRST_OUTPUT : first + network.UNITS]
        assert_allclose(learning.units[outputs], layers[-1], rtol=1e-3, atol=1e-3)
        learning.slopes[outputs], parts = slope, []
        network.learn(learning, 0)
        for units, matrix in zip(layers[-2::-1], matrices[::-1], strict=True):
            parts.insert(0, np.outer(units, slope).ravel())
            slope = np.append((matrix @ slope * (units > 0))[:-1], 0)
        gradient += np.concatenate(parts)
    clear = np.abs(gradient) > 0.05
    assert clear.mean() > 0.2
    assert_array_equal(np.sign(learning.weights - weights)[0, clear], np.sign(gradient[clear]))
    assert_allclose(learning.powers[0, clear], gradient[clear] ** 2, rtol=0.05, atol=0.02)


def test_the_wide_collage_finds_a_distant_tap():
    """Each sample is its neighbour three up and one across, plus noise."""
    random = np.random.default_rng(2)
    image = random.integers(0, 30_000, (90, 64))
    for row in range(3, len(image)):
        image[row] = np.roll(image[row - 3], -1) + random.integers(0, 40, 64)
    tile = new_tile(image.shape, PixelQuantiser((65_535,)), shipped_weights(True))
    tile.kinds[:], learner = PHOTOGRAPHIC, new_learner(tile.canvas, shipped_networks())
    code_tile_learning(new_encoder(0), tile, exact_source(image), learner)
    weights = learner.collage.weights[0, 0]
    taps = learner.collage.taps[: len(weights)]  # of row 0, where a repeated tap has one offset
    sums = {tap: weights[taps == tap].sum() for tap in set(taps.tolist())}
    expected = (-3 % 8) * tile.canvas.stride + 8 + 1
    assert sums.pop(expected) == pytest.approx(1, abs=0.05)
