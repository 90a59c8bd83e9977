import io
from itertools import product

import imagecodecs
import numpy as np
import pytest
from PIL import AvifImagePlugin, Image

import fwcode
from fwcode import FwcodeError, get_codec
from fwcode.codecs.peers.base import restore_layout
from fwcode.codecs.peers.jpeg_xl import stated_size
from fwcode.core.errors import TargetError

PEERS = ["jpeg", "jpeg2000", "webp", "avif", "jxl", "htj2k"]
EVERY_PEER = [*PEERS, "jpegls", "png"]


@pytest.fixture(scope="module")
def cup(coffee):
    return coffee[100:196, 200:328]


def static(shape, dtype="uint8"):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max + 1, shape, dtype)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("name", PEERS)
def test_targets_are_met_closely(cup, name, grey):
    image, codec = cup[..., 1] if grey else cup, get_codec(name)
    assert 0.9 * 1536 <= len(codec.encode(image, bpp=1)) <= 1536
    assert 32 <= fwcode.psnr(image, codec.decode(codec.encode(image, psnr=32))) < 32.6


@pytest.mark.parametrize(("name", "usable"), [("jpeg", range(1, 60)), ("avif:speed=10", range(70))])
def test_the_search_finds_the_largest_file_that_fits(cup, name, usable):
    sizes = [len(fwcode.encode(cup, name, quality=quality)) for quality in usable]
    for budget in (700, 900, 1200, 1536):
        best = max(size for size in sizes if size <= budget)
        found = len(fwcode.encode(cup, name, bpp=budget / 1536))
        assert min(best, 0.98 * budget) <= found <= budget


@pytest.mark.parametrize("name", EVERY_PEER)
def test_an_unreachable_rate_names_the_smallest(cup, name):
    with pytest.raises(TargetError, match="smallest possible is"):
        fwcode.encode(cup, name, bpp=0.01)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("name", [*PEERS[:4], "png"])
def test_files_are_native(cup, name, grey):
    data = fwcode.encode(cup[..., 0] if grey else cup, name)
    with Image.open(io.BytesIO(data)) as picture:
        assert picture.format == name.upper()
        pixels = np.asarray(picture.convert("L" if grey else "RGB"))
    np.testing.assert_array_equal(get_codec(name).decode(data), pixels)


def test_defaults_are_the_settings_that_favour_psnr(cup):
    def pillow(kind, **options):
        Image.fromarray(cup).save(out := io.BytesIO(), kind, **options)
        return out.getvalue()

    assert fwcode.encode(cup, "jpeg2000:ratio=24") == pillow(
        "JPEG2000", irreversible=True, mct=1, no_jp2=True, quality_layers=[24]
    )
    assert fwcode.encode(cup, "avif:quality=51") == pillow(
        "AVIF", quality=51, speed=6, max_threads=1, subsampling="4:4:4", advanced={"tune": "psnr"}
    )


@pytest.mark.parametrize(
    "spec",
    [
        *("jpeg:subsampling=4:4:4", "jpeg:progressive=true", "jpeg:optimize=false"),
        *("jpeg2000:wavelet=5/3", "jpeg2000:colour_transform=false", "jpeg2000:container=true"),
        *("avif:speed=9", "avif:subsampling=4:2:0", "avif:tune=ssim", "avif:tune=iq"),
        *("webp:method=0", "webp:quality=10", "jxl:effort=3", "jxl:distance=4"),
    ],
)
def test_options_reach_the_encoder(cup, spec):
    data = fwcode.encode(cup, spec)
    assert data != fwcode.encode(cup, spec.split(":")[0])
    assert fwcode.psnr(cup, get_codec(spec).decode(data)) > 25


@pytest.mark.parametrize("shape", [(1, 1), (1, 37, 3), (13, 2), (3, 5, 3), (7, 5, 1)])
@pytest.mark.parametrize("name", EVERY_PEER)
def test_small_shapes_come_back(name, shape):
    image, codec = static(shape), get_codec(name)
    assert restore_layout(codec.decode(codec.encode(image, bpp=1e4)), image).shape == shape


@pytest.mark.parametrize("quality", [94, 100])
def test_jpeg_holds_noise(quality):
    image, codec = static((256, 256, 3)), get_codec("jpeg:subsampling=4:4:4", quality=quality)
    assert fwcode.psnr(image, codec.decode(codec.encode(image))) > 28


@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
@pytest.mark.parametrize(
    ("name", "dtype"),
    [("webp", "uint8"), *product(["jpeg2000", "jxl", "htj2k", "png"], ["uint8", "uint16"])],
)
def test_lossless_modes_are_exact(name, dtype, channels):
    image, codec = static((33, 40, *channels), dtype), get_codec(name)
    decoded = codec.decode(codec.encode(image, lossless=True))
    np.testing.assert_array_equal(decoded, image, strict=True)


@pytest.mark.parametrize("name", ["jpeg2000", "jxl", "htj2k"])
def test_deep_colour_meets_a_rate(cup, name):
    image, codec = cup * np.uint16(257), get_codec(name)
    data = codec.encode(image, bpp=1)
    assert 0.9 * 1536 <= len(data) <= 1536
    assert fwcode.psnr(image, codec.decode(data)) > 29


@pytest.mark.parametrize("name", ["webp", "avif"])
def test_opaque_alpha_and_profiles(cup, name):
    image = np.dstack([cup, np.full(cup.shape[:2], 255, np.uint8)])
    data = fwcode.encode(image, name, psnr=33, icc_profile=b"profile")
    assert fwcode.psnr(image, restore_layout(get_codec(name).decode(data), image)) >= 33
    assert Image.open(io.BytesIO(data)).info["icc_profile"] == b"profile"


@pytest.mark.parametrize(
    ("spec", "image", "request_", "message"),
    [
        ("jpeg", static((4, 4, 4)), {}, "grey or RGB images, not RGBA"),
        ("avif", static((4, 4), "uint16"), {}, "uint8, not uint16"),
        ("webp", static((1, 16384)), {}, "at most 16383 pixels a side"),
        ("jpeg", static((4, 4)), {"lossless": True}, "no lossless mode"),
        ("jxl", static((4, 4)), {"icc_profile": b"x"}, "cannot store an ICC profile"),
        ("jpeg:quality=50", static((4, 4)), {"bpp": 1}, "either a target or quality"),
        ("jpeg:quality=101", static((4, 4)), {}, "from 1 to 100"),
        ("jpegls:near=200", static((4, 4)), {}, "near up to 127 for uint8"),
        ("jpegls:near=1", static((4, 4)), {"max_error": 2}, "either a target or near"),
        ("png", static((4, 4)), {"max_error": 2}, "cannot bound the error"),
        ("avif:speed=11", static((4, 4)), {}, "from 0 to 10"),
        ("jpeg2000:ratio=9", static((4, 4, 3), "uint16"), {}, "no ratio for 16-bit colour"),
    ],
)
def test_refusals(spec, image, request_, message):
    with pytest.raises(FwcodeError, match=message):
        fwcode.encode(image, spec, **request_)


@pytest.mark.parametrize("name", EVERY_PEER)
def test_damaged_and_oversized_files_are_refused(cup, name, monkeypatch):
    codec = get_codec(name)
    data = codec.encode(cup)
    for damaged in (b"", b"not an image", data[:40]):
        with pytest.raises(FwcodeError):
            codec.decode(damaged)
    monkeypatch.setenv("FWCODE_MAX_PIXELS", "1000")
    with pytest.raises(FwcodeError, match="96x128, over the limit"):
        codec.decode(data)


@pytest.mark.parametrize("shape", [(8, 8), (24, 32), (9, 16), (5, 700), (9000, 1), (30, 36)])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_the_jpeg_xl_header_is_read(shape, dtype):
    assert stated_size(fwcode.encode(static(shape, dtype), "jxl:effort=1", lossless=True)) == shape


@pytest.mark.parametrize("channels", [(), (3,), (4,)])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_jpeg_ls_uses_the_whole_bound_and_no_more(dtype, channels):
    image, codec = static((64, 64, *channels), dtype), get_codec("jpegls")
    for bound, reached in ((0, 0), (1, 1), (2.9, 2), (100, 100)):
        data = fwcode.encode(image, "jpegls", max_error=bound)
        assert np.abs(codec.decode(data).astype(int) - image).max() == reached
    with_spiff_header = imagecodecs.jpegls_encode(image, 100)
    np.testing.assert_array_equal(codec.decode(with_spiff_header), codec.decode(data))


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
@pytest.mark.parametrize("step", [2e-5, 0.01])
def test_htj2k_keeps_white_and_agrees_with_openjpeg(cup, scale, step):
    image = np.where(cup > 200, np.uint8(255), cup) * scale
    data = fwcode.encode(image, "htj2k", step=step)
    decoded = get_codec("htj2k").decode(data)
    assert decoded.dtype == image.dtype
    difference = np.abs(decoded.astype(int) - imagecodecs.jpeg2k_decode(data))
    assert difference.max() <= image.itemsize**2  # both work in single precision


def test_avif_tuned_for_the_eye_reaches_its_best_quality(cup):
    image = cup[:32, :32]
    assert fwcode.encode(image, "avif:tune=iq", bpp=50) == fwcode.encode(image, "avif:quality=100")


def test_avif_decodes_on_one_thread_and_grey_stays_grey(cup, monkeypatch):
    data, threads = fwcode.encode(cup[..., 0], "avif"), []
    expected, opened = get_codec("avif").decode(data), Image.OPEN["AVIF"][0]

    def open_as_rgb(*arguments):  # as Pillow 12 does
        threads.append(AvifImagePlugin._get_default_max_threads())
        return opened(*arguments).convert("RGB")

    monkeypatch.setitem(Image.OPEN, "AVIF", (open_as_rgb, None))
    np.testing.assert_array_equal(get_codec("avif").decode(data), expected, strict=True)
    assert (expected.ndim, threads, AvifImagePlugin.DEFAULT_MAX_THREADS) == (2, [1], 0)
