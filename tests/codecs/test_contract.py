"""What every codec in the registry promises."""

import json
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwcode
from fwcode.codecs.peers.arrays import ArrayPeer
from fwcode.codecs.peers.base import Peer, restore_layout
from fwcode.core import container

NAMES = fwcode.codec_names()
OURS = [name for name in NAMES if not isinstance(fwcode.get_codec(name), Peer)]
LOSSY = [
    name for name in NAMES if name not in ("png", "jpegls", "zfp", "lerc")
]  # those reach no low rate
VARIANTS = ["fw:model=adaptive", "fw:fractal=false", "fw:model=adaptive:fractal=false"]
SIDES = st.sampled_from([1, 2, 3, 5, 8, 13, 17, 31])


def suited(spec, image):
    """The one codec of signals takes pixels as samples."""
    return image.reshape(-1, *image.shape[2:]) if spec == "fw-signal" else image


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[100:196, 240:368]


@pytest.mark.parametrize("name", NAMES)
def test_options_survive_json_and_pickle(name):
    codec = fwcode.get_codec(name)
    assert codec.name == name
    assert codec.__doc__
    assert fwcode.get_codec(name, **json.loads(json.dumps(codec.options))) == codec
    assert pickle.loads(pickle.dumps(codec)) == codec
    with pytest.raises(fwcode.FwcodeError, match="no option 'colour'"):
        fwcode.get_codec(name, colour=1)


@pytest.mark.parametrize("spec", LOSSY + VARIANTS)
def test_a_rate_is_a_ceiling_and_more_of_it_looks_better(spec, photo):
    codec, image, qualities = fwcode.get_codec(spec), suited(spec, photo), []
    per_pixel = 3 if spec == "fw-signal" else 1
    for bpp in (0.7, 1.4):
        data = codec.encode(image, bpp=bpp)
        used = 8 * len(data) / (96 * 128 * per_pixel) / bpp
        assert (0 if isinstance(codec, Peer) else 0.98) <= used <= 1
        qualities.append(fwcode.psnr(image, codec.decode(data)))
    assert 12 < qualities[0] < qualities[1]


@pytest.mark.parametrize("spec", NAMES + VARIANTS)
def test_a_quality_is_a_floor(spec, photo):
    codec, image = fwcode.get_codec(spec), suited(spec, photo)
    wanted = 20 if spec in ("ifsm", "moments") else 26
    assert fwcode.psnr(image, codec.decode(codec.encode(image, psnr=wanted))) >= wanted


@pytest.mark.parametrize("spec", NAMES + VARIANTS)
def test_lossless_is_exact_or_refused(spec, photo):
    codec, image = fwcode.get_codec(spec), suited(spec, photo)
    if codec.can_be_lossless:
        np.testing.assert_array_equal(codec.decode(codec.encode(image, lossless=True)), image)
    else:
        with pytest.raises(fwcode.FwcodeError, match="lossless"):
            codec.encode(image, lossless=True)


@pytest.mark.parametrize("name", NAMES)
def test_the_layout_of_an_array_does_not_matter(name, photo):
    codec, image = fwcode.get_codec(name), suited(name, photo[:32, :40].copy())
    strided = np.asfortranarray(image.repeat(2, 0))[::2]
    strided.flags.writeable = False
    assert codec.encode(strided) == codec.encode(image)
    np.testing.assert_array_equal(image, suited(name, photo[:32, :40]))


@pytest.mark.parametrize("name", NAMES)
def test_bad_arrays_are_refused_by_name(name):
    cases = {
        "NaN": np.full((8, 2), np.nan),
        "empty": np.zeros((0, 2)),
        "complex": np.ones((8, 2)) * 1j,
    }
    if name != "fw-signal":
        cases["channels-first"] = np.zeros((3, 16, 16), np.uint8)
    if isinstance(fwcode.get_codec(name), ArrayPeer):  # it takes volumes and NaN
        del cases["NaN"], cases["channels-first"]
    for words, image in cases.items():
        with pytest.raises(fwcode.FwcodeError, match=words):
            fwcode.get_codec(name).encode(image)


@pytest.mark.parametrize("name", NAMES)
def test_too_small_a_rate_names_one_that_works(name, photo):
    image = suited(name, photo[:48, :48])
    with pytest.raises(fwcode.FwcodeError, match="smallest possible") as refusal:
        fwcode.encode(image, name, bpp=0.001)
    smallest = re.search(r"is ([\d.]+) .*\((\d+) bytes", str(refusal.value))
    assert len(fwcode.encode(image, name, bpp=float(smallest[1]))) <= int(smallest[2])


@pytest.mark.parametrize("spec", NAMES + VARIANTS)
@settings(max_examples=14)
@given(
    SIDES,
    SIDES,
    st.sampled_from([(), (1,), (2,), (3,), (4,)]),
    st.sampled_from(container.SAMPLE_TYPES),
    st.sampled_from(["flat", "noise", "ramp"]),
)
def test_any_shape_and_type_comes_back(spec, height, width, channels, dtype, content):
    codec, shape = fwcode.get_codec(spec), (height, width, *channels)
    if isinstance(codec, Peer):
        dtype, shape = "uint8", shape if channels in ((1,), (3,)) else shape[:2]
    ramp = np.indices(shape).sum(0)
    noise = np.random.default_rng(height).integers(0, 120, shape)
    image = suited(
        spec, {"flat": ramp * 0 + 77, "noise": noise, "ramp": ramp}[content].astype(dtype)
    )
    if spec == "interval" and len(image) == 2:
        image = np.sort(image, axis=0)  # it is a pair of bounds
    decoded = codec.decode(codec.encode(image))
    decoded = restore_layout(decoded, image) if isinstance(codec, Peer) else decoded
    assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
    if content == "flat":
        np.testing.assert_allclose(decoded.astype(float), image.astype(float), atol=4)
    if codec.can_be_lossless and not isinstance(codec, Peer):
        np.testing.assert_array_equal(codec.decode(codec.encode(image, lossless=True)), image)


@pytest.mark.parametrize("name", OURS)
def test_a_file_describes_itself(name, photo, unexplained_bytes):
    image = suited(name, photo[:40, :56].astype(">u2") * np.uint16(257)).astype(">u2")
    profile = None if name == "fw-signal" else b"a profile" * 9
    data = fwcode.encode(image, name, icc_profile=profile)
    facts = fwcode.info(data)
    assert (facts["codec"], facts["shape"], facts["dtype"]) == (name, image.shape, "uint16")
    assert facts["icc_profile"] == profile
    assert 0 <= unexplained_bytes(data) <= 20  # the sample range, the colour axes and settings
    assert fwcode.decode(data).dtype == np.uint16
    body = container.unseal(data)
    with pytest.raises(fwcode.FwcodeError, match="upgrade fwcode"):
        fwcode.decode(container.seal(body[:1] + b"\x63" + body[2:]))
    for damaged in (data[:-1], data[:-1] + bytes([data[-1] ^ 1])):
        with pytest.raises(fwcode.FwcodeError, match=r"cut short|checksum"):
            fwcode.decode(damaged)


@pytest.mark.parametrize("name", NAMES)
def test_decoding_options_work_or_are_refused(name, photo):
    codec, image = fwcode.get_codec(name), suited(name, photo[:32, :48])
    data = codec.encode(image)
    for able, request in ((codec.can_zoom, {"zoom": 2}), (codec.can_enhance, {"enhance": True})):
        if able:
            zoom = request.get("zoom", 1)
            decoded = codec.decode(data, **request)
            assert decoded.shape == (32 * zoom, 48 * zoom, 3)
            assert decoded.mean() == pytest.approx(codec.decode(data).mean(), abs=3)
        else:
            with pytest.raises(fwcode.FwcodeError, match=r"zoom|enhance"):
                codec.decode(data, **request)
    with pytest.raises(fwcode.FwcodeError, match="zoom"):
        codec.decode(data, zoom=4096)
