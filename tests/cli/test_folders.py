"""What `encode` and `decode` promise of a folder: its summary, resuming, times and privacy."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import fwcode
from fwcode.cli.app import app

QUICK = "--codec spiht --bpp 2"


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch, coffee):
    monkeypatch.chdir(tmp_path)
    Path("in/trip").mkdir(parents=True)
    for name in ("in/a.png", "in/trip/b.png"):
        fwcode.write_image(name, coffee[100:148, 200:264])
    umask = os.umask(0o022)
    yield Image.fromarray(coffee[100:228, 200:360])
    os.umask(umask)


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), prog_name="fwcode", catch_exceptions=False)
    assert result.exit_code == status, result.output
    return "\n".join(line for line in result.stderr.splitlines() if "compiling" not in line)


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def test_what_is_passed_over_is_counted_by_kind():
    assert not run(f"encode in clean {QUICK}")
    contents = {"sky.fits": b"SIMPLE  =", "trip/IM0001": bytes(128) + b"DICM", "README": b"x"}
    for name in ("a.txt", "trip/b.TXT", ".hidden", *contents):
        Path("in", name).write_bytes(contents.get(name, b"words"))
    Path("in/.git").mkdir()
    Path("in/link").symlink_to("trip")
    Path("in/dangling").symlink_to("nowhere")
    os.mkfifo("in/pipe")
    (summary,) = run(f"encode in in/out {QUICK}").splitlines()
    assert set(summary.removeprefix("fwcode: passed over ").split(", ")) == {
        "2 .txt files",
        "1 FITS file (read into an array with astropy.io.fits)",
        "1 DICOM file (read into an array with pydicom)",
        "1 file with no extension",
        "1 hidden file",
        "1 hidden folder",
        "1 linked folder",
        "1 unreadable file",
        "1 special file (a pipe or a device)",
    }
    assert "no .fwc files in in/trip; passed over 1 DICOM" in run("decode in/trip back", 1)


@pytest.mark.parametrize(
    ("line", "first", "second"),
    [
        (f"encode in out {QUICK}", "out/a.fwc", "out/trip/b.fwc"),
        ("decode coded out", "out/a.png", "out/trip/b.png"),
    ],
)
def test_skip_existing_resumes(line, first, second):
    run(f"encode in coded {QUICK}")
    run(line)
    whole = Path(second).read_bytes()
    Path(first).write_bytes(b"left alone")
    Path(second).unlink()
    assert "skipped 1 of 2 files" in run(f"{line} --skip-existing")
    assert (Path(first).read_bytes(), Path(second).read_bytes()) == (b"left alone", whole)
    assert "skipped 2 of 2 files" in run(f"{line} --skip-existing")
    assert "only one of" in run(f"{line} --skip-existing --force", 2)


def test_skip_existing_with_one_file():
    Path("a.fwc").write_bytes(b"left alone")
    run(f"encode in/a.png a.fwc {QUICK} --skip-existing")
    assert Path("a.fwc").read_bytes() == b"left alone"


def test_times_are_preserved_only_if_asked():
    os.utime("in/trip/b.png", ns=(10**18, then := 10**18 + 123_000))
    run(f"encode in coded {QUICK} --preserve-times")
    run("decode coded back --preserve-times")
    run("decode coded/trip/b.fwc one.png --preserve-times")
    run("decode coded now")
    for name in ("coded/trip/b.fwc", "back/trip/b.png", "one.png"):
        assert os.stat(name).st_mtime_ns == then
    assert os.stat("now/trip/b.png").st_mtime_ns > then


def test_an_output_is_no_more_readable_than_its_input():
    os.chmod("in/a.png", 0o400)
    os.chmod("in/trip", 0o750)
    os.chmod("in/trip/b.png", 0o666)
    run(f"encode in coded {QUICK}")
    run("decode coded back")
    modes = [mode_of(f"back/{name}") for name in ("a.png", "trip", "trip/b.png", "")]
    assert modes == [0o600, 0o750, 0o644, 0o755]
    Path("older.fwc").write_bytes(b"")
    run("truncate coded/a.fwc older.fwc --bpp 1 --force")
    assert mode_of("older.fwc") == 0o600


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to any group")
def test_another_group_does_not_gain_access():
    os.chown("in/a.png", -1, os.getegid() + 1)
    os.chmod("in/a.png", 0o640)
    run(f"encode in/a.png a.fwc {QUICK}")
    assert mode_of("a.fwc") == 0o600


@pytest.mark.parametrize("name", ["a.jpg", "a.webp", "a.avif", "a.jp2", "a.tif"])
def test_with_no_target_a_lossy_input_does_not_grow(photo, name):
    settings = {".jp2": {"quality_layers": [60]}, ".tif": {"quality": 16, "compression": "jpeg"}}
    photo.save(name, **settings.get(Path(name).suffix, {"quality": 8}))
    assert not run(f"encode {name} a.fwc --codec fw:model=adaptive")
    data = Path("a.fwc").read_bytes()
    assert len(data) <= os.path.getsize(name)
    assert fwcode.psnr(fwcode.read_image(name), fwcode.decode(data)) > 29


def test_it_keeps_its_metadata_however_much_of_it_that_is(photo):
    noise = np.random.default_rng(0).bytes(5000)
    photo.save("a.jpg", quality=8, xmp=noise)
    assert not run("encode a.jpg a.fwc --codec fw:model=adaptive")
    assert os.path.getsize("a.fwc") <= os.path.getsize("a.jpg")
    assert fwcode.decode_picture(Path("a.fwc").read_bytes()).metadata.xmp == noise


@pytest.mark.parametrize("verb", ["encode", "decode"])
def test_the_missing_argument_is_named(verb):
    assert "Missing argument 'OUTPUT'" in run(f"{verb} a.fwc --frame 1", 2)
    assert "Missing argument 'INPUT'" in run(f"{verb} --frame 1", 2)
    run(f"{verb} a.fwc --help")
