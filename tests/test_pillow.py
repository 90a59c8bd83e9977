import io

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import fwcode
import fwcode.pillow

PROFILE = imagecodecs.cms_profile("srgb")


@pytest.fixture
def photo(coffee):
    return Image.fromarray(coffee[100:148, 200:264])


def through_fwc(image, **options):
    image.save(file := io.BytesIO(), "FWC", codec="spiht", **options)
    return Image.open(file)


def test_save_and_open_by_name(tmp_path, coffee):
    Image.fromarray(coffee).save(path := tmp_path / "x.fwc", bpp=0.5)
    assert path.read_bytes() == fwcode.encode(coffee, bpp=0.5)
    with Image.open(path) as image:
        assert (image.format, image.mode, image.size) == ("FWC", "RGB", (600, 400))
        assert_array_equal(image, fwcode.decode(path.read_bytes()))


@pytest.mark.parametrize("mode", ["1", "L", "LA", "RGB", "RGBA", "I;16", "I", "F"])
def test_modes_come_back(photo, mode):
    image = (photo if mode.startswith("RGB") else photo.convert("L")).convert(mode)
    back = through_fwc(image, bpp=40)
    assert back.mode == mode
    assert np.abs(np.asarray(back, float) - np.asarray(image, float)).max() < 0.5 + (mode != "1")


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "HSV", "RGBX"])
def test_other_modes_are_saved_as_rgb(photo, mode):
    image = photo.convert(mode)
    back = through_fwc(image, psnr=50)
    assert fwcode.psnr(np.asarray(image.convert("RGB")), np.asarray(back)) >= 50


@pytest.mark.parametrize("mode", ["P", "L"])
def test_keyed_transparency_becomes_alpha(photo, mode):
    image = photo.convert(mode)
    image.info["transparency"] = key = image.getpixel((0, 0))
    alpha = through_fwc(image, psnr=40).getchannel("A")
    assert_array_equal(alpha, 255 * (np.asarray(image) != key))


def test_the_profile_is_kept_unless_set(photo):
    photo.info["icc_profile"] = PROFILE
    assert through_fwc(photo, bpp=4, dpi=(72, 72)).info["icc_profile"] == PROFILE
    assert "icc_profile" not in through_fwc(photo, bpp=4, icc_profile=None).info


def test_a_misspelt_option_is_refused_and_leaves_no_file(tmp_path, photo):
    with pytest.raises(fwcode.FwcodeError, match="no option 'bbp'"):
        photo.save(tmp_path / "x.fwc", codec="spiht", bbp=1)
    assert not list(tmp_path.iterdir())


def test_what_pillow_cannot_open_raises_its_usual_error(photo):
    deep = fwcode.encode(np.asarray(photo) * np.uint16(257), "spiht", bpp=1)
    for data, words in ((deep, "no mode for 3 channels of uint16"), (deep[:-5], "cut short")):
        with pytest.raises(OSError, match=words) as caught:
            Image.open(io.BytesIO(data))
        assert isinstance(caught.value, fwcode.FwcodeError)
