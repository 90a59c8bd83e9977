"""The commands encode, decode, info and codecs, run in this process."""

import errno
import json
import os
import wave
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from typer.testing import CliRunner

import fwcode
from fwcode import read_image, write_image
from fwcode.cli.app import COMMANDS, app
from fwcode.images.files import read_picture

PROFILE = imagecodecs.cms_profile("srgb")
QUICK = "--codec spiht --bpp 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, coffee):
    monkeypatch.chdir(tmp_path)
    write_image("in.png", coffee[100:148, 200:264], icc_profile=PROFILE)


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), prog_name="fwcode", catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def all_files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(line, status=1):
    """The one line that the command prints; it must change no file."""
    before, result = all_files(), run(line, status)
    (message,) = (text for text in result.stderr.splitlines() if "compiling" not in text)
    assert (all_files(), result.stdout) == (before, "")
    return message


def test_round_trip_keeps_the_profile_within_the_rate():
    result = run("encode in.png a.fwc --codec spiht --bpp 4")
    data = Path("a.fwc").read_bytes()
    assert 0.98 * 1536 <= len(data) <= 1536
    assert f"{len(data):,} bytes" in result.stdout
    run("decode a.fwc out.tif")
    pixels, profile = read_picture("out.tif")
    assert_array_equal(pixels, fwcode.decode(data))
    assert fwcode.psnr(read_image("in.png"), pixels) > 30
    assert profile == PROFILE
    assert "cannot hold the ICC profile" in run("decode a.fwc out.ppm").stderr


def test_a_profile_that_takes_the_budget_can_be_dropped():
    line = "encode in.png a.fwc --codec spiht --bpp 0.5"
    assert "--drop-profile" in refusal(line)
    run(f"{line} --drop-profile")
    assert fwcode.info(Path("a.fwc").read_bytes())["icc_profile"] is None


def test_depth_and_alpha_survive_or_get_a_message():
    image = np.dstack([read_image("in.png"), np.tri(48, 64, dtype=np.uint8)]) * np.uint16(257)
    write_image("deep.png", image)
    run("encode deep.png a.fwc --codec spiht --psnr 60")
    run("decode a.fwc out.png")
    assert read_image("out.png").dtype == np.uint16
    assert fwcode.psnr(image, read_image("out.png")) >= 60
    assert "JPEG cannot hold 16-bit" in refusal("decode a.fwc out.jpg")
    assert "PPM cannot hold an alpha channel" in refusal("decode a.fwc out.ppm")


def test_zoom_enhance_and_partial():
    run("encode in.png a.fwc --codec spiht --bpp 4")
    data = Path("a.fwc").read_bytes()
    run("decode a.fwc big.png --zoom 2 --enhance")
    assert_array_equal(read_image("big.png"), fwcode.decode(data, zoom=2, enhance=True))
    Path("cut.fwc").write_bytes(data[:-200])
    assert "--partial" in refusal("decode cut.fwc out.png")
    run("decode cut.fwc out.png --partial")
    assert_array_equal(read_image("out.png"), fwcode.decode(data[:-200], partial=True))
    assert "over the limit" in refusal("decode a.fwc huge.png --zoom 1024")


def test_frames():
    first, second = (Image.new("L", (40, 30), shade) for shade in (10, 200))
    first.save("film.png", save_all=True, append_images=[second])
    assert "2 frames; choose one with --frame" in refusal(f"encode film.png a.fwc {QUICK}")
    run(f"encode film.png a.fwc {QUICK} --frame 1")
    assert (fwcode.decode(Path("a.fwc").read_bytes()) == 200).all()


@pytest.mark.parametrize("command", ["decode bad.fwc out.png", "info bad.fwc"])
def test_damaged_cut_and_foreign_files(command):
    data = fwcode.encode(read_image("in.png"), "spiht", bpp=2)
    for bad, words in (
        (data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (data[:50], "cut short"),
        (b"", "empty"),
        (Path("in.png").read_bytes(), "not a .fwc file"),
    ):
        Path("bad.fwc").write_bytes(bad)
        message = refusal(command)
        assert words in message
        assert "bad.fwc" in message


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("encode none.png a.fwc --codec spiht", 1, "none.png: No such file"),
        ("encode in.png none/a.fwc --codec spiht", 1, "no folder none"),
        ("encode in.png a.fwc --codec nope", 1, "the codecs are fw, "),
        ("encode in.png a.fwc --codec spiht:speed=1", 1, "its options are"),
        ("encode in.png a.fwc --codec spiht --bpp 0.001", 1, "smallest possible"),
        ("encode in.png a.fwc --bpp nan", 1, "positive number"),
        ("encode in.png in.png a.fwc", 1, "need a folder"),
        ("encode in.png a.fwc --bpp 1 --lossless", 2, "only one of"),
        ("encode in.png a.fwc --bpp much", 2, "--bpp"),
        ("encode in.png", 2, "fwcode encode --help"),
        ("decode a.fwc a.png --zoom 0", 2, "--zoom"),
        ("encod", 2, "did you mean encode"),
        ("--nonsense", 2, "--nonsense"),
    ],
)
def test_refusals(line, status, words):
    assert words in refusal(line, status)


def test_an_output_is_replaced_only_with_force():
    Path("a.fwc").write_bytes(b"older")
    assert "--force" in refusal(f"encode in.png a.fwc {QUICK}")
    run(f"encode in.png a.fwc {QUICK} --force")
    assert "--force" in refusal("decode a.fwc in.png")


def test_an_input_is_never_replaced():
    os.symlink("in.png", "soft.fwc")
    os.link("in.png", "hard.fwc")
    for output in ("in.png", "./in.png", "soft.fwc", "hard.fwc"):
        assert "also an input" in refusal(f"encode in.png {output} {QUICK} --force")
    write_image("photo.jpg", read_image("in.png"))
    assert "also an input" in refusal("encode photo.jpg . --codec jpeg --force")


def test_a_forgotten_output_does_not_destroy_the_last_image():
    write_image("second.png", read_image("in.png"))
    assert "cannot be its output" in refusal(f"encode in.png second.png {QUICK} --force")


def test_a_pipe_is_not_replaced():
    os.mkfifo("pipe")
    assert "device or a pipe" in refusal(f"encode in.png pipe {QUICK} --force")


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failed_write_keeps_the_older_output(monkeypatch, step, fault, status, words):
    def fail(*_):
        raise fault

    run(f"encode in.png a.fwc {QUICK}")
    run("decode a.fwc a.png")
    monkeypatch.setattr(os, step, fail)
    assert words in refusal("encode in.png a.fwc --codec spiht --bpp 3 --force", status)
    assert words in refusal("decode a.fwc a.png --force", status)


def test_folders_keep_their_files_apart_and_go_past_a_bad_one():
    Path("photos/trip").mkdir(parents=True)
    names = ["a.png", "a.tif", "A.BMP", "v1.2.png", "trip/a.png", "trip/写真.pgm"]
    for shade, name in enumerate(names):
        write_image(f"photos/{name}", np.full((32, 32), 40 * shade, np.uint8))
    write_image("photos/heights.tif", np.eye(32, dtype=np.float32))
    Path("photos/v1.2.png").rename("photos/v1.2.dat")
    for name in ("broken.png", "notes.txt", "._a.png"):
        Path("photos", name).write_text("not an image")
    errors = run(f"encode photos coded {QUICK}", 1).stderr
    assert "broken.png" in errors
    assert "1 of 8 files failed" in errors
    run("decode coded back")
    stems = ["a.png", "a.tif", "A.BMP", "v1.2", "trip/a", "trip/写真"]
    assert [read_image(f"back/{stem}.png")[0, 0] for stem in stems] == [0, 40, 80, 120, 160, 200]
    assert read_image("back/heights.tif").dtype == np.float32
    assert sum(name.startswith("coded") for name in all_files()) == 7


def test_files_of_one_name_from_several_places():
    for place in ("x", "y"):
        Path(place).mkdir()
        os.link("in.png", f"{place}/in.png")
    run(f"encode x/in.png y/in.png files {QUICK}")
    run(f"encode x y folders {QUICK}")
    run(f"encode in.png single/ {QUICK}")
    assert sorted(name for name in all_files() if name.endswith(".fwc")) == [
        "files/in.png-2.fwc",
        "files/in.png.fwc",
        "folders/x/in.fwc",
        "folders/y/in.fwc",
        "single/in.fwc",
    ]
    assert "no .fwc files" in refusal("decode x out")


def test_a_peer_writes_its_own_format_and_does_not_feed_on_its_output():
    for _ in range(2):
        run("encode . small --codec jpeg --force")
    assert sorted(all_files()) == ["in.png", "small/in.jpg"]
    assert read_picture("small/in.jpg").icc_profile == PROFILE


def test_sound_keeps_its_rate_and_channels():
    tone = (9000 * np.sin(np.arange(6000) / 9)).astype("<i2").tobytes()
    with wave.open("in.wav", "wb") as file:
        file.setparams((2, 2, 22050, 0, "NONE", ""))
        file.writeframes(tone)
    run("encode in.wav a.fwc --lossless")
    run("decode a.fwc out.wav")
    with wave.open("out.wav") as file:
        assert (file.getparams()[:3], file.readframes(3000)) == ((2, 2, 22050), tone)
    run("decode a.fwc out.npy")
    assert np.load("out.npy").tobytes() == tone
    assert "22,050 Hz" in run("info a.fwc").stdout
    assert "decode it to .wav" in refusal("decode a.fwc out.png")
    assert "zoom" in refusal("decode a.fwc other.wav --zoom 2")
    assert "use fw-signal" in refusal("encode in.wav b.fwc --codec spiht")


def test_interval_bounds(camera):
    lower = camera[100:132, 200:248] // 2
    write_image("lower.png", lower)
    write_image("upper.png", lower + 20)
    run("encode lower.png a.fwc --upper upper.png")
    run("decode a.fwc low.png --upper up.png")
    expected = fwcode.decode(Path("a.fwc").read_bytes())
    assert_array_equal([read_image("low.png"), read_image("up.png")], expected)
    assert expected.shape == (2, 32, 48)
    assert "48 x 32 pixels, grey" in run("info a.fwc").stdout
    assert "--upper" in refusal("decode a.fwc x.png")
    assert "both bounds" in refusal("decode a.fwc x.png --upper x.png")
    assert "extension" in refusal("decode a.fwc x.png --upper x.nope")
    assert "must match" in refusal("encode lower.png b.fwc --upper in.png")
    assert "also an input" in refusal("encode lower.png upper.png --upper upper.png --force")
    assert "--upper" in refusal("encode lower.png b.fwc --codec interval")


def test_a_relative_error():
    run("encode in.png a.fwc --relative-error 0.1")
    run("decode a.fwc out.png")
    original = read_image("in.png").astype(int)
    error = np.abs(read_image("out.png") - original)
    assert error.any() and (error <= 0.1 * original).all()
    assert "relative error" in run("info a.fwc").stdout
    assert "only one" in run("encode in.png b.fwc --relative-error 0.1 --psnr 30", 2).stderr
    assert "--relative-error" in run("codecs fw").stdout
    assert "--relative-error" not in run("codecs jpegls").stdout


def test_info_accounts_for_every_byte(unexplained_bytes):
    run(f"encode in.png a.fwc {QUICK}")
    facts = json.loads(run("info a.fwc --json").stdout)
    assert facts["size"] == os.path.getsize("a.fwc")
    data = Path("a.fwc").read_bytes()
    assert facts["bytes"] == fwcode.info(data)["bytes"]
    assert 0 <= unexplained_bytes(data) <= 4
    assert (facts["shape"], facts["icc_profile_size"]) == ([48, 64, 3], len(PROFILE))
    text = run("info a.fwc none.fwc", 1).stdout
    assert "64 x 48 pixels, RGB, uint8" in text
    assert all(part in text.partition("where the bytes went")[2] for part in facts["bytes"])


def test_codecs_lists_names_and_options():
    text = run("codecs").stdout
    assert all(f"\n{name} " in "\n" + text for name in fwcode.codec_names())
    assert "one of 4:4:4, 4:2:2, 4:2:0" in run("codecs jpeg").stdout
    assert "unknown codec" in refusal("codecs nope")


def test_version_and_help():
    assert run("--version").stdout == f"fwcode {fwcode.__version__}\n"
    text = run("--help").stdout
    assert all(f"\n  {name} " in text for name in COMMANDS)


@pytest.mark.parametrize(
    ("line", "method"),
    [
        ("--enhance a.fwc out/a.png", True),
        ("a.fwc --enhance out/a.png", True),
        ("a.fwc out/a.png --enhance", True),
        ("a.fwc a.fwc --enhance out", True),
        ("--enhance collage a.fwc out/a.png", "collage"),
        ("a.fwc --enhance collage out", "collage"),
        ("a.fwc out/a.png --enhance=collage", "collage"),
    ],
)
def test_enhance_takes_a_method_or_none(line, method):
    run("encode in.png a.fwc --codec spiht --bpp 1 --drop-profile")
    Path("out").mkdir()
    run(f"decode {line}")
    expected = fwcode.decode(Path("a.fwc").read_bytes(), enhance=method)
    assert_array_equal(read_image("out/a.png"), expected)
    assert "self-prediction" in refusal("decode a.fwc b.png --enhance colage")


def test_reduce():
    run(f"encode in.png a.fwc {QUICK}")
    assert "16 x 12 pixels" in run("decode a.fwc small.png --reduce 4").stdout
    assert "power of two" in refusal("decode a.fwc other.png --reduce 3")


def test_effort_is_an_option_of_the_codec():
    run("encode in.png a.fwc --effort fast --psnr 35")
    run("encode in.png b.fwc --codec fw:effort=fast --psnr 35")
    assert Path("a.fwc").read_bytes() == Path("b.fwc").read_bytes()
    assert fwcode.info(Path("a.fwc").read_bytes())["coder"] == "fast wavelets"
    assert "fast, normal, high" in refusal("encode in.png c.fwc --effort quick")
    assert "no option 'effort'" in refusal("encode in.png c.fwc --effort fast --codec spiht")


def test_fast_effort_keeps_labels_and_does_not_outgrow_a_jpeg(coffee):
    Image.fromarray(coffee[100:228, 200:392]).save("photo.jpg", quality=15)
    (labels := Image.fromarray(coffee[100:148, 200:264]).quantize(7)).save("labels.png")
    for name in ("photo.jpg", "labels.png"):
        run(f"encode {name} {name}.fwc --effort fast")
        assert Path(f"{name}.fwc").stat().st_size <= Path(name).stat().st_size
    run("decode labels.png.fwc back.png")
    with Image.open("back.png") as back:
        assert_array_equal(back, labels)
