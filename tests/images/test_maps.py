"""GeoTIFF round trips. GDAL writes the input, and must see the same map in the output."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from fwcode import FwcodeError, read_image

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)}
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
CLASSES = {0: (0, 0, 0), 1: (255, 0, 0), 2: (0, 90, 0), 3: (255, 0, 0)}


def terrain(dtype, top=100, bands=1):
    return np.random.default_rng(0).integers(0, top, (bands, 40, 36), endpoint=True).astype(dtype)


def write_map(samples, *, only=None, colours=None, **options):
    """If `only` names rows, the others are never written."""
    bands, height, width = samples.shape
    with rasterio.open(
        "in.tif", "w", "GTiff", width, height, bands, dtype=samples.dtype, **GRID, **options
    ) as file:
        if colours:
            file.write_colormap(1, colours)
        first, last = only or (0, height)
        file.write(samples[:, first:last], window=((first, last), (0, width)))


def assert_same_map(*, with_grid=True, within=0):
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
        assert (str(after.nodata), after.dtypes) == (str(before.nodata), before.dtypes)
        np.testing.assert_allclose(after.read().astype(float), before.read(), rtol=0, atol=within)
        assert_array_equal(after.read_masks(), before.read_masks())
        if with_grid:
            assert (after.crs, after.transform) == (before.crs, before.transform)


@pytest.mark.parametrize("layout", [TILES, {"blockysize": 16}], ids=["tiles", "strips"])
@pytest.mark.parametrize("compress", ["none", "lzw", "deflate", "lerc"])
@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("i2", 32767), ("u1", None), ("i4", 2**31 - 1), ("f4", np.nan), ("f4", -3.4028234e38)],
)
def test_absent_segments_are_nodata(round_trip, layout, compress, dtype, nodata):
    options = {"sparse_ok": True, "compress": compress, "nodata": nodata}
    write_map(terrain(dtype), only=(16, 36), **options, **layout)
    assert 0 in tifffile.TiffFile("in.tif").pages[0].databytecounts
    assert not round_trip("in.tif", "out.tif")
    assert_same_map()


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("only", [(0, 0), (0, 16), (32, 40)], ids=str)
@pytest.mark.parametrize("compress", ["none", "lzw"])
def test_sparse_bands_and_a_map_with_no_data_at_all(round_trip, interleave, only, compress):
    options = {"sparse_ok": True, "interleave": interleave, "blockysize": 16, "nodata": 999}
    write_map(terrain("u2", bands=2), only=only, compress=compress, **options)
    round_trip("in.tif", "out.tif")
    assert_same_map()


@pytest.mark.parametrize(("dtype", "bits", "nodata"), [("u1", 4, 255), ("f4", 16, -9999)])
def test_absent_tiles_that_no_sample_can_stand_for_are_refused(command, dtype, bits, nodata):
    write_map(terrain(dtype, 15), only=(0, 16), sparse_ok=True, nbits=bits, nodata=nodata, **TILES)
    with pytest.raises(FwcodeError, match=f"absent tiles stand for {nodata}"):
        read_image("in.tif")


@pytest.mark.parametrize("flags", ["--lossless", "--lossless --strip", "--max-error 2"])
@pytest.mark.parametrize(
    ("dtype", "nodata", "bands"),
    [("i2", -9999, 1), ("f4", -9999, 1), ("u2", 7, 1), ("u2", 7, 2), ("i1", None, 1)],
)
def test_min_is_white_keeps_its_values(round_trip, flags, dtype, nodata, bands):
    samples = terrain(dtype, bands=bands)
    samples[:, :5] = nodata or 0
    write_map(samples, nodata=nodata, photometric="miniswhite")
    assert not round_trip("in.tif", "out.tif", flags)
    assert_same_map(with_grid="strip" not in flags, within=2 * ("error" in flags))


def test_min_is_white_floats_are_not_rounded(round_trip):
    tifffile.imwrite("in.tif", values := terrain("f4")[0] * 1e-9, photometric="miniswhite")
    assert not round_trip("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), values)
    assert tifffile.TiffFile("out.tif").pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


@pytest.mark.parametrize("orientation", [2, 4, 6])
def test_a_map_is_not_turned(round_trip, orientation):
    write_map(samples := terrain("u1"))
    grid = [tag.astuple() for tag in tifffile.TiffFile("in.tif").pages[0].tags if tag.code > 33000]
    tifffile.imwrite("in.tif", samples[0], extratags=[(274, "H", 1, orientation), *grid])
    assert not round_trip("in.tif", "out.tif")
    assert_same_map()
    assert_array_equal(read_image("out.tif"), samples[0])


@pytest.mark.parametrize("flags", ["--lossless", "--lossless --strip"])
@pytest.mark.parametrize(("bits", "nodata"), [(1, 255), (1, 1), (4, 100), (4, 15), (12, 65535)])
def test_nodata_of_packed_samples(round_trip, flags, bits, nodata):
    samples = terrain("u1" if bits < 8 else "u2", 2**bits - 1)
    write_map(samples, nbits=bits, nodata=nodata, photometric="minisblack")
    assert not round_trip("in.tif", "out.tif", flags)
    assert_same_map(with_grid="strip" not in flags)


@pytest.mark.parametrize("flags", ["--lossless", "--lossless --strip", "", "--bpp 80"])
@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 255), ("u2", 1000)])
def test_classes_keep_their_palette_and_nodata(round_trip, flags, dtype, nodata):
    samples = terrain(dtype, 3)
    samples[:, :4] = nodata
    write_map(samples, colours=CLASSES, nodata=nodata)
    assert not round_trip("in.tif", "out.tif", flags)
    assert_same_map(with_grid="strip" not in flags)
    assert rasterio.open("out.tif").colormap(1) == rasterio.open("in.tif").colormap(1)
