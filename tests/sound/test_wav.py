import struct
import wave

import numpy as np
import pytest
from scipy.io import wavfile

import fwcode
from fwcode import FwcodeError
from fwcode.images.sound import Sound, is_wav, read_wav, write_wav


def pcm_file(path, width=2, channels=2, frames=101):
    raw = np.random.default_rng(width).bytes(width * channels * frames)
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, width, 22050, 0, "NONE", ""))
        file.writeframes(raw)
    return raw


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_pcm_matches_scipy_and_the_standard_library(tmp_path, width, channels):
    raw = pcm_file(tmp_path / "a.wav", width, channels)
    sound = read_wav(tmp_path / "a.wav")
    assert (sound.sample_rate, sound.bits, sound.channels) == (22050, 8 * width, channels)
    np.testing.assert_array_equal(sound.samples, wavfile.read(tmp_path / "a.wav")[1], strict=True)
    write_wav(tmp_path / "b.wav", sound)
    with wave.open(str(tmp_path / "b.wav")) as file:
        assert file.getparams()[:4] == (channels, width, 22050, 101)
        assert file.readframes(101) == raw


@pytest.mark.parametrize("dtype", ["int16", "float32", "float64"])
def test_surround_and_floats_round_trip(tmp_path, dtype):
    samples = np.arange(60).reshape(6, 10).T.astype(dtype)
    write_wav(tmp_path / "a.wav", Sound(samples, 48000, channel_mask=0x3F))
    np.testing.assert_array_equal(wavfile.read(tmp_path / "a.wav")[1], samples, strict=True)
    sound = read_wav(tmp_path / "a.wav")
    np.testing.assert_array_equal(sound.samples, samples, strict=True)
    assert sound.channel_mask == 0x3F


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_reads_a_file_whose_lengths_were_never_filled_in(tmp_path, length):
    raw = pcm_file(path := tmp_path / "a.wav")
    data, field = path.read_bytes(), struct.pack("<I", length)
    path.write_bytes(data[:4] + field + data[8:40] + field + data[44:])
    assert read_wav(path).samples.tobytes() == raw


def test_other_chunks_are_not_samples(tmp_path):
    raw = pcm_file(path := tmp_path / "a.wav")
    data, tag = path.read_bytes(), b"LIST\3\0\0\0abc\0"
    path.write_bytes(data[:36] + tag + data[36:] + tag)
    assert read_wav(path).samples.tobytes() == raw


def test_every_cut_is_refused(tmp_path):
    pcm_file(path := tmp_path / "a.wav", frames=3)
    data = path.read_bytes()
    assert is_wav(path) and not is_wav(tmp_path) and not is_wav(__file__)
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(FwcodeError, match=r"cannot read .*a\.wav"):
            read_wav(path)


def test_compressed_encodings_are_refused(tmp_path):
    pcm_file(path := tmp_path / "a.wav", width=1)
    data = path.read_bytes()
    path.write_bytes(data[:20] + b"\7" + data[21:])
    with pytest.raises(FwcodeError, match="convert it to PCM"):
        read_wav(path)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((np.ones(4, "i4"), 8000, 24), "multiply them by 256"),
        ((np.ones(4, "i2"), 8000, 24), "have 16 bits"),
        ((np.ones(4, "u2"), 8000), "convert them"),
        ((np.ones(4), 0), "sample_rate"),
        ((np.ones((2, 5000)), 8000), "transpose"),
    ],
)
def test_bad_sounds_are_refused(arguments, complaint):
    with pytest.raises(FwcodeError, match=complaint):
        Sound(*arguments)


def chunks_of(data):
    found, at = {}, 12
    while at < len(data):
        name, length = struct.unpack_from("<4sI", data, at)
        found[name] = data[at + 8 : at + 8 + length]
        at += 8 + length + length % 2
    return found


def test_a_float_file_is_the_one_that_scipy_writes(tmp_path):
    samples = np.linspace(-1, 1, 20, dtype=np.float32).reshape(10, 2)
    wavfile.write(tmp_path / "a.wav", 8000, samples)
    write_wav(tmp_path / "b.wav", Sound(samples, 8000))
    assert (tmp_path / "b.wav").read_bytes() == (tmp_path / "a.wav").read_bytes()


def ambisonic_file(path):
    """20 valid bits in 24, and a title."""
    levels = np.int32(np.sin(np.arange(4000) / 40) * 400_000) << 12
    guid = bytes.fromhex("010000002107d3118644c8c1ca000000")
    chunks = {
        b"fmt ": struct.pack("<HHIIHHHHI", 0xFFFE, 4, 8000, 96000, 12, 24, 22, 20, 0) + guid,
        b"LIST": b"INFOINAM\xf4\1\0\0" + np.random.default_rng(0).bytes(500),
        b"data": levels.astype("<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes(),
    }
    body = b"".join(name + struct.pack("<I", len(part)) + part for name, part in chunks.items())
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body)
    return chunks


@pytest.mark.parametrize("target", [{"lossless": True}, {"psnr": 50}])
def test_valid_bits_subformat_and_tags_survive_coding(tmp_path, target):
    chunks, codec = ambisonic_file(tmp_path / "a.wav"), fwcode.get_codec("fw-signal")
    sound = codec.decode_sound(codec.encode_sound(read_wav(tmp_path / "a.wav"), **target))
    write_wav(tmp_path / "b.wav", sound)
    back = chunks_of((tmp_path / "b.wav").read_bytes())
    assert (back[b"fmt "], back[b"LIST"]) == (chunks[b"fmt "], chunks[b"LIST"])
    assert back[b"fact"] == struct.pack("<I", 1000)
    assert not (sound.samples & 0xFFF).any()
    assert (back[b"data"] == chunks[b"data"]) == ("lossless" in target)


def test_tags_that_do_not_fit_the_rate_are_named(tmp_path):
    ambisonic_file(tmp_path / "a.wav")
    with pytest.warns(UserWarning, match="no room for the WAV tags"):
        data = fwcode.get_codec("fw-signal").encode_sound(read_wav(tmp_path / "a.wav"), bpp=0.5)
    assert len(data) <= 250
    assert fwcode.info(data)["valid_bits"] == 20


@pytest.mark.parametrize("length", [0x80000004, 3_000_000_000, 0xF0000000])
def test_a_cut_file_that_claims_gigabytes_is_refused(tmp_path, length):
    pcm_file(path := tmp_path / "a.wav")
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", length) + data[44:])
    with pytest.raises(FwcodeError, match="cut short"):
        read_wav(path)
    path.write_bytes(data[:40] + struct.pack("<I", 1 << 31) + data[44:])
    with pytest.warns(UserWarning, match="claims 2 GiB"):
        assert len(read_wav(path).samples) == 101
