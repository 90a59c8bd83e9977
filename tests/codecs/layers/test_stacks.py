import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_array_equal

import fwcode
from fwcode.codecs.layers.stack.encoder import KEY_INTERVAL
from fwcode.codecs.layers.stack.parts import Part
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.preview import shrink
from fwcode.images.metadata.description import Metadata

FW = "fw:model=adaptive"
TARGETS = [{}, {"bpp": 0.8}, {"psnr": 36}, {"max_error": 2}, {"lossless": True}]


@pytest.fixture(scope="module")
def film(camera):
    """A square crosses a scene that stands still."""
    frames = np.stack([camera[100:148, 200:264]] * 9)
    for time, frame in enumerate(frames):
        frame[20:28, 5 * time : 5 * time + 8] = 250
    return frames


@settings(max_examples=40)
@given(
    array_shapes(min_dims=3, max_dims=5, max_side=6),
    st.sampled_from(SAMPLE_TYPES),
    st.sampled_from([{"lossless": True}, {"max_error": 1}, {"psnr": 30, "peak": 100}]),
    st.booleans(),
)
def test_any_array_comes_back_with_its_shape(shape, dtype, target, is_steady):
    values = np.random.default_rng(0).integers(1, 100, shape)
    array = (values[:1] + values // 50 if is_steady else values).astype(dtype)
    decoded = fwcode.decode(fwcode.encode(array, FW, **target))
    assert (decoded.shape, decoded.dtype) == (array.shape, array.dtype)
    error = decoded.astype(float) - array
    if "psnr" in target:
        assert np.mean(error**2) <= 10
    else:
        assert np.abs(error).max() <= target.get("max_error", 0)


@pytest.mark.parametrize("target", TARGETS, ids=str)
def test_prediction_pays_and_the_target_is_met(film, target):
    data = fwcode.encode(film, FW, **target)
    decoded, apart = fwcode.decode(data), [fwcode.encode(frame, FW, **target) for frame in film]
    if "bpp" in target:
        assert 0.97 * 0.8 <= fwcode.info(data)["bpp"] == 8 * len(data) / film.size <= 0.8
        alone = np.stack([fwcode.decode(each) for each in apart])
        assert fwcode.psnr(film, decoded) > fwcode.psnr(film, alone) + 5
    else:
        assert len(data) < 0.6 * sum(map(len, apart))
        assert fwcode.psnr(film, decoded) >= target.get("psnr", 42)
        bound = 0 if "lossless" in target else target.get("max_error", 255)
        assert np.abs(decoded.astype(int) - film).max() <= bound
    for frame in (0, 4, 8):
        assert_array_equal(fwcode.decode(data, frame=frame), decoded[frame])


@pytest.mark.parametrize("target", [{"lossless": True}, {"psnr": 36}], ids=str)
def test_unrelated_slices_are_not_predicted(camera, target):
    slices = np.stack([camera[at : at + 48, at : at + 64] for at in range(100, 400, 60)])
    data = fwcode.encode(slices, FW, **target)
    assert fwcode.info(data)["predicted_slices"] == 0
    assert len(data) < 1.04 * sum(len(fwcode.encode(each, FW, **target)) for each in slices)


def test_a_hyperstack_is_predicted_along_the_axis_that_repeats(film):
    channels = np.stack([film, film[:, ::-1, ::-1]], axis=1)
    data = fwcode.encode(channels, FW, psnr=36)
    assert len(data) < 2.3 * len(fwcode.encode(film, FW, psnr=36))
    assert_array_equal(fwcode.decode(data, frame=7), fwcode.decode(data)[3, 1])


def test_one_frame_costs_a_bounded_number_of_slices(film, monkeypatch):
    long = np.tile(film[:, :32, :32], (12, 1, 1))
    data, decoded, decode = fwcode.encode(long, "spiht", psnr=36), [], Part.decode
    monkeypatch.setattr(Part, "decode", lambda *a: decoded.append(a[0].count) or decode(*a))
    assert fwcode.psnr(long[-1], fwcode.decode(data, frame=len(long) - 1)) >= 35
    assert 1 < sum(decoded) <= KEY_INTERVAL + 3


def test_each_band_gets_the_default_quality_over_its_own_range(camera):
    patches = [camera[at : at + 48, 200:264] for at in range(100, 340, 40)]
    bands = np.dstack(patches) * np.float32([1, 1, 1, 300, 1, 0.01])
    decoded = fwcode.decode(data := fwcode.encode(bands, FW))
    errors = np.sqrt(np.mean((decoded - bands) ** 2, axis=(0, 1))) / np.ptp(bands, axis=(0, 1))
    assert errors.max() < 10 ** (-39 / 20)
    assert fwcode.info(data)["bpp"] == 8 * len(data) / (48 * 64)
    assert_array_equal(fwcode.decode(data, frame=5), decoded[..., 5])


@pytest.mark.parametrize("spec", ["spiht", "lifsm", "saved"])
def test_any_codec_takes_a_stack_of_colour_with_holes(coffee, users_codec, spec, unexplained_bytes):
    stack = np.stack([coffee[100:132, at : at + 40] for at in (200, 200, 201)]).astype("f4")
    stack[1, 5:9, 7:] = np.nan
    data = fwcode.encode(stack, spec, psnr=28)
    decoded = fwcode.decode(data)
    assert fwcode.psnr(stack, decoded) >= 28
    assert_array_equal(np.isnan(decoded), np.isnan(stack))
    assert_array_equal(fwcode.decode(data, frame=1), decoded[1])
    facts = fwcode.info(data)
    assert facts["shape"] == stack.shape
    assert 4 <= unexplained_bytes(data) / facts["parts"] <= 6  # a count, two bytes and a length


def test_previews_and_zooms_of_a_stack(film):
    data = fwcode.encode(film, FW, lossless=True)
    assert_array_equal(fwcode.decode(data, reduce=4), [shrink(frame, 4) for frame in film])
    assert fwcode.psnr(film[2], shrink(fwcode.decode(data, zoom=2, frame=2), 2)) > 30


def test_stated_axes_decide_what_a_frame_is(film):
    data = fwcode.encode(film, FW, lossless=True, metadata=Metadata(axes="YXS"))
    assert_array_equal(fwcode.decode(data, frame=60), film[..., 60])


def test_too_small_a_rate_names_one_that_works(film):
    with pytest.raises(fwcode.FwcodeError, match="smallest possible") as refusal:
        fwcode.encode(film, FW, bpp=0.001)
    bpp, size = re.search(r"is ([\d.]+) .*\((\d+) bytes", str(refusal.value)).groups()
    assert len(fwcode.encode(film, FW, bpp=float(bpp))) <= int(size)


def test_refusals(film, monkeypatch):
    data = fwcode.encode(film, "spiht", bpp=1)
    for call, words in (
        (lambda: fwcode.decode(data, frame=9), "from 0 to 8"),
        (lambda: fwcode.decode(data, frame=-1), "whole number"),
        (lambda: fwcode.decode(data, enhance=True), "stack cannot be enhanced"),
        (lambda: fwcode.truncate(data, bpp=0.5), "stack cannot be truncated"),
        (lambda: fwcode.decode(fwcode.encode(film[0], "spiht"), frame=1), "no frame 1"),
        (lambda: fwcode.encode(np.zeros((1,) * 12)), "8 axes"),
        (lambda: fwcode.encode(film, metadata=Metadata(axes="YX")), "do not fit"),
    ):
        with pytest.raises(fwcode.FwcodeError, match=words):
            call()
    monkeypatch.setenv("FWCODE_MAX_PIXELS", str(film.size - 1))
    with pytest.raises(fwcode.FwcodeError, match="over the limit"):
        fwcode.decode(data)
