import sys
import time

import numpy as np
import pytest

import fwcode
from fwcode import FwcodeError
from fwcode.compare import Program

COPY = "import shutil, sys; shutil.copy(*sys.argv[1:])"
PIPE = "import sys; sys.stdout.buffer.write(sys.stdin.buffer.read())"
# Keeps the start of a PGM file, and pads the rest with black.
CUT = "import sys; sys.stdout.buffer.write(sys.stdin.buffer.read()[: int({})])"
PAD = "import sys; sys.stdout.buffer.write(sys.stdin.buffer.read().ljust(13 + 1024, bytes(1)))"


def python(code, *arguments):
    return [sys.executable, "-IS", "-c", code, *arguments]


@pytest.mark.parametrize("words", [python(COPY, "{input}", "{output}"), python(PIPE)])
def test_programs_are_fed_pnm_through_files_or_pipes(coffee, words):
    program = Program("copy", words, words)
    for image, magic in ((coffee[:5, :7], b"P6"), (coffee[:5, :7, 0] * np.uint16(255), b"P5")):
        data = program.encode(image)
        assert data.startswith(magic)
        np.testing.assert_array_equal(program.decode(data), image, strict=True)
    [row] = fwcode.compare(coffee[:5, :7], program, [1, 2])
    assert (row["target_bpp"], row["bytes"], row["mae"]) == (None, 11 + 105, 0)


@pytest.mark.parametrize(
    ("size", "ends"),
    [
        ("10 * {quality}", (2, 100)),
        ("1000 - 20 * {quality}", (49, 0)),
        ("100 / {quality}", (5.0, 0.1)),
        ("140 * {bpp}", (None, None)),
    ],
)
def test_the_setting_is_searched(camera, size, ends):
    program = Program("cut", python(CUT.format(size)), python(PAD), *ends)
    [row] = fwcode.compare(camera[:32, :32], program, 4)
    assert 500 <= row["bytes"] <= 512
    assert row["mae"] == camera[:32, :32].ravel()[row["bytes"] - 13 :].sum() / 1024


def test_no_shell_reads_the_arguments_and_the_decoder_sees_only_its_file(camera, tmp_path):
    echo = python("import sys; print(sys.argv[1], end='')", "$HOME; touch x *")
    look = "import os, sys; sys.exit(str(os.listdir(os.path.dirname(sys.argv[1]))))"
    program = Program("echo", echo, python(look, "{input}", "{output}"), folder=str(tmp_path))
    assert program.encode(camera[:2, :2]) == b"$HOME; touch x *"
    with pytest.raises(FwcodeError, match=r"status 1: \['coded.bin'\]$"):
        program.decode(b"x")


@pytest.mark.parametrize(
    ("encoder", "message"),
    [
        (["no-such-encoder"], "cannot run no-such-encoder: No such file"),
        (python("import sys; sys.exit('first\\nlast words')"), "status 1: last words$"),
        (python("pass", "{output}"), "wrote nothing"),
        (python("print('text')"), "cannot read what .* wrote"),
    ],
)
def test_a_failing_program_gives_its_cause(camera, encoder, message):
    program = Program("bad", encoder, python(PIPE))
    with pytest.raises(FwcodeError, match=message):
        program.decode(program.encode(camera[:4, :4]))


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_timeout_ends_the_program_and_its_children(camera, tmp_path):
    code = "import os, time; os.fork(); time.sleep(0.8); open('survived', 'w')"
    program = Program("slow", python(code), python(PIPE), timeout=0.3, folder=str(tmp_path))
    with pytest.raises(FwcodeError, match=r"stopped after 0\.3 s"):
        program.encode(camera[:4, :4])
    time.sleep(1)
    assert not list(tmp_path.iterdir())


def test_scripts_are_found_for_the_cache_key(tmp_path):
    (tmp_path / "enc.py").touch()
    program = Program("x", [sys.executable, "enc.py"], ["missing"], folder=str(tmp_path))
    assert set(map(str, program.files_used())) == {sys.executable, str(tmp_path / "enc.py")}
