"""Small files that declare much, or that crash a library, end at once and in little memory."""

import io
import struct
import tracemalloc
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from fwcode import FwcodeError, FwcodeWarning, read_image, read_stack
from fwcode.images.formats.boxes import pack_boxes
from fwcode.images.formats.declared import declared_shape

GREY = np.arange(64, dtype=np.uint8).reshape(8, 8)
MOST_BYTES = 20 << 20


@pytest.fixture(autouse=True)
def little_memory(command):
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < MOST_BYTES


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("channels", [3, 4])
def test_each_frame_of_a_deep_avif_animation(bits, channels):
    film = np.random.default_rng(0).integers(0, 2**bits, (3, 16, 24, channels), np.uint16)
    data = imagecodecs.avif_encode(film, level=100, bitspersample=bits, speed=10)
    Path("in.avif").write_bytes(data)
    for frame, levels in enumerate(film):
        expected = np.rint(levels * (65535 / (2**bits - 1)))
        assert_array_equal(read_image("in.avif", frame=frame), expected)


@pytest.mark.parametrize(
    ("sizes", "planes", "modulo"),
    [
        ('SizeX="8" SizeZ="30000" SizeT="10000"', 1, 1),
        ('SizeX="800000000" SizeZ="1" SizeT="1"', 1, 1),
        ('SizeX="8" SizeZ="1" SizeT="1"', 10**8, 1),
        ('SizeX="8" SizeZ="1" SizeT="1"', 1, 10**8),
    ],
    ids=["sizes", "width", "planes", "modulo"],
)
def test_ome_that_declares_more_than_the_file_has(sizes, planes, modulo):
    description = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Image><Pixels DimensionOrder="XYZCT" SizeY="8" SizeC="1" {sizes}>'
        f'<TiffData IFD="0" PlaneCount="{planes}"/></Pixels></Image>'
        '<StructuredAnnotations><XMLAnnotation ID="a" Namespace="modulo"><Value><Modulo>'
        f'<ModuloAlongZ Start="0" End="{modulo}"/></Modulo></Value></XMLAnnotation>'
        "</StructuredAnnotations></OME>"
    )
    tifffile.imwrite("in.tif", GREY, description=description, metadata=None)
    with pytest.warns(FwcodeWarning, match="only 1 of the images that it declares"):
        picture = read_stack("in.tif")
    assert_array_equal(picture.pixels, GREY)
    assert not picture.metadata.tiff_tags


def test_pages_that_run_in_a_circle():
    tifffile.imwrite("in.tif", np.stack([GREY] * 5), metadata=None)
    data, pages = bytearray(Path("in.tif").read_bytes()), tifffile.TiffFile("in.tif").pages
    struct.pack_into("<I", data, pages.next_page_offset, pages[2].offset)
    Path("in.tif").write_bytes(data)
    with pytest.raises(FwcodeError, match="runs in a circle"):
        read_stack("in.tif")


def test_pages_that_all_point_to_one_long_description():
    with tifffile.TiffWriter("in.tif") as file:
        for words in ["x" * 500_000, *["a description"] * 99]:
            file.write(GREY, description=words, metadata=None)
    data = bytearray(Path("in.tif").read_bytes())
    with tifffile.TiffFile("in.tif") as file:
        first, *others = (page.tags[270].offset for page in file.pages)
    for entry in others:
        data[entry : entry + 12] = data[first : first + 12]
    Path("in.tif").write_bytes(data)
    with pytest.raises(FwcodeError, match="share over 16 MiB of tags"):
        read_stack("in.tif")


def test_slices_behind_a_page_that_are_not_there():
    description = '{"shape": [1000000, 8, 8], "truncated": true}'
    tifffile.imwrite("in.tif", GREY, description=description, metadata=None)
    with pytest.raises(FwcodeError, match="too short for the 1,000,000 slices"):
        read_stack("in.tif")


@pytest.mark.parametrize("name", ["jpeg", "jpeg2000", "png", "webp", "jpegxl", "lerc"])
def test_a_strip_that_declares_a_larger_image(name):
    encode = getattr(imagecodecs, f"{name.replace('2000', '2k')}_encode")
    strip = bytes(encode(np.zeros((300, 400, 3), np.uint8)))
    assert declared_shape(strip)[:2] == (300, 400)
    tifffile.imwrite("in.tif", iter([strip]), shape=(8, 8, 3), dtype="u1", compression=name)
    with pytest.raises(FwcodeError, match="8x8 pixels claims 400x300"):
        read_image("in.tif")
    tifffile.imwrite(
        "in.tif", iter([strip]), shape=(300, 400, 3), dtype="u1", compression=name, rowsperstrip=300
    )
    assert read_image("in.tif").shape == (300, 400, 3)


def test_jpeg_2000_whose_stream_is_larger_than_its_wrapping():
    data = bytearray(imagecodecs.jpeg2k_encode(GREY * np.uint16(257), codecformat="jp2"))
    struct.pack_into(">II", data, data.index(b"\xff\x4f\xff\x51") + 8, 60_000, 60_000)
    Path("in.jp2").write_bytes(data)
    with pytest.raises(FwcodeError, match="over the limit"):
        read_image("in.jp2")


def test_jpeg_xl_boxes_that_are_not_kept_are_not_inflated():
    coded = bytes(imagecodecs.jpegxl_encode(GREY, lossless=True, usecontainer=True))
    zeros = bytes(imagecodecs.brotli_encode(bytes(1 << 20), level=1))
    Path("in.jxl").write_bytes(
        coded + pack_boxes((b"brob", b"x%03d" % n + zeros) for n in range(99))
    )
    assert_array_equal(read_image("in.jxl"), GREY)


def test_png_texts_share_one_limit(monkeypatch):
    from fwcode.images.formats import png

    monkeypatch.setattr(png, "LARGEST_NOTE", 1 << 16)
    body = b"zTXtkey\0\0" + zlib.compress(bytes(1 << 20))
    chunk = (len(body) - 4).to_bytes(4) + body + zlib.crc32(body).to_bytes(4)
    data = bytes(imagecodecs.png_encode(GREY))
    Path("in.png").write_bytes(data[:33] + chunk * 99 + data[33:])
    with pytest.warns(FwcodeWarning, match="zTXt chunk"):
        assert_array_equal(read_image("in.png"), GREY)


def test_damaged_lzw_is_refused_in_a_sparse_file_too():
    good = bytes(imagecodecs.lzw_encode(bytes(range(256))))
    tiles = iter([good[:1] + b"\x62" + good[2:], b""])
    layout = {"shape": (16, 32), "dtype": "u1", "tile": (16, 16), "compression": "lzw"}
    tifffile.imwrite(file := io.BytesIO(), tiles, **layout)
    Path("in.tif").write_bytes(file.getvalue())
    with pytest.raises(FwcodeError, match="damaged"):
        read_image("in.tif")
