import csv
import io
import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fwcode
from fwcode.compare.crops import CropWindow
from fwcode.compare.output.files import NAMES
from fwcode.compare.output.formatting import Table
from fwcode.compare.output.latex import as_latex, latex_file
from fwcode.compare.output.tables import find_columns, image_tables, main_tables, rate_tables
from fwcode.compare.row_files import load_rows
from fwcode.compare.summary import Summary

SCRIPT = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"
FORMULA = '=cmd|"x"!A1;=2'
TEX = r"[a_b]%$#&{~^}\input--"


@pytest.fixture(scope="module")
def finished(tmp_path_factory, coffee, crops):
    """A comparison with awkward names, a bad file, an exact result and unreachable rates."""
    out = tmp_path_factory.mktemp("report")
    images = {SCRIPT: coffee[100:270, 200:400], FORMULA: crops["grey"], TEX: crops["colour"]}
    images |= {"flat": np.full((40, 40), 128, np.uint8), "gone": out / "gone.png"}
    codecs = {"jpeg2000": "jpeg2000", "_$\\x$<b>": "webp:method=2", "jpeg": "jpeg"}
    return out, fwcode.compare(images, codecs, [0.05, 0.8, 1.5, 2.5], out=out), images


def test_every_file_is_written(finished):
    out = finished[0]
    written = {path.relative_to(out).as_posix() for path in out.rglob("*.*") if path.is_file()}
    assert written == set(NAMES)
    for png in out.glob("plots/*.png"):
        assert Image.open(png).width == 960
        assert ElementTree.parse(png.with_suffix(".svg")).getroot().tag.endswith("svg")


def test_csv_holds_the_rows_and_no_formula(finished):
    out, rows, _ = finished
    table, expected = pd.read_csv(out / "results.csv"), pd.DataFrame(rows)
    pd.testing.assert_frame_equal(table.select_dtypes("number"), expected.select_dtypes("number"))
    assert list(table.image.unique()) == [SCRIPT, "'" + FORMULA, TEX, "flat", "gone"]
    for name in ("results.csv", "bd_rates.csv"):
        cells = csv.reader(io.StringIO((out / name).read_text("utf-8")))
        assert not any(cell.startswith("=") for line in cells for cell in line)


def test_json_is_strict_and_says_what_was_run(finished):
    out, rows, _ = finished
    results = json.loads((out / "results.json").read_text(), parse_constant=pytest.fail)
    assert results["rows"][:12] == rows[:12]
    assert results["versions"]["fwcode"] == fwcode.__version__
    assert {"OpenJPEG", "libavif", "libjxl", "numpy"} < set(results["versions"])
    webp = {"name": "webp", "options": {"quality": None, "method": 2}}
    assert results["codecs"]["_$\\x$<b>"] == webp
    rates = pd.DataFrame(results["bd_rates"]).query("codec == 'jpeg' and metric == 'psnr'").bd_rate
    mean = next(s for s in results["summary"] if (s["codec"], s["metric"]) == ("jpeg", "psnr"))
    assert (mean["bd_rate"], mean["images"]) == (pytest.approx(rates.mean()), 3)
    for name, percent in (("tables.md", "%"), ("tables.tex", r"\%"), ("report.html", "%")):
        assert f"{rates.mean():+.1f}{percent}" in (out / name).read_text("utf-8")


def test_names_stay_text_in_markdown_and_latex():
    table = Table("Caption", ["Image", "a|b"], [[TEX, "-1.0%"], ["<script>*", "n/a"]])
    assert table.as_markdown().splitlines()[2:] == [
        r"| Image | a\|b |",
        "| :-- | --: |",
        r"| \[a\_b\]%\$\#&amp;{\~^}\\input-- | -1.0% |",
        r"| &lt;script&gt;\* | n/a |",
    ]
    assert (
        r"{[}a\_b]\%\$\#\&\{\textasciitilde{}\textasciicircum{}\}\textbackslash{}input-{}- "
        r"& $-$1.0\% \\"
    ) in as_latex(table).splitlines()


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
@pytest.mark.slow
def test_latex_compiles_whatever_the_names(finished, tmp_path, engine):
    if not shutil.which(engine):
        pytest.skip(f"{engine} is not on PATH")
    names = ["写真", "фото", "ελιά †", "صورة", "🙂", *map(chr, range(0xA1, 0x180))]
    foreign = latex_file([Table("Against 写真", ["Image", "фото"], [[n, "1"] for n in names])])
    assert "XeLaTeX or LuaLaTeX" in foreign
    tables = (finished[0] / "tables.tex").read_text("utf-8")
    assert "XeLaTeX" not in tables
    (tmp_path / "page.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + f"\n{tables}{foreign}\\end{{document}}",
        "utf-8",
    )
    command = [engine, "-halt-on-error", "-interaction=nonstopmode", "page"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]


@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_latex_tables_fit_an_article_page(tmp_path, size):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on PATH")
    codecs = ["jpeg2000", "spiht:enhance=my_methods.py:fill:strength=0.25", "W" * 30, *"abcdefgh"]
    rows = [
        {"codec": codec, "image": f"a_rather_long_name_{image}.png", "target_bpp": rate}
        | {
            "bpp": rate,
            "psnr": 30 + 3 * np.log2(rate) + at,
            "ssim": 1 - 0.01 / rate,
            "psnr_gain": 1.0,
        }
        for at, codec in enumerate(codecs)
        for image in range(5)
        for rate in (0.125, 0.25, 0.5, 1, 2)
    ]
    summary = Summary(load_rows(rows), None)
    body = latex_file(main_tables(summary) + rate_tables(summary) + image_tables(summary))
    (tmp_path / "page.tex").write_text(
        rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
        + f"\n{body}\\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page"]
    log = subprocess.check_output(command, cwd=tmp_path, timeout=60).decode(errors="replace")
    assert "Overfull" not in log and "too large" not in log


def test_psnr_by_image_and_rate_is_read_off_where_no_file_has_the_rate():
    points = {"near": ((0.5, 0.495, 30), (1, 1, 33)), "far": ((0.5, 0.25, 27), (1, 0.9, 32.544))}
    rows = [
        {"codec": codec, "image": "x", "target_bpp": target, "bpp": bpp, "psnr": psnr}
        for codec in points
        for target, bpp, psnr in points[codec]
    ]
    [table] = rate_tables(Summary(load_rows(rows), None))
    assert sorted(table.rows) == [["x", "far", "30.00", "32.54*"], ["x", "near", "30.00", "33.00"]]


def test_columns_can_be_chosen(finished):
    summary = Summary(finished[1], None)
    overall, *_ = main_tables(summary, find_columns(["MS-SSIM,bd_psnr", "decode"], summary.metrics))
    assert overall.header == ["Codec", "MS-SSIM", "BD-PSNR", "Decode"]
    whole = main_tables(summary)[0]
    assert overall.rows == [[row[at] for at in (0, 4, 5, 9)] for row in whole.rows]
    with pytest.raises(fwcode.FwcodeError, match="no column 'vmaf'; choose from psnr"):
        find_columns("vmaf", summary.metrics)


@pytest.fixture
def page(open_page, finished):
    page = open_page((finished[0] / "report.html").read_text(encoding="utf-8"))
    page.locator("#right-caption", has_text="\n").wait_for()
    return page


def canvas_pixels(page, name):
    read = "c => [c.height, [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]]"
    height, samples = page.locator(name).evaluate(read)
    return np.reshape(samples, (height, -1, 4))[..., :3]


def test_the_report_fits_a_desktop_and_a_phone(page):
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 7 + 4
    assert page.locator("#by-image tbody th").all_inner_texts() == [SCRIPT, FORMULA, TEX, "flat"]
    assert page.locator("#overall tbody tr").count() == 3
    assert "12 of 60 measurements failed" in page.inner_text("header")
    assert "No such file" in page.inner_text("#marked")
    assert "saturates" in page.text_content("#bd-rate")


def test_a_long_name_breaks_only_between_its_parts(page):
    page.set_viewport_size({"width": 1280, "height": 800})
    lines_of_each_part = """names => names.flatMap(name => [...name.childNodes].map(part => {
        const range = document.createRange();
        range.selectNodeContents(part);
        return new Set([...range.getClientRects()].map(box => box.top)).size;
    }))"""
    assert max(page.locator(".name, dt").evaluate_all(lines_of_each_part)) == 1


def test_the_slider_shows_the_decoded_pixels_and_their_error(page, finished):
    image = finished[2][TEX]
    decoded = fwcode.get_codec("jpeg").decode(fwcode.encode(image, "jpeg", bpp=1.5))
    for control, label in (("#image", TEX), ("#rate", "1.5 bpp"), ("#right", "jpeg")):
        page.select_option(control, label=label)
    page.locator("#right-caption", has_text=f"{fwcode.psnr(image, decoded):.2f} dB").wait_for()
    np.testing.assert_array_equal(canvas_pixels(page, "#left-crop"), image)
    np.testing.assert_array_equal(canvas_pixels(page, "#right-crop"), decoded)
    level = np.minimum(np.abs(image - decoded.astype(int)).mean(2) * 255 / 32 + 0.5, 255).astype(
        int
    )
    heat = canvas_pixels(page, "#heat")[0]
    assert np.abs(canvas_pixels(page, "#right-error") - heat[level]).max() <= 4

    page.locator("#stage").scroll_into_view_if_needed()
    box = page.locator("#stage").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + box["height"] / 2)
    page.mouse.up()
    page.keyboard.press("ArrowRight")
    share = (page.locator("#divider").bounding_box()["x"] - box["x"]) / box["width"]
    assert share == pytest.approx(0.26, abs=0.015)

    page.select_option("#rate", label="0.05 bpp")
    page.locator("#right-caption", has_text="smallest possible").wait_for()
    assert not canvas_pixels(page, "#right-crop").any()


def test_the_crop_finds_the_detail_and_stretches_deep_samples():
    image = np.full((600, 600), 1000, np.uint16)
    image[400:500:2, 80:180] = 1400
    shown = CropWindow.fit(image).show(image)
    assert (shown.shape, np.count_nonzero(shown == 255)) == ((192, 192), 50 * 100)
