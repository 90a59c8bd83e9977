"""Comparisons on scientific arrays, and the peers that they use."""

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import fwcode
from fwcode import FwcodeError, get_codec
from fwcode.compare import api, bd_table, read_experiment, write_report
from fwcode.compare.standings import standings
from fwcode.core.container import SAMPLE_TYPES

PEERS = ["sz3", "sperr", "zfp", "lerc"]


def field(*shape):
    smooth = gaussian_filter(np.random.default_rng(0).normal(size=shape), 2)
    return (280 + 20 * smooth / np.ptp(smooth)).astype(np.float32)


@pytest.fixture(scope="module")
def arrays():
    sea = field(40, 48)
    sea[:12, :20] = np.nan
    return {"volume": field(6, 24, 32), "sea": sea, "heights": (field(40, 48) * 99).astype("i2")}


def errors(array, decoded):
    return np.abs(decoded.astype(float) - array)[np.isfinite(array)]


@pytest.mark.parametrize("name", PEERS)
@settings(max_examples=40)
@given(
    st.sampled_from([(1, 1), (9, 14), (9, 14, 3), (5, 20, 21), (2, 3, 7, 6, 2)]),
    st.sampled_from(SAMPLE_TYPES),
    st.sampled_from([0, 0.3, 2.5]),
    st.sampled_from([[], [np.nan], [np.nan, -np.inf, np.inf]]),
)
def test_any_array_comes_back_within_its_bound(name, shape, dtype, bound, holes):
    array = (np.random.default_rng(1).random(shape) * 120).astype(dtype)
    if array.dtype.kind == "f":
        array.flat[: len(holes)] = holes
        if name == "sperr" and not bound:
            return  # it has no exact mode
    decoded = get_codec(name).decode(get_codec(name).encode(array, max_error=bound))
    assert decoded.dtype == array.dtype
    np.testing.assert_allclose(decoded.astype(float), array.astype(float), rtol=0, atol=bound)


def test_a_peer_pays_only_a_few_bytes_over_its_own_stream(arrays):
    volume, heights = arrays["volume"], arrays["heights"]
    for name, array, bound, native in (
        ("sz3", volume, 0.25, imagecodecs.sz3_encode(volume.copy(), mode="abs", abs=0.25)),
        ("sperr", heights, 2, imagecodecs.sperr_encode(heights.astype("f4"), 2.49, "pwe")),
        ("zfp", volume, 0.25, imagecodecs.zfp_encode(volume, 0.25, mode="accuracy")),
    ):
        assert 0 < len(fwcode.encode(array, name, max_error=bound)) - len(native) <= 10


@pytest.mark.parametrize("name", PEERS)
def test_damage_never_reaches_the_library(arrays, name):
    data, chance = fwcode.encode(arrays["sea"], name, max_error=0.1), np.random.default_rng(0)
    for at in chance.integers(len(data), size=200):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :]):
            with pytest.raises(FwcodeError, match="checksum"):
                get_codec(name).decode(damaged)


def test_a_users_codec_keeps_a_name_that_a_peer_has_too(monkeypatch):
    monkeypatch.setattr("fwcode.codecs.registry._registered", {})
    mine = fwcode.register_codec(type("Mine", (type(get_codec("jpeg")),), {"name": "zfp"}))
    assert type(get_codec("zfp")) is mine
    assert fwcode.codec_names().count("zfp") == 1


def test_rows_hold_the_real_errors_of_the_kept_files(arrays, tmp_path, no_report):
    codecs = [*PEERS, "spiht"]
    rows = fwcode.compare(arrays, codecs, range_error=1e-2, psnr=45, out=tmp_path, keep=True)
    assert {(r["codec"], r["target_psnr"]) for r in rows if not r["bpp"]} == {("spiht", None)}
    for row in (row for row in rows if row["bpp"]):
        array, data = arrays[row["image"]], (tmp_path / row["coded_file"]).read_bytes()
        decoder = fwcode if row["codec"] == "spiht" else get_codec(row["codec"])
        error, span = errors(array, decoder.decode(data)), np.nanmax(array) - np.nanmin(array)
        assert row["bpp"] == 8 * len(data) / array.size
        assert row["max_error"] == error.max()
        assert row["range_psnr"] == pytest.approx(10 * np.log10(span**2.0 / np.mean(error**2)))
        if row["target_psnr"]:
            assert 45 <= row["range_psnr"] < (52 if row["codec"] == "zfp" else 46.5)
        else:
            assert error.max() <= row["target_error"] == pytest.approx(span / 100)


def test_the_report_shows_them_and_is_redrawn_alike(arrays, tmp_path):
    rows = fwcode.compare(arrays, ["sz3", "zfp"], range_error=[1e-3, 1e-2], out=tmp_path / "a")
    tables = (tmp_path / "a/tables.md").read_text()
    last = rows[-1]
    share, quality = last["max_error"] / last["range"], last["range_psnr"]
    assert f"| heights | zfp | {last['bpp']:.3f} | {share:.4g} | {quality:.2f} |" in tables
    write_report(tmp_path / "a/results.csv", tmp_path / "b")
    assert (tmp_path / "b/tables.md").read_text() == tables


def test_a_relative_error_is_a_target_of_an_experiment(arrays, tmp_path):
    np.save(tmp_path / "sea.npy", sea := arrays["sea"])
    study = 'images = "*.npy"\ncodecs = ["fw", "lerc"]\nrelative_error = [1e-3, 1e-2]\nout = "a"'
    (tmp_path / "study.toml").write_text(study)
    rows = api.run(**read_experiment(tmp_path / "study.toml"))
    assert [row["status"] for row in rows] == ["ok"] * 4
    for row in rows:
        share = row["target_relative_error"]
        if row["codec"] == "lerc":
            assert (row["largest_relative_error"], "exact" in row["note"]) == (0, True)
            continue
        data = fwcode.encode(sea, relative_error=share)
        largest = np.nanmax(np.abs(fwcode.decode(data).astype(float) / sea - 1))
        assert row["bytes"] == len(data)
        assert row["largest_relative_error"] == pytest.approx(largest) and largest <= share
    tables = (tmp_path / "a/tables.md").read_text()
    assert "no sample off by more than 0.01 of itself" in tables
    write_report(tmp_path / "a/results.csv", tmp_path / "b")
    assert (tmp_path / "b/tables.md").read_text() == tables


def test_array_files_get_the_array_peers(arrays, tmp_path, monkeypatch):
    monkeypatch.setattr("fwcode.compare.entrants.DEFAULT_ARRAY_CODECS", ("lerc",))
    np.save(tmp_path / "volume.npy", arrays["volume"])
    (tmp_path / "study.toml").write_text('images = "*.npy"\nrange_error = 1e-3')
    [row] = api.run(**read_experiment(tmp_path / "study.toml"))
    assert (row["codec"], row["status"], row["frames"]) == ("lerc", "ok", 6)
    with pytest.raises(FwcodeError, match="share between 0 and 1"):
        api.run(tmp_path, range_error=5)


def test_a_codec_that_lacks_some_arrays_does_not_lead_the_table(arrays):
    rows = fwcode.compare(arrays, ["sz3", "sperr", "lerc"], lossless=True)
    [ranking] = standings(rows, "sz3").values()
    assert (ranking[-1].codec, ranking[-1].images) == ("sperr", 1)


def test_volumes_have_a_curve_of_psnr_alone(arrays):
    rows = fwcode.compare(arrays["volume"], ["sz3", "sperr"], [2, 3, 4])
    assert [delta["metric"] for delta in bd_table(rows)] == ["psnr"]
