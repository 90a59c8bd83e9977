import inspect
import math
import os
import subprocess
import sys
import time

import numba
import numpy as np
import pandas as pd
import pytest

import fwcode
from fwcode import FwcodeError
from fwcode.compare import bd_rate, bd_table
from fwcode.compare.sources import find_sources
from fwcode.compare.summary import Summary
from fwcode.compare.timing import timed
from fwcode.images import metrics


@pytest.mark.parametrize("first", ["fwcode", "fwcode.compare.deltas"])
def test_the_package_is_callable_whatever_was_imported(first):
    call = "fwcode.compare(fwcode.sample_image('camera')[:8, :8], 'jpeg:quality=9')[0]['status']"
    done = subprocess.run([sys.executable, "-c", f"import {first}; print({call})"], stdout=-1)
    assert done.stdout.strip() == b"ok"
    assert list(inspect.signature(fwcode.compare).parameters)[:3] == ["images", "codecs", "bpp"]


def test_a_row_is_what_the_real_file_gives(coffee):
    image = coffee[:170, :180]
    [row] = fwcode.compare(image, "jpeg", 1)
    data = fwcode.encode(image, "jpeg", quality=row["setting"])
    decoded = fwcode.get_codec("jpeg").decode(data)
    assert min(row.pop("encode_seconds"), row.pop("decode_seconds"), row.pop("setting")) > 0
    assert row == {
        **{"image": "image 1", "codec": "jpeg", "target_bpp": 1, "status": "ok", "note": ""},
        **{"width": 180, "height": 170, "channels": 3},
        "bytes": len(data),
        "bpp": 8 * len(data) / (170 * 180),
        "psnr": fwcode.psnr(image, decoded),
        "luma_psnr": metrics.luma_psnr(image, decoded),
        "ssim": metrics.ssim(image, decoded),
        "ms_ssim": metrics.ms_ssim(image, decoded),
        "mae": metrics.mean_absolute_error(image, decoded),
    }


def test_rows_load_into_pandas_and_give_bd_rates(crops):
    codecs = ["jpeg", fwcode.get_codec("webp", method=2), "jpeg:quality=50"]
    rows = fwcode.compare(crops, codecs, [3, 1, 2, 1.5, 2])
    frame = pd.DataFrame(rows)
    counts = {"jpeg": 8, "webp:method=2": 8, "jpeg:quality=50": 2}
    assert frame.codec.value_counts().to_dict() == counts
    assert frame.psnr.dtype == float
    grey = frame[frame.image == "grey"].set_index("codec")[["bpp", "psnr"]]
    table = pd.DataFrame(bd_table(rows)).set_index(["image", "codec", "metric"])
    expected = bd_rate(grey.loc["jpeg"].values, grey.loc["webp:method=2"].values).value
    assert table.bd_rate["grey", "webp:method=2", "psnr"] == expected < 0
    assert "too small for MS-SSIM" in table.reason["grey", "webp:method=2", "ms_ssim"]
    assert "too few points" in table.reason["grey", "jpeg:quality=50", "psnr"]
    assert bd_table(frame.to_dict("records")) == bd_table(rows)


def test_missed_rates_are_marked(crops, toys):
    low, high = fwcode.compare(crops["grey"], "jpeg", [0.01, 50])
    assert (low["status"], low["bpp"], low["psnr"]) == ("unreachable", None, None)
    assert "smallest possible" in low["note"]
    assert (high["status"], high["setting"]) == ("off_target", 100)
    [over] = fwcode.compare(crops["grey"], toys.Toy("overshoots"), 1)
    assert (over["status"], over["bpp"]) == ("off_target", pytest.approx(2, 0.05))


def test_mean_curves_never_mix_different_sets_of_images(crops):
    images = crops | {"deep": crops["grey"] * np.uint16(257), "tiny": crops["grey"][:40, :40]}
    rows = fwcode.compare(
        images | {"flat": np.full((64, 64), 128, np.uint8)}, ["jpeg", "jpeg2000"], [0.7, 2]
    )
    summary = Summary(rows, None)
    assert summary.shared_images("psnr") == ["grey", "colour", "tiny"]
    kept = pd.DataFrame(rows).query(
        "image not in ('deep', 'flat') and codec == 'jpeg' and target_bpp == 2"
    )
    assert summary.mean_curves("psnr")["jpeg"] == [
        pytest.approx((kept.bpp.mean(), kept.psnr.mean()))
    ]


def test_failures_become_rows_and_the_rest_go_on(crops, toys, tmp_path):
    (tmp_path / "bad.png").write_text("not an image")
    images = [tmp_path / "bad.png", tmp_path / "gone.png", np.zeros(5), crops["grey"]]
    rows = fwcode.compare(images, [toys.Toy("raises"), toys.Toy("shrinks"), "jpeg"], 1)
    assert [row["status"] for row in rows] == ["failed"] * 11 + ["ok"]
    causes = {0: "bad.png", 3: "No such file", 6: "shape", 9: "ZeroDivisionError: no luck"}
    for index, cause in (causes | {10: "decoded uint8 (63, 80)"}).items():
        assert cause in rows[index]["note"]


def test_a_codec_cannot_improve_its_score_by_changing_the_original(crops, toys):
    image = crops["grey"].copy()
    [row] = fwcode.compare(image, toys.Toy("tampers"), 1)
    assert row["mae"] == pytest.approx(crops["grey"].mean())
    np.testing.assert_array_equal(image, crops["grey"])


@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 3), (12, 13, 1), (12, 13, 2), (12, 13, 4)])
def test_any_layout_is_scored(shape):
    rows = fwcode.compare(np.full(shape, 255, np.uint8), ["jpeg2000", "webp", "jxl"], 5000)
    assert all(row["psnr"] > 40 for row in rows)
    assert rows[0]["psnr"] == math.inf


def test_codecs_run_on_one_thread_and_the_setting_is_restored(crops, toys, monkeypatch):
    monkeypatch.delenv("FWCODE_THREADS", raising=False)
    fwcode.compare(crops["grey"], toys.Toy(), 1)
    assert {threads for *_, threads in toys.calls} == {"1"}
    assert "FWCODE_THREADS" not in os.environ


def test_times_leave_out_first_runs_and_compilation(monkeypatch):
    clock, kernel = [0.0], numba.njit(lambda x: x)
    monkeypatch.setattr(
        "fwcode.compare.timing.time", type("Clock", (), {"perf_counter": lambda: clock[0]})
    )

    def costing(*costs, work=lambda: None):
        remaining = iter(costs)

        def run():
            work()
            clock[0] += next(remaining)

        return run

    kind = time.time_ns()
    assert timed(costing(9, 2), kind)[1] == 2
    assert timed(costing(3), kind)[1] == 3
    assert timed(costing(9, 4, work=lambda: kernel(1)), kind)[1] == 4


def test_images_are_found_and_named_apart(tmp_path, crops):
    for name in ("a/x.png", "b/x.png", "b/deep/y[1].png", "b/.hidden.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        fwcode.write_image(tmp_path / name, crops["grey"])
    (tmp_path / "b/notes.txt").write_text("not an image")

    def names(*images):
        return [source.name for source in find_sources([tmp_path / image for image in images])]

    assert names("a", "b", "a/x.png") == ["a/x.png", "b/x.png"]
    assert names("b/**/*") == names("b/deep/y[1].png", "b/x.png") == ["y[1].png", "x.png"]
    assert names("new\nline\udcff.png") == [r"new\nline\udcff.png"]
    assert [source.name for source in find_sources(None)] == [
        "camera.png",
        "chelsea.png",
        "coffee.png",
    ]
    assert [source.name for source in find_sources({1: "a", "1": "b"})] == ["1", "1 (2)"]
    with pytest.raises(FwcodeError, match="matches no images"):
        names("*.jpg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codecs": "jpg"}, "unknown codec 'jpg'"),
        ({"codecs": "jpeg:qality=3"}, "no option 'qality'"),
        ({"codecs": []}, "codecs is empty"),
        ({"images": []}, "images is empty"),
        ({"bpp": [1, -1]}, "positive number"),
        ({"bpp": "1"}, "positive number"),
        ({"anchor": "avif"}, "not one of the codecs: jpeg"),
        ({"jobs": 0}, "from 1 up"),
        ({"executor": 4}, "Executor"),
        ({"out": 4}, "path of a folder"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message):
    with pytest.raises(FwcodeError, match=message):
        fwcode.compare(**{"codecs": "jpeg"} | arguments)
