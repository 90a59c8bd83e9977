"""Indices and inks are data. The oracles are Pillow and tifffile."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

import fwcode
import fwcode.pillow
from fwcode import FwcodeError, FwcodeWarning, Metadata, Palette, read_image, read_picture
from fwcode.images.metadata.directories import SHORT, TiffTag

pytestmark = pytest.mark.usefixtures("command")
FW = "fw:model=adaptive"
ENTRIES = np.uint8([[0, 0, 0], [200, 0, 0], [0, 160, 0], [200, 0, 0], [9, 9, 9], [0, 0, 0]])
LABELS = (
    np.random.default_rng(0).choice(np.uint8([0, 1, 2, 3, 5]), (5, 6)).repeat(4, 0).repeat(5, 1)
)


def labels(indices=LABELS, entries=ENTRIES):
    image = Image.fromarray(indices)
    image.putpalette(entries.tobytes())
    return image


def assert_labels(image, indices=LABELS, entries=ENTRIES):
    assert image.mode == "P"
    assert_array_equal(image, indices)
    assert image.getpalette()[: entries.size] == entries.ravel().tolist()


@pytest.mark.parametrize("output", ["png", "gif", "tif", "bmp"])
@pytest.mark.parametrize("source", ["png", "gif", "tif", "bmp", "tga", "pcx"])
def test_indices_and_palette_survive(round_trip, source, output):
    labels().save(f"in.{source}", optimize=False)
    assert not round_trip(f"in.{source}", f"out.{output}", "--lossless --strip")
    assert_labels(Image.open(f"out.{output}"))
    for colours in (read_image(f"in.{source}"), fwcode.decode(Path("a.fwc").read_bytes())):
        assert_array_equal(colours, ENTRIES[LABELS], strict=True)


@pytest.mark.parametrize("flags", ["", "--max-error 0", "--lossless --strip", "--bpp 4"])
def test_they_survive_whenever_the_target_allows(round_trip, flags):
    labels().save("in.png")
    assert not round_trip("in.png", "out.png", flags)
    assert_labels(Image.open("out.png"))


@pytest.mark.parametrize("flags", ["--bpp 1", "--psnr 25", "--max-error 30"])
def test_lossy_coding_takes_the_colours_and_says_so(round_trip, coffee, flags):
    Image.fromarray(coffee[100:164, 200:296]).quantize(255).save("in.png")
    (warning,) = round_trip("in.png", "out.png", flags)
    assert "palette" in warning and "--lossless" in warning
    assert fwcode.psnr(read_image("in.png"), np.asarray(Image.open("out.png"))) > 23


def test_transparent_entries(round_trip):
    labels().save("in.png", transparency=3)
    for output in ("out.png", "out.gif"):
        assert not round_trip("in.png", output)
        assert_labels(image := Image.open(output))
        assert_array_equal(image.convert("RGBA"), Image.open("in.png").convert("RGBA"))
    labels().save("in.png", transparency=b"\xff\x80\0")
    assert not round_trip("in.png", "out.png")
    assert_array_equal(read_image("out.png"), read_image("in.png"))
    assert "palette" in round_trip("in.png", "out.tif")[0]
    assert_array_equal(read_image("out.tif"), read_image("in.png"))


@pytest.mark.parametrize("suffix", ["webp", "ppm", "jxl", "npy"])
def test_a_format_with_no_palette_gets_the_colours(round_trip, suffix):
    labels().save("in.png")
    (warning,) = round_trip("in.png", f"out.{suffix}")
    assert "cannot hold the palette with its indices" in warning
    assert_array_equal(read_image(f"out.{suffix}"), ENTRIES[LABELS])


def test_indices_are_turned_with_the_pixels(round_trip):
    (exif := Image.Exif())[274] = 6
    for source in ("in.png", "in.tif"):
        labels().save(source, exif=exif)
        assert not round_trip(source, "out.png")
        assert_labels(Image.open("out.png"), np.rot90(LABELS, -1))


@pytest.mark.parametrize("settings", [{}, {"imagej": True}, {"ome": True}], ids=str)
def test_a_stack(round_trip, command, settings):
    stack = np.stack([LABELS, LABELS[::-1], LABELS[:, ::-1]] * 2).reshape(2, 3, *LABELS.shape)
    table = np.pad(ENTRIES.T * np.uint16(256), ((0, 0), (0, 250)))
    tifffile.imwrite("in.tif", stack, colormap=table, photometric="palette", **settings)
    assert not round_trip("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), stack, strict=True)
    assert all(
        np.array_equal(p.aspage().colormap, table) for p in tifffile.TiffFile("out.tif").pages
    )
    command("decode a.fwc one.png --frame 4")
    assert_labels(Image.open("one.png"), LABELS[::-1])


@pytest.mark.parametrize("second", [LABELS[::-1], LABELS[3:, :9]], ids=["alike", "smaller"])
def test_pages_with_palettes_of_their_own(round_trip, command, second):
    labels().save("in.tif", save_all=True, append_images=[labels(second, 255 - ENTRIES)])
    assert not round_trip("in.tif", "out.tif")
    command("decode a.fwc one.gif --frame 1")
    assert_labels(Image.open("one.gif"), second, 255 - ENTRIES)
    assert_labels(pages := Image.open("out.tif"))
    pages.seek(1)
    assert_labels(pages, second, 255 - ENTRIES)


def test_a_later_frame_of_a_gif(round_trip):
    distinct = np.arange(24, dtype=np.uint8).reshape(8, 3) * 9
    for entries in (distinct, ENTRIES):
        first, second = labels(entries=entries), labels(LABELS[::-1], entries)
        first.save("in.gif", save_all=True, append_images=[second], optimize=False)
        warnings = round_trip("in.gif", "out.png", "--lossless --frame 1")
        assert_array_equal(read_image("out.png"), entries[LABELS[::-1]])
        if entries is distinct:
            assert_labels(Image.open("out.png"), LABELS[::-1], distinct)
        assert len(warnings) == (entries is ENTRIES)


@settings(max_examples=25)
@given(seed=st.integers(0, 999), count=st.integers(1, 700), shades=st.integers(1, 4))
def test_any_palette_comes_back(seed, count, shades):
    chance = np.random.default_rng(seed)
    frames, channels = chance.integers(1, 3), chance.integers(3, 5)
    entries = chance.integers(0, shades, (frames, count, channels)).astype(f"u{1 + seed % 2}")
    palette = Palette(entries * 99, chance.integers(0, count, (frames, 7, 9)), nodata=seed)
    notes = Metadata(palette=palette, axes="IYXS")
    data = fwcode.encode(palette.pixels(), FW, lossless=True, metadata=notes)
    back = fwcode.decode_picture(data)
    assert_array_equal(back.metadata.palette.indices, palette.indices)
    assert_array_equal(back.pixels, palette.pixels(), strict=True)
    assert back.metadata.palette.nodata == seed


def test_a_palette_that_has_become_false_is_not_written():
    labels().save("in.png")
    picture = read_picture("in.png")
    for pixels in (255 - picture.pixels, picture.pixels[2:]):  # the crop has two classes in red
        with pytest.warns(FwcodeWarning, match="no longer match their palette"):
            fwcode.write_image("out.png", pixels, metadata=picture.metadata)
        assert_array_equal(Image.open("out.png"), pixels)
    labels(distinct := LABELS % 3).save("in.png")
    picture = read_picture("in.png")
    fwcode.write_image("out.png", picture.pixels[2:], metadata=picture.metadata)
    assert_labels(Image.open("out.png"), distinct[2:])
    with pytest.warns(FwcodeWarning, match="resizing mixes colours"):
        preview = fwcode.decode_picture(fwcode.encode(picture, FW), reduce=2)
    assert preview.metadata.palette is None


def test_the_palette_of_a_map_as_release_1_1_stored_it():
    table = np.pad(ENTRIES.T * np.uint16(257), ((0, 0), (0, 250)))
    notes = Metadata(tiff_tags={320: TiffTag.of(SHORT, table)})
    fwcode.write_image("out.tif", ENTRIES[LABELS % 3], metadata=notes)
    assert_labels(Image.open("out.tif"), LABELS % 3)


def test_the_golden_files_keep_their_meaning():
    golden = Path(__file__).parents[1] / "golden"
    palette, inks = (
        fwcode.decode_picture((golden / f"layers-{name}-lossless.fwc").read_bytes()).metadata
        for name in ("palette", "inks")
    )
    assert_array_equal(palette.palette.indices, np.arange(96).reshape(2, 6, 8) // 7 % 5)
    assert (palette.palette.entries[1, 2].tolist(), palette.palette.nodata) == (
        [7000, 14000, 21000],
        4,
    )
    assert inks.bands == ("cyan", "magenta", "yellow", "black")


def test_gif_takes_any_image_of_few_colours(coffee):
    for pixels in (ENTRIES[LABELS], coffee[:20, :30, 0]):
        fwcode.write_image("out.gif", pixels)
        assert_array_equal(read_image("out.gif"), pixels, strict=True)
    with pytest.raises(FwcodeError, match="GIF cannot hold over 256 colours"):
        fwcode.write_image("out.gif", coffee)


@pytest.mark.parametrize(
    "arguments",
    [
        (ENTRIES[:, :2],),
        (ENTRIES / 2,),
        (ENTRIES[:0],),
        (ENTRIES, LABELS + 1),
        (ENTRIES, None, "x"),
    ],
    ids=range(5),
)
def test_a_bad_palette_is_refused(arguments):
    with pytest.raises(FwcodeError, match=r"palette|indices"):
        Palette(*arguments)


def test_pillow_gets_its_palette_back():
    first = labels()
    first.info["transparency"] = 3
    first.save("a.fwc", codec=FW, lossless=True)
    image = Image.open("a.fwc")
    assert image.info["transparency"] == 3
    assert_array_equal(image.convert("RGBA"), first.convert("RGBA"))
    assert_labels(image)
    others = [labels(LABELS[::-1], 255 - ENTRIES)]
    labels().save("a.fwc", codec=FW, lossless=True, save_all=True, append_images=others)
    frames = [frame.copy() for frame in ImageSequence.Iterator(Image.open("a.fwc"))]
    assert_labels(frames[0])
    assert_labels(frames[1], LABELS[::-1], 255 - ENTRIES)


INKS = np.random.default_rng(1).integers(0, 256, (12, 16, 4), np.uint8)
INKS[0, :2] = [[0, 0, 0, 255], [255, 255, 255, 255]]  # two blacks


@pytest.mark.parametrize(
    ("inks", "settings"),
    [
        (INKS, {"iccprofile": bytes(16) + b"CMYK"}),
        (INKS * np.uint16(257), {}),
        (np.stack([INKS, INKS[::-1]]), {}),
        (np.dstack([INKS, INKS[..., 0]]), {"extrasamples": [2]}),
        (np.moveaxis(INKS, -1, 0), {"planarconfig": "separate"}),
    ],
    ids=["profile", "16 bits", "stack", "alpha", "planes"],
)
def test_inks_survive(round_trip, inks, settings):
    tifffile.imwrite("in.tif", inks, photometric="separated", **settings)
    assert not round_trip("in.tif", "out.tif")
    before, after = (tifffile.TiffFile(name) for name in ("in.tif", "out.tif"))
    assert_array_equal(after.asarray(), inks, strict=True)
    for name in ("photometric", "extrasamples", "iccprofile"):
        assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


def test_inks_become_rgb_only_with_a_warning(round_trip, command):
    Image.frombytes("CMYK", (16, 12), INKS.tobytes()).save("in.jpg")
    with pytest.warns(FwcodeWarning, match="turned into RGB"):
        rgb = read_image("in.jpg")
    assert "use .tif" in round_trip("in.jpg", "out.ppm")[0]
    assert_array_equal(read_image("out.ppm"), rgb)
    command("decode a.fwc folder/")
    assert_array_equal(tifffile.imread("folder/a.tif"), Image.open("in.jpg"))
    assert not round_trip("in.jpg", "out.tif", "--max-error 3")
    assert np.abs(tifffile.imread("out.tif") - np.asarray(Image.open("in.jpg"), int)).max() <= 3
    assert "--lossless" in round_trip("in.jpg", "out.png", "--psnr 40")[0]


def test_other_inks_are_refused_and_other_conversions_named(round_trip, command):
    tifffile.imwrite("in.tif", INKS, photometric="separated", extratags=[(332, "H", 1, 2)])
    assert "not CMYK" in command("encode in.tif a.fwc --lossless", 1)[0]
    tifffile.imwrite("in.tif", INKS, photometric="rgb", extrasamples=["assocalpha"])
    assert "premultiplied" in round_trip("in.tif", "out.tif")[0]
    Image.fromarray(INKS[..., :3]).convert("LAB").save("in.tif")
    assert "Lab samples" in round_trip("in.tif", "out.tif")[0]


def test_pillow_gets_its_inks_back():
    image = Image.frombytes("CMYK", (16, 12), INKS.tobytes())
    image.save(file := io.BytesIO(), "FWC", codec=FW, lossless=True)
    assert Image.open(file).mode == "CMYK"
    assert_array_equal(Image.open(file), INKS)
