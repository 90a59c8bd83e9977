import contextlib
import re
import zlib

import numpy as np
import pytest
from scipy.signal import lfilter

import fwcode
from fwcode import FwcodeError
from fwcode.core import container
from fwcode.images.sound import Sound

CODEC = fwcode.get_codec("fw-signal")


def ringing(frames, seed=0):
    """Unit noise through a resonance, so its entropy rate is known."""
    return lfilter([1], [1, -1.9, 0.95], np.random.default_rng(seed).normal(size=frames))


def typed(values, dtype):
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    if dtype == "bool":
        return values > 0
    limits, unit = np.iinfo(dtype), (values - values.min()) / (np.ptp(values) or 1)
    return np.rint(limits.min + unit * (limits.max - limits.min)).astype(dtype)


@pytest.mark.parametrize("dtype", container.SAMPLE_TYPES)
@pytest.mark.parametrize("shape", [(1,), (2,), (1, 3), (211, 1), (331, 2)])
def test_every_type_and_shape(dtype, shape):
    signal = typed(ringing(int(np.prod(shape))).reshape(shape), dtype)
    exact = fwcode.decode(CODEC.encode(signal, lossless=True))
    np.testing.assert_array_equal(exact, signal, strict=True)
    close = fwcode.decode(CODEC.encode(signal, psnr=40))
    assert (close.shape, close.dtype) == (shape, signal.dtype)
    assert fwcode.psnr(signal, close) >= 40


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_lossless_keeps_every_bit_of_extreme_floats(dtype):
    limits = np.finfo(dtype)
    for values in ([-0.0, 0, 1], [limits.max, limits.min, limits.smallest_subnormal], [limits.max]):
        signal = np.array(values, dtype)
        assert fwcode.decode(fwcode.encode(signal, lossless=True)).tobytes() == signal.tobytes()


def test_lossless_nears_the_entropy_and_sees_through_padding():
    signal = np.rint(100 * ringing(20_000)).astype(np.int16)
    size = len(fwcode.encode(signal, lossless=True))
    assert 8 * size / signal.size < np.log2(100 * np.sqrt(2 * np.pi * np.e)) + 0.2
    assert size < 0.7 * len(zlib.compress(signal.tobytes(), 9))
    for same in (signal.astype(np.int32) << 16, signal / np.float32(32768)):
        assert len(fwcode.encode(same, lossless=True)) < size + 8
    assert len(CODEC.encode(np.column_stack([signal, signal]), lossless=True)) < 1.05 * size


@pytest.mark.parametrize("dtype", ["uint8", "float16"])
def test_lossless_noise_grows_by_a_header_at_most(dtype):
    signal = typed(np.random.default_rng(0).uniform(-1, 1, 5000), dtype)
    data = fwcode.encode(signal, lossless=True)
    assert len(data) < signal.nbytes + 32
    np.testing.assert_array_equal(fwcode.decode(data), signal, strict=True)


@pytest.mark.parametrize("bpp", [0.3, 1, 6, 24])
def test_rate_targets(bpp):
    signal = np.column_stack([ringing(3001), ringing(3001, 1)])
    data = CODEC.encode(signal, bpp=bpp)
    assert 0.98 * bpp <= 8 * len(data) / signal.size == fwcode.info(data)["bpp"] <= bpp


def test_quality_nears_the_rate_distortion_bound():
    signal = ringing(20_000)
    error = np.mean((fwcode.decode(fwcode.encode(signal, bpp=4)) - signal) ** 2)
    assert 0 < 10 * np.log10(error / 4.0**-4) < 3.5  # a scalar quantiser alone loses 1.53 dB


def test_the_default_is_35_db_below_the_variance():
    signal = np.column_stack([500 + ringing(3000), np.zeros(3000)])
    error = np.mean((fwcode.decode(CODEC.encode(signal)) - signal) ** 2)
    assert 35 <= 10 * np.log10(signal.var(axis=0).mean() / error) < 35.5


@pytest.mark.parametrize("value", [0, 0.1, -7e30])
def test_constants_are_tiny_and_exact(value):
    data = fwcode.encode(signal := np.full(5000, value, np.float64))
    assert len(data) < 50
    np.testing.assert_array_equal(fwcode.decode(data), signal)


def test_an_exact_file_is_written_when_it_meets_the_target():
    signal = typed(ringing(2000), "uint8")
    exact = fwcode.encode(signal, lossless=True)
    assert fwcode.encode(signal, bpp=8) == fwcode.encode(signal, psnr=200) == exact


def test_the_smallest_rate_is_named_and_works():
    with pytest.raises(FwcodeError, match="smallest possible") as refusal:
        fwcode.encode(ringing(500), bpp=0.01)
    smallest = float(re.search(r"is ([\d.]+) bpp", str(refusal.value))[1])
    assert 8 * len(fwcode.encode(ringing(500), bpp=smallest)) / 500 <= smallest


def self_similar(levels):
    signal = np.zeros(1)
    for _ in range(levels):
        signal = np.concatenate([0.8 * signal + 0.1, 0.5 - 0.7 * signal])
    return signal


def test_maps_shrink_a_self_similar_signal_and_leave_noise_alone():
    signal = self_similar(13)
    mapped, plain = (fwcode.encode(signal, psnr=70, wavelet="haar", fractal=f) for f in (1, 0))
    assert len(mapped) < 0.7 * len(plain)
    assert fwcode.info(mapped)["maps"] > fwcode.info(plain)["maps"] == 0
    assert fwcode.psnr(signal, fwcode.decode(mapped)) >= 70
    assert fwcode.info(fwcode.encode(ringing(4000), bpp=2))["maps"] == 0


@pytest.mark.parametrize("target", [{"lossless": True}, {"bpp": 2}, {}])
def test_a_sound_keeps_its_format(target):
    samples = typed(ringing(3000).reshape(3, -1).T, "int32") & ~0xFF
    sound = CODEC.decode_sound(CODEC.encode_sound(Sound(samples, 96000, 24, 7), **target))
    assert (sound.sample_rate, sound.bits, sound.channel_mask) == (96000, 24, 7)
    assert fwcode.psnr(samples, sound.samples) > 25


def test_refusals():
    with pytest.raises(FwcodeError, match="no sample rate"):
        CODEC.decode_sound(fwcode.encode(ringing(9)))
    with pytest.raises(FwcodeError, match="cannot be zoomed"):
        fwcode.decode(fwcode.encode(ringing(9)), zoom=2)
    with pytest.raises(FwcodeError, match=r"\(samples, channels\)"):
        CODEC.encode(np.ones((4, 4, 3)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["int32", "float16", "float64"])
@pytest.mark.parametrize("target", [{"lossless": True}, {"psnr": 50, "wavelet": "haar"}])
def test_damaged_payloads_decode_or_are_refused(dtype, target):
    signal = typed(self_similar(9), dtype)
    header, payload = container.unpack(fwcode.encode(signal, **target))
    random = np.random.default_rng(0)
    for _ in range(60):
        at = random.integers(min(len(payload), 40))
        damaged = payload[:at] + random.bytes(random.integers(4)) + payload[at + 1 :]
        with contextlib.suppress(FwcodeError):
            decoded = fwcode.decode(container.pack(header, damaged))
            assert decoded.shape == signal.shape and np.isfinite(decoded).all()
