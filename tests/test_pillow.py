import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageFile, ImageSequence

import fwcode
import fwcode.pillow
from fwcode.codecs.api import decode_picture
from fwcode.images.metadata.description import Metadata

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


def test_a_relative_error_holds(camera):
    density = 10 ** (camera[100:132, 200:240] / np.float32(20))
    Image.fromarray(density).save(out := io.BytesIO(), "FWC", relative_error=0.01)
    back = np.asarray(Image.open(out))
    assert (back != density).any()
    np.testing.assert_allclose(back, density, rtol=0.01)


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


def test_the_incremental_parser_reads_it(photo):
    data, parser = fwcode.encode(np.asarray(photo), "spiht", bpp=2), ImageFile.Parser()
    for start in range(0, len(data), 100):
        parser.feed(data[start : start + 100])
    assert_array_equal(parser.close(), fwcode.decode(data))


def test_a_photographs_notes_are_kept_unless_stripped(photo):
    exif = Image.Exif()
    exif.update({274: 6, 271: "Maker"})
    photo.save(file := io.BytesIO(), "JPEG", exif=exif, xmp=b"<x/>", dpi=(300, 300), comment="hi")
    jpeg = Image.open(file)
    back = through_fwc(jpeg, psnr=40)
    assert [back.info[key] for key in ("xmp", "dpi", "comment")] == [b"<x/>", (300, 300), b"hi"]
    assert dict(back.getexif()) == {274: 6, 271: "Maker"}
    assert through_fwc(jpeg, psnr=40, dpi=(72, 36)).info["dpi"] == (72, 36)
    stripped = through_fwc(jpeg, psnr=40, strip=True)
    assert (dict(stripped.getexif()), "xmp" in stripped.info) == ({274: 6}, False)


def test_a_colour_space_reaches_pillow_as_a_profile_and_returns_as_it_was(photo):
    metadata = Metadata(cicp=(12, 13), text={"Title": "a"})
    image = Image.open(io.BytesIO(fwcode.encode(np.asarray(photo), "spiht", metadata=metadata)))
    assert image.info["icc_profile"][36:40] == b"acsp"
    image.rotate(90).save(file := io.BytesIO(), "FWC", codec="spiht")
    assert decode_picture(file.getvalue()).metadata == metadata


def test_georeferencing_nodata_and_a_bound_on_the_error(photo):
    heights = np.where(np.tri(48, 64), np.float32(-9999), np.asarray(photo)[..., 0])
    tags = [(33550, "d", 3, (30, 30, 0)), (42113, "s", 0, "-9999")]
    tifffile.imwrite(file := io.BytesIO(), heights, extratags=tags)
    Image.open(file).save(coded := io.BytesIO(), "FWC", model="adaptive", max_error=2)
    back = decode_picture(coded.getvalue())
    assert (back.metadata.nodata, back.metadata.tiff_tags[33550].numbers) == (-9999, [30, 30, 0])
    assert np.abs(back.pixels - heights).max() <= 2


def test_save_all_writes_a_stack(photo):
    photo.save(tiff := io.BytesIO(), "TIFF", save_all=True, append_images=[photo.rotate(180)])
    pages = [photo, photo.rotate(180), photo.crop((0, 0, 20, 30))]
    settings = {"codec": "fw:model=adaptive", "lossless": True, "save_all": True}
    Image.open(tiff).save(file := io.BytesIO(), "FWC", append_images=pages[2:], **settings)
    for back, page in zip(ImageSequence.Iterator(Image.open(file)), pages, strict=True):
        assert_array_equal(back, page)
    photo.save(file := io.BytesIO(), "FWC", **settings)
    assert_array_equal(fwcode.decode(file.getvalue()), photo)
    with pytest.raises(fwcode.FwcodeError, match="one mode"):
        photo.save(io.BytesIO(), "FWC", append_images=[photo.convert("L")], **settings)


def test_save_all_takes_an_animation(photo):
    frames = [photo.quantize(9), photo.rotate(180).quantize(9)]
    frames[0].save(gif := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=50)
    with pytest.warns(fwcode.FwcodeWarning) as caught:
        Image.open(gif).save(file := io.BytesIO(), "FWC", save_all=True, lossless=True)
    assert any("timing" in str(warning.message) for warning in caught)
    assert_array_equal(fwcode.decode(file.getvalue()), [frame.convert("RGB") for frame in frames])


def test_the_frames_of_a_stack(photo):
    data = fwcode.encode(np.stack([photo, photo.rotate(180)]), "spiht", bpp=2)
    frames = [np.asarray(frame) for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]
    assert_array_equal(frames, fwcode.decode(data))


@pytest.mark.parametrize("mode", ["RGBA", "F"])
def test_fast_effort(photo, mode):
    (image := photo.convert(mode)).save(file := io.BytesIO(), "FWC", effort="fast", max_error=2)
    assert fwcode.info(file.getvalue())["coder"] == "fast prediction"
    assert 0 < np.abs(np.asarray(Image.open(file), float) - np.asarray(image)).max() <= 2
