import io
import os
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

import fwcode
from fwcode.core import container

SHAPES = st.tuples(st.integers(1, 20), st.integers(1, 70), st.integers(1, 4))
IMAGES = st.sampled_from(container.SAMPLE_TYPES).flatmap(
    lambda name: arrays.arrays(name, SHAPES, elements={"allow_nan": False, "allow_infinity": False})
)


def exact_size(image, **options):
    data = fwcode.encode(image, lossless=True, **options)
    assert fwcode.decode(data).tobytes() == image.tobytes()
    return len(data)


def bounded(image, max_error):
    data = fwcode.encode(image, max_error=max_error)
    decoded = fwcode.decode(data)
    assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
    assert np.abs(decoded.astype(np.longdouble) - image).max() <= max_error
    return data, decoded


@settings(max_examples=120, deadline=None, derandomize=True)
@given(IMAGES, st.booleans())
def test_any_image_is_exact(image, fractal):
    assert exact_size(image, fractal=fractal) <= image.nbytes + 40


@settings(max_examples=150, deadline=None, derandomize=True)
@given(IMAGES, st.sampled_from([0, 1e-30, 1e-4, 0.5, 1, 2, 2.9, 17, 300, 1e6, 1e300]))
def test_any_image_keeps_any_bound(image, max_error):
    bounded(image, max_error)


@pytest.mark.parametrize("max_error", [1, 4])
@pytest.mark.parametrize("kind", ["bytes", "words", "sparse", "int32", "float32", "far floats"])
def test_a_bound_holds_and_pays_on_a_mixed_page(illustrated, kind, max_error):
    grain = np.random.default_rng(0).random(illustrated.shape) * (illustrated != illustrated[-1, 0])
    image, unit = {
        "bytes": (illustrated, 1),
        "words": (np.uint16((illustrated + grain) * 200), 50),
        "sparse": (illustrated * np.uint16(257), 257),
        "int32": (np.int32((illustrated + grain - 128) * 8e6), 1000),
        "float32": (np.float32((illustrated + grain) / 255), 0.003),
        "far floats": (np.float32(illustrated + grain + 1e6), 0.3),
    }[kind]
    image = image[30:110, 120:260]
    assert len(bounded(image, max_error * unit)[0]) < 0.9 * exact_size(image)


def test_info_states_the_bound(coffee):
    facts = fwcode.info(bounded(coffee[:40, :40], 2)[0])
    assert (facts["coder"], facts["lossless"], facts["max_error"]) == ("pixels", False, 2)
    assert fwcode.info(bounded(coffee[:40, :40], 0.9)[0])["lossless"]


def test_a_mask_stays_exact_under_a_bound(coffee):
    image = np.dstack([coffee[:60, :80], np.tri(60, 80, dtype=np.uint8) * 255])
    np.testing.assert_array_equal(bounded(image, 3)[1][..., 3], image[..., 3])


@pytest.mark.parametrize(
    "target",
    [{"max_error": -1}, {"max_error": np.nan}, {"max_error": "2"}, {"max_error": 1, "bpp": 2}],
)
def test_a_bad_bound_is_refused(coffee, target):
    with pytest.raises(fwcode.FwcodeError, match="max_error"):
        fwcode.encode(coffee, **target)


def test_a_codec_without_bounds_says_so(coffee):
    with pytest.raises(fwcode.FwcodeError, match="spiht cannot bound the error"):
        fwcode.encode(coffee, "spiht", max_error=1)


def test_a_photograph_is_smaller_than_its_peers(coffee):
    image = np.ascontiguousarray(coffee[100:292, 200:392])
    assert exact_size(image) < len(imagecodecs.jpegxl_encode(image, lossless=True, effort=7))
    assert len(bounded(image, 2)[0]) < 0.85 * len(imagecodecs.jpegls_encode(image, level=2))


def test_text_is_smaller_than_webp_and_gains_from_copies(page):
    webp = imagecodecs.webp_encode(page, lossless=True, method=6)
    assert exact_size(page) < 0.7 * len(webp)
    assert exact_size(page) < 0.9 * exact_size(page, fractal=False)


def test_a_copy_at_any_distance_is_nearly_free():
    noise = np.random.default_rng(0).integers(0, 256, (48, 48, 3), np.uint8)
    once = np.zeros((700, 900, 3), np.uint8)
    once[3:51, 811:859] = noise
    twice = once.copy()
    twice[630:678, 10:58] = noise
    assert exact_size(twice) < 1.06 * exact_size(once)


def test_a_match_survives_wrong_pixels():
    chance = np.random.default_rng(0)
    texture = chance.integers(0, 256, (64, 64), np.uint8)
    spotted = np.where(chance.random(texture.shape) < 0.02, 0, texture).astype(np.uint8)
    assert exact_size(np.vstack([texture, spotted])) < 1.2 * texture.size


def test_a_page_with_a_photograph_gets_both_models(illustrated):
    blocks = fwcode.info(fwcode.encode(illustrated, lossless=True))["blocks"]
    assert blocks["matches"] > 0.7
    assert blocks["collage"] > 0.15
    text, photograph = illustrated.copy(), np.ascontiguousarray(illustrated[40:168, 184:312])
    text[40:168, 184:312] = 0
    assert exact_size(illustrated) < 1.05 * (exact_size(text) + exact_size(photograph))


def test_a_palette_is_smaller_than_png(coffee):
    indexed = Image.fromarray(coffee[100:228, 200:328]).quantize(64)
    indexed.save(png := io.BytesIO(), "PNG", optimize=True)
    assert exact_size(np.asarray(indexed.convert("RGB"))) < 0.85 * len(png.getvalue())


def test_gaps_between_values_cost_little(camera):
    image = camera[100:228, 200:328]
    assert exact_size(np.uint16(image / 255 * 40_000)) < exact_size(image) + 300


def test_the_quick_model_uses_wavelets_only_for_photographs(page, coffee):
    files = (fwcode.encode(i, lossless=True, model="adaptive") for i in (page, coffee[:64, :64]))
    assert [fwcode.info(data)["coder"] for data in files] == ["pixels", "wavelets"]


@pytest.mark.parametrize("shape", [(1, 40_000), (60_000, 1), (730, 620)])
def test_tiles_cover_every_shape(camera, shape):
    exact_size(np.resize(camera, shape))


@pytest.mark.slow
def test_another_cpu_and_thread_count_write_and_read_the_same(illustrated, camera, tmp_path):
    files = [fwcode.encode(illustrated, max_error=1), fwcode.encode(camera, lossless=True)]
    (tmp_path / "bounded.fwc").write_bytes(files[0])
    script = (
        "import sys, fwcode\n"
        "sys.stdout.buffer.write(fwcode.decode(open('bounded.fwc', 'rb').read()).tobytes())\n"
        "sys.stdout.buffer.write(fwcode.encode(fwcode.sample_image('camera'), lossless=True))"
    )
    other = os.environ | {"NUMBA_CPU_NAME": "generic", "FWCODE_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=other, cwd=tmp_path)
    assert printed == fwcode.decode(files[0]).tobytes() + files[1]
