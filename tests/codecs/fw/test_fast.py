"""`effort=fast` meets every target, on every kind of array."""

import numpy as np
import pytest
from scipy import ndimage

import fwcode
from fwcode.core.container import SAMPLE_TYPES
from fwcode.core.errors import TargetError

FAST = "fw:effort=fast"
SHAPES = [
    (1, 1),
    (1, 700),
    (600, 2),
    (3, 5),
    (37, 41),
    (33, 20, 2),
    (21, 34, 3),
    (18, 27, 4),
    (20, 24, 7),
    (9, 30, 35),
    (300, 6, 5),
    (3, 17, 22, 3),
    (2, 3, 19, 23),
]


def field(shape, seed=0, smoothness=1.5):
    """From 0 to 1."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), smoothness)
    return (noise - noise.min()) / (np.ptp(noise) or 1)


def of_type(unit, dtype):
    if dtype == "bool":
        return unit > 0.5
    if np.dtype(dtype).kind == "f":
        return (100 * unit - 30).astype(dtype)
    limits = np.iinfo(dtype)
    return (limits.min + unit * (float(limits.max) - limits.min)).astype(dtype)


def rms(one, other):
    return np.sqrt(np.nanmean((one.astype(float) - other) ** 2))


def assert_exact(array):
    data = fwcode.encode(array, FAST, lossless=True)
    decoded = fwcode.decode(data)
    assert (decoded.shape, decoded.dtype) == (array.shape, array.dtype)
    assert decoded.tobytes() == array.tobytes()
    return data


@pytest.mark.parametrize("dtype", SAMPLE_TYPES)
def test_exact_for_every_type_and_shape(dtype):
    for seed, shape in enumerate(SHAPES):
        assert_exact(of_type(field(shape, seed), dtype))


@pytest.mark.parametrize("dtype", ["uint16", "int32", "float16", "float32", "float64"])
def test_any_bits_come_back_and_noise_hardly_grows(dtype):
    noise = np.random.default_rng(1).integers(0, 256, (40, 50 * np.dtype(dtype).itemsize), np.uint8)
    array = noise.view(dtype)
    array = np.where(np.isfinite(array), array, array.dtype.type(0))
    assert len(assert_exact(array)) < array.nbytes + 40


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_floats_at_the_ends_of_their_range_and_both_zeros(dtype):
    limits, smooth = np.finfo(dtype), field((40, 60)) - 0.5
    for scale in (float(limits.smallest_subnormal) * 500, float(limits.tiny), 1, float(limits.max)):
        array = (smooth * scale).astype(dtype)
        array[5, 5:9], array[6, 5:9] = 0.0, -0.0
        assert_exact(array)
        assert_exact(np.where(array > 0, array, array * 0))


def test_a_float_costs_no_more_for_bits_that_are_never_set():
    single = of_type(field((60, 70)), "float32")
    size = len(assert_exact(single))
    assert len(assert_exact(single.astype(np.float64))) < 1.02 * size
    rounded = (single.view(np.uint32) & 0xFFFFF000).view(np.float32)
    assert len(assert_exact(rounded)) < size - 10 * single.size / 8


def test_gaps_between_the_values_in_use_cost_little():
    levels = (200 * field((120, 130))).astype(np.uint16)
    size = len(assert_exact(levels))
    for stretched in (levels * 257, levels << 4, (levels / 7).astype(np.float32)):
        assert len(assert_exact(stretched)) < 1.1 * size + 300


def test_a_slice_that_is_a_multiple_of_the_one_before_costs_little():
    noise = np.random.default_rng(2).integers(0, 1000, (100, 100))
    alone = len(assert_exact(noise.astype(np.uint16)))
    stack = np.array([noise * gain for gain in (1, 2, 1, 3, 3, 1)], np.uint16)
    assert len(assert_exact(stack)) < 1.8 * alone


def test_a_pattern_that_stays_is_found_under_changing_noise():
    rng = np.random.default_rng(3)
    weather = rng.normal(0, 2, (40, 48, 56))
    with_pattern = np.rint(weather + rng.normal(0, 100, (48, 56))).astype(np.int16)
    assert len(assert_exact(with_pattern)) < 1.25 * len(assert_exact(np.rint(weather).astype("i2")))


@pytest.mark.parametrize("shape", [(64, 80), (6, 40, 48), (40, 48, 3)])
def test_holes_cost_no_more_than_their_mask(shape):
    array = of_type(field(shape), "float32")
    holes = field(shape, 1, 5) > 0.5
    whole = len(fwcode.encode(array, FAST, max_error=0.01))
    array[holes] = np.nan
    data = fwcode.encode(array, FAST, max_error=0.01)
    decoded = fwcode.decode(data)
    assert np.array_equal(np.isnan(decoded), holes)
    assert np.nanmax(np.abs(decoded - array.astype(float))) <= 0.01
    assert len(data) < whole * (1.3 - holes.mean())
    assert_exact(array)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "float32", "float64"])
def test_a_bound_holds_and_coding_again_changes_nothing(dtype):
    for seed, shape in enumerate(SHAPES):
        array = of_type(field(shape, seed), dtype)
        bound = max(np.ptp(array.astype(float)) // 100, 1)
        decoded = fwcode.decode(fwcode.encode(array, FAST, max_error=bound))
        assert np.abs(decoded - array.astype(float)).max() <= bound
        assert np.array_equal(fwcode.decode(fwcode.encode(decoded, FAST, max_error=bound)), decoded)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float16", "float32", "float64"])
@pytest.mark.parametrize("psnr", [25, 50, 140])
def test_a_psnr_is_reached(dtype, psnr):
    for seed, shape in enumerate(SHAPES):
        array = of_type(field(shape, seed), dtype)
        decoded = fwcode.decode(fwcode.encode(array, FAST, psnr=psnr))
        assert decoded.dtype == array.dtype
        assert fwcode.psnr(array, decoded) >= psnr


@pytest.mark.parametrize("bpp", [0.1, 0.5, 2])
def test_a_rate_is_met_closely(bpp):
    for array in (fwcode.sample_image("chelsea"), of_type(field((12, 90, 100)), "float32")):
        budget = bpp * (array.size / 3 if array.shape[-1] == 3 else array.size) / 8
        assert 0.975 * budget <= len(fwcode.encode(array, FAST, bpp=bpp)) <= budget


def test_too_low_a_rate_names_the_lowest_that_works():
    image = fwcode.sample_image("chelsea")[:40, :40]
    with pytest.raises(TargetError) as refusal:
        fwcode.encode(image, FAST, bpp=0.01)
    size = refusal.value.smallest_size
    assert len(fwcode.encode(image, FAST, bpp=8 * (size + 0.5) / 1600)) == size


def test_a_rate_that_has_room_for_it_gives_the_exact_file():
    image = fwcode.sample_image("chelsea")[:60, :60]
    assert np.array_equal(fwcode.decode(fwcode.encode(image, FAST, bpp=20)), image)


def test_quality_and_no_target():
    image = fwcode.sample_image("chelsea")
    psnrs = [
        fwcode.psnr(image, fwcode.decode(fwcode.encode(image, FAST, quality=q))) for q in (30, 90)
    ]
    assert 28 < psnrs[0] < psnrs[1] - 8
    assert 42 <= fwcode.psnr(image, fwcode.decode(fwcode.encode(image, FAST))) <= 42.4


def test_alpha_stays_exact_if_the_rate_allows():
    colour = fwcode.sample_image("chelsea")[:100, :120]
    image = np.dstack([colour, (field((100, 120), 0, 9) > 0.4) * np.uint8(255)])
    assert np.array_equal(fwcode.decode(fwcode.encode(image, FAST, bpp=2))[..., 3], image[..., 3])
    image[..., 3] = colour[..., 0]
    assert fwcode.psnr(image, fwcode.decode(fwcode.encode(image, FAST, bpp=1))) > 28


def test_a_volume_gains_from_its_third_axis():
    volume = of_type(field((32, 48, 56), 0, 2), "float32")
    apart = sum(len(fwcode.encode(frame, FAST, psnr=50, peak=100)) for frame in volume)
    assert len(fwcode.encode(volume, FAST, psnr=50, peak=100)) < 0.4 * apart


def test_bands_that_differ_by_gains_get_a_basis_of_their_own():
    scene, gains = field((96, 96), 0, 0.7), np.random.default_rng(4).uniform(0.2, 1, (16, 1, 1))
    one = len(fwcode.encode(scene.astype("f4"), FAST, psnr=50, peak=1))
    assert len(fwcode.encode((gains * scene).astype("f4"), FAST, psnr=50, peak=1)) < 2 * one


@pytest.mark.parametrize("target", [{"lossless": True}, {"max_error": 0.1}, {"psnr": 45}])
@pytest.mark.parametrize("shape", [(140, 33, 35), (70, 6, 8), (30, 40, 9)])
def test_one_frame_is_that_of_the_whole(shape, target):
    data = fwcode.encode(of_type(field(shape), "float32"), FAST, **target)
    whole = fwcode.decode(data)
    frames = np.moveaxis(whole, -1, 0) if shape[-1] == 9 else whole
    for index in (0, len(frames) - 1):
        assert np.array_equal(fwcode.decode(data, frame=index), frames[index])


@pytest.mark.parametrize("target", [{"lossless": True}, {"bpp": 0.4}, {"psnr": 40}])
def test_several_blocks_meet_the_target_whatever_the_threads(target, monkeypatch):
    image = np.tile(fwcode.sample_image("camera")[200:300], 7)
    image[:, :1800] = 7  # a flat block beside a busy one
    image = np.vstack([image] * 8).astype(np.uint16) * 257
    files = []
    for threads in "13":
        monkeypatch.setenv("FWCODE_THREADS", threads)
        files.append(fwcode.encode(image, FAST, **target))
    assert files[0] == files[1]
    psnr, bpp = fwcode.psnr(image, fwcode.decode(files[0])), 8 * len(files[0]) / image.size
    assert {"lossless": psnr == np.inf, "bpp": 0.39 < bpp <= 0.4, "psnr": 40 <= psnr < 40.5}[
        next(iter(target))
    ]


def test_drawings_go_to_the_pixel_coder_and_fields_do_not():
    drawing = np.kron(
        np.random.default_rng(5).integers(0, 2, (12, 12), np.uint8), np.full((6, 6), 200, np.uint8)
    )
    assert fwcode.info(fwcode.encode(drawing, FAST, lossless=True))["coder"] == "pixels"
    bounded = fwcode.encode(drawing.astype(np.float32), FAST, max_error=1)
    assert fwcode.info(bounded)["coder"] == "fast prediction"


def test_previews_and_zoom():
    image = fwcode.sample_image("chelsea")[:64, :80]
    data = fwcode.encode(image, FAST, psnr=40)
    means = image.reshape(16, 4, 20, 4, 3).mean(axis=(1, 3))
    assert rms(means, fwcode.decode(data, reduce=4)) < 2
    assert fwcode.decode(data, zoom=2).shape == (128, 160, 3)


def test_options_that_it_has_no_use_for_are_refused():
    with pytest.raises(fwcode.FwcodeError, match="effort=normal"):
        fwcode.get_codec("fw:effort=fast:tune=perceptual")
