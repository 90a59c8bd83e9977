import contextlib

import numpy as np
import pytest

import fwcode
from fwcode.codecs.moments.pruning import CandidateTiles
from fwcode.codecs.moments.systems import DENOMINATORS, WholeSystem
from fwcode.codecs.moments.tiles import PEDESTAL
from fwcode.core import container
from fwcode.ifs.measures import EXAMPLES, invariant_measure, to_grey


def drawn(name, size):
    return to_grey(invariant_measure(EXAMPLES[name], size), bits=8)


def test_a_fractal_takes_tens_of_bytes_and_zooms_to_new_detail():
    data = fwcode.encode(drawn("sierpinski", 128), "moments")
    assert len(data) < 40 and fwcode.info(data)["scaling"] == (0.5, 0.5)
    np.testing.assert_array_equal(fwcode.decode(data), drawn("sierpinski", 128))
    np.testing.assert_array_equal(fwcode.decode(data, zoom=4), drawn("sierpinski", 512))


def test_a_negative_in_colour():
    picture = 255 - drawn("snowflake", 81)[..., None] // np.array([1, 2, 4], np.uint8)
    data = fwcode.encode(picture, "moments")
    assert len(data) < 120 and fwcode.psnr(picture, fwcode.decode(data)) > 50


def test_each_block_gets_its_own_system():
    one = drawn("sierpinski", 64)
    mosaic = np.block([[one, one[::-1]], [one.T, 0 * one]])
    data = fwcode.encode(mosaic, "moments", bpp=0.05)
    assert fwcode.info(data)["systems"] == 3
    np.testing.assert_array_equal(fwcode.decode(data), mosaic)


def test_order_and_blocks_are_obeyed(camera):
    data = fwcode.encode(camera[::8, ::8], "moments:order=3x2:blocks=2")
    facts = fwcode.info(data)
    assert facts["systems"] == 4 and 16 < facts["maps"] <= 24


def test_rate_and_quality_targets(camera):
    picture, qualities = camera[100:187, 200:295], []
    for bpp in (0.15, 0.5, 2.0):
        data = fwcode.encode(picture, "moments", bpp=bpp)
        assert 0.98 * bpp <= 8 * len(data) / picture.size <= bpp
        qualities.append(fwcode.psnr(picture, fwcode.decode(data)))
    assert qualities == sorted(qualities) and qualities[-1] > 36
    data = fwcode.encode(picture, "moments", psnr=45)
    assert 45 <= fwcode.psnr(picture, fwcode.decode(data)) < 45.3
    with pytest.raises(fwcode.FwcodeError, match="smallest possible"):
        fwcode.encode(picture, "moments", bpp=0.001)


@pytest.mark.parametrize("zoom", [2, 3])
def test_zoom_keeps_each_pixels_mass(camera, zoom):
    data = fwcode.encode(camera[::16, ::16] // 4 + 96, "moments", psnr=38)
    large = fwcode.decode(data, zoom=zoom).reshape(32, zoom, 32, zoom).mean(axis=(1, 3))
    assert np.abs(large - fwcode.decode(data)).max() <= 1


@pytest.mark.parametrize("value", [0, 77, 255])
@pytest.mark.parametrize("target", [{}, {"bpp": 1.0}, {"psnr": 40.0}])
def test_flat_pictures(value, target):
    picture = np.full((50, 61), value, np.uint8)
    data = fwcode.encode(picture, "moments", **target)
    assert len(data) < 25 and np.array_equal(fwcode.decode(data), picture)


@pytest.mark.parametrize("shape", [(1, 1), (1, 97), (67, 1), (2, 3), (13, 7, 3)])
def test_small_and_thin_pictures(shape):
    picture = np.random.default_rng(0).integers(0, 256, shape, dtype=np.uint8)
    for spec in ("moments", "moments:order=2:blocks=3"):
        assert fwcode.decode(fwcode.encode(picture, spec)).shape == shape
    assert fwcode.psnr(picture, fwcode.decode(fwcode.encode(picture, "moments", psnr=40))) >= 40


def test_a_tile_has_the_probabilities_that_drew_it():
    weights = np.array([[1.1, 0.95], [1.02, 0.93]])
    tile = 500 * np.kron(np.kron(weights, weights), weights) - PEDESTAL
    amplitudes, error = CandidateTiles(tile.astype(np.float32)).matches[3]
    np.testing.assert_allclose(amplitudes.ravel(), 500 * np.array([-0.06, -0.025, 0.015]), 1e-3)
    assert error.item() < 1e-3


@pytest.mark.parametrize("denominator", DENOMINATORS)
def test_systems_round_trip(denominator):
    system = WholeSystem.nearest(EXAMPLES["stroke"], denominator)
    assert WholeSystem.from_bytes(system.to_bytes()) == system


@pytest.mark.parametrize("option", ["order=9", "order=3by2", "blocks=0", "blocks=17"])
def test_bad_options(option):
    with pytest.raises(fwcode.FwcodeError, match="option"):
        fwcode.get_codec(f"moments:{option}")


@pytest.mark.filterwarnings("error")
def test_damaged_payloads_give_an_image_or_a_refusal(camera):
    header, payload = container.unpack(fwcode.encode(camera[::24, ::20], "moments:blocks=1", bpp=2))
    random = np.random.default_rng(0)
    for _ in range(200):
        damaged = bytearray(payload[: random.integers(1, 2 * len(payload))])
        damaged[random.integers(min(len(damaged), 40))] = random.integers(256)
        with contextlib.suppress(fwcode.FwcodeError):
            assert fwcode.decode(container.pack(header, bytes(damaged))).shape == header.shape
