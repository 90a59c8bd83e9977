import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import fwcode
from fwcode import FwcodeError, Quadtree
from fwcode.codecs.embedded.layout import CHANNEL, LEFT, TOP, ScanLayout
from fwcode.core import container

SPECS = ["spiht", "spiht:arithmetic=off", "bitplane", "fw-bitplane", "fw-bitplane:price=0.02"]
every_spec = pytest.mark.parametrize("spec", SPECS)


def quality(image, data, **options):
    return fwcode.psnr(image, fwcode.decode(data, **options))


def assert_intervals_hold(codec, image, data):
    frame, _ = codec.open(data, partial=True)
    planes = frame.mapping.to_planes(np.atleast_3d(image)[..., : frame.shape[0]])
    for plane, decoded in zip(planes, codec.decode_trees(data, partial=True), strict=True):
        truth = Quadtree.from_image(plane, codec.wavelet, decoded.tree.levels).coefficients
        for values in (truth, decoded.tree.coefficients):
            assert (decoded.lower.coefficients <= values).all()
            assert (values <= decoded.upper.coefficients).all()


@every_spec
def test_intervals_hold_the_original_at_every_cut(spec, coffee):
    image, codec = coffee[100:137, 300:326], fwcode.get_codec(spec)
    data = codec.encode(image, bpp=1.4)
    for size in range(len(data) - len(codec.open(data)[1]) + 3, len(data) + 1):
        assert_intervals_hold(codec, image, data[:size])


@every_spec
@settings(max_examples=15)
@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40), st.integers(1, 4)),
    wavelet=st.sampled_from(["cdf97", "haar", "db4", "bior2.2"]),
    levels=st.sampled_from([None, 0, 1, 3]),
    share=st.floats(0, 1),
)
def test_any_shape_and_wavelet_comes_out_exact(spec, shape, wavelet, levels, share):
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    if np.atleast_3d(image).shape[2] % 2 == 0:
        image[..., -1] |= 1  # colour under zero alpha is not kept
    codec = fwcode.get_codec(spec, wavelet=wavelet, levels=levels)
    data = codec.encode(image, bpp=5000)
    assert np.array_equal(fwcode.decode(data), image)
    spare = len(codec.open(data)[1]) - 3 - len(wavelet)
    assert_intervals_hold(codec, image, data[: len(data) - int(share * max(spare, 0))])


@every_spec
def test_truncating_gives_the_file_of_encoding_at_that_rate(spec, coffee):
    image = coffee[:200, 200:400]
    whole = fwcode.encode(image, spec, bpp=2)
    for bpp in (0.02, 0.1, 0.37, 1):
        cut = fwcode.truncate(whole, bpp=bpp)
        assert cut == fwcode.encode(image, spec, bpp=bpp)
        assert 0.98 * bpp <= 8 * len(cut) / 200**2 <= bpp
    assert fwcode.truncate(whole, bpp=3) == whole
    with pytest.raises(FwcodeError, match="smallest possible"):
        fwcode.truncate(whole, bpp=0.001)


@every_spec
def test_a_file_cut_in_transit_needs_partial(spec, camera):
    image = camera[:128, 200:328]
    data = fwcode.encode(image, spec, bpp=1)
    with pytest.raises(FwcodeError, match="--partial"):
        fwcode.decode(data[:1024])
    expected = quality(image, fwcode.truncate(data, bpp=0.5))
    assert quality(image, data[:1024], partial=True) == expected


@every_spec
@pytest.mark.parametrize(
    ("dtype", "scale", "psnr"), [("u1", 1, 33), ("u2", 257, 80), ("f4", 3, 45)]
)
def test_psnr_targets(spec, dtype, scale, psnr, camera):
    image = camera[100:200, 200:300].astype(dtype) * scale
    assert psnr <= quality(image, fwcode.encode(image, spec, psnr=psnr)) < psnr + 0.1


@pytest.mark.parametrize("spec", ["spiht", "bitplane"])
def test_sixteen_bits_and_cdf53_can_be_exact(spec):
    image = np.random.default_rng(0).integers(0, 65536, (33, 20), np.uint16)
    for wavelet in ("cdf97", "cdf53"):
        data = fwcode.encode(image, spec, bpp=40, wavelet=wavelet)
        assert np.array_equal(fwcode.decode(data), image)


@every_spec
def test_a_flat_image_takes_a_few_bytes_at_any_rate(spec):
    image = np.full((100, 77), 201, np.uint8)
    data = fwcode.encode(image, spec, bpp=4)
    assert len(data) < 80
    assert np.array_equal(fwcode.decode(data), image)


def test_raw_bits_are_those_of_the_algorithm_worked_by_hand():
    # Haar coefficients: low 22, horizontal 0, vertical -10, diagonal 2.
    image = np.uint8(128 + np.array([[7, 15], [5, 17]]))
    codec = fwcode.get_codec("spiht", wavelet="haar", arithmetic=False)
    payload = codec.open(codec.encode(image, bpp=200))[1]
    assert payload[:7] == b"\x81\x05\x04haar"
    at_16, at_8, at_4 = "10" + "000", "0" + "11" + "0" + "0", "00" + "1" + "0"
    assert "".join(f"{byte:08b}" for byte in payload[7:]).startswith(at_16 + at_8 + at_4)


@pytest.mark.parametrize("wavelet", ["cdf97", "cdf53", "bior2.2", "sym4"])
def test_norms_are_the_error_that_a_coefficient_causes(wavelet):
    layout = ScanLayout((1, 256, 256), 3, wavelet)
    for (_, top, left), norm in zip(
        layout.bands[1:, [CHANNEL, TOP, LEFT]], layout.norms[1:], strict=True
    ):
        tree = Quadtree(np.zeros((256, 256), np.float32), 3, wavelet)
        tree.coefficients[top + 16, left + 16] = 1e6
        assert np.linalg.norm(tree.to_image()) / 1e6 == pytest.approx(norm, rel=0.005)


def test_maps_follow_the_rate_and_lower_the_error_of_small_coefficients(camera, unexplained_bytes):
    codec = fwcode.get_codec("fw-bitplane", price=0.05)
    low, high = (fwcode.info(codec.encode(camera, bpp=bpp)) for bpp in (0.05, 0.5))
    assert max(low["child_levels"]) < max(high["child_levels"])
    assert unexplained_bytes(codec.encode(camera, bpp=0.5)) == 0
    (decoded,) = codec.decode_trees(codec.encode(camera, bpp=0.5))
    predicted = decoded.zeroed.coefficients & (decoded.tree.coefficients != 0)
    truth = Quadtree.from_image(camera - np.float32(128)).coefficients[predicted]
    assert predicted.sum() > 1000
    assert np.linalg.norm(truth - decoded.tree.coefficients[predicted]) < np.linalg.norm(truth)


@every_spec
def test_zoom_keeps_the_picture(spec, coffee):
    data = fwcode.encode(coffee[:64, :80], spec, bpp=2)
    shrunk = fwcode.decode(data, zoom=2, enhance=True).reshape(64, 2, 80, 2, 3).mean(axis=(1, 3))
    assert np.abs(shrunk - fwcode.decode(data)).mean() < 2


@every_spec
@pytest.mark.filterwarnings("error")
def test_damaged_payloads_give_an_image_or_a_refusal(spec, coffee):
    rng, image = np.random.default_rng(0), coffee[:33, :46]
    header, body = container.unpack(fwcode.encode(image, spec, bpp=3))
    decoded = 0
    for trial in range(40):
        damaged = bytearray(body)
        damaged[rng.integers(8 if trial % 4 == 0 else len(body))] = rng.integers(256)
        try:
            out = fwcode.decode(container.pack(header, bytes(damaged)), enhance=trial % 2 == 0)
        except FwcodeError:
            continue
        decoded += out.shape == image.shape
    assert decoded > 10


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("spiht:wavelet=x", "unknown wavelet"),
        ("bitplane:levels=-1", "levels"),
        ("fw-bitplane:price=-1", "price"),
    ],
)
def test_bad_options_are_refused(spec, words):
    with pytest.raises(FwcodeError, match=words):
        fwcode.get_codec(spec)


@pytest.mark.parametrize(
    ("spec", "name", "rates", "published"),
    [
        ("spiht", "lena", (0.2, 0.5, 1), (32.94, 37.11, 40.28)),
        ("spiht", "barbara", (0.2, 0.5, 1), (26.48, 31.33, 36.43)),
        ("spiht", "goldhill", (0.2, 0.5, 1), (29.68, 32.96, 36.37)),
        ("bitplane", "lena", (0.25, 0.5, 1), (34.18, 37.27, 40.45)),
        ("bitplane", "barbara", (0.25, 0.5, 1), (27.88, 31.82, 36.76)),
        ("bitplane", "goldhill", (0.25, 0.5, 1), (30.63, 33.21, 36.63)),
    ],
)
def test_qccpack_is_beaten(spec, name, rates, published, corpus):
    image = np.asarray(Image.open(corpus / "classic" / f"{name}.pgm"))
    whole = fwcode.encode(image, spec, bpp=1)
    for bpp, theirs in zip(rates, published, strict=True):
        assert quality(image, fwcode.truncate(whole, bpp=bpp)) > theirs
