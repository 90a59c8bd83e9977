"""What shows only in a real process: imports, signals, limits, terminals and the kernel cache."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from fwcode import write_image

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")

PROGRAM = """
import resource, sys, threading, time
from dataclasses import dataclass
import fwcode
from fwcode.cli.app import main
from fwcode.core.progress import report

@fwcode.register_codec
@dataclass(frozen=True)
class Scripted(fwcode.Codec):
    name = "scripted"
    decode = None

    def encode(self, image, **_):
        {}
        return bytes(5000)

main()
"""


@pytest.fixture
def start(tmp_path, camera):
    """Starts an encode over an older file, by a codec that runs the given line."""
    write_image(tmp_path / "in.pgm", camera[:8, :8])
    (tmp_path / "out.fwc").write_bytes(b"older")

    def popen(line, arguments=("in.pgm", "out.fwc"), **settings):
        command = [sys.executable, "-c", PROGRAM.format(line), "encode", *arguments]
        settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
        return subprocess.Popen([*command, "--codec", "scripted", "-f"], cwd=tmp_path, **settings)

    return popen


def assert_fails_cleanly(process, folder, status, line):
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors.decode()) == (status, f"fwcode: {line}\n")
    assert sorted(os.listdir(folder)) == ["in.pgm", "out.fwc"]
    assert (folder / "out.fwc").read_bytes() == b"older"


def allow_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fwcode", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "PIL", "scipy", "rich"}


def test_ctrl_c_does_not_wait_for_busy_threads(start, tmp_path):
    work = "threading.Thread(target=time.sleep, args=[90]).start()"
    process = start(f"{work}; print(flush=True); time.sleep(90)", preexec_fn=allow_ctrl_c)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert_fails_cleanly(process, tmp_path, 130, "interrupted")


def test_ctrl_c_inside_a_finaliser_is_not_lost(start, tmp_path):
    finaliser = "type('T', (), dict(__del__=lambda _: __import__('signal').raise_signal(2)))()"
    process = start(f"{finaliser}; [time.sleep(0.1) for _ in range(50)]", preexec_fn=allow_ctrl_c)
    assert_fails_cleanly(process, tmp_path, 130, "interrupted")


def test_a_write_that_the_system_cuts_short(start, tmp_path):
    process = start("resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))")
    assert_fails_cleanly(process, tmp_path, 1, "cannot write out.fwc: File too large")


def test_input_from_a_pipe_and_a_name_that_is_not_utf8(start, tmp_path):
    name = os.fsdecode(b"caf\xe9.fwc")
    strict = os.environ | {"PYTHONIOENCODING": "ascii"}
    process = start("assert image.shape == (8, 8)", ("/dev/stdin", name), stdin=-1, env=strict)
    _, errors = process.communicate((tmp_path / "in.pgm").read_bytes(), timeout=60)
    assert (process.returncode, errors, (tmp_path / name).stat().st_size) == (0, b"", 5000)


def test_a_terminal_gets_a_progress_bar(start):
    screen, terminal = os.openpty()
    work = "time.sleep(0.35); report('[searching]', 0.5); time.sleep(0.2)"
    process = start(work, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"5,000 bytes" in process.communicate(timeout=60)[0]
    assert b"[searching]" in shown
    assert b"50%" in shown


def test_only_the_first_run_compiles_and_says_so(start, tmp_path):
    work = (
        "from fwcode.images.colour import PlaneMapping; planes = image[..., None]; "
        "print(PlaneMapping.fit(planes).to_planes(planes).sum(), 'scipy.linalg' in sys.modules)"
    )
    environment = os.environ | {"FWCODE_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (start(work, env=environment).communicate(timeout=120) for _ in range(2))
    assert first[1].count(b"\n") == first[1].count(b"compiling") == 1
    assert second == (first[0].replace(b"True", b"False"), b"")
