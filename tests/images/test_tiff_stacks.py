"""Stacks, bands, masks and GeoTIFF tags, from a TIFF file through a .fwc file and back."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import fwcode
from fwcode import FwcodeError, read_image, write_image
from fwcode.codecs.api import decode_picture
from fwcode.core.errors import FwcodeWarning
from fwcode.images.files import read_stack

pytestmark = pytest.mark.filterwarnings("error::fwcode.core.errors.FwcodeWarning")
GEO = {
    33550: ("d", (30.0, 30.0, 0.0)),
    33922: ("d", (0.0, 0.0, 0.0, 500_000.0, 1000.0, 0.0)),
    34735: ("H", (1, 1, 0, 2, 1025, 0, 1, 1, 3072, 0, 1, 32631)),
    34737: ("s", "WGS 84|"),
    42112: ("s", '<GDALMetadata><Item name="SCALE" sample="0">0.1</Item></GDALMetadata>'),
    42113: ("s", "7.0"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noise(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, 200, shape).astype(dtype)


def tags(codes):
    return [(code, kind, len(value) // len(kind), value) for code, (kind, value) in codes.items()]


def round_trip(**request):
    data = fwcode.encode(read_stack("in.tif"), "fw:model=adaptive", lossless=True)
    write_image("out.tif", decode_picture(data, **request))
    return tifffile.TiffFile("in.tif"), tifffile.TiffFile("out.tif")


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((5, 9, 12), {"metadata": None}),
        ((2, 3, 9, 12), {"photometric": "minisblack"}),
        ((1, 9, 12), {"metadata": {"axes": "TYX", "note": "kept"}}),
        ((5, 9, 12, 3), {}),
        ((5, 3, 9, 12), {"photometric": "rgb", "planarconfig": "separate"}),
        ((9, 12, 6), {"photometric": "minisblack", "planarconfig": "contig"}),
        ((30, 9, 12), {"photometric": "minisblack", "planarconfig": "separate"}),
        ((9, 12, 2), {"photometric": "minisblack", "extrasamples": [0]}),
        ((9, 12, 4), {"photometric": "rgb", "extrasamples": [0]}),
        ((9, 12, 5), {"photometric": "rgb", "extrasamples": [0, 2]}),
        ((9, 12), {"photometric": "miniswhite"}),
        ((5, 9, 12), {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX", "spacing": 2}}),
        ((2, 3, 2, 9, 12), {"imagej": True, "metadata": {"axes": "TZCYX", "unit": "um"}}),
        ((2, 9, 12), {"imagej": True, "byteorder": ">", "metadata": {"Labels": ["a", "\xe9"]}}),
        ((3, 2, 9, 12), {"ome": True, "metadata": {"axes": "ZCYX", "PhysicalSizeX": 0.2}}),
        ((5, 9, 12), {"truncate": True, "bigtiff": True}),
    ],
    ids=str,
)
def test_an_array_comes_back_as_tifffile_read_it(shape, settings):
    tifffile.imwrite("in.tif", noise(*shape), **settings)
    before, after = round_trip()
    assert_array_equal(after.asarray(), before.asarray(), strict=True)
    assert after.series[0].axes == before.series[0].axes
    assert (after.imagej_metadata, after.ome_metadata) == (
        before.imagej_metadata,
        before.ome_metadata,
    )
    for name in ("photometric", "extrasamples", "planarconfig"):
        assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
    assert ("kept" in after.pages[0].description) == ("kept" in before.pages[0].description)


def test_a_volume_in_one_page():
    tifffile.imwrite("in.tif", noise(5, 16, 16), volumetric=True, tile=(16, 16, 16))
    assert_array_equal(round_trip()[1].asarray(), noise(5, 16, 16))


def test_read_image_gives_the_slice_that_it_gave_and_says_that_there_are_more():
    tifffile.imwrite(
        "in.tif", noise(5, 9, 12), imagej=True, truncate=True, metadata={"axes": "ZYX"}
    )
    with pytest.warns(FwcodeWarning) as caught:
        assert_array_equal(read_image("in.tif"), noise(5, 9, 12)[0])
    (ours,) = (warning for warning in caught if warning.category is FwcodeWarning)
    assert "first of its 5 slices" in str(ours.message)
    assert_array_equal(read_image("in.tif", frame=3), noise(5, 9, 12)[3])
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:-300])
    with pytest.warns(FwcodeWarning, match="only 1 of the images.*cut short"):
        assert not read_stack("cut.tif").metadata.tiff_tags


def test_pages_of_different_sizes():
    pages = [Image.fromarray(noise(*size) > 99) for size in ((9, 12), (14, 7), (9, 12))]
    pages[0].save("in.tif", save_all=True, append_images=pages[1:], dpi=(204, 98))
    round_trip()
    for page, back in zip(pages, ImageSequence.Iterator(Image.open("out.tif")), strict=True):
        assert (back.mode, back.info["dpi"]) == ("1", (204, 98))
        assert_array_equal(back, page)
    assert_array_equal(round_trip(frame=1)[1].asarray(), pages[1])
    pages[0].save("in.tif", save_all=True, append_images=[pages[0].convert("RGB")])
    with pytest.raises(FwcodeError, match=r"2 pages differ in type.*--frame"):
        read_stack("in.tif")


def test_what_only_later_pages_say_is_named():
    with tifffile.TiffWriter("in.tif") as file:
        for words in ("one", "two"):
            file.write(noise(9, 12), description=words, metadata=None)
    with pytest.warns(FwcodeWarning, match="later pages' own tags"):
        assert round_trip()[1].pages[0].description == "one"


@pytest.mark.parametrize("order", "<>")
def test_geotiff_gdal_and_private_tags_survive(order):
    codes = GEO | {65000: ("f", (1.5, 2.5)), 65001: ("2i", (-1, 3, 2, 5)), 65002: ("h", (-1, 2, 3))}
    tifffile.imwrite("in.tif", noise(9, 12, dtype="f4"), extratags=tags(codes), byteorder=order)
    page = round_trip()[1].pages[0]
    assert {code: page.tags[code].value for code in codes} == {c: v[1] for c, v in codes.items()}
    assert read_stack("out.tif").metadata.nodata == 7


@pytest.mark.parametrize(("raster_type", "corner"), [(1, 0), (2, -0.375)])
def test_a_preview_covers_the_same_ground(raster_type, corner):
    keys = {34735: ("H", (1, 1, 0, 1, 1025, 0, 1, raster_type))}
    tifffile.imwrite("in.tif", noise(16, 16), extratags=tags(GEO | keys))
    page = round_trip(reduce=4)[1].pages[0]
    assert page.tags[33550].value == (120, 120, 0)
    assert_allclose(page.tags[33922].value, (corner, corner, 0, 500_000, 1000, 0))


def test_an_internal_mask_survives():
    valid = np.tri(9, 12, dtype=bool)
    with tifffile.TiffWriter("in.tif") as file:
        file.write(noise(9, 12, 3, dtype="u1"))
        file.write(valid, photometric="mask", subfiletype=4)
    image, mask = round_trip()[1].pages
    assert (mask.is_mask, mask.asarray().tolist()) == (True, valid.tolist())
    assert_array_equal(image.asarray(), noise(9, 12, 3))


def test_the_classes_of_a_palette_map_survive():
    colours = noise(3, 256) * np.uint16(257)
    tifffile.imwrite("in.tif", noise(9, 12, dtype="u1"), colormap=colours, extratags=tags(GEO))
    page = round_trip()[1].pages[0]
    assert_array_equal(page.asarray(), noise(9, 12))
    assert_array_equal(page.colormap, colours)
    assert page.tags[42113].value == "7.0"


def test_one_frame_does_not_claim_to_be_the_stack():
    tifffile.imwrite("in.tif", noise(5, 9, 12), ome=True)
    with pytest.warns(FwcodeWarning, match="OME metadata would be false of one frame"):
        after = round_trip(frame=2)[1]
    assert not after.is_ome
    assert_array_equal(after.asarray(), noise(5, 9, 12)[2])


def test_the_pixel_limit_counts_every_frame(monkeypatch):
    tifffile.imwrite("in.tif", noise(5, 9, 12), imagej=True, truncate=True)
    monkeypatch.setenv("FWCODE_MAX_PIXELS", "500")
    with pytest.raises(FwcodeError, match="over the limit"):
        read_stack("in.tif")


def test_a_colour_table_beside_grey_samples_survives():
    table = {320: ("H", tuple(noise(768).tolist()))}
    tifffile.imwrite("in.tif", noise(9, 12, dtype="u1"), extratags=tags(GEO | table))
    page = round_trip()[1].pages[0]
    assert_array_equal(page.asarray(), noise(9, 12))
    assert_array_equal(page.colormap.ravel(), noise(768))


def test_the_holes_of_lerc_are_nan():
    heights = np.where(np.tri(9, 12), np.nan, noise(9, 12)).astype("f4")
    strip = imagecodecs.lerc_encode(np.nan_to_num(heights), masks=~np.isnan(heights))
    tifffile.imwrite("in.tif", iter([strip]), shape=(9, 12), dtype="f4", compression="lerc")
    assert_array_equal(read_image("in.tif"), heights)
