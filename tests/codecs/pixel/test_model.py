"""The kernels against slow, obvious versions, and the stream's checks."""

import numpy as np
import pytest
from scipy import stats

import fwcode
from fwcode.codecs.pixel.encoder.kinds import find_repeats
from fwcode.codecs.pixel.encoder.streams import Errors, StreamEncoder
from fwcode.codecs.pixel.model import density, mixer
from fwcode.codecs.pixel.model.canvas import ABSENT, DRAWN, PHOTOGRAPHIC
from fwcode.codecs.pixel.model.examples import kept, new_examples
from fwcode.codecs.pixel.model.scan import code_tile
from fwcode.codecs.pixel.model.source import exact_source
from fwcode.codecs.pixel.model.surroundings import INPUTS, UNIT
from fwcode.codecs.pixel.model.tile import PixelQuantiser, new_tile, shipped_weights
from fwcode.codecs.pixel.stream import PixelStream, StreamTiling
from fwcode.core.binary import varint
from fwcode.entropy.range_coder import finish, new_encoder


def coded_by_collage(image, highest):
    """The tile, its bytes, and what its density network saw."""
    seen = new_examples(density.EXAMPLE_WIDTH, image.size), new_examples(mixer.EXAMPLE_WIDTH)
    tile = new_tile(image.shape, PixelQuantiser((highest,)), shipped_weights(True), seen)
    tile.kinds[:], coder = PHOTOGRAPHIC, new_encoder(4 * image.size)
    code_tile(coder, tile, exact_source(image.astype(np.int64)))
    return tile, finish(coder), kept(seen[0])


def test_the_collage_finds_a_linear_rule_and_reaches_its_entropy():
    noise = np.random.default_rng(0).normal(0, 20, (130, 140))
    field = np.zeros_like(noise)
    for row in range(2, 130):
        field[row] = 0.6 * np.roll(field[row - 1], -2) + 0.4 * field[row - 2] + noise[row]
    tile, data, _ = coded_by_collage(np.rint(field[2:, :128] + 2000), 4095)
    # Taps skip north: west, north-west, north-east, two west, two north, then knight's moves.
    steady = tile.collage.steady.reshape(-1, 24).mean(axis=0)
    assert steady[[4, 6]] == pytest.approx([0.4, 0.6], abs=0.06)
    entropy = stats.norm(0, 20).entropy() / np.log(2)
    assert entropy < 8 * len(data) / 128**2 < entropy + 0.2


def test_the_bytes_are_those_of_a_mixture_of_student_distributions(camera):
    """The same network in floating point, with SciPy's distribution and no learning."""
    _, data, seen = coded_by_collage(camera[200:216, 200:264], 255)
    first, first_biases, second, second_biases, last = (
        array[PHOTOGRAPHIC] for array in shipped_weights(True).density
    )
    units = seen[:, :INPUTS].astype(float)
    for weights, biases in ((first, first_biases), (second, second_biases)):
        matrix = weights.reshape(-1, units.shape[1] // 2, 32, 2).transpose(0, 2, 1, 3)
        sums = units @ matrix.reshape(len(biases), -1).T + biases / UNIT
        units = np.maximum(sums / 2**density.WEIGHT_BITS, 0)
    outputs = np.c_[units, np.ones(len(units))] @ last.reshape(-1, density.OUTPUTS)
    shares, centres, sharpness = np.hsplit(outputs, 3)
    shares = np.exp(2 * np.arcsinh(shares))
    parts = stats.t(4, centres, np.exp(-np.arcsinh(sharpness)) / 2)
    masses = shares * (parts.cdf(seen[:, [INPUTS + 1]]) - parts.cdf(seen[:, [INPUTS]]))
    bits = -np.log2(masses.sum(axis=1) / shares.sum(axis=1)).sum()
    assert 8 * len(data) == pytest.approx(bits, rel=0.02)


def test_twins_are_the_pixels_with_equal_squares():
    colours = np.random.default_rng(0).integers(0, 2, (200, 300)) * (2**59 + 1)
    squares = np.lib.stride_tricks.sliding_window_view(np.pad(colours, 1, "edge"), (3, 3))
    _, firsts, which, counts = np.unique(
        squares.reshape(-1, 9), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    found = find_repeats(colours)
    right = (found.firsts.ravel() == firsts[which]) & (found.counts.ravel() == counts[which])
    assert right.mean() > 0.97  # two squares may share a slot of the table


@pytest.mark.parametrize("seed", range(6))
def test_a_decoder_sees_what_the_encoder_saw_with_any_kinds_of_block(illustrated, seed):
    chance = np.random.default_rng(seed)
    numbers = illustrated[30:91, 140:235, : seed % 3 + 1]
    highest = (255,) * numbers.shape[2]
    kinds = chance.choice(np.uint8([DRAWN, DRAWN, PHOTOGRAPHIC, ABSENT]), (8, 12))
    encoder = StreamEncoder(numbers, highest, kinds, copies=seed % 2 == 0)
    encoded = encoder.encode(Errors.priced(highest, chance.uniform(2, 90), chance.uniform(0, 0.1)))
    decoded = PixelStream.read(encoded.stream.to_bytes(), 61, 95, highest).decode()
    np.testing.assert_array_equal(decoded.numbers, encoded.numbers)
    np.testing.assert_array_equal(decoded.kinds, kinds)


def test_every_tiling_that_the_encoder_chooses_is_valid():
    chance = np.random.default_rng(0)
    for height, width in np.int64(np.exp(chance.uniform(0, 17, (400, 2)))).tolist():
        if height * width <= 250e6:
            numbers = np.broadcast_to(np.uint8(0), (height, width, 1))
            for kind in (DRAWN, PHOTOGRAPHIC):
                assert StreamEncoder(numbers, (1,), np.uint8([[kind]]), True).tiling.is_valid


def test_tiles_cover_the_image_once():
    covered = np.zeros((1001, 333), int)
    for window in StreamTiling(1001, 333, 5, 3).windows():
        covered[window] += 1
    assert (covered == 1).all()


@pytest.mark.parametrize(
    ("fields", "side", "message"),
    [
        (b"\x41\x01\x01", 64, "upgrade fwcode"),
        (b"\x05\x04\x01\x01", 64, "quantiser"),
        (b"\x09\x03\x01\x01", 64, "quantiser"),
        (b"\x05" + varint(513) + b"\x01\x01", 64, "quantiser"),
        (b"\x01\x00\x01", 64, "tiles"),
        (b"\x01\x02\x02", 64, "tiles"),
        (b"\x01\x01\x01", 4000, "tiles"),
    ],
)
def test_fields_outside_the_limits_are_refused(fields, side, message):
    with pytest.raises(fwcode.FwcodeError, match=message):
        PixelStream.read(fields, side, side, (255,))
