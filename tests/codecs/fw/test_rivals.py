"""The default effort on measurements: its contest with the fast coders, and the corrected mode."""

from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

import fwcode
from fwcode.codecs.fw.fast.blocks import BlockSizes
from fwcode.codecs.fw.modes import corrected
from fwcode.codecs.layers import encoder
from fwcode.codecs.layers.inner import file_of
from fwcode.codecs.layers.meeting import meet
from fwcode.codecs.layers.source import Source
from fwcode.codecs.layers.stack.pacer import Pacer
from fwcode.codecs.layers.stack.parts import Part
from fwcode.codecs.layers.target import Error, Target
from fwcode.codecs.layers.writer import Writer
from fwcode.core import container
from fwcode.core.container import SAMPLE_TYPES, Header
from fwcode.core.errors import DamagedFileError, TargetError

FW, FAST = fwcode.get_codec("fw"), "fw:effort=fast"


def smooth(*shape, blur=4):
    """From 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), blur)
    return ((field - field.min()) / (np.ptp(field) or 1)).astype(np.float32)


def coder_of(data):
    return fwcode.info(data).get("coder", "stack")


def largest_error(data, array):
    return np.nanmax(np.abs(fwcode.decode(data).astype(float) - array))


def in_corrected_mode(array, bound):
    header = Header("fw", FW.stream_version, array.shape, array.dtype)
    return container.pack(*corrected.encode_corrected(array, header, bound))


@pytest.mark.parametrize("shape", [(128, 160), (12, 48, 64)])
def test_a_loose_bound_on_smooth_data_beats_sz3_and_sperr(shape):
    field = 280 + smooth(*shape)
    data = fwcode.encode(field, max_error=0.01)
    assert coder_of(data) == "corrected wavelets"
    assert largest_error(data, field) <= fwcode.info(data)["max_error"] == 0.01
    assert len(data) < len(imagecodecs.sperr_encode(field, 0.01, "pwe"))
    assert len(data) < len(imagecodecs.sz3_encode(field, mode="abs", abs=0.01))


@pytest.mark.parametrize(
    "target",
    [{}, {"lossless": True}, {"max_error": 1e-4}, {"relative_error": 1e-3}, {"psnr": 55}],
    ids=str,
)
@pytest.mark.parametrize("shape", [(40, 48), (6, 24, 32), (24, 32, 5)])
def test_each_effort_is_at_most_as_large_as_the_one_below(shape, target):
    field = smooth(*shape, blur=2)
    field[3:9, 4:12] = np.nan
    fast, normal = (fwcode.encode(field, effort=each, **target) for each in ("fast", "normal"))
    assert len(normal) <= len(fast) + 8  # a mask has two codings
    assert_array_equal(np.isnan(fwcode.decode(normal)), np.isnan(field))
    if "max_error" in target or "lossless" in target:
        assert largest_error(normal, field) <= target.get("max_error", 0)
        assert len(fwcode.encode(field, effort="high", **target)) <= len(normal)


def test_at_a_rate_the_file_with_less_error_is_kept():
    volume = smooth(16, 32, 40)
    fast, normal = (fwcode.encode(volume, effort=each, bpp=0.5) for each in ("fast", "normal"))
    assert 8 * len(normal) <= 0.5 * volume.size
    assert fwcode.psnr(volume, fwcode.decode(normal)) >= fwcode.psnr(volume, fwcode.decode(fast))


def test_exact_floats_are_smaller_than_jpeg_xl_makes_them():
    field = smooth(96, 128, blur=2) - np.float32(0.5)
    data = fwcode.encode(field, lossless=True)
    assert fwcode.decode(data).tobytes() == field.tobytes()
    assert len(data) < len(imagecodecs.jpegxl_encode(field, lossless=True))


def test_the_pixel_coder_still_wins_on_sharp_regions():
    regions = np.floor(6 * smooth(4, 64, 80)) * 4000 + 3000 * smooth(4, 64, 80, blur=9)
    data = fwcode.encode(regions.astype(np.uint16), max_error=100)
    assert coder_of(data) == "stack"
    assert len(data) < len(fwcode.encode(regions.astype(np.uint16), FAST, max_error=100))


@pytest.mark.parametrize("target", [{"max_error": 0.01}, {"psnr": 70}], ids=str)
def test_the_slow_coders_run_whole_only_with_a_chance_or_at_high_effort(target, monkeypatch):
    volume, runs = smooth(24, 96, 96, blur=2), []

    def refuse(writer, **_):
        runs.append(writer.codec.effort)
        raise TargetError("enough")

    monkeypatch.setattr(encoder, "_encode_by_codec", refuse)
    for effort in ("normal", "high"):
        fwcode.encode(volume, effort=effort, **target)
    assert runs == ["high"]


def test_no_rival_for_a_photograph_a_deep_page_or_a_chosen_model(camera, monkeypatch):
    monkeypatch.setattr(encoder, "best_file", None)
    page = np.kron(np.random.default_rng(0).random((12, 16)) < 0.3, np.ones((4, 4), np.uint16))
    fwcode.encode(camera[100:148, 200:264], max_error=20)
    fwcode.encode(page * 60000, max_error=20000)
    fwcode.encode(smooth(32, 32), "fw:model=adaptive", max_error=0.01)


def test_a_bounded_stack_is_coded_without_being_decoded(monkeypatch):
    film = smooth(40, 48, blur=1) + smooth(6, 40, 48) / 20
    with monkeypatch.context() as patch:
        patch.setattr(Part, "_decoded_image", None)
        data = fwcode.encode(film, "fw:model=adaptive", max_error=1e-3)
    assert fwcode.info(data)["predicted_slices"] > 0
    assert largest_error(data, film) <= 1e-3


@settings(max_examples=60)
@given(
    st.sampled_from([(1, 1), (1, 37), (23, 2), (19, 30), (9, 12, 3)]),
    st.sampled_from([name for name in SAMPLE_TYPES if name != "bool"]),
    st.sampled_from([0.004, 0.03, 0.4, 3.0]),
    st.sampled_from([0, 1, 3]),
)
def test_corrections_keep_the_bound_out_to_the_ends_of_a_type(shape, dtype, share, blur):
    limits = np.finfo(dtype) if np.dtype(dtype).kind == "f" else np.iinfo(dtype)
    low, high = float(limits.min), float(limits.max)
    low, high = (low / 16, high / 16) if dtype == "float64" else (low, high)
    array = (low + (high - low) * smooth(*shape, blur=blur).astype(float)).astype(dtype)
    bound = max(share * (high - low), 1)
    if array.size == 1:
        with pytest.raises(TargetError):
            in_corrected_mode(array, bound)
    else:
        assert largest_error(in_corrected_mode(array, bound), array) <= bound


def test_a_bound_too_fine_for_wavelets_is_met_another_way():
    field = 1000 + smooth(24, 32)
    with pytest.raises(TargetError):
        in_corrected_mode(field, 5e-5)
    assert largest_error(fwcode.encode(field, max_error=5e-5), field) <= 5e-5


def test_one_frame_comes_from_its_own_blocks_and_nodata_stays(monkeypatch):
    monkeypatch.setattr(corrected, "_SIZES", BlockSizes(48, 48, 48, 1 << 15, 8))
    volume = smooth(16, 64, 80, blur=6)
    volume[:, :9, :20] = -1
    data = fwcode.encode(volume, max_error=0.02, metadata=fwcode.Metadata(nodata=-1))
    decoded = fwcode.decode(data)
    assert coder_of(data) == "corrected wavelets" and largest_error(data, volume) <= 0.02
    assert_array_equal(decoded == -1, volume == -1)
    assert_array_equal(fwcode.decode(data, frame=11), decoded[11])


@pytest.mark.parametrize("step", [0, np.inf, np.nan])
def test_a_step_that_is_not_valid_is_refused(step):
    header, payload = container.unpack(in_corrected_mode(smooth(16, 16), 0.1))
    payload = payload[:9] + np.float64(step).tobytes() + payload[17:]
    with pytest.raises(DamagedFileError, match="bound"):
        fwcode.decode(container.pack(header, payload))


@pytest.mark.parametrize("dtype", ["f4", "u2"])
@pytest.mark.parametrize("has_holes", [False, True])
def test_a_paced_stack_lands_just_above_its_psnr_in_one_pass(dtype, has_holes, monkeypatch):
    volume = (4000 * smooth(18, 40, 48, blur=1) * np.linspace(0.5, 1, 18)[:, None, None]).astype(
        dtype
    )
    volume[:, :6, :9] = 5000 if has_holes else volume[:, :6, :9]
    source = Source.of(
        volume, fwcode.Metadata(nodata=5000 if has_holes else None), Target(psnr=45), FW
    )
    writer, records, record = Writer.of(FW, source, Error(20)), [], Pacer.record
    monkeypatch.setattr(Pacer, "record", lambda *a: records.append(a[1]) or record(*a))
    data = file_of(meet(replace(writer, is_paced=True), Error(20)))
    errors = (fwcode.decode(data).astype(float) - volume)[volume != 5000]
    assert 19 < np.sqrt(np.mean(errors**2)) <= 20
    assert sum(records) == 18 or has_holes


def test_a_smooth_field_with_zeros_is_not_held_to_the_grid():
    field = 5 + smooth(96, 128, blur=8)
    field[:20, :30] = 0
    data = fwcode.encode(field, max_error=0.01)
    assert coder_of(data) == "corrected wavelets" and largest_error(data, field) <= 0.01
    assert_array_equal(fwcode.decode(data) == 0, field == 0)


def test_the_contours_of_a_dark_shading_are_not_kept_as_ink():
    shading = np.rint(16 + 11 * smooth(96, 128, blur=8)).astype(np.uint8)
    lossy, exact = fwcode.encode(shading, psnr=40), fwcode.encode(shading, lossless=True)
    assert len(lossy) < len(exact) / 4


def test_spikes_on_a_smooth_field_cost_little_more_than_their_places():
    field = smooth(96, 128, blur=8)
    spiked = field.copy()
    spiked[3::9, 5::11] += 1
    data = in_corrected_mode(spiked, 1e-3)
    assert largest_error(data, spiked) <= 1e-3
    assert len(data) < len(in_corrected_mode(field, 1e-3)) + 4 * (spiked != field).sum()
