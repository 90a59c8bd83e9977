"""Labels, parameters, sweeps, gains, and the files of codecs that ran elsewhere."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fwcode
from fwcode import FwcodeError
from fwcode.compare import PostProcessed, bd_table, read_experiment
from fwcode.compare.entrants import find_entrants
from fwcode.compare.metrics import find_metrics

MINE = """import numpy as np

def shift(image, by=0, quality=0):
    return np.clip(image + float(by + quality), 0, 255)

def broken(image):
    return np.reshape(image, 7)
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


def test_a_sweep_is_each_of_its_specs_under_a_label():
    specs = ["Ours=spiht:wavelet=haar,db2:levels={2,3}", "jpeg:subsampling=4:2:0,4:4:4", "A=JPEG"]
    assert {each.label: each.codec for each in find_entrants(specs)} == {
        f"Ours (wavelet={w}, levels={n})": fwcode.get_codec("spiht", wavelet=w, levels=n)
        for w in ("haar", "db2")
        for n in (2, 3)
    } | {
        spec: fwcode.get_codec(spec)
        for spec in ("jpeg:subsampling=4:2:0", "jpeg:subsampling=4:4:4")
    } | {"A": fwcode.get_codec("jpeg")}


def test_a_comma_in_the_text_of_a_users_codec_is_no_sweep(toys, monkeypatch):
    monkeypatch.setattr("fwcode.codecs.registry._registered", {"toy": toys.Toy})
    assert [e.codec.vice for e in find_entrants(["toy:vice=a,b", "toy:vice={c,d}"])] == [
        "a,b",
        *"cd",
    ]


def test_a_sweep_of_a_quality_setting_is_one_curve(crops, no_report):
    rows = fwcode.compare(crops["grey"], "J=jpeg:quality=20,50,80", out="out", keep=True)
    assert [(row["codec"], row["setting"]) for row in rows] == [("J", 20), ("J", 50), ("J", 80)]
    assert [Path("out", row["coded_file"]).stat().st_size for row in rows] == [
        r["bytes"] for r in rows
    ]


def test_a_post_processor_takes_parameters_and_gains_by_every_metric(crops):
    grey = crops["grey"].clip(0, 200)
    specs = ["png:postfilter=mine.py:shift:by=1,2", "png:postfilter=mine.py:shift:postfilter.by=3"]
    assert [row["mae_gain"] for row in fwcode.compare(grey, specs, metrics="mae")] == [1, 2, 3]
    plain, shifted = fwcode.compare(grey, ["jpeg", "jpeg:postfilter=mine.py:shift:by=9"], 2)
    for metric in ("psnr", "luma_psnr", "ssim"):
        assert shifted[f"{metric}_gain"] == shifted[metric] - plain[metric] < 0
    assert not any("gain" in delta["metric"] for delta in bd_table([plain, shifted]))
    with pytest.raises(FwcodeError, match=r"neither jpeg nor shift .*'bye'"):
        find_entrants("jpeg:postfilter=mine.py:shift:bye=1")


def test_a_failure_gives_the_users_file_and_line(crops):
    [row] = fwcode.compare(crops["grey"], PostProcessed("png", postfilter="mine.py:broken"))
    assert row["note"].endswith("mine.py, line 7)")
    Path("mine.py").write_text(MINE + "\n1 / 0")
    with pytest.raises(FwcodeError, match=r"ZeroDivisionError.* at line 9"):
        find_entrants("png:postfilter=mine.py:shift")


def test_an_experiment_file_has_labels_sweeps_and_a_loose_anchor(crops):
    Path("sub").mkdir()
    Path("mine.py").rename("sub/mine.py")
    Path("sub/x.toml").write_text(
        'anchor = "JPEG"\nbpp = 2\n[codecs]\njpeg = "jpeg"\n'
        '"Our way" = "jpeg:postfilter=mine.py:shift:by=1,2"'
    )
    rows = fwcode.compare(crops["grey"], **read_experiment("sub/x.toml"))
    assert [row["codec"] for row in rows] == ["jpeg", "Our way (by=1)", "Our way (by=2)"]
    assert {row["status"] for row in rows} == {"ok"}


def test_windows_paths_stay_whole():
    words = (r"C:\tools\m.exe", r"--model=C:\My Nets\a.pt", "{original}", "{decoded}")
    command = r'C:\tools\m.exe --model="C:\My Nets\a.pt" {original} {decoded}'
    assert find_metrics(f"m={command}")["m"].score == words
    assert find_metrics(r"m=my\ tool {original} {decoded}")["m"].score[0] == "my tool"
    Path("x.toml").write_text(r'metrics = ["m=C:\tools {original} {decoded}"]')
    with pytest.raises(FwcodeError, match="single quotes"):
        read_experiment("x.toml")


def record(image, quality, reconstruction, bitstream):
    """Writes the two files, and gives their true size and PSNR."""
    data = fwcode.encode(image, "jpeg", quality=quality)
    decoded = np.asarray(Image.open(io.BytesIO(data)))
    for path in (reconstruction, bitstream):
        Path("theirs", path).parent.mkdir(parents=True, exist_ok=True)
    fwcode.write_image(Path("theirs", reconstruction), decoded)
    Path("theirs", bitstream).write_bytes(data)
    return len(data), fwcode.psnr(image, decoded)


@pytest.mark.parametrize(
    "layout",
    [
        ("{image}_q{q}.png", "{image}_q{q}.bin"),
        ("{image}-{q}_rec.png", "{image}-{q}.jpg"),
        ("{image}/{q}.bin.png", "{image}/{q}.bin"),
        ("q{q}/{image}.png", "q{q}/{image}.266"),
        ("q{q}/rec/{image}.png", "q{q}/bin/{image}.bin"),
    ],
)
def test_another_codecs_files_are_scored_in_any_layout(crops, layout):
    images = {"im1.png": crops["grey"], "im1_b.png": crops["colour"]}
    expected = [
        record(images[name], q, *(path.format(image=name[:-4], q=q) for path in layout))
        for name in images
        for q in (30, 70)
    ]
    rows = fwcode.compare(images, "png", decoded="Theirs=theirs")
    theirs = [row for row in rows if row["codec"] == "Theirs"]
    assert [(row["bytes"], row["psnr"]) for row in theirs] == expected
    assert {row["encode_seconds"] for row in theirs} == {None}


def test_their_crops_are_shown_and_their_new_files_measured_again(crops):
    def run():
        return fwcode.compare({"a": crops["grey"]}, "jpeg", 1, decoded={"T": "theirs"}, out="out")

    record(crops["grey"], 30, "a.png", "a.bin")
    run()
    size, psnr = record(crops["grey"], 60, "a.png", "a.bin")
    rows = run()
    assert (rows[1]["bytes"], rows[1]["psnr"], rows.reused) == (size, psnr, 1)
    assert '"codec": "T", "crop": "data:image' in Path("out/report.html").read_text("utf-8")


def test_what_their_folder_lacks_is_named(crops):
    for q in (30, 70):
        record(crops["grey"], q, f"q{q}/grey.png", f"q{q}/grey.bin")
    Path("theirs/q70/grey.bin").unlink()
    notes = [
        r["note"] for r in fwcode.compare(crops, "png", decoded="T=theirs") if r["codec"] == "T"
    ]
    assert notes[0] == "" and "has no bitstream" in notes[1] and "no reconstruction" in notes[2]
    with pytest.raises(FwcodeError, match="no reconstruction named after"):
        fwcode.compare({"other": crops["grey"]}, "png", decoded="T=theirs")
