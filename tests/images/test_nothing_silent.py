"""What a file says is kept, or named in a warning; or else the file is refused."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, PngImagePlugin

from fwcode import FwcodeError, FwcodeWarning, Metadata, read_image, read_picture, write_image
from fwcode.images.formats.boxes import pack_boxes
from fwcode.images.formats.heif import avif_bits
from fwcode.images.metadata import exif
from fwcode.images.metadata.directories import SHORT, UNDEFINED, UTF8, TiffTag

pytestmark = [
    pytest.mark.filterwarnings("error::fwcode.core.errors.FwcodeWarning"),
    pytest.mark.usefixtures("command"),
]
PHOTO = np.random.default_rng(0).integers(0, 256, (16, 24, 3), np.uint8)
SIDEWAYS = exif.from_tags({274: TiffTag.of(SHORT, 6)})


def png_with_text(**texts):
    notes = PngImagePlugin.PngInfo()
    for keyword, words in texts.items():
        notes.add_text(keyword, words)
    Image.fromarray(PHOTO).save("in.png", pnginfo=notes)
    return "in.png"


def jpeg_with(code, *contents):
    Image.fromarray(PHOTO).save(file := io.BytesIO(), "JPEG")
    segments = b"".join(bytes([255, code]) + (len(c) + 2).to_bytes(2) + c for c in contents)
    Path("in.jpg").write_bytes(file.getvalue()[:20] + segments + file.getvalue()[20:])
    return "in.jpg"


@pytest.mark.parametrize(
    "texts",
    [
        {"Raw profile type APP1": f"\nAPP1\n32\n{(exif.MARK + SIDEWAYS).hex()}\n"},
        {"Raw profile type exif": f"\nexif\n26\n{SIDEWAYS.hex()}\n"},
        {"exif": SIDEWAYS.decode("latin-1")},
        {"XML:com.adobe.xmp": "<d><tiff:Orientation>6</tiff:Orientation></d>"},
    ],
    ids=lambda texts: next(iter(texts)),
)
def test_every_orientation_in_a_png_is_applied_once(texts):
    write_image("out.png", read_picture(png_with_text(**texts)))
    assert_array_equal(Image.open("out.png"), np.rot90(PHOTO, -1))
    assert_array_equal(read_image("out.png"), np.rot90(PHOTO, -1))


@pytest.mark.parametrize(
    "keyword",
    [
        "xmp",
        "bbox",
        "exif",
        "dpi",
        "interlace",
        "transparency",
        "icc_profile",
        "gamma",
        "comment",
        "default_image",
        "aspect",
        "photoshop",
        "nodata",
        "srgb",
    ],
)
def test_png_text_of_any_name_is_only_text(keyword):
    import fwcode.pillow

    notes = Metadata(text={keyword: "1 2 3"})
    write_image("out.png", PHOTO, metadata=notes)
    for picture in map(read_picture, ("out.png", png_with_text(**notes.text))):
        assert_array_equal(picture.pixels, PHOTO)
        assert picture.metadata == notes
    assert_array_equal(image := Image.open("out.png"), PHOTO)
    image.save("a.fwc", codec="spiht", bpp=9)
    Image.open("a.fwc").save("b.fwc", codec="spiht", bpp=9)
    back = fwcode.decode_picture(Path("b.fwc").read_bytes())
    assert (back.metadata, back.pixels.shape) == (notes, PHOTO.shape)


@pytest.mark.parametrize("suffix", [".jxl", ".avif", ".tif"])
def test_narrow_range_is_named(suffix):
    with pytest.warns(FwcodeWarning, match=r"cannot hold the (narrow range|colour space).*\.png"):
        write_image("out" + suffix, PHOTO, metadata=Metadata(cicp=(1, 1, False)))


@pytest.mark.parametrize("bits", [range(1024), range(1024, 31744), range(32768, 33792)], ids=str)
def test_jpeg_xl_is_exact_or_refuses(bits):
    halves = np.array(bits, np.uint16).view(np.float16).reshape(32, -1)
    try:
        write_image("out.jxl", halves)
    except FwcodeError as error:
        assert "cannot hold 512 of these samples" in str(error) and 1024 not in bits
    else:
        assert_array_equal(read_image("out.jxl"), halves, strict=True)


def test_jpeg_xl_takes_floats_of_both_signs():
    write_image("out.jxl", floats := (PHOTO / np.float32(28.3) - 4))
    assert_array_equal(imagecodecs.jpegxl_decode(Path("out.jxl").read_bytes()), floats)


def test_exif_tags_of_any_type_and_code_go_into_tiff():
    words = "\xa9 Zo\xeb"
    tags = {33432: TiffTag(UTF8, words.encode() + b"\0"), 18246: TiffTag.of(SHORT, 4)}
    tags[34665] = {42032: TiffTag(UTF8, words.encode() + b"\0")}
    write_image("out.tif", read_picture(jpeg_with(0xE1, exif.MARK + exif.from_tags(tags))))
    page = tifffile.TiffFile("out.tif").pages[0]
    assert (page.tags[33432].value, page.tags[18246].value) == (words, 4)
    assert exif.tags_of(read_picture("out.tif").metadata.exif)[34665] == tags[34665]


def test_exif_that_tiff_cannot_take_is_named():
    known = exif.from_tags({315: TiffTag.of(SHORT, 1)})
    for data, words in (
        (known.replace(b"\x3b\1\3\0", b"\x3b\1\x63\0"), "tag 315"),
        (exif.from_tags({42113: TiffTag.of(2, "0")}), "tag 42113"),
        (b"nonsense", "EXIF is damaged"),
    ):
        with pytest.warns(FwcodeWarning, match=words):
            write_image("out.tif", PHOTO, metadata=Metadata(exif=data))
        assert read_picture("out.tif").metadata == Metadata()


def test_a_unicode_comment_follows_the_byte_order():
    notes = Image.Exif()  # which is big-endian
    notes[0x8769] = {37510: b"UNICODE\0" + "写真".encode("utf-16-be")}
    write_image("out.tif", PHOTO, metadata=Metadata(exif=notes.tobytes()[6:]))
    assert Image.open("out.tif").getexif().get_ifd(0x8769)[37510][8:].decode("utf-16-le") == "写真"


def test_a_maker_note_that_may_break_in_tiff_is_named():
    def with_note(note):
        return Metadata(exif=exif.from_tags({34665: {37500: TiffTag(UNDEFINED, note)}}))

    write_image("out.tif", PHOTO, metadata=with_note(b"Nikon\0\2\x10\0\0II*\0"))
    with pytest.warns(FwcodeWarning, match="maker note"):
        write_image("out.tif", PHOTO, metadata=with_note(b"\1\0\6\0\2\0\x09\0\0\0\x40\0\0\0"))
    with pytest.warns(FwcodeWarning, match="maker note"):
        read_image("out.tif")


def test_pictures_in_subdirectories_are_named_but_previews_are_not():
    for kind in (1, 0):
        with tifffile.TiffWriter("in.tif") as file:
            file.write(PHOTO, subifds=1, metadata=None)
            file.write(PHOTO[::2], subfiletype=kind, metadata=None)
        if kind:
            read_image("in.tif")
    with pytest.warns(FwcodeWarning, match="further pictures"):
        read_image("in.tif")


def test_every_jpeg_comment_is_kept_and_a_clipping_path_named():
    write_image("out.jpg", read_picture(jpeg_with(0xFE, b"one", b"two\0", b"three")))
    assert Image.open("out.jpg").info["comment"] == b"one\ntwo\nthree"
    resources = b"8BIM\x03\xed\0\0\0\0\0\1\7\0" + b"8BIM\x07\xd0\4Path\0\0\0\0\2\0\6"
    with pytest.warns(FwcodeWarning, match="its clipping paths cannot be kept"):
        read_image(jpeg_with(0xED, b"Photoshop 3.0\0" + resources))


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".bmp"])
@pytest.mark.parametrize(
    "resolution",
    [(300, 150), (70_000, 70_000), (72.5, 72.5), (0.01, 0.01), (118, 118, "cm"), (1e8, 1e8, "cm")],
    ids=str,
)
@pytest.mark.parametrize("notes", [None, exif.from_tags({18246: TiffTag.of(SHORT, 4)})], ids=bool)
def test_a_resolution_is_kept_or_named(suffix, resolution, notes):
    metadata = Metadata(resolution=resolution, exif=None if suffix == ".bmp" else notes)
    try:
        write_image("out" + suffix, PHOTO, metadata=metadata)
    except FwcodeWarning as warning:
        assert "cannot hold the resolution" in str(warning)
        assert resolution[0] not in (300, 118) and (notes or suffix != ".jpg")
    else:
        stated = read_picture("out" + suffix).metadata.resolution
        assert_allclose(stated.per("inch"), metadata.resolution.per("inch"), rtol=1e-3)


def test_bmp_with_bit_fields_has_its_resolution_and_none_is_made_up():
    info = struct.pack("<IiiHHI4xii8x3I", 40, 1, 1, 1, 32, 3, 11811, 5906, 0xFF, 0xFF00, 0xFF0000)
    Path("in.bmp").write_bytes(b"BM" + struct.pack("<8xI", 66) + info + b"\1\2\3\0")
    assert read_picture("in.bmp").metadata.resolution == (300, 150, "inch")
    write_image("out.bmp", PHOTO)
    assert read_picture("out.bmp").metadata == Metadata()


def test_the_depth_of_avif_is_that_of_its_main_image():
    levels = PHOTO * np.uint16(4)
    data = bytes(imagecodecs.avif_encode(levels, level=100, bitspersample=10, speed=10))
    # The first property becomes an 8-bit av1C that another item could use; so `pixi` makes room.
    size, depths = (data[data.index(name) - 4 :][:n] for name, n in ((b"ispe", 20), (b"pixi", 16)))
    data = data.replace(depths, pack_boxes([(b"av1C", b"\x81\0\x0c\0" + bytes(4))]))
    links = data.index(b"ipma") + 15
    assert data.index(size) < data.index(b"av1C") and data[links : links + 3] == b"\1\2\x83"
    Path("in.avif").write_bytes(data[: links + 1] + b"\0" + data[links + 2 :])
    assert_array_equal(read_image("in.avif"), np.rint(levels * (65535 / 1023)))


def test_the_depth_of_an_avif_grid_is_that_of_its_tiles():
    depths = pack_boxes([(b"av1C", b"\x81\0\x0c\0"), (b"av1C", b"\x81\0\x6c\0")])  # 8 and 12 bits
    links = struct.pack(">4xIHBBHBB", 2, 2, 1, 1, 3, 1, 2)  # of a thumbnail, 2, and of a tile, 3
    meta = {
        b"pitm": struct.pack(">4xH", 1),
        b"iref": bytes(4) + pack_boxes([(b"dimg", struct.pack(">3H", 1, 1, 3))]),
        b"iprp": pack_boxes([(b"ipco", depths), (b"ipma", links)]),
    }
    assert avif_bits(pack_boxes([(b"meta", bytes(4) + pack_boxes(meta.items()))])) == 12


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"SIMPLE  =                    T", "FITS file.*astropy"),
        (bytes(128) + b"DICM", "DICOM file.*pydicom"),
        (b"\x08\0\5\0CS\x0a\0ISO_IR 100", "DICOM file.*pydicom"),
        (b"CDF\1\0\0\0\0", "NetCDF file.*xarray"),
        (b"\x89HDF\r\n\x1a\n", "NetCDF-4 or HDF5 file.*xarray"),
    ],
    ids=range(5),
)
def test_other_formats_of_arrays_are_named_with_their_library(head, words):
    Path("in").write_bytes(head + bytes(200))
    with pytest.raises(FwcodeError, match=words):
        read_image("in")
