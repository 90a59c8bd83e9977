"""The Zarr codec, through Zarr itself and its entry point."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fwcode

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
