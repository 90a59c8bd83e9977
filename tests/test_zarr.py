"""The Zarr codec, through Zarr itself and its entry point."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fwcode
from fwcode.codecs.fw.models import library
from fwcode.core import container

zarr = pytest.importorskip("zarr")
FW = "fw:model=adaptive"


def stored(array, chunks, store=None, fill_value=0, shards=None, **configuration):
    serializer = {"name": "fwcode", "configuration": {"codec": FW} | configuration}
    settings = {"chunks": chunks, "shards": shards, "fill_value": fill_value, "compressors": None}
    target = zarr.create_array(
        {} if store is None else store,
        shape=array.shape,
        dtype=array.dtype,
        serializer=serializer,
        **settings,
    )
    target[...] = array
    return target


@pytest.fixture(scope="module")
def volume(camera):
    return np.stack([camera[100 + z : 170 + z, 200:290] * np.uint16(16) for z in range(5)])


@pytest.mark.parametrize(
    ("shape", "chunks", "dtype"),
    [
        ((), (), "f8"),
        ((50,), (20,), "i2"),
        ((9, 11), (4, 8), "bool"),
        ((9, 11), (9, 1), ">u4"),
        ((9, 11, 4), (8, 8, 4), "u1"),
        ((2, 3, 9, 11), (1, 2, 9, 6), "f2"),
    ],
)
def test_with_no_target_any_array_is_exact(shape, chunks, dtype):
    array = np.random.default_rng(0).integers(0, 3, shape).astype(dtype)
    assert_array_equal(stored(array, chunks)[...], array)


@pytest.mark.parametrize(
    "target",
    [{"lossless": True}, {"max_error": 20}, {"psnr": 38, "peak": 4095}, {"bpp": 1.5}],
    ids=str,
)
def test_each_target_holds_for_the_array_with_its_edge_chunks(tmp_path, volume, target):
    stored(volume, (3, 48, 64), tmp_path, **target)
    back = zarr.open_array(tmp_path)[...]
    (codec,) = json.loads((tmp_path / "zarr.json").read_text())["codecs"]
    assert codec == {"name": "fwcode", "configuration": {"codec": FW} | target}
    bound = 0 if "lossless" in target else target.get("max_error", 4095)
    assert np.abs(back.astype(int) - volume).max() <= bound
    assert fwcode.psnr(volume, back, peak=4095) >= target.get("psnr", 30)
    size = sum(path.stat().st_size for path in tmp_path.glob("c/*/*/*"))
    assert 8 * size / volume.size <= target.get("bpp", 8)


def test_nan_nodata_shards_and_a_last_axis_that_is_not_alpha(volume):
    field = np.moveaxis(volume[:4], 0, -1) / np.float32(4096)
    field[:30, :, 3], field[40:50, :9], field[60:] = 0, np.nan, -1
    settings = {"fill_value": np.nan, "shards": (80, 96, 4), "psnr": 35, "peak": 1, "nodata": -1}
    back = stored(field, (40, 48, 4), **settings)[...]
    is_data = field >= 0
    assert_array_equal(back[~is_data], field[~is_data])
    assert fwcode.psnr(field[is_data], back[is_data]) >= 35


@pytest.mark.parametrize(
    ("dtype", "configuration", "words"),
    [
        ("i8", {}, "cannot store int64"),
        ("u1", {"bpp": 1, "psnr": 30}, "only one"),
        ("u1", {"level": 3}, "no setting 'level'"),
        ("u1", {"codec": "jpeg", "bpp": 1}, "cannot code the chunks"),
        ("u1", {"codec": "spiht"}, "no lossless mode"),
    ],
)
def test_a_bad_configuration_is_refused_when_the_array_is_made(dtype, configuration, words):
    with pytest.raises(fwcode.FwcodeError, match=words):
        zarr.create_array(
            {},
            shape=(4, 4),
            dtype=dtype,
            serializer={"name": "fwcode", "configuration": configuration},
        )


@pytest.mark.slow
def test_dask_workers_write_and_read_it(tmp_path, volume):
    distributed, dask_array = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    target = stored(np.zeros_like(volume), (5, 35, 45), tmp_path, lossless=True)
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster),
    ):
        dask_array.from_array(volume, chunks=target.chunks).store(target, lock=False)
        assert dask_array.from_zarr(str(tmp_path)).sum().compute() == volume.sum()
    assert_array_equal(target[...], volume)


@pytest.fixture(scope="module")
def kelvin(camera):
    drift = np.random.default_rng(0).normal(0, 0.2, (8, 32, 40)).cumsum(axis=0)
    return (270 + camera[100:132, 200:240] / 8 + drift).astype(np.float32)


def largest_error(back, array):
    return np.nanmax(np.abs(back.astype(float) - array))


@pytest.mark.parametrize(
    ("dtype", "scale", "target"),
    [
        ("f4", 1, {"max_error": 0.1}),
        ("f4", 1, {"max_error": 1e-4}),
        ("f2", 1, {"max_error": 0.6}),
        ("f8", 1e-300, {"max_error": 1e-301}),
        ("i2", 50, {"max_error": 3}),
        ("u1", 5, {"max_error": 2}),
        ("f4", 1, {"relative_error": 0.01}),
        ("f4", 1, {"max_error": 0.1, "codec": "fw:effort=fast"}),
        ("i4", 1e4, {"relative_error": 0.01}),
    ],
    ids=str,
)
def test_a_bound_holds_however_a_chunk_is_written(kelvin, dtype, scale, target):
    array = ((kelvin.astype(float) - (265 if dtype == "u1" else 280)).clip(-20, 50) * scale).astype(
        dtype
    )
    at_once = stored(array, array.shape, **target)[...]
    allowed = target.get("max_error") or target["relative_error"] * np.abs(array.astype(float))
    assert (np.abs(at_once.astype(float) - array) <= allowed).all()
    assert (at_once != array).mean() > 0.3

    in_parts = stored(np.zeros_like(array), array.shape, **target)
    for time, field in enumerate(array):
        in_parts[time] = field
    in_parts[2:5, 10:20] = array[2:5, 10:20]
    in_parts[...] = in_parts[...]
    assert_array_equal(in_parts[...], at_once)


@pytest.mark.parametrize(
    "target", [{"max_error": 0.5}, {"psnr": 30, "peak": 30}, {"bpp": 2}], ids=str
)
@pytest.mark.parametrize(("dtype", "fill"), [("f4", 0), ("f4", 3), ("i2", 0), ("f4", -9999)])
def test_the_fill_value_is_exact_and_no_other_sample_takes_it(kelvin, dtype, fill, target):
    array = (kelvin[:2] - 280).astype(dtype)
    array[:, 8:20, 5:15] = fill
    target = {"max_error": 2} if dtype == "i2" and "max_error" in target else target
    back = stored(array, array.shape, fill_value=fill, **target)[...]
    assert_array_equal(back == fill, array == fill)
    assert largest_error(back, array) <= target.get("max_error", 9)


def test_zeros_stay_zero_whatever_the_fill_value(kelvin):
    array = kelvin[0] - np.float32(250.03)
    array[10:14] = 0
    assert not stored(array, array.shape, fill_value=np.nan, max_error=0.1)[10:14].any()


def chunk_bytes(array, **target):
    store = {}
    back = stored(array, array.shape, store, **target)[...]
    assert largest_error(back, array) <= target["max_error"]
    return sum(len(chunk) for key, chunk in store.items() if key.startswith("c/"))


@pytest.mark.parametrize("outlier", [1e37, 123456.7, -3e9])
def test_a_far_outlier_costs_only_itself(kelvin, outlier):
    array = kelvin.copy()
    array[3, 4, 5] = outlier
    assert chunk_bytes(array, max_error=0.05) < 1.02 * chunk_bytes(kelvin, max_error=0.05) + 30


def test_the_fill_value_may_be_left_to_the_codec(kelvin):
    array = (kelvin - 280).astype("i2")
    assert chunk_bytes(array, max_error=3, exact_fill=False) < chunk_bytes(array, max_error=3)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("packing", "bound"),
    [
        ({"_FillValue": -9999.0}, 0.1),
        ({"_FillValue": -888.0}, 0.7),
        ({"_FillValue": 1e20}, 0.1),
        ({"dtype": "i2", "scale_factor": 0.001, "add_offset": 290, "_FillValue": -32768}, 50),
        ({"dtype": "i2", "scale_factor": 0.01, "add_offset": 290, "_FillValue": -9999}, 5),
    ],
    ids=str,
)
def test_xarray_keeps_its_missing_cells(tmp_path, kelvin, packing, bound, zarr_format):
    xarray = pytest.importorskip("xarray")
    land = kelvin.copy()
    land[:, :16, :25] = np.nan  # all of one chunk, and a part of the next
    settings = {"max_error": bound, "codec": FW}
    if zarr_format == 2:
        codecs = {"compressors": [{"id": "fwcode", **settings}]}
    else:
        codecs = {"serializer": {"name": "fwcode", "configuration": settings}, "compressors": None}
    data = xarray.Dataset({"t": (("time", "y", "x"), land)})
    options = {"zarr_format": zarr_format, "consolidated": False}
    encoding = {"t": packing | codecs | {"chunks": (8, 16, 20)}}
    data.isel(time=slice(6)).to_zarr(tmp_path, mode="w", encoding=encoding, **options)
    for time in (6, 7):
        data.isel(time=[time]).to_zarr(tmp_path, append_dim="time", **options)
    back = xarray.open_zarr(tmp_path, chunks=None, **options).t.values
    assert_array_equal(np.isnan(back), np.isnan(land))
    assert (
        0
        < largest_error(back, land)
        <= (bound + 0.6 * ("dtype" in packing)) * packing.get("scale_factor", 1)
    )


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("target", [{}, {"max_error": 0.1}, {"psnr": 50}], ids=str)
def test_format_2_finds_the_compressor_by_its_name(tmp_path, kelvin, order, target):
    compressor = {"id": "fwcode", "codec": FW} | target
    settings = {"chunks": (5, 20, 32), "order": order, "compressors": compressor, "zarr_format": 2}
    zarr.create_array(tmp_path, data=kelvin, **settings)
    assert json.loads((tmp_path / ".zarray").read_text())["compressor"] == compressor
    back = zarr.open_array(tmp_path)[...]
    assert largest_error(back, kelvin) <= target.get("max_error", bool(target))
    assert fwcode.psnr(kelvin, back) >= 50


def test_the_metadata_is_strict_json_with_a_nan_nodata(tmp_path, kelvin):
    stored(kelvin, kelvin.shape, tmp_path, max_error=1, nodata=np.nan)
    text = (tmp_path / "zarr.json").read_text()
    json.loads(text, parse_constant=pytest.fail)
    # Release 1.1 wrote the bare word.
    (tmp_path / "zarr.json").write_text(text.replace('"max_error"', '"nodata": NaN, "max_error"'))
    assert largest_error(zarr.open_array(tmp_path)[...], kelvin) <= 1


def test_a_chunk_that_was_not_on_the_grid_still_opens(kelvin):
    store = {}
    array = stored(kelvin, kelvin.shape, store, max_error=0.1)
    data = fwcode.encode(kelvin, FW, max_error=0.1, metadata=fwcode.Metadata(axes="QYX"))
    store["c/0/0/0"] = type(store["c/0/0/0"]).from_bytes(data)
    assert_array_equal(array[...], fwcode.decode(data))


def test_a_chunk_is_refused_by_its_header(kelvin):
    store = {}
    array = stored(kelvin[0], (32, 40), store)
    large = container.pack(container.Header("spiht", 1, (15000, 15000), kelvin.dtype), b"")
    store["c/0/0"] = type(store["c/0/0"]).from_bytes(large)
    with pytest.raises(fwcode.FwcodeError, match="not a chunk of this array"):
        array[...]


def test_a_store_opens_after_its_weights_have_moved(tmp_path, kelvin, monkeypatch):
    (old := tmp_path / "old").mkdir()
    (old / "mine.npz").write_bytes(library.model_bytes(library.shipped_model("photo")))
    stored(kelvin[0], (32, 40), tmp_path / "store", codec=f"fw:weights={old}/mine.npz", psnr=30)
    old.rename(tmp_path / "new")
    monkeypatch.setattr(library, "_opened", {})
    with pytest.raises(fwcode.FwcodeError, match="FWCODE_WEIGHTS"):
        zarr.open_array(tmp_path / "store")[...] = kelvin[1]
    monkeypatch.setenv("FWCODE_WEIGHTS", str(tmp_path / "new"))
    array = zarr.open_array(tmp_path / "store")
    assert fwcode.psnr(kelvin[0], array[...]) >= 30
    array[...] = kelvin[1]
    assert fwcode.psnr(kelvin[1], array[...]) >= 30


def test_each_effort_decodes_a_bounded_chunk_to_the_same_points(kelvin):
    fast, normal = (
        stored(kelvin, kelvin.shape, max_error=0.02, codec=f"fw:effort={effort}")
        for effort in ("fast", "normal")
    )
    assert_array_equal(fast[...], normal[...])
    assert normal.nbytes_stored() <= fast.nbytes_stored() + len("normal") - len("fast")
