import contextlib

import numpy as np
import pytest

import fwcode
from fwcode import FwcodeError, Quadtree
from fwcode.codecs.collage.codec import Collage
from fwcode.core import container
from fwcode.fractal.collage import fit_collage
from fwcode.fractal.zoom import zoom_image

GASKET = np.uint8(np.bitwise_and(*np.indices((128, 128))) == 0) * np.uint8(255)


@pytest.fixture
def face(camera):
    return camera[80:208, 160:288]


@pytest.mark.parametrize(("wavelet", "common"), [("haar", False), ("sym8", True), ("cdf97", False)])
def test_with_fine_steps_it_is_the_papers_attractor(face, wavelet, common):
    tree = Quadtree.from_image(face, wavelet)
    collage = fit_collage(tree, 2, 4, common=common)
    options = {"parent_level": 2, "child_level": 4, "wavelet": wavelet, "common": common}
    data = fwcode.encode(face, "fw-collage", step=0.01, scaling_bits=12, max_scaling=99, **options)
    expected = np.clip(collage.attractor(tree).to_image(), 0, 255)
    assert np.abs(fwcode.decode(data) - expected).max() < 1
    facts = fwcode.info(data)
    assert facts["contractivity"] == pytest.approx(collage.contractivity, abs=1e-3)
    assert (facts["parent_levels"], facts["child_levels"]) == ([2], [4])


def test_a_bound_on_the_scalings_makes_it_contractive(face, unexplained_bytes):
    data = fwcode.encode(face, "fw-collage", max_scaling=0.49)
    facts = fwcode.info(data)
    assert facts["contractivity"] == 2 * 7 / 16
    assert min(facts["bytes"].values()) > 0
    assert unexplained_bytes(data) == 11  # the stream's settings
    assert facts["bytes"]["parents"] == pytest.approx(facts["maps"] * 6 / 8, abs=2)


@pytest.mark.parametrize("bpp", [0.1, 0.5, 2])
def test_rates_are_met_on_photographs_noise_and_patterns(face, bpp):
    noise = np.random.default_rng(0).integers(0, 256, face.shape, np.uint8)
    for image in face, noise, GASKET:
        assert 0.98 * bpp <= 8 * len(fwcode.encode(image, "fw-collage", bpp=bpp)) / 128**2 <= bpp


@pytest.mark.parametrize("shape", [(1, 1), (1, 67), (67, 1), (2, 3), (37, 53, 3), (9, 20, 2)])
@pytest.mark.parametrize("wavelet", ["cdf97", "cdf53", "db3"])
def test_any_shape_reaches_a_psnr(shape, wavelet):
    image = np.random.default_rng(0).integers(0, 65536, shape, np.uint16)
    for common in (False, True):
        codec = Collage(wavelet, common=common)
        assert fwcode.psnr(image, codec.decode(codec.encode(image, psnr=60))) >= 60
        assert codec.decode(codec.encode(image)).shape == shape


def test_the_partition_beats_fixed_levels(face):
    def quality(**options):
        return fwcode.psnr(face, fwcode.decode(fwcode.encode(face, "fw-collage", **options)))

    bpp = fwcode.info(fwcode.encode(face, "fw-collage"))["bpp"]
    assert quality(bpp=bpp) > quality() + 2
    assert quality(bpp=bpp) > quality(bpp=bpp, child_level=4) > quality(bpp=bpp / 2, child_level=4)


def test_maps_pay_on_a_self_similar_image_and_go_where_their_errors_compound():
    def size(**options):
        return len(fwcode.encode(GASKET, "fw-collage", psnr=35, wavelet="haar", **options))

    assert size(scaling_bits=10) < 0.7 * size(max_scaling=0)
    assert size(scaling_bits=4) < 1.03 * size(max_scaling=0)


def test_tiles_of_an_odd_sized_image_decode(camera):
    image = camera[:203, 100:277]
    data = fwcode.encode(image, "fw-collage", tile=3, step=0.01, scaling_bits=12, max_scaling=999)
    tree = Quadtree.from_image(image - 128.0)
    expected = fit_collage(tree, 4, 5, tile=3).attractor(tree).to_image() + 128
    assert fwcode.psnr(fwcode.decode(data), np.clip(expected, 0, 255)) > 50


def test_zoom_enlarges_the_decoded_image(face):
    data = fwcode.encode(face[:50, :61], "fw-collage", bpp=2)
    assert fwcode.psnr(fwcode.decode(data, zoom=2), zoom_image(fwcode.decode(data))) > 45


@pytest.mark.parametrize(
    "options",
    [{"tile": 0}, {"step": 0}, {"scaling_bits": 13}, {"max_scaling": -1}, {"wavelet": "x"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(FwcodeError, match=next(iter(options))):
        Collage(**options)


def test_levels_must_fit_the_image(face):
    with pytest.raises(FwcodeError, match="child_level < 7"):
        fwcode.encode(face, "fw-collage", child_level=7)
    with pytest.raises(FwcodeError, match="from 5 up"):
        Collage(parent_level=4, child_level=4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"bpp": 1, "common": True}, {"wavelet": "cdf53"}])
def test_damaged_payloads_give_an_image_or_a_refusal(face, options):
    header, payload = container.unpack(fwcode.encode(face[:37, :50], "fw-collage", **options))
    random = np.random.default_rng(0)
    for trial in range(100):
        damaged = bytearray(payload[: random.integers(1, len(payload))] if trial % 4 else payload)
        for at in random.integers(min(len(damaged), 24), size=2):
            damaged[at] = random.choice([0, 1, 2, 3, 5, 6, 0x4B, 255, random.integers(256)])
        damaged += b"\xff" * 300 * (trial % 3 == 0)
        with contextlib.suppress(FwcodeError):
            data = container.pack(header, bytes(damaged))
            assert fwcode.decode(data).shape == (37, 50)
            assert min(fwcode.info(data)["bytes"].values()) >= 0
