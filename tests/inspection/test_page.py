"""The page of `fwcode inspect`, in a browser, and the displays of a notebook."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import fwcode
from fwcode.cli.app import app
from fwcode.fractal import analyze_image
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures import EXAMPLES, IFS

GOLDEN = Path(__file__).parents[1] / "golden"
SCRIPT = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"
KINDS_OF_FILE = ["fw-photo-maps", "fw-sent-maps", "fw-pixel-page", "fw-bitplane", "fw-one-pixel"]
KINDS_OF_FILE += ["lifsm-place-dependent", "fw-signal-sound", "interval", "layers-bands"]
KINDS_OF_FILE += ["layers-mask", "layers-stack-colour", "moments"]


@pytest.fixture(scope="module")
def face(camera):
    return camera[64:192, 160:320]


@pytest.fixture(scope="module")
def collage(face):
    return fwcode.inspect(fwcode.encode(face, "fw-collage"), face)


def pictures_in(html):
    found = re.findall(r"data:image/webp;base64,([\w+/=]+)", html)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(each)))) for each in found]


def test_pointing_at_a_block_shows_its_parent_in_each_subband(open_page, collage):
    page = open_page(collage.html(SCRIPT))
    assert page.inner_text("h1") == SCRIPT
    horizontal = collage.structure[0]
    at = np.flatnonzero(horizontal.has_parent)[40]
    (top, left, side), (y, x, parent_side) = horizontal.children[at], horizontal.parents[at]
    zoom = page.locator("#left .frame").bounding_box()["width"] / 160
    # In the picture, and then in the finest diagonal subband.
    places = {"#left": (left + 4, top + 4), "#right": (80 + left / 2 + 2, 64 + top / 2 + 2)}
    for pane, (across, down) in places.items():
        page.hover("h1")
        assert not page.inner_text("#readout")
        page.hover(f"{pane} .frame", position={"x": across * zoom, "y": down * zoom})
        first, *others = page.locator("#readout > div").all_inner_texts()
        assert f"block {side} px at x {left}, y {top}" in first and len(others) == 2
        assert f"parent {parent_side} px at x {x}, y {y}" in first
        assert f"scaling {horizontal.scalings['horizontal'][at]:g}" in first


def test_the_partition_is_drawn_over_the_picture(open_page, collage):
    page = open_page(collage.html())
    covered = """c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data
        .filter((value, at) => at % 4 == 3 && value).length / c.width / c.height"""
    assert page.locator("#left canvas").evaluate(covered) > 0.99
    page.select_option("#paint", label="nothing")
    assert page.locator("#left canvas").evaluate(covered) == 0


def test_the_slider_shows_each_stage(open_page, collage):
    page = open_page(collage.html())
    for number, stage in enumerate(collage.stages):
        page.locator("#stage-slider").fill(str(number))
        assert page.inner_text("#stage-caption").startswith(f"iteration {number + 1}")
        (shown,) = pictures_in(page.get_attribute("#left .frame img", "src"))
        np.testing.assert_array_equal(shown[..., 0], stage.picture)


@pytest.mark.parametrize("name", KINDS_OF_FILE)
def test_every_choice_works_and_the_page_fits(name, open_page):
    data = (GOLDEN / f"{name}.fwc").read_bytes()
    page = open_page(fwcode.inspect(data, fwcode.decode(data)).html())
    page.evaluate("""() => {
        const each = (select, then) => [...(select?.options ?? [])].forEach((_, index) => {
            select.value = index; select.onchange(); then();
        });
        const step = () => document.querySelector('.frame').dispatchEvent(
            new KeyboardEvent('keydown', {key: 'ArrowRight'}));
        const find = (selector) => document.querySelector(selector);
        each(find('#structure'), () => each(find('#paint'), step));
        each(find('#left select'), step);
    }""")
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width
    page.wait_for_function("() => [...document.images].every(image => image.naturalWidth)")
    assert f"{len(data):,} bytes" in page.inner_text("#summary")


def test_the_command(tmp_path, monkeypatch, face):
    monkeypatch.chdir(tmp_path)
    fwcode.write_image("a.png", face)
    Path("a.fwc").write_bytes(data := fwcode.encode(face, "spiht", bpp=0.5))

    def run(line):
        return CliRunner().invoke(app, f"inspect {line}", catch_exceptions=False)

    assert run("a.fwc --original a.png").exit_code == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert f"{fwcode.psnr(face, fwcode.decode(data)):.2f} dB" in page
    assert "Measured for each coefficient" in page
    assert "--force" in run("a.fwc -o a.html").stderr
    assert "also an input" in run("a.fwc -o a.png --original a.png --force").stderr
    assert run("a.png -o b.html").exit_code == 1 and not Path("b.html").exists()


def test_an_inspection_in_a_notebook(collage):
    titles = [axes.get_title() for axes in collage.figure().axes]
    assert titles[:3] == ["decoded", "subbands", "partition, horizontal"] and "error" in titles
    html = collage._repr_html_()
    assert "image/svg+xml" in html and f"{collage.bits.total:,.0f}" in html


def test_a_picture_in_a_notebook(coffee):
    (shown,) = pictures_in(fwcode.Picture(coffee[:40, :50])._repr_html_())
    np.testing.assert_array_equal(shown, coffee[:40, :50])
    volume = np.zeros((5, 20, 30))
    volume[2, :, 10:], volume[2, 0, 0] = 1e-9, np.nan
    (shown,) = pictures_in(fwcode.Picture(volume)._repr_html_())
    np.testing.assert_array_equal(shown[..., 0], 255 * (volume[2] > 0))


def test_trees_and_maps_in_a_notebook(face):
    analysis = analyze_image(face)
    subbands, *others = pictures_in(analysis._repr_html_())
    np.testing.assert_array_equal(pictures_in(analysis.tree._repr_html_())[0], subbands)
    assert len(others) == 2 and pictures_in(fwcode.Quadtree(np.ones((1, 1), bool), 0)._repr_html_())
    by_subband = pictures_in(analysis.collage._repr_html_())
    for picture, scalings in zip(by_subband, analysis.collage.scalings, strict=True):
        clear = np.abs(scalings) > 0.2
        assert ((picture[..., 0] > picture[..., 2]) == (scalings > 0))[clear].all()


def test_an_ifs_in_a_notebook():
    html = EXAMPLES["sierpinski"]._repr_html_()
    (gasket,) = pictures_in(html)
    assert html.count("<tr>") == 4 and gasket[170:].any() and not gasket[:150, 170:].any()
    (cantor,) = pictures_in(IFS([AffineMap(1 / 3, 0), AffineMap(1 / 3, 2 / 3)])._repr_html_())
    assert cantor[:, :100].any() and not cantor[:, 110:210].any()
    assert not pictures_in(IFS([AffineMap(2 * np.eye(2), [1, 0])])._repr_html_())


def test_a_comparison_in_a_notebook(face):
    rows = fwcode.compare(face, {SCRIPT: "jpeg", "theirs": "spiht"}, [0.5, 1, 2], anchor="theirs")
    html = rows._repr_html_()
    assert "BD-rate against theirs" in html and "image/svg+xml" in html and SCRIPT not in html
    assert "<table>" in fwcode.compare(face, ["png", "jpegls"], lossless=True)._repr_html_()
