"""Each kind of file is made here, from hand-written bytes or by a library that did not read it."""

import io
import itertools
import os
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps

import fwcode
from fwcode import FwcodeError, read_image
from fwcode.images.files import read_picture

SRGB = imagecodecs.cms_profile("srgb")


def noise(*shape, top=255, dtype=np.uint8):
    return np.random.default_rng(top).integers(0, top, shape, dtype, endpoint=True)


def assert_same(actual, expected):
    assert_array_equal(actual, expected, strict=True)


@pytest.fixture
def load(tmp_path):
    def read(data, **arguments):
        (path := tmp_path / "picture").write_bytes(data)
        return read_picture(path, **arguments)

    return read


def saved(image, kind, **settings):
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    image.save(out := io.BytesIO(), kind, **settings)
    return out.getvalue()


def tiff_bytes(samples, **settings):
    tifffile.imwrite(out := io.BytesIO(), samples, **settings)
    return out.getvalue()


def png_chunk(name, content):
    body = name + content
    return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))


def png_bytes(width, height, bits, colour_type, rows, *chunks):
    header = png_chunk(b"IHDR", struct.pack(">IIBB3x", width, height, bits, colour_type))
    raster = png_chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + raster + png_chunk(b"IEND", b"")


def bmp_bytes(width, height, bits, rows, *, compression=0, colours=0, table=b""):
    info = struct.pack("<IiiHHI12xI4x", 40, width, height, 1, bits, compression, colours)
    return b"BM" + struct.pack("<8xI", 54 + len(table)) + info + table + b"".join(rows)


def exif_with(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    return exif


@pytest.mark.parametrize(
    ("bits", "row", "key", "expected"),
    [
        (1, b"\x40", 1, [[0, 255], [255, 0]]),
        (2, b"\x60", 1, [[85, 0], [170, 255]]),
        (4, b"\x3f", 15, [[51, 255], [255, 0]]),
        (8, b"\x07\x08", 7, [[7, 0], [8, 255]]),
        (16, b"\x01\x02\x01\x03", 0x103, [[0x102, 65535], [0x103, 0]]),
    ],
)
def test_grey_png_with_and_without_a_transparent_key(load, bits, row, key, expected):
    expected = np.array([expected], np.uint16 if bits == 16 else np.uint8)
    keyed = png_bytes(2, 1, bits, 0, [row], png_chunk(b"tRNS", struct.pack(">H", key)))
    assert_same(load(keyed).pixels, expected)
    assert_same(load(png_bytes(2, 1, bits, 0, [row])).pixels, expected[..., 0])


@pytest.mark.parametrize(("colour_type", "channels"), [(2, 3), (4, 2), (6, 4)])
def test_png_keeps_16_bits_and_its_profile(load, colour_type, channels):
    pixels = noise(3, 5, channels, top=65535, dtype=np.uint16)
    rows = [row.astype(">u2").tobytes() for row in pixels]
    profile = png_chunk(b"iCCP", b"x\0\0" + zlib.compress(SRGB))
    picture = load(png_bytes(5, 3, 16, colour_type, rows, profile))
    assert_same(picture.pixels, pixels)
    assert picture.icc_profile == SRGB


def test_png_palette_alpha_and_colour_key(load):
    palette = png_chunk(b"PLTE", bytes([1, 2, 3, 4, 5, 6])), png_chunk(b"tRNS", b"\x80")
    assert load(png_bytes(2, 1, 1, 3, [b"\x40"], *palette)).pixels.tolist() == [
        [[1, 2, 3, 128], [4, 5, 6, 255]]
    ]
    key = png_chunk(b"tRNS", struct.pack(">3H", 1, 2, 3))
    keyed = load(png_bytes(2, 1, 8, 2, [bytes([1, 2, 3, 1, 2, 4])], key))
    assert keyed.pixels.tolist() == [[[1, 2, 3, 0], [1, 2, 4, 255]]]


def test_png_profile_of_megabytes(load):
    profile = bytes(3 << 20)
    assert load(saved(noise(2, 2), "PNG", icc_profile=profile)).icc_profile == profile


def test_png_with_a_wrong_checksum_is_refused(load):
    data = bytearray(saved(noise(8, 8), "PNG"))
    data[-13] ^= 1
    with pytest.raises(FwcodeError, match="damaged"):
        load(data)


@pytest.mark.parametrize("orientation", range(10))
def test_orientation_is_applied_once_in_every_format(load, orientation):
    pixels, exif = noise(4, 6, 3), exif_with(orientation)
    turned = Image.open(io.BytesIO(saved(pixels, "PNG", exif=exif)))
    expected = np.asarray(ImageOps.exif_transpose(turned))
    assert_same(load(saved(pixels, "PNG", exif=exif)).pixels, expected)
    assert_same(load(saved(pixels, "WEBP", exif=exif, lossless=True)).pixels, expected)
    tag = [(274, "H", 1, orientation)]
    deep = tiff_bytes(pixels * np.uint16(257), photometric="rgb", extratags=tag)
    assert_same(load(deep).pixels, expected * np.uint16(257))
    lab = Image.fromarray(pixels).convert("LAB")
    turned_lab = load(saved(lab, "TIFF", exif=exif)).pixels
    assert_allclose(turned_lab, expected, atol=40)
    jpeg = saved(pixels, "JPEG", exif=exif)
    assert_same(
        load(jpeg).pixels, np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(jpeg))))
    )


def test_damaged_exif_does_not_stop_a_photograph(load):
    assert load(saved(noise(4, 6), "PNG", exif=b"Exif\0\0nonsense")).pixels.shape == (4, 6)
    assert load(saved(noise(4, 6), "JPEG", exif=b"Exif\0\0nonsense")).pixels.shape == (4, 6)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "u4", "i1", ">i2", "i4", "f2", ">f4", "f8"])
@pytest.mark.parametrize("planar", [False, True])
def test_tiff_sample_types_and_layouts(load, dtype, planar):
    pixels = (noise(20, 17, 3, top=200) - 100.0 * (np.dtype(dtype).kind != "u")).astype(dtype)
    stored = np.moveaxis(pixels, 2, 0) if planar else pixels
    layout = {"planarconfig": "separate", "tile": (16, 16), "compression": "lzw"} if planar else {}
    data = tiff_bytes(stored, photometric="rgb", byteorder=">", iccprofile=SRGB, **layout)
    assert_same(load(data).pixels, pixels.astype(pixels.dtype.newbyteorder("=")))
    assert load(data).icc_profile == SRGB


def packed_tiff(bits, levels, photometric):
    row = int("".join(f"{level:0{bits}b}" for level in levels).ljust(64, "0"), 2).to_bytes(8)
    size = -(-bits * len(levels) // 8)
    tags = {256: len(levels), 257: 1, 258: bits, 259: 1, 262: photometric, 273: 8, 279: size}
    entries = b"".join(struct.pack(">HHIH2x", tag, 3, 1, value) for tag, value in tags.items())
    return b"MM\0*\0\0\0\x10" + row + struct.pack(">H", len(tags)) + entries + bytes(4)


@pytest.mark.parametrize("bits", range(1, 17))
def test_tiff_of_any_depth_fills_its_type(load, bits):
    white, top = 2**bits - 1, 255 if bits <= 8 else 65535
    expected = np.array([[0, round(top / white), top]], np.min_scalar_type(top))
    assert_same(load(packed_tiff(bits, [0, 1, white], 1)).pixels, expected)
    assert_same(load(packed_tiff(bits, [0, 1, white], 0)).pixels, top - expected)


def test_damaged_lzw_is_refused_without_a_crash(load):
    data = bytearray(tiff_bytes(noise(30, 30), compression="lzw"))
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        data[file.pages[0].dataoffsets[0] + 1] = 0x62  # the first code is not in the table yet
    with pytest.raises(FwcodeError, match="damaged"):
        load(data)


@pytest.mark.parametrize("dtype", ["bool", "u2", "i4", "f2", "f4"])
def test_lzw_tiff_of_any_type(load, dtype):
    samples = noise(9, 11, top=1).astype(dtype)
    settings = {"photometric": "minisblack", "predictor": dtype != "bool", "compression": "lzw"}
    pixels = load(tiff_bytes(samples, **settings)).pixels
    assert_same(pixels, samples * np.uint8(255) if dtype == "bool" else samples)


def test_min_is_white_leaves_alpha_alone(load):
    data = tiff_bytes(np.uint8([[[10, 20]]]), photometric="miniswhite", extrasamples=[2])
    assert load(data).pixels.tolist() == [[[245, 20]]]
    assert load(tiff_bytes(np.float32([[0.25]]), photometric="miniswhite")).pixels == 0.75


def test_premultiplied_alpha_is_made_straight(load):
    stored = np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]])
    data = tiff_bytes(stored, photometric="rgb", extrasamples=["assocalpha"])
    assert load(data).pixels.tolist() == [[[50, 100, 255, 51], [0, 0, 0, 0]]]


def test_tiff_palette_has_8_bits_unless_colours_would_merge(load):
    indices, colours = noise(5, 4), noise(3, 256)
    for factor in (1, 256, 257):
        data = tiff_bytes(indices, photometric="palette", colormap=colours * np.uint16(factor))
        assert_same(load(data).pixels, colours.T[indices])
    fine = np.tile(np.arange(1000, 1256, dtype=np.uint16), (3, 1))
    data = tiff_bytes(indices, photometric="palette", colormap=fine)
    assert_same(load(data).pixels, fine.T[indices])


def test_ycbcr_and_lab_tiff_become_rgb(load, coffee):
    crop = coffee[100:164, 100:164]
    image = Image.fromarray(crop)
    for data in (
        tiff_bytes(crop, photometric="rgb", compression="jpeg"),
        saved(image.convert("YCbCr"), "TIFF"),
        saved(image.convert("YCbCr"), "TIFF", compression="tiff_lzw"),
        saved(image.convert("LAB"), "TIFF"),
    ):
        pixels, profile = load(data)
        assert fwcode.psnr(crop, pixels) > 33
        assert profile is None


def test_cmyk_without_a_profile(load):
    inks = np.uint8([[[0, 0, 0, 0], [255, 0, 0, 0], [0, 51, 255, 51], [0, 0, 0, 255]]])
    rgb = np.uint8([[[255, 255, 255], [0, 255, 255], [204, 163, 0], [0, 0, 0]]])
    assert_same(load(tiff_bytes(inks, photometric="separated")).pixels, rgb)
    deep = load(tiff_bytes(inks * np.uint16(257), photometric="separated")).pixels
    assert_allclose(deep / 257, rgb, atol=0.5)
    blocks = Image.frombytes("CMYK", (32, 8), inks.repeat(8, 0).repeat(8, 1).tobytes())
    assert_allclose(load(saved(blocks, "JPEG", quality=100)).pixels[::8, ::8], rgb, atol=2)


def grey_press_profile():
    """A CMYK profile in which all inks print neutral grey, so that it cannot be missed."""
    corners = itertools.product((0, 1), repeat=4)
    table = b"".join(bytes([255 - 60 * sum(corner), 128, 128]) for corner in corners)
    identity, ramp = struct.pack(">9i", *np.eye(3, dtype=int).ravel() << 16), bytes(range(256))
    lut = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + identity + ramp * 4 + table + ramp * 3
    header = struct.pack(">I4xI", 144 + len(lut), 0x2100000) + b"prtrCMYKLab " + bytes(12) + b"acsp"
    return header.ljust(128, b"\0") + struct.pack(">I4sII", 1, b"A2B0", 144, len(lut)) + lut


def test_cmyk_profile_is_applied_and_not_carried(load):
    profile, inks = grey_press_profile(), noise(4, 5, 4)
    image = Image.frombytes("CMYK", (5, 4), inks.tobytes())
    srgb = ImageCms.createProfile("sRGB")
    expected = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
    for samples in (inks, inks * np.uint16(257)):
        picture = load(tiff_bytes(samples, photometric="separated", iccprofile=profile))
        assert picture.pixels.dtype == samples.dtype
        assert_allclose(picture.pixels / np.iinfo(samples.dtype).max * 255, expected, atol=3)
        assert picture.icc_profile is None
    pixels, kept = load(saved(image, "JPEG", icc_profile=profile))
    assert np.ptp(pixels, axis=2).max() <= 2
    assert kept is None
    with pytest.raises(FwcodeError, match="CMYK profile is damaged"):
        load(saved(image, "JPEG", icc_profile=profile[:140]))


@pytest.mark.parametrize("bits", [4, 12, 16])
@pytest.mark.parametrize("shape", [(16, 24), (16, 24, 3)])
def test_deep_jpeg_and_jpeg_2000(load, bits, shape):
    white, dtype = 2**bits - 1, np.uint8 if bits <= 8 else np.uint16
    samples = noise(*shape, top=white, dtype=dtype)
    expected = np.rint(samples * (np.iinfo(dtype).max / white)).astype(dtype)
    for container in ("jp2", "j2k"):
        data = imagecodecs.jpeg2k_encode(samples, bitspersample=bits, codecformat=container)
        assert_same(load(data).pixels, expected)
    data = imagecodecs.jpeg8_encode(samples, lossless=True, bitspersample=bits)
    assert_same(load(data).pixels, expected)


def test_signed_jpeg_2000_and_10_bit_avif(load):
    signed = noise(16, 16, top=4000, dtype=np.int16) - 2000
    assert_same(load(imagecodecs.jpeg2k_encode(signed)).pixels, signed)
    samples = noise(16, 16, 3, top=1023, dtype=np.uint16)
    data = imagecodecs.avif_encode(samples, level=100, bitspersample=10, speed=10)
    assert_same(load(data).pixels, np.rint(samples * (65535 / 1023)).astype(np.uint16))


@pytest.mark.parametrize("kind", ["BMP", "TGA", "PCX", "QOI", "JPEG2000"])
def test_other_lossless_formats(load, kind):
    assert_same(load(saved(noise(5, 8, 3), kind)).pixels, noise(5, 8, 3))


def test_bmp_with_any_masks(load):
    masks = struct.pack("<3I", 0xFFE00000, 0x1FFC00, 0x3FF)  # 11, 11 and 10 bits
    rows = [struct.pack("<I", 0xFFE00001), struct.pack("<I", 0x400)]
    pixels = load(bmp_bytes(1, 2, 32, rows, compression=3, table=masks)).pixels
    assert_same(pixels, np.uint16([[[0, 32, 0]], [[65535, 0, 64]]]))
    masks = struct.pack("<4I", 0xF00, 0xF0, 0xF, 0xF000)
    data = bmp_bytes(1, -1, 16, [struct.pack("<H2x", 0x4123)], compression=6, table=masks)
    assert_same(load(data).pixels, np.uint8([[[17, 34, 51, 68]]]))


@pytest.mark.parametrize(("bits", "row"), [(2, b"\x14"), (4, b"\x01\x10"), (8, b"\0\1\1\0")])
def test_black_and_white_bmp_with_several_bits_a_pixel(load, bits, row):
    data = bmp_bytes(4, 1, bits, [row.ljust(4, b"\0")], colours=2, table=bytes(4) + b"\xff" * 4)
    assert load(data).pixels[0, :, 0].tolist() == [0, 255, 255, 0]


def test_bmp_profile(load):
    info = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, len(SRGB))
    pixels, profile = load(b"BM" + struct.pack("<8xI", 138) + info + b"\3\2\1\0" + SRGB)
    assert (pixels.tolist(), profile) == ([[[1, 2, 3]]], SRGB)


@pytest.mark.parametrize("kind", ["GIF", "PNG", "WEBP", "TIFF"])
def test_several_frames_need_a_choice(load, kind):
    first, *rest = [Image.new("RGB", (4, 3), (shade, 0, 9)) for shade in (10, 20, 30)]
    data = saved(first, kind, save_all=True, append_images=rest, lossless=True)
    with pytest.raises(FwcodeError, match=r"picture: it has 3 (frames|pages).*--frame"):
        load(data)
    assert [load(data, frame=frame).pixels[0, 0, 0] for frame in range(3)] == [10, 20, 30]
    with pytest.raises(FwcodeError, match="from 0 to 2"):
        load(data, frame=3)


def test_previews_are_not_frames(load):
    with tifffile.TiffWriter(out := io.BytesIO()) as file:
        file.write(noise(2, 2), subfiletype=1)
        file.write(noise(8, 8))
    assert_same(load(out.getvalue()).pixels, noise(8, 8))
    photo = saved(noise(8, 8, 3), "MPO", save_all=True, append_images=[Image.new("RGB", (2, 2))])
    assert load(photo).pixels.shape == (8, 8, 3)
    assert load(photo, frame=1).pixels.shape == (2, 2, 3)


@pytest.mark.parametrize("name", ["PHOTO.PNG", "really a png.jpg", "none", "Zoë 写真.tif"])
def test_the_name_does_not_matter(tmp_path, name):
    (tmp_path / name).write_bytes(saved(noise(3, 4), "PNG"))
    pixels = read_image(os.fspath(tmp_path / name))
    assert_same(pixels, noise(3, 4))
    assert pixels.flags.writeable


def files_of_each_kind():
    pixels = noise(40, 50, 3)
    kinds = ["PNG", "JPEG", "GIF", "BMP", "WEBP", "TIFF", "PPM", "JPEG2000", "AVIF", "TGA"]
    np.save(array_file := io.BytesIO(), pixels)
    return {kind: saved(pixels, kind) for kind in kinds} | {
        "deep PNG": imagecodecs.png_encode(pixels * np.uint16(257)),
        "tiled TIFF": tiff_bytes(pixels, tile=(16, 16), compression="zlib"),
        "masked BMP": bmp_bytes(50, 40, 32, [bytes(8000)], compression=3, table=b"\1\0\0\0" * 3),
        "NPY": array_file.getvalue(),
    }


FILES = files_of_each_kind()


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_file_is_refused_in_one_line(load, kind):
    for length in (20, len(FILES[kind]) // 2, len(FILES[kind]) - 60):
        with pytest.raises(FwcodeError, match=r"^cannot read .*picture: [^\n]+$"):
            load(FILES[kind][:length])


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
@pytest.mark.parametrize("kind", FILES)
def test_our_pixel_limit_holds_and_not_pillows(load, monkeypatch, kind):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    for limit in ("1999", "100"):
        monkeypatch.setenv("FWCODE_MAX_PIXELS", limit)
        with pytest.raises(FwcodeError, match="FWCODE_MAX_PIXELS"):
            load(FILES[kind])
    monkeypatch.setenv("FWCODE_MAX_PIXELS", "2000")
    assert load(FILES[kind]).pixels.shape == (40, 50, 3)
    assert Image.MAX_IMAGE_PIXELS == 10


def test_a_huge_header_is_refused_before_its_pixels(load):
    for data in (png_bytes(10**6, 10**6, 16, 2, [b""]), b"P5 1000000 1000000 255 "):
        with pytest.raises(FwcodeError, match="over the limit"):
            load(data)


def test_threads_leave_pillows_limit_as_it_was(tmp_path):
    (tmp_path / "a.png").write_bytes(FILES["PNG"])
    before = Image.MAX_IMAGE_PIXELS
    with ThreadPoolExecutor(4) as pool:
        shapes = {image.shape for image in pool.map(read_image, [tmp_path / "a.png"] * 40)}
    assert (shapes, before) == ({(40, 50, 3)}, Image.MAX_IMAGE_PIXELS)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "it is empty"),
        (b"<html>", "not an image"),
        (b"\x89FWC\1", "fwcode decode"),
        (b"\0\0\0\x18ftypheic\0\0\0\0", "HEIF"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (tiff_bytes(noise(6, 6, 5), photometric="minisblack", planarconfig="contig"), "5 channels"),
    ],
    ids=range(6),
)
def test_other_files_are_refused_by_name(load, data, words):
    with pytest.raises(FwcodeError, match=words):
        load(data)


def test_bad_arguments(tmp_path):
    for path, words in ((tmp_path / "x", "No such file"), (tmp_path, "directory"), (3, "path")):
        with pytest.raises(FwcodeError, match=words):
            read_image(path)
    for frame in (-1, 0.5, "1", True):
        with pytest.raises(FwcodeError, match="frame must be"):
            read_image(tmp_path, frame=frame)
