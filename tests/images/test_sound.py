import struct
import wave

import numpy as np
import pytest
from scipy.io import wavfile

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


def test_skips_other_chunks(tmp_path):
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
