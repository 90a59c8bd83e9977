import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fwcode
from fwcode.cli.app import app

STALLING_COPY = """
import os, sys, time
if os.path.exists("stall"):
    with open("pid.tmp", "w") as file:
        file.write(str(os.getpid()))
    os.replace("pid.tmp", "pid")
    time.sleep(60)
sys.stdout.buffer.write(sys.stdin.buffer.read())
"""


@pytest.fixture
def study(tmp_path, monkeypatch, camera):
    monkeypatch.chdir(tmp_path)
    (folder := Path("study")).mkdir()
    fwcode.write_image(folder / "x.png", camera[100:164, 200:264])
    (folder / "stalling.py").write_text(STALLING_COPY)
    words = json.dumps([sys.executable, "-IS", "stalling.py"])
    (folder / "x.toml").write_text(
        "images = ['*.png']\ncodecs = ['jpeg', 'copy']\nbpp = [1, 2]\nout = 'out'\n"
        f"[programs.copy]\nencoder = {words}\ndecoder = {words}\n"
    )
    return folder


def test_a_missing_input_writes_no_report(study):
    result = CliRunner().invoke(app, ["compare", "phots/", "-c", "jpeg"])
    assert result.exit_code == 1
    assert "cannot read phots: there is no such file" in result.stderr + str(result.exception)
    assert fwcode.compare("phots", "jpeg", 1, out="comparison")[0]["status"] == "failed"
    assert not Path("comparison").exists()


def test_a_bad_file_gives_a_report_one_line_and_exit_1(study):
    Path("bad.png").write_text("not an image")
    words = "compare study bad.png --codec jpeg --codec webp:method=0 --bpp 1 --bpp 2 --bpp 0.01"
    result = CliRunner().invoke(app, words.split())
    assert result.exit_code == 1
    assert "BD-rate against jpeg " in result.stdout
    assert "cannot reach: 2 of 12" in result.stdout
    [line] = result.stderr.splitlines()
    assert line.startswith("fwcode: bad.png with jpeg, webp:method=0: cannot read bad.png")
    assert len(Path("comparison/results.csv").read_text().splitlines()) == 13


def test_a_study_with_its_own_files_runs_resumes_and_is_redrawn(study):
    def compare(words):
        result = CliRunner().invoke(app, ["compare", *words.split()])
        assert result.exit_code == 0, result.stderr
        return result.stdout

    Path("mine.py").write_text(
        "def same(image): return image\ndef off(a, b): return (a != b).mean()"
    )
    Path("paper.csv").write_text("codec,image,bpp,psnr\npaper,x,0.5,28\npaper,x,2,38")
    words = "study/x.png -c jpegls -c jpeg2000 -c jpeg2000:postfilter=mine.py:same --bpp 1 --bpp 3"
    words += " --lossless --max-error 2 --metric mine.py:off:lower --published paper.csv --keep"
    first = compare(words)
    for expected in (
        "paper †",
        "Gain over the plain",
        "Files without loss",
        "more than 2",
        "Reused 0 of 12",
    ):
        assert expected in first
    plots = {path.stem for path in Path("comparison/plots").iterdir()}
    assert {"off", "psnr_gain", "target_error"} < plots
    assert Path("comparison/files/x.png/jpegls/error-2.jls").exists()
    redrawn = compare("comparison/results.csv -o again")
    assert (
        redrawn.partition("Wrote")[0] == first.partition("Targets that")[0].partition("Reused")[0]
    )
    again = "study/x.png -c jpegls --lossless --metric mine.py:off:lower"
    assert "Reused 1 of 1" in compare(f"{again} --reuse trusted")
    assert "the metric off is code of your own" in compare(again)
    assert not Path("comparison/plots/psnr_gain.svg").exists()


def test_a_report_is_written_when_nothing_works(study):
    Path("bad.png").write_text("not an image")
    result = CliRunner().invoke(app, ["compare", "bad.png", "-c", "jpeg", "-c", "jxl", "-o", "out"])
    assert result.exit_code == 1
    assert "10 of 10 measurements failed" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-c jpg", "unknown codec 'jpg'"),
        ("study/x.toml b.toml", "one experiment file"),
        ("gone.toml", "cannot read gone.toml"),
        ("-c jpeg --bpp 0", "positive number"),
        ("-c jpeg --published gone.csv", "cannot read gone.csv"),
        ("results.csv --bpp 1", "leave out --bpp"),
        ("results.csv study", "go after --published"),
    ],
)
def test_mistakes_leave_nothing_behind(study, words, message):
    result = CliRunner().invoke(app, ["compare", *words.split()])
    assert (result.exit_code, message in result.stderr) == (1, True)
    assert os.listdir() == ["study"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_every_process_and_the_next_run_resumes(study):
    (study / "stall").touch()
    command = [sys.executable, "-c", "from fwcode.cli.app import main; main()", "compare"]
    with subprocess.Popen(
        [*command, "study/x.toml", "--jobs", "2"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        cache, deadline = study / "out/.fwcode-cache", time.monotonic() + 50
        while not ((study / "pid").exists() and len(list(cache.glob("[0-9a-f]*"))) == 2):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.wait()) == (
            b"fwcode: interrupted\n",
            130,
        )
    with pytest.raises(ProcessLookupError):
        os.kill(int((study / "pid").read_text()), 0)
    assert not (study / "out/results.csv").exists()

    (study / "stall").unlink()
    finished = {path: path.read_bytes() for path in cache.iterdir()}
    assert CliRunner().invoke(app, ["compare", "study/x.toml", "--bpp", "1"]).exit_code == 0
    rows = json.loads((study / "out/results.json").read_text())["rows"]
    assert [(row["codec"], row["target_bpp"]) for row in rows] == [("jpeg", 1), ("copy", None)]
    assert finished == {path: path.read_bytes() for path in finished}
