from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import fwcode
from fwcode import FwcodeError, Quadtree
from fwcode.fractal.enhance import POOLS, fill_by_collage, fill_by_network, fill_by_self_prediction
from fwcode.wavelets.transform import analyse


@pytest.fixture(scope="module")
def face(camera):
    return camera[60:251, 150:343]


def gain_of(image, data, enhance=True):
    plain, enhanced = (fwcode.decode(data, enhance=choice) for choice in (False, enhance))
    return fwcode.psnr(image, enhanced) - fwcode.psnr(image, plain)


@pytest.mark.parametrize(
    "spec", ["spiht", "bitplane", "fw-bitplane", "spiht:wavelet=haar", "spiht:wavelet=cdf53"]
)
@pytest.mark.parametrize("bpp", [0.1, 0.5])
def test_self_prediction_gains(spec, bpp, face):
    assert gain_of(face, fwcode.encode(face, spec, bpp=bpp)) > 0.1


def test_colour_gains(coffee):
    assert gain_of(coffee[:200], fwcode.encode(coffee[:200], "spiht", bpp=0.4)) > 0.1


@pytest.mark.parametrize("bpp", [0.5, 2, 4])
def test_noise_is_left_nearly_alone(bpp):
    noise = np.random.default_rng(0).integers(0, 256, (128, 128), np.uint8)
    assert gain_of(noise, fwcode.encode(noise, "spiht", bpp=bpp)) > -0.02


def test_an_exact_image_stays_exact(face):
    assert np.array_equal(fwcode.decode(fwcode.encode(face, "spiht", bpp=16), enhance=True), face)


@pytest.mark.parametrize("process", [fill_by_self_prediction, fill_by_network, fill_by_collage])
def test_zeros_are_filled_within_their_intervals(process, face):
    codec = fwcode.get_codec("spiht")
    (decoded,) = codec.decode_trees(codec.encode(face, bpp=0.5))
    assert np.array_equal(decoded.zeroed.coefficients, decoded.tree.coefficients == 0)
    filled = process(decoded).coefficients
    assert np.count_nonzero(filled[decoded.zeroed.coefficients]) > 100
    assert (decoded.lower.coefficients <= filled).all()
    assert (filled <= decoded.upper.coefficients).all()


@pytest.mark.parametrize("name", ["self-prediction", "learned", "collage"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 90), (90, 2), (15, 17), (3, 3), (16, 1100)])
def test_any_shape(name, shape, camera):
    image = np.resize(camera[200:], shape)
    data = fwcode.encode(image, "bitplane", psnr=25)
    assert fwcode.psnr(image, fwcode.decode(data, enhance=name)) > 24


def test_a_users_function_is_clipped_to_the_intervals(face):
    data = fwcode.encode(face, "spiht", bpp=0.3)
    truth = Quadtree.from_image(face - np.float32(128))
    assert np.array_equal(fwcode.decode(data, enhance=lambda _: truth), face)
    assert gain_of(face, data, lambda decoded: decoded.tree) == 0
    wild = fwcode.decode(data, enhance=lambda decoded: np.full(face.shape, np.inf))
    assert np.array_equal(wild, fwcode.decode(data, enhance=lambda decoded: decoded.upper))


@pytest.mark.parametrize(
    ("enhance", "words"),
    [
        ("sharpen", "self-prediction, learned, collage"),
        (lambda decoded: None, "must return"),
        (lambda decoded: np.zeros((2, 2)), "must return"),
        (lambda decoded: decoded.tree.coefficients * np.nan, "NaN"),
    ],
)
def test_bad_post_processors_are_refused(enhance, words, face):
    with pytest.raises(FwcodeError, match=words):
        fwcode.decode(fwcode.encode(face, "spiht", bpp=0.1), enhance=enhance)


def slow_window(pool, plane, y, x):
    """The window whose centre lies on sample (y, x) of `plane`."""
    low, *details = analyse(plane[y % 2 :, x % 2 :][: len(plane) - 2, : len(plane) - 2])
    field = np.stack([pool.contrast_weight * (low - uniform_filter(low, 5)), *details])
    return field[:, y // 2 - 1 : y // 2 + 2, x // 2 - 1 : x // 2 + 2]


def slow_pull(pool, fine, low, y, x):
    child, steps = slow_window(pool, fine, 2 * y, 2 * x), range(-pool.reach, pool.reach + 1)
    offsets = [(down, across) for down in steps for across in steps]
    if pool.coarser:
        parents = [slow_window(pool, low, y + down, x + across) for down, across in offsets]
        parents = [p * np.clip(np.vdot(p, child) / (np.vdot(p, p) + 0.01), -1, 1) for p in parents]
    else:
        parents = [slow_window(pool, fine, 2 * y + i, 2 * x + j) for i, j in offsets if i or j]
    errors = np.array([np.sum((parent - child) ** 2) for parent in parents])
    width = pool.tolerance + pool.relative_tolerance * errors.min()
    collage = np.average(parents, 0, (1 + (errors - errors.min()) / width / 8) ** -8)
    return (collage - child)[1:] / (1 + errors.min() / pool.doubt)


@pytest.mark.parametrize("pool", [*POOLS, replace(POOLS[0], reach=1)])
def test_the_kernel_matches_the_slow_version(pool, camera):
    fine = camera[60:252, 150:342] / np.float32(40)
    low, (y, x) = analyse(fine)[0], (64, 50)  # on the seam between two strips
    around = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
    votes = [slow_pull(pool, fine, low, y + i, x + j)[:, 1 - i, 1 - j] for i, j in around]
    assert pool.pull(fine, low, "cdf97")[:, y, x] == pytest.approx(np.mean(votes, 0), abs=1e-4)
