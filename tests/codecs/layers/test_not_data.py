"""Nodata, NaN, masks, hidden colour and outliers; and the peak."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

import fwcode
from fwcode.codecs.layers.bitmap import pack_mask, read_mask
from fwcode.core.errors import FwcodeWarning
from fwcode.images.depth import full_scale
from fwcode.images.metadata.description import Metadata

pytestmark = pytest.mark.filterwarnings("error::fwcode.core.errors.FwcodeWarning")
FW = "fw:model=adaptive"
TARGETS = [{}, {"bpp": 1.5}, {"psnr": 38}, {"max_error": 2}, {"lossless": True}]
SEA = np.hypot(*np.ogrid[-20:44, -30:66]) > 48


@pytest.fixture(scope="module")
def heights(camera):
    patch = camera[100:164, 200:296].astype(np.float32)
    return 100 + 400 * (patch - patch[~SEA].min()) / np.ptp(patch[~SEA])


def plain_psnr(original, decoded, peak):
    return 20 * np.log10(peak / np.sqrt(np.mean((original.astype(float) - decoded) ** 2) + 1e-30))


@given(arrays(bool, array_shapes(min_dims=4, max_dims=4, max_side=6)))
def test_any_mask_comes_back(mask):
    assert_array_equal(read_mask(pack_mask(mask), mask.shape), mask, strict=True)


def test_a_coast_takes_few_bytes_however_many_channels_share_it():
    assert len(pack_mask(SEA[None, ..., None].repeat(3, -1))) < 60


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("nodata", [-9999, np.finfo(np.float32).min, np.nan])
def test_nodata_is_exact_and_the_rest_is_judged_alone(heights, nodata, target):
    image = np.where(SEA, np.float32(nodata), heights)
    data = fwcode.encode(image, FW, metadata=Metadata(nodata=float(nodata)), **target)
    decoded = fwcode.decode(data)
    assert decoded[SEA].tobytes() == image[SEA].tobytes()
    quality = plain_psnr(image[~SEA], decoded[~SEA], 400)
    if "max_error" in target or "lossless" in target:
        assert np.abs(decoded - image)[~SEA].max() <= target.get("max_error", 0)
    elif "bpp" in target:
        assert 0.97 * 1152 <= len(data) <= 1152 and quality > 40
    else:
        assert target.get("psnr", 42) <= quality < target.get("psnr", 42) + 1


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 0), ("u1", 255), ("i2", 30), ("f4", 0)])
def test_no_valid_sample_turns_into_nodata(camera, dtype, nodata, target):
    image = np.clip(camera[100:164, 200:296] * 2.0 - 60, 0, 255).astype(dtype)
    image[image == nodata] = abs(nodata - 1)
    image[SEA] = nodata
    target = target | {"peak": 255} if "psnr" in target else target
    decoded = fwcode.decode(fwcode.encode(image, FW, metadata=Metadata(nodata=nodata), **target))
    assert_array_equal(decoded == nodata, SEA)
    assert np.abs(decoded.astype(float) - image).max() <= target.get("max_error", 255)
    assert plain_psnr(image[~SEA], decoded[~SEA], 255) >= target.get("psnr", 20)


@settings(max_examples=25)
@given(
    st.sampled_from(["f2", "f4", "f8"]).flatmap(
        lambda dtype: arrays(dtype, array_shapes(min_dims=2, max_dims=4, max_side=5))
    )
)
def test_every_float_comes_back_bit_for_bit(array):
    decoded = fwcode.decode(fwcode.encode(array, FW, lossless=True))
    assert (decoded.shape, decoded.tobytes()) == (array.shape, array.tobytes())


@pytest.mark.parametrize("spec", ["spiht", "lifsm", "saved"])
def test_nan_and_infinities_go_through_any_codec(heights, users_codec, spec):
    image = np.where(SEA, np.nan, heights)
    image[3, 4:7] = np.inf, -np.inf, np.uint32(0xFFC01234).view(np.float32)
    decoded = fwcode.decode(fwcode.encode(image, spec, psnr=30))
    odd = ~np.isfinite(image)
    assert decoded[odd].tobytes() == image[odd].tobytes()
    assert fwcode.psnr(image, decoded) >= 30
    assert fwcode.psnr(image, decoded) == pytest.approx(fwcode.psnr(image[~odd], decoded[~odd]))
    nothing = np.full((8, 8), np.nan)
    assert np.isnan(fwcode.decode(fwcode.encode(nothing, spec))).all()


def test_holes_follow_a_zoom_a_preview_and_a_cut(heights):
    data = fwcode.encode(np.where(SEA, np.nan, heights), "spiht", bpp=2)
    assert_array_equal(np.isnan(fwcode.decode(data, zoom=2)), SEA.repeat(2, 0).repeat(2, 1))
    assert_array_equal(np.isnan(fwcode.decode(data, reduce=4)), SEA[2::4, 2::4])
    assert_array_equal(np.isnan(fwcode.decode(data[:-500], partial=True)), SEA)
    assert_array_equal(np.isnan(fwcode.decode(fwcode.truncate(data, bpp=0.5))), SEA)
    assert_array_equal(np.isnan(fwcode.get_codec("spiht").decode(data)), SEA)


def test_a_rate_too_small_for_the_holes(heights):
    holes = np.random.default_rng(0).random(SEA.shape) < 0.3
    with pytest.warns(FwcodeWarning, match="no room for the exact nodata"):
        image = np.where(holes, -9999, heights)
        assert len(fwcode.encode(image, FW, bpp=0.2, metadata=Metadata(nodata=-9999))) <= 153
    with pytest.raises(fwcode.FwcodeError, match="smallest possible") as refusal:
        fwcode.encode(image := np.where(holes, np.nan, heights), FW, bpp=0.2)
    smallest = float(re.search(r"is ([\d.]+) bpp", str(refusal.value))[1])
    assert_array_equal(np.isnan(fwcode.decode(fwcode.encode(image, FW, bpp=smallest))), holes)


def test_a_masked_array_keeps_its_mask_and_pays_nothing_for_what_is_under_it(heights):
    junk = np.where(SEA, np.random.default_rng(0).normal(0, 1e6, SEA.shape), heights)
    level = np.where(SEA, -1.0, heights)
    files = [fwcode.encode(np.ma.masked_array(a, SEA), FW, psnr=40) for a in (junk, level)]
    assert len(files[0]) <= len(files[1])
    for data in files:
        decoded = fwcode.decode(data)
        assert_array_equal(decoded.mask, SEA)
        assert plain_psnr(heights[~SEA], decoded.data[~SEA], 400) >= 40
    assert (decoded.data[SEA] == -1).all()
    exact = fwcode.encode(np.ma.masked_array(junk, SEA), FW, lossless=True)
    assert_array_equal(fwcode.decode(exact).data, junk)


@pytest.mark.parametrize("spec", [FW, "spiht"])
def test_colour_under_zero_alpha_is_free_unless_it_must_be_exact(coffee, spec):
    clean = (
        np.dstack([coffee[100:164, 200:296], np.full(SEA.shape, 255, np.uint8)]) * ~SEA[..., None]
    )
    junk = clean.copy()
    junk[SEA, :3] = np.random.default_rng(0).integers(0, 256, (SEA.sum(), 3))
    files = [fwcode.encode(image, spec, psnr=38) for image in (clean, junk)]
    assert len(files[1]) <= 1.02 * len(files[0])
    assert 38 <= fwcode.psnr(junk, fwcode.decode(files[1])) < 38.5
    assert_array_equal(fwcode.decode(files[1])[..., 3], junk[..., 3])
    for target in [{"lossless": True}, {"bpp": 40}] * (spec == FW):
        assert_array_equal(fwcode.decode(fwcode.encode(junk, spec, **target)), junk)
    assert not fwcode.info(fwcode.encode(junk, FW, psnr=300))["lossless"]


def test_a_fourth_band_is_not_alpha(coffee):
    image = np.dstack([coffee[100:164, 200:296], ~SEA * np.uint8(90)])
    bands = Metadata(bands=("red", "green", "blue", "other"))
    decoded = fwcode.decode(fwcode.encode(image, FW, psnr=38, metadata=bands))
    assert plain_psnr(image, decoded, 255) >= 38


@pytest.mark.parametrize("far", [5e3, 1e30])
@pytest.mark.parametrize("where", [np.s_[5, 7:10], np.s_[:20]], ids=["hot", "undeclared"])
def test_outliers_do_not_set_the_default_quality(heights, where, far):
    image, is_far = heights.copy(), np.zeros(SEA.shape, bool)
    image[where], is_far[where] = far, True
    decoded = fwcode.decode(data := fwcode.encode(image, FW))
    assert_array_equal(decoded[is_far], image[is_far])
    assert plain_psnr(image[~is_far], decoded[~is_far], np.ptp(image[~is_far])) >= 42
    assert len(data) < 1.2 * len(fwcode.encode(heights, FW))


@pytest.mark.parametrize("spec", [FW, "spiht"])
def test_a_codec_reads_a_file_with_samples_kept_apart(heights, spec):
    image = heights.copy()
    image[5, 7] = 1e30
    data, codec = fwcode.encode(image, spec, bpp=2), fwcode.get_codec(spec)
    assert codec.decode(data)[5, 7] == image[5, 7]
    assert_array_equal(codec.decode(data), fwcode.decode(data))
    assert_array_equal(codec.decode_reduced(data, 2).shape, fwcode.decode(data, reduce=2).shape)
    assert codec.describe(data)["bytes"]


def test_a_far_outlier_spoils_no_target(heights):
    image = heights.copy()
    image[5, 7] = 1e30
    for target in ({"bpp": 2}, {"psnr": 35, "peak": 400}):
        assert plain_psnr(image, fwcode.decode(fwcode.encode(image, FW, **target)), 400) >= 35
    with pytest.warns(FwcodeWarning, match="few far samples.*--peak"):
        fwcode.encode(image, FW, psnr=35)


def test_twelve_bits_in_sixteen(camera):
    image = camera[100:164, 200:296] * np.uint16(16)
    with pytest.warns(FwcodeWarning, match="peak of 65535.*--peak"):
        fwcode.encode(image, FW, psnr=40)
    decoded = fwcode.decode(fwcode.encode(image, FW, psnr=40, peak=4095))
    assert 40 <= plain_psnr(image, decoded, 4095) < 40.2
    assert fwcode.psnr(image, decoded, peak=4095) == pytest.approx(plain_psnr(image, decoded, 4095))
    for peak in (0, -1, np.inf, "4095"):
        with pytest.raises(fwcode.FwcodeError, match="peak must be"):
            fwcode.psnr(image, decoded, peak=peak)


@pytest.mark.parametrize("target", [{"psnr": 30}, {"max_error": 20}, {"max_error": 3}], ids=str)
def test_lossy_samples_return_to_the_originals_levels_within_the_target(camera, target):
    image = full_scale(camera[100:164, 200:296] >> 4, 15)
    decoded = fwcode.decode(fwcode.encode(image, FW, metadata=Metadata(maxval=15), **target))
    assert not (decoded % 17).any()
    assert plain_psnr(image, decoded, 255) >= target.get("psnr", 0)
    assert np.abs(decoded.astype(int) - image).max() <= target.get("max_error", 255)


def test_a_result_that_is_far_from_its_input_says_so(camera):
    dots = np.uint8(255) * (np.random.default_rng(0).random((64, 64)) > 0.05)
    with pytest.warns(FwcodeWarning, match="result of ifsm is far from its input"):
        fwcode.encode(dots, "ifsm:depth=1")
    fwcode.encode(camera[100:164, 200:296], "lifsm")


def test_an_opaque_alpha_channel_costs_a_few_bytes(coffee):
    opaque = np.dstack([coffee, np.full(coffee.shape[:2], 255, np.uint8)])
    codec = fwcode.get_codec("spiht")
    data = codec.encode(opaque, bpp=0.05)
    assert (fwcode.info(data)["bytes"]["alpha"], len(data)) == (1, 1500)
    assert (codec.decode(data)[..., 3] == 255).all()
    assert (fwcode.decode(fwcode.truncate(data, bpp=0.002), reduce=2)[..., 3] == 255).all()
