"""Metadata through the readers and writers. The oracles are Pillow, tifffile and raw bytes."""

import io
import pickle
import struct
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps, IptcImagePlugin, PngImagePlugin

from fwcode import FwcodeError, read_image, read_picture, write_image
from fwcode.core.errors import FwcodeWarning
from fwcode.images.depth import full_scale
from fwcode.images.formats import libjxl
from fwcode.images.formats.boxes import pack_boxes
from fwcode.images.metadata.description import Metadata

pytestmark = pytest.mark.filterwarnings("error::fwcode.core.errors.FwcodeWarning")
REC2020 = (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046)
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><d tiff:Orientation="6" t="Z\xc3\xbcrich"/></x:xmpmeta>'
WITH_NOTES = [".png", ".tif", ".jpg", ".webp", ".jxl", ".avif"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def photo(coffee):
    return np.ascontiguousarray(coffee[100:132, 200:248])


def saved(pixels, kind, **settings):
    Image.fromarray(pixels).save(out := io.BytesIO(), kind, **settings)
    return out.getvalue()


def load(data, **arguments):
    Path("in").write_bytes(data)
    return read_picture("in", **arguments)


def png_with(pixels, **chunks):
    data = bytes(imagecodecs.png_encode(pixels))
    for name, content in chunks.items():
        body = name.encode() + content
        data = (
            data[:33] + len(content).to_bytes(4) + body + zlib.crc32(body).to_bytes(4) + data[33:]
        )
    return data


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Maker", 33432: "\xa9 Zo\xeb".encode(), 296: 2})
    exif.update({282: 300.0, 283: 150.0})
    exif[0x8769] = {0x829A: 0.004, 0x9003: "2020:01:02 03:04:05", 40962: 48, 40963: 32}
    exif[0x8825] = {1: "N", 2: (47.0, 22.0, 30.0)}
    return exif


def seen_as_srgb(path):
    with Image.open(path) as image:
        profile, srgb = io.BytesIO(image.info["icc_profile"]), ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(image, profile, srgb))


def srgb_of(light):
    light = np.clip(light, 0, 1)
    return 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def test_a_picture_is_still_a_pair(photo):
    picture = load(png_with(photo, gAMA=(100_000).to_bytes(4)))
    pixels, profile = picture
    assert (len(picture), picture.pixels is pixels, profile) == (2, True, None)
    assert pickle.loads(pickle.dumps(picture)).metadata == Metadata(gamma=1.0)


@pytest.mark.parametrize(
    "chunks",
    [
        {"gAMA": (100_000).to_bytes(4)},
        {
            "gAMA": (45455).to_bytes(4),
            "cHRM": np.rint(np.r_[REC2020] * 1e5).astype(">u4").tobytes(),
        },
        {"cICP": bytes([9, 16, 0, 1]), "cLLI": struct.pack(">II", 10_000_000, 2_000_000)},
        {"cICP": bytes([1, 1, 0, 0])},
        {"sRGB": b"\1"},
        {"pHYs": struct.pack(">IIB", 11811, 5000, 1)},
        {"pHYs": struct.pack(">IIB", 2, 1, 0)},
        {"tEXt": b"Title\0Caf\xe9", "prVt": b"private", "sBIT": b"\5\6\5"},
    ],
    ids=lambda chunks: "+".join(chunks),
)
def test_png_chunks_come_back_byte_for_byte(photo, chunks):
    write_image("out.png", load(png_with(photo, **chunks)))
    data = Path("out.png").read_bytes()
    for name, content in chunks.items():
        assert len(content).to_bytes(4) + name.encode() + content in data


@pytest.mark.parametrize("suffix", [".tif", ".webp", ".avif"])
def test_gamma_becomes_a_profile_that_looks_the_same(photo, suffix):
    write_image("out" + suffix, load(png_with(photo, gAMA=(100_000).to_bytes(4))))
    assert_allclose(seen_as_srgb("out" + suffix), srgb_of(photo / 255), atol=2)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_display_p3_becomes_a_profile_that_looks_the_same(photo, suffix):
    data = imagecodecs.avif_encode(photo, level=100, speed=10, primaries=12, transfer=13)
    write_image("out" + suffix, load(data))
    light = np.where(photo < 11, photo / 255 / 12.92, ((photo / 255 + 0.055) / 1.055) ** 2.4)
    to_srgb = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
    assert_allclose(seen_as_srgb("out" + suffix), srgb_of(light @ to_srgb.T), atol=3)


def test_adobe_rgb_that_only_exif_declares(photo):
    exif = Image.Exif()
    exif[0x8769] = {40961: 0xFFFF, 40965: {1: "R03"}}
    picture = load(saved(photo, "JPEG", exif=exif))
    write_image("out.png", picture)
    to_srgb = np.array([[1.3984, -0.3984, 0], [0, 1, 0], [0, -0.0429, 1.0429]])
    expected = srgb_of((picture.pixels / 255) ** 2.2 @ to_srgb.T)
    assert_allclose(seen_as_srgb("out.png"), expected, atol=4)


@pytest.mark.parametrize("suffix", [".png", ".avif", ".jxl"])
def test_hdr_keeps_its_code_points_and_depth(photo, suffix):
    levels = photo * np.uint16(4)
    settings = {"level": 100, "speed": 10, "bitspersample": 10, "primaries": 9, "transfer": 16}
    write_image("out" + suffix, load(imagecodecs.avif_encode(levels, **settings)))
    back = read_picture("out" + suffix)
    assert (back.metadata.cicp[:2], back.metadata.maxval) == ((9, 16), 1023)
    assert_array_equal(back.pixels, np.rint(levels * (65535 / 1023)))
    with pytest.warns(FwcodeWarning, match="TIFF cannot hold the colour space.*use .png"):
        write_image("out.tif", back)


@pytest.mark.parametrize("suffix", WITH_NOTES)
def test_exif_and_xmp_survive_upright(photo, suffix):
    profile = imagecodecs.cms_profile("adobergb")
    data = saved(photo, "JPEG", exif=camera_exif(6), xmp=XMP, icc_profile=profile)
    write_image("out" + suffix, load(data))
    back = read_picture("out" + suffix)
    expected = ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    assert_allclose(back.pixels, expected, atol=16 * (suffix == ".jpg"))
    assert back.metadata.resolution == (150, 300, "inch")
    if suffix == ".jxl":  # which Pillow does not open
        (exif := Image.Exif()).load(back.metadata.exif)
        notes = {"xmp": back.metadata.xmp, "icc_profile": back.icc_profile}
    else:
        image = Image.open("out" + suffix)
        exif, notes = image.getexif(), image.info
    assert (exif.get(274, 1), exif[271], exif[282]) == (1, "Maker", 150)
    assert exif[33432].encode("latin-1") == "\xa9 Zo\xeb".encode()
    assert [exif.get_ifd(0x8769)[code] for code in (0x829A, 40962, 40963)] == [0.004, 32, 48]
    assert exif.get_ifd(0x8825)[2] == (47, 22, 30)
    assert (notes["xmp"], notes["icc_profile"]) == (XMP.replace(b'"6"', b'"1"'), profile)


def test_exif_that_still_says_to_turn_is_obeyed_by_the_writer(photo):
    write_image("out.tif", photo, metadata=Metadata(exif=camera_exif(6).tobytes()[6:]))
    assert_array_equal(tifffile.imread("out.tif"), np.rot90(photo, -1))


def test_what_a_format_lacks_gets_one_warning(photo):
    metadata = Metadata(gamma=1.0, xmp=XMP, nodata=0, text={"Title": "a", "Comment": "b"})
    with pytest.warns(FwcodeWarning) as caught:
        write_image("out.ppm", photo, metadata=metadata)
    (message,) = (str(warning.message) for warning in caught)
    assert "out.ppm: PPM cannot hold the colour space, nodata, XMP and text (Title)" in message
    assert caught[0].filename == __file__
    assert Path("out.ppm").read_bytes().startswith(b"P6\n# b\n48 32\n")
    with pytest.warns(FwcodeWarning, match="JPEG cannot hold the XMP"):
        write_image("out.jpg", photo, metadata=Metadata(xmp=b" " * 70_000))


def test_text_in_any_script_and_iptc(photo):
    notes = PngImagePlugin.PngInfo()
    texts = {"Title": "写真", "parameters": "a long prompt " * 200, "Comment": "caf\xe9"}
    for keyword, words in texts.items():
        notes.add_text(keyword, words, zip=True)
    write_image("out.png", load(saved(photo, "PNG", pnginfo=notes)))
    assert Image.open("out.png").text == texts
    write_image(
        "a.jpg", photo, metadata=Metadata(iptc=b"\x1c\2\x78\0\4Cats", resolution=(2, 1, None))
    )
    assert Image.open("a.jpg").info["jfif_density"] == (2, 1)
    write_image("b.tif", read_picture("a.jpg"))
    write_image("b.png", read_picture("b.tif"))
    assert "1c0278000443617473" in Image.open("b.png").text["Raw profile type iptc"]
    write_image("c.jpg", read_picture("b.png"))
    assert IptcImagePlugin.getiptcinfo(Image.open("c.jpg")) == {(2, 120): b"Cats"}


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_a_fax_keeps_its_one_bit_and_its_resolution(photo, suffix):
    page = photo[..., 0] > 128
    write_image("out" + suffix, load(saved(page, "TIFF", compression="group4", dpi=(204, 98))))
    with Image.open("out" + suffix) as image:
        assert (image.mode, [round(side) for side in image.info["dpi"]]) == ("1", [204, 98])
        assert_array_equal(image, page)


@pytest.mark.parametrize("maxval", [1, 3, 15, 100, 1000, 1023, 4095])
def test_netpbm_keeps_its_maxval(maxval):
    levels = np.arange(35).reshape(5, 7) * maxval // 34
    data = b"P5\n7 5\n%d\n" % maxval + levels.astype(">u2" if maxval > 255 else "u1").tobytes()
    write_image("out.pgm", picture := load(data))
    assert Path("out.pgm").read_bytes() == data
    if maxval in (100, 1000):
        with pytest.warns(FwcodeWarning, match="bit depth"):
            write_image("out.png", picture)
        return
    for suffix in (".png", ".tif", ".jxl"):
        write_image("out" + suffix, picture)
        write_image("out.pgm", read_picture("out" + suffix))
        assert Path("out.pgm").read_bytes() == data
    assert_array_equal(tifffile.imread("out.tif"), levels)


def test_a_stated_depth_never_costs_a_sample():
    samples = full_scale(np.arange(12).reshape(3, 4), 4095) + np.uint16(1)
    write_image("out.pgm", samples, metadata=Metadata(maxval=4095))
    assert_array_equal(read_image("out.pgm"), samples)
    with pytest.warns(FwcodeWarning, match="AVIF holds 12 bits"):
        write_image("out.avif", samples)


def test_the_clean_aperture_of_avif_is_cut_out(photo):
    Image.fromarray(photo).save("in.avif", icc_profile=bytes(28))
    data, whole = Path("in.avif").read_bytes(), read_image("in.avif")
    aperture = pack_boxes([(b"clap", struct.pack(">IIIIiIiI", 24, 1, 16, 1, -8, 1, 4, 1))])
    data = data.replace(pack_boxes([(b"colr", b"prof" + bytes(28))]), aperture)
    start = data.index(b"ipma") + 15
    places = bytes(
        place | 0x80 * (index == 3) for index, place in enumerate(data[start : start + 5])
    )
    assert_array_equal(load(data[:start] + places + data[start + 5 :]).pixels, whole[12:28, 4:28])


def test_heic_is_turned_once_and_keeps_its_colour_and_depth():
    pytest.importorskip("pi_heif")
    picture = read_picture(Path(__file__).with_name("data") / "ramp.heic")
    y, x = np.mgrid[:32, :64]
    ramp = np.rot90(np.dstack([x * 16, y * 32, np.full_like(x, 512)]), -1)
    assert_allclose(picture.pixels / 65535 * 1023, ramp, atol=24)
    assert (picture.metadata.cicp[:2], picture.metadata.maxval) == ((9, 16), 1023)
    (exif := Image.Exif()).load(picture.metadata.exif)
    assert (exif[274], exif[33432]) == (1, "A test")


def test_without_pi_heif_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pi_heif", None)
    with pytest.raises(FwcodeError, match=r"fwcode\[heif\]"):
        read_image(Path(__file__).with_name("data") / "ramp.heic")


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_jpeg_xl_agrees_with_imagecodecs(photo, dtype):
    image = np.dstack([photo, photo[..., 0]]).astype(dtype)
    assert_array_equal(
        load(imagecodecs.jpegxl_encode(image, lossless=True)).pixels, image, strict=True
    )
    write_image("out.jxl", image)
    assert_array_equal(imagecodecs.jpegxl_decode(Path("out.jxl").read_bytes()), image, strict=True)
    assert read_picture("out.jxl").metadata == Metadata()


def test_jpeg_xl_animation_and_a_build_without_libjxls_names(photo, monkeypatch):
    film = imagecodecs.jpegxl_encode(np.stack([photo, photo[::-1]]), lossless=True)
    with pytest.raises(FwcodeError, match="2 frames; choose one"):
        load(film)
    assert_array_equal(load(film, frame=1).pixels, photo[::-1])
    monkeypatch.setattr(libjxl, "library", lambda: None)
    with pytest.warns(FwcodeWarning, match="colour space"):
        write_image("out.jxl", photo)
        assert_array_equal(read_image("out.jxl"), photo)


def test_parts_of_a_jpeg_file_that_are_left_out_are_named(photo):
    plain, small = saved(photo, "JPEG"), photo[::2, ::2]
    promise = b'<d hdrgm:Version="1.0" GCamera:MotionPhoto="1" a="b"/>'
    gain_map = saved(small, "JPEG", xmp=b"http://ns.adobe.com/hdr-gain-map/1.0/")
    stereo = saved(photo, "MPO", save_all=True, append_images=[Image.fromarray(photo[::-1])])
    for data, name in (
        (saved(photo, "JPEG", xmp=promise) + gain_map, "HDR gain map"),
        (plain + b"\0\0\0\x18ftypmp42" + b"\xff\xd9" * 99, "motion video"),
        (stereo, "second view"),
        (plain + b"signature" * 9, "trailer of 81 bytes"),
        (plain[:2] + b"\xff\xe1\0\x08FLIR\0\1" + plain[2:], "thermal data"),
    ):
        with pytest.warns(FwcodeWarning, match=name) as caught:
            picture = load(data)
        assert len(caught) == 1
        assert_array_equal(picture.pixels, Image.open(io.BytesIO(plain)))
        assert picture.metadata.xmp in (None, b'<d a="b"/>')
    load(plain + saved(small, "JPEG") + bytes(99))  # a preview and padding are not missed
    load(stereo, frame=1)


@pytest.mark.parametrize(
    "settings", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str
)
def test_jpeg_without_its_end_is_read_only_if_every_pixel_is_there(photo, settings):
    data = saved(photo, "JPEG", **settings)
    for trailer in (b"", b"\0\0\0\x18ftypmp42" + bytes(range(256))):
        with pytest.warns(FwcodeWarning, match="lacks its end marker"):
            assert_array_equal(load(data[:-2] + trailer).pixels, Image.open(io.BytesIO(data)))
        last_markers = (
            data.rindex(b"\xff\xda"),
            data.rfind(b"\xff\xd0") % len(data) - 9 * (not settings),
        )
        for end in {len(data) - 12, *(at for at in last_markers if at < len(data) - 2)}:
            with pytest.raises(FwcodeError, match="cut short"):
                load(data[:end] + trailer)


@pytest.mark.parametrize(
    "part",
    [{"gamma": 0}, {"cicp": (1, 999)}, {"axes": "XY"}, {"bands": ("nir",)}, {"exif": "text"}],
    ids=str,
)
def test_bad_metadata_is_refused_by_name(part):
    with pytest.raises(FwcodeError, match=f"{next(iter(part))} must be"):
        Metadata(**part)
