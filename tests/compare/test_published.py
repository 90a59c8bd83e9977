import csv
import json
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwcode
from fwcode import FwcodeError
from fwcode.compare import bd_table, read_rows, write_report
from fwcode.compare.output.files import as_csv
from fwcode.compare.row_files import parse_rows
from fwcode.compare.rows import COLUMNS
from fwcode.compare.summary import Summary

RATES = [0.5, 1, 2, 3]
CSV = "codec,image,bpp,psnr\nhevc,café,0.25,30.5\nhevc,mean,1.5,36\n"
ROWS = [
    {"codec": "hevc", "image": "café", "bpp": 0.25, "psnr": 30.5, "status": "ok", "note": ""},
    {"codec": "hevc", "image": "mean", "bpp": 1.5, "psnr": 36, "status": "published", "note": ""},
]
COMPRESSAI = json.dumps(
    {
        "name": "net",
        "results": {"bpp": [0.2, 1], "psnr-rgb": [28, 35], "ms-ssim-db-rgb": [10, 20], "loss": 1},
    }
)


@pytest.fixture(scope="module")
def images(crops):
    return {"=grey.png": crops["grey"], "colour.png": crops["colour"]}


@pytest.fixture(scope="module")
def ours(images):
    return fwcode.compare(images, ["jpeg2000", "webp"], RATES)


def halved(rows, codec):
    """The anchor's results at half the rate, under names such as a paper would use."""
    return [
        {"codec": codec, "image": row["image"][:-4].upper(), "bpp": row["bpp"] / 2}
        | {"psnr": row["psnr"]}
        for row in rows
        if row["codec"] == "jpeg2000"
    ]


def means_of(rows, codec):
    return [
        {"codec": codec, "image": "mean", "bpp": bpp / 2, "psnr": psnr}
        for bpp, psnr in Summary(rows, None).mean_curves("psnr")["jpeg2000"]
    ]


def test_results_by_image_are_compared_by_image_and_their_means_ignored(images, ours):
    misleading = [row | {"bpp": row["bpp"] * 9} for row in means_of(ours, "webp")]
    rows = fwcode.compare(
        images, ["jpeg2000", "webp"], RATES, published=halved(ours, "webp") + misleading
    )
    theirs = [delta for delta in bd_table(rows) if delta["codec"] == "webp (published)"]
    assert [(d["image"], d["metric"], d["warning"]) for d in theirs] == [
        (image, "psnr", "") for image in images
    ]
    assert [delta["bd_rate"] for delta in theirs] == pytest.approx([-50, -50])
    assert {row["status"] for row in rows[16:]} == {"published"}


@pytest.mark.parametrize(("anchor", "expected"), [("jpeg2000", -50), ("paper", 100)])
def test_a_published_mean_always_comes_with_a_warning(images, ours, anchor, expected):
    with pytest.warns(UserWarning, match="for paper, .* mean at equal rates"):
        rows = fwcode.compare(
            images, "jpeg2000", RATES, published=means_of(ours, "paper"), anchor=anchor
        )
    [delta] = bd_table(rows, anchor)
    assert (delta["image"], delta["bd_rate"]) == ("mean", pytest.approx(expected))
    assert "mean at equal rates" in delta["warning"]


def test_means_over_other_images_are_left_out(images, ours):
    theirs = halved(ours, "each") + means_of(ours, "paper")
    with pytest.warns(UserWarning, match="left out paper .* a set of 2"):
        rows = fwcode.compare({"colour": images["colour.png"]}, "jpeg", 1, published=theirs)
    assert [row["codec"] for row in rows] == ["jpeg"] + ["each"] * 4
    with pytest.warns(UserWarning, match="left out each, paper"):
        assert (
            len(fwcode.compare({"other": images["colour.png"]}, "jpeg", 1, published=theirs)) == 1
        )
    with pytest.raises(FwcodeError, match="no score that this comparison measures"):
        fwcode.compare(images, "jpeg", 1, published=[{"codec": "a", "bpp": 1, "vmaf": 90}])


def test_bd_table_takes_its_own_csv_in_any_form_and_plain_rows(ours, tmp_path):
    (path := tmp_path / "results.csv").write_text(as_csv(COLUMNS, ours), "utf-8")
    frame = pd.read_csv(path)
    with path.open(encoding="utf-8") as file:
        for rows in (path, list(csv.DictReader(file)), frame, frame.to_dict("records")):
            assert bd_table(rows) == bd_table(ours)
    plain = [{column: row[column] for column in ("codec", "image", "bpp", "psnr")} for row in ours]
    assert bd_table(plain) == [delta for delta in bd_table(ours) if delta["metric"] == "psnr"]


def test_a_report_is_redrawn_from_rows_and_marks_what_it_did_not_measure(ours, tmp_path):
    plain = [{key: row[key] for key in ("codec", "image", "bpp", "psnr")} for row in ours]
    with pytest.warns(UserWarning, match="equal rates"):
        rows = write_report(
            plain, tmp_path, published=halved(ours, "each") + means_of(ours, "paper")
        )
    for name in ("tables.md", "report.html"):
        text = (tmp_path / name).read_text("utf-8")
        assert all(words in text for words in ("each †", "not measured here", "equal rates"))
    assert "| each † | -50.0% |" in (tmp_path / "tables.md").read_text("utf-8")
    assert "each (published)" in (tmp_path / "plots/psnr.svg").read_text("utf-8")
    for name in ("results.csv", "results.json"):
        assert [d for d in bd_table(tmp_path / name) if d["metric"] == "psnr"] == bd_table(rows)
    with pytest.raises(FwcodeError, match="also an input"):
        write_report(tmp_path / "results.csv", tmp_path)


@pytest.mark.parametrize(
    "data",
    [
        CSV.encode("utf-8-sig"),
        CSV.replace("\n", "\r").encode("utf-16"),
        CSV.replace(",", ";").replace(".", ",").encode(),
        CSV.replace(",", "\t").encode(),
        CSV.replace(",", " , ").replace("\n", ",\r\n\r\n").encode(),
        ("sep=,\nKodak, by bpp\n\n" + CSV + ",,,\n# the end\n").encode(),
        CSV.replace("codec,image,bpp,psnr", '"Codec","Image","BPP","PSNR (dB)"').encode(),
        CSV.encode("cp1252"),
        CSV.replace("é", "e\N{COMBINING ACUTE ACCENT}").encode(),
        CSV.replace("psnr\n", "psnr\n,,(bits/pixel),dB\n").encode(),
        CSV.replace("codec,image", "Method,seq_name").encode(),
        CSV.replace("codec,image", "model_name,File name").encode(),
        CSV.replace("mean", "Mean").replace("0.25", "2.5E-01").encode(),
    ],
)
def test_a_table_is_read_however_it_was_saved(data):
    assert parse_rows(data) == ROWS


def test_compressai_results_are_means(tmp_path):
    (tmp_path / "x.json").write_text(COMPRESSAI)
    shared = {"codec": "net", "image": "mean", "status": "published", "note": ""}
    assert read_rows(tmp_path / "x.json") == [
        shared | {"bpp": 0.2, "psnr": 28, "ms_ssim": pytest.approx(0.9)},
        shared | {"bpp": 1, "psnr": 35, "ms_ssim": pytest.approx(0.99)},
    ]


@pytest.mark.parametrize(
    ("file", "meta", "name"),
    [
        ("compressai-net_ms-ssim_cuda", {}, "net (MS-SSIM)"),
        ("compressai-net_mse_cpu", {}, "net (MSE)"),
        ("paper", {"opt_metric": "ms-ssim-rgb"}, "net (MS-SSIM)"),
    ],
)
def test_compressai_curves_are_named_by_the_metric_they_were_trained_for(file, meta, name):
    data = json.dumps(json.loads(COMPRESSAI) | {"meta": meta}).encode()
    assert parse_rows(data, file)[0]["codec"] == name


@pytest.mark.parametrize("name", ["Гапа".encode("cp1251"), "é".encode("gbk"), b"\xe9 \xc3\xa9"])
def test_other_code_pages_are_not_taken_for_the_western_one(name):
    with pytest.raises(FwcodeError, match="line 2 is not UTF-8"):
        parse_rows(b"image,bpp,psnr\n%b,1,30" % name)


def test_a_codec_that_is_spelled_in_two_ways_gets_a_warning():
    with pytest.warns(UserWarning, match="'HEVC' and 'hevc' are taken for two"):
        parse_rows(CSV.replace("hevc", "HEVC", 1).encode())


def test_shipped_results_go_with_the_pixels_of_kodak_and_not_its_names(corpus):
    parrots = fwcode.read_image(corpus / "kodak/kodim23.png")
    images = {"parrots": parrots, "kodim01.png": parrots[:64, :64]}
    rows = fwcode.compare(images, "jpeg", 1, published=["cool-chic", "HEVC"], anchor="hevc")
    assert {(row["image"], row["codec"]) for row in rows[2:]} == {
        ("parrots", "cool-chic"),
        ("parrots", "hevc"),
    }
    assert bd_table(rows, "hevc")[1]["bd_rate"] < -15


def test_a_redrawn_report_knows_kodak_by_name_and_size(tmp_path, monkeypatch):
    monkeypatch.setattr("fwcode.compare.output.files.redraw", lambda *arguments: {})
    point = {"codec": "a", "bpp": 1, "psnr": 30, "width": 768, "height": 512}
    rows = [point | {"image": f"kodim0{n}.png", "channels": n} for n in (1, 3)]
    drawn = write_report(rows, tmp_path, published="hevc")
    assert {row["image"] for row in drawn[2:]} == {"kodim03.png"}


def test_shipped_results_say_where_their_images_are(crops):
    with pytest.warns(UserWarning, match="left out hevc .*r0k.us"):
        assert len(fwcode.compare({"kodim01": crops["grey"]}, "jpeg", 1, published="hevc")) == 1
    with pytest.raises(FwcodeError, match="we ship are cool-chic, hevc"):
        fwcode.compare(crops, "jpeg", 1, published="vvc")


def test_a_row_of_units_can_put_ssim_in_decibels():
    [row] = parse_rows(b"image,bpp,MS-SSIM\n-,bpp,dB\na,1,20\n")
    assert row["ms_ssim"] == pytest.approx(0.99)


def test_text_that_varies_within_a_curve_is_never_ignored():
    header = "codec,image,preset,bpp,psnr\n"
    text = header + "".join(f"a,x,{preset},{n},3{n}\n" for preset in ("slow", "fast") for n in "12")
    assert [row["codec"] for row in parse_rows(text.encode())][1:3] == ["a (slow)", "a (fast)"]
    frame = pd.DataFrame(csv.DictReader(text.replace("codec", "method").splitlines()))
    assert {(d["codec"], d["anchor"]) for d in bd_table(frame)} == {("a (fast)", "a (slow)")}
    with pytest.warns(UserWarning, match="'preset' .* name the points"):
        assert parse_rows(f"{header}a,x,q1,1,31\na,x,q2,2,32".encode())[1]["codec"] == "a"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("image", "what"), "'what' varies .* no image column"),
        ("who,image,bpp,psnr\na,x,1,30\nb,x,2,33", "'who' varies .* no codec column"),
        (CSV.replace("bpp", "rate"), "no header"),
        (CSV.replace("image", "PSNR"), "two columns for psnr"),
        (CSV.replace("0.25", "0,25"), "line 2 has 5 cells"),
        (CSV.replace("0.25", '"1,250"'), "line 2: bpp is 1,250, but other numbers"),
        (CSV.replace("0.25", "0"), "line 2: bpp must be a positive"),
        (CSV.replace("0.25", "n/a"), "line 2: its bpp is missing"),
        (CSV.replace("36", "36 dB"), "line 3: psnr must be a number"),
        (CSV.replace("café", ""), "line 2: it names no image"),
        (CSV.replace("psnr", "ms-ssim"), "column of decibels ms_ssim_db"),
        (CSV.splitlines()[0], "no rows"),
        (COMPRESSAI.replace("28, ", ""), "lists of one length"),
        (COMPRESSAI.replace("results", "scores"), "neither"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "x.csv").write_text(text, "utf-8")
    with pytest.raises(FwcodeError, match=f"x.csv: .*{message}"):
        read_rows(tmp_path / "x.csv")


PATCHES = st.binary(max_size=4) | st.sampled_from([b"inf", b"-1", b"[]", b"null", b'"', b"9" * 400])


@settings(max_examples=300)
@given(st.sampled_from([CSV, COMPRESSAI]), st.integers(0, 110), st.integers(0, 6), PATCHES)
def test_any_bytes_give_deltas_or_a_refusal(text, start, length, patch):
    data = bytearray(text.encode())
    data[start : start + length] = patch
    with suppress(FwcodeError):
        assert isinstance(bd_table(parse_rows(bytes(data)) + ROWS), list)
