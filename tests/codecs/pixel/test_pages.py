import numpy as np
import pytest

import fwcode
from fwcode.codecs.fw.modes.page import Page
from fwcode.codecs.fw.modes.regions import cheaper_as_wavelets
from fwcode.codecs.pixel.model.canvas import ABSENT
from fwcode.core import container
from fwcode.images.drawn import is_drawn


def wavelets_alone(image, **target):
    return fwcode.PlaneCodec.encode(fwcode.get_codec("fw"), image, **target)


@pytest.mark.parametrize("psnr", [30, 38])
def test_text_reaches_its_quality_far_below_the_wavelet_size(page, psnr):
    data = fwcode.encode(page, psnr=psnr)
    assert psnr <= fwcode.psnr(page, fwcode.decode(data)) < psnr + 2
    assert fwcode.info(data)["coder"] == "pixels"
    assert len(data) < 0.4 * len(wavelets_alone(page, psnr=psnr))
    assert len(data) < 0.8 * len(fwcode.encode(page, lossless=True))


def test_the_ground_of_lossy_text_stays_clean(page):
    decoded = fwcode.decode(fwcode.encode(page, psnr=32))
    ground = (page == page[-1, 0]).all(axis=2)
    assert np.mean((decoded == page).all(axis=2)[ground]) > 0.97


def test_with_no_target_empty_space_does_not_coarsen_the_text(page):
    wide = np.pad(page[20:], [(0, 500), (0, 400), (0, 0)], "edge")
    wide[180:], wide[:, 320:] = page[-1, 0], page[-1, 0]
    assert fwcode.psnr(page[20:], fwcode.decode(fwcode.encode(wide))[:180, :320]) > 42


def test_the_photograph_on_a_page_goes_to_wavelets(illustrated, unexplained_bytes):
    data = fwcode.encode(illustrated, bpp=0.7)
    assert 0.67 < 8 * len(data) / illustrated[..., 0].size <= 0.7
    header, payload = container.unpack(data)
    absent = Page.read(payload[1:], header).pixels.decode().kinds == ABSENT
    assert absent[5:21, 23:39].mean() > 0.85
    assert not absent[:, :21].any()
    rival = fwcode.decode(wavelets_alone(illustrated, bpp=0.7))
    assert fwcode.psnr(illustrated, fwcode.decode(data)) > fwcode.psnr(illustrated, rival) + 5
    facts = fwcode.info(data)
    assert facts["coder"] == "pixels and wavelets"
    assert 0 < unexplained_bytes(data) < 0.05 * len(data)


@pytest.mark.parametrize("kind", ["grey", "alpha", "uint16", "int16", "float32"])
def test_every_kind_of_sample_makes_a_page(illustrated, kind):
    part = illustrated[20:120, 100:260]
    image = {
        "grey": part[..., 1],
        "alpha": np.dstack([part, 255 - 100 * np.tri(100, 160, dtype=np.uint8)]),
        "uint16": part * np.uint16(257),
        "int16": np.int16(part * 256.0 - 32768),
        "float32": np.float32(part / 255),
    }[kind]
    data = fwcode.encode(image, psnr=36)
    decoded = fwcode.decode(data)
    assert fwcode.info(data)["coder"].startswith("pixels")
    assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
    assert 36 <= fwcode.psnr(image, decoded) < 37
    if kind == "alpha":
        np.testing.assert_array_equal(decoded[..., 3], image[..., 3])


def test_a_rate_too_low_for_a_page_falls_back_on_wavelets(page):
    with pytest.warns(fwcode.FwcodeWarning, match="may be unreadable"):
        data = fwcode.encode(page, bpp=0.008)
    assert 8 * len(data) <= 0.008 * page[..., 0].size
    assert fwcode.decode(data).shape == page.shape


def test_a_page_zooms_and_shrinks(page):
    data = fwcode.encode(page[:64, :96], psnr=32)
    assert fwcode.decode(data, zoom=2).shape == (128, 192, 3)
    assert fwcode.decode(data, reduce=4).shape == (16, 24, 3)


def test_photographs_are_not_taken_for_pages(page, illustrated, coffee, camera):
    on_white = np.pad(coffee, [(99, 99), (99, 99), (0, 0)], constant_values=255)
    assert not any(map(is_drawn, [coffee, camera[..., None], on_white]))
    assert all(map(is_drawn, [page, illustrated]))


def test_a_region_must_pay_for_its_border_and_hold_no_ink():
    savings = np.full((20, 20), -50.0)
    savings[2, 2], savings[8:16, 8:16], savings[11, 11] = 300, 100, -30
    expected = np.zeros((20, 20), bool)
    expected[8:16, 8:16] = True
    none = np.zeros_like(expected)
    np.testing.assert_array_equal(cheaper_as_wavelets(savings, none, none), expected)
    ink = none.copy()
    ink[8], expected[8] = True, False
    np.testing.assert_array_equal(cheaper_as_wavelets(savings, none, ink), expected)
