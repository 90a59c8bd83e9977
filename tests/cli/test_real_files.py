"""Metadata, stacks and pipes through the commands."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.io import wavfile
from typer.testing import CliRunner

import fwcode
from fwcode import read_image, write_image
from fwcode.cli.app import app
from fwcode.images.metadata.description import Metadata

FW = "--codec fw:model=adaptive"


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch, coffee):
    monkeypatch.chdir(tmp_path)
    write_image("in.png", coffee[100:148, 200:264])
    return read_image("in.png")


def run(line, status=0, piped=None):
    result = CliRunner().invoke(
        app, line.split(), piped, prog_name="fwcode", catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def remarks(result):
    return [line for line in result.stderr.splitlines() if "compiling" not in line]


def test_metadata_is_kept_unless_stripped(photo):
    exif = Image.Exif()
    exif[0x8825], exif[0x8769] = {1: "N"}, {40961: 0xFFFF, 40965: {1: "R03"}}
    Image.fromarray(photo).save("in.jpg", exif=exif, dpi=(300, 300))
    for flag in ("", "--strip"):
        assert not remarks(run(f"encode in.jpg a.fwc {FW} --psnr 35 -f {flag}"))
        assert not remarks(run("decode a.fwc out.png -f"))
        with Image.open("out.png") as image:
            assert ("dpi" in image.info) == bool(image.getexif().get_ifd(0x8825)) == (not flag)
            assert image.info["chromaticity"][4:6] == (0.21, 0.71)


def test_growth_gets_a_remark(photo):
    Image.fromarray(photo).save("in.jpg")
    (note,) = remarks(run(f"encode in.jpg a.fwc {FW} --lossless"))
    times = Path("a.fwc").stat().st_size / Path("in.jpg").stat().st_size
    assert f"{times:.1f} times as large" in note


def test_each_file_of_a_folder_gets_its_own_warning(photo):
    Path("photos").mkdir()
    for name in ("a.jpg", "b.jpg"):
        Image.fromarray(photo).save(file := io.BytesIO(), "JPEG")
        Path("photos", name).write_bytes(file.getvalue() + b"\0\0\0\x18ftypmp42")
    assert remarks(run("encode photos coded --codec spiht --bpp 1")) == [
        f"fwcode: warning: photos/{name}.jpg: its motion video cannot be kept" for name in "ab"
    ]


def test_peak_counts_in_the_files_own_levels(photo):
    levels = photo[..., 0] * np.uint16(16)
    write_image("low.png", levels)
    Path("full.pgm").write_bytes(b"P5 64 48 4095\n" + levels.astype(">u2").tobytes())
    (warning,) = remarks(run(f"encode low.png a.fwc {FW} --psnr 40"))
    assert "--peak" in warning
    for name in ("low.png", "full.pgm"):
        assert not remarks(run(f"encode {name} a.fwc {FW} --psnr 40 --peak 4095 -f"))
        run("decode a.fwc out.tif -f")
        assert 40 <= fwcode.psnr(levels, tifffile.imread("out.tif"), peak=4095) < 40.5
    assert "goes with --psnr" in run("encode low.png b.fwc --peak 4095", 2).stderr


def test_a_volume_and_one_of_its_frames(photo):
    np.save("in.npy", volume := np.moveaxis(photo, -1, 0))
    run(f"encode in.npy a.fwc {FW} --lossless")
    assert "3 frames of 64 x 48 pixels" in run("decode a.fwc out.npy").stdout
    assert_array_equal(np.load("out.npy"), volume, strict=True)
    assert "3 frames of 64 x 48 pixels, grey" in run("info a.fwc").stdout
    assert "--frame" in run("decode a.fwc out.png", 1).stderr
    run("decode a.fwc out.png --frame 2")
    assert_array_equal(read_image("out.png"), volume[2])
    run("decode a.fwc folder/")
    assert_array_equal(tifffile.imread("folder/a.tif"), volume)
    run(f"encode in.npy b.fwc {FW} --lossless --frame 1")
    assert_array_equal(fwcode.decode(Path("b.fwc").read_bytes()), volume[1])


def test_a_folder_gets_tiff_where_png_would_lose_the_meaning(photo):
    Path("a.fwc").write_bytes(fwcode.encode(photo, "spiht", metadata=Metadata(nodata=0)))
    assert not remarks(run("decode a.fwc usual/"))
    assert "PNG cannot hold the nodata" in remarks(run("decode a.fwc chosen/ --format png"))[0]
    assert sorted(path.name for path in Path().glob("*/a.*")) == ["a.png", "a.tif"]


def test_zoom_keeps_nodata_and_the_ground(photo):
    heights = np.where(np.tri(48, 64), np.nan, photo[..., 0]).astype("f4")
    tifffile.imwrite("in.tif", heights, extratags=[(33550, "d", 3, (30, 30, 0))])
    run("zoom in.tif out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].tags[33550].value == (15, 15, 0)
        assert_array_equal(np.isnan(file.asarray()), np.isnan(heights).repeat(2, 0).repeat(2, 1))


def test_info_prints_text_from_a_file_harmlessly(photo):
    text = {"\x1b]0;title\x07": "[bold]\x1b[2J\x9b31m\u202eevil\nline"}
    metadata = Metadata(text=text, nodata=np.nan, resolution=(204, 98))
    Path("a.fwc").write_bytes(fwcode.encode(photo, "spiht", metadata=metadata))
    shown, as_json = run("info a.fwc").stdout, run("info a.fwc --json").stdout
    assert shown.replace("\n", "").isprintable() and as_json.strip().isprintable()
    assert r"[bold]\x1b[2J\x9b31m\u202eevil\nline" in shown
    assert "204 x 98 per inch" in shown
    facts = json.loads(as_json)["metadata"]
    assert (facts["text"], facts["nodata"]) == (text, "nan")
    assert "\x1b" not in run("decode a.fwc out.ppm").stderr


def test_a_dash_is_a_standard_stream(photo):
    coded = run("encode - - --codec spiht --bpp 2", piped=Path("in.png").read_bytes())
    data = coded.stdout_bytes
    assert (data, "768 bytes" in coded.stderr) == (fwcode.encode(photo, "spiht", bpp=2), True)
    for flag, kind in (("", "PNG"), ("--format tif", "TIFF"), ("--format .PPM", "PPM")):
        image = Image.open(io.BytesIO(run(f"decode - - {flag}", piped=data).stdout_bytes))
        assert (image.format, np.asarray(image).tolist()) == (kind, fwcode.decode(data).tolist())
    assert run("truncate - - --bpp 1", piped=data).stdout_bytes == fwcode.truncate(data, bpp=1)
    assert "64 x 48" in run("info -", piped=data).stdout
    assert "one file" in run("encode - in.png out", 2).stderr
    assert "disagree" in run("decode - a.png --format tif", 1, data).stderr
    floats = fwcode.encode(np.eye(8), "spiht")
    assert "use .tif (with --format)" in run("decode - -", 1, floats).stderr
    assert [path.name for path in Path().iterdir()] == ["in.png"]
    run("decode - ./- --format png", piped=data)
    assert_array_equal(read_image("-"), fwcode.decode(data))


def test_sound_through_real_pipes():
    wavfile.write("in.wav", 8000, np.sin(np.arange(900, dtype="f4")))
    command = f"'{sys.executable}' -m fwcode"
    line = f"{command} encode - - --lossless < in.wav | {command} decode - -"
    done = subprocess.run(line, shell=True, capture_output=True, check=True)
    assert done.stdout == Path("in.wav").read_bytes()
