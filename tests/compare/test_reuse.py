"""A row is reused only if it is the same computation. Each test knows the right score."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fwcode
from fwcode.codecs.peers import formats
from fwcode.compare import PostProcessed, Program, environment

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def run(crops, tmp_path):
    """Gives how many low bits a codec's row shows to be cleared, and whether it was reused.

    Rows are taken on trust unless a test says otherwise, since that is the harder case.
    """
    image = crops["grey"]
    bits_by_error = {(image % 2**bits).mean(): bits for bits in range(8)}

    def compare(codec, reuse="trusted", **options):
        rows = fwcode.compare(image, codec, 8, out=tmp_path / "out", reuse=reuse, **options)
        return bits_by_error.get(rows[0]["mae"], rows[0]["note"]), bool(rows.reused)

    return compare


def test_two_subclasses_in_one_script_keep_their_own_rows(own_codec, crops, tmp_path):
    base = own_codec("bits = self.bits")

    class Fine(base):
        bits = 1

    class Coarse(base):
        bits = 4

    for reused in (0, 2):
        rows = fwcode.compare(
            crops["grey"], [Fine(), Coarse(), Fine()], 8, out=tmp_path, reuse="trusted"
        )
        assert [row["mae"] for row in rows] == [(crops["grey"] % n).mean() for n in (2, 16)]
        assert rows.reused == reused


@pytest.mark.parametrize(
    "cell",
    [
        "def bits(self): return {}",
        "def bits(self, count={}): return count",
        "TABLE = np.array([{}])\ndef bits(self): return int(TABLE[0])",
        "def deep(): return {}\ndef bits(self): return [deep() for _ in 'a'][0]",
        "bits = (lambda count: lambda self: count)({})",
        "bits = functools.partialmethod(lambda self, count: count, {})",
        "@functools.cache\ndef deep(): return {}\ndef bits(self): return deep.__wrapped__()",
        "@numba.njit\ndef deep(): return {}\ndef bits(self): return deep.py_func()",
        "box = types.SimpleNamespace(sizes={{{}}})\ndef bits(self): return max(box.sizes)",
    ],
)
def test_a_codec_edited_in_a_notebook_is_measured_again(own_codec, run, cell):
    base = own_codec("bits = self.bits()")

    def defined(bits):
        scope = {"__name__": "__main__"}
        exec("import functools, types, numba, numpy as np\n" + cell.format(bits), scope)
        return type("Edited", (base,), {"bits": scope["bits"]})()

    is_alike = "numba" not in cell  # which marks each function that it compiles
    assert [run(defined(bits)) for bits in (2, 3, 2)] == [(2, False), (3, False), (2, is_alike)]


@pytest.mark.parametrize("line", ["bits = helper.f()", "import helper; bits = helper.f()"])
def test_an_edited_helper_counts_when_it_is_what_runs(own_codec, run, line):
    codec = own_codec(line, "def f(): return 2")()
    assert [run(codec), run(codec)] == [(2, False), (2, True)]
    Path(sys.modules["helper"].__file__).write_text("def f(): return 3")
    assert run(codec)[0] == 2  # not reloaded, and so it must not pass for the new file
    assert run(own_codec(line, "def f(): return 3")()) == (3, False)


def test_new_contents_in_the_file_of_an_option_are_measured_again(own_codec, run, tmp_path):
    codec = own_codec("bits = int(open(self.weights).read())")(str(tmp_path / "bits.txt"))
    for bits, is_reused in ((2, False), (2, True), (3, False)):
        (tmp_path / "bits.txt").write_text(str(bits))
        assert run(codec) == (bits, is_reused)


def test_a_variable_that_the_code_names_counts(own_codec, run, monkeypatch):
    codec = own_codec("import os; bits = int(os.environ['OWN_BITS'])")()
    for bits, is_reused in ((2, False), (3, False), (2, True)):
        monkeypatch.setenv("OWN_BITS", str(bits))
        assert run(codec) == (bits, is_reused)


def test_own_code_is_reused_only_on_trust(own_codec, run, crops, tmp_path, monkeypatch):
    codec = own_codec("import os; bits = int(os.environ['own_bits'.upper()])")()
    for bits in (2, 3):
        monkeypatch.setenv("OWN_BITS", str(bits))
        assert run(codec, "proven") == (bits, False)
    assert run(codec) == (3, True)
    library_filter = PostProcessed("png", postfilter=np.flipud)
    codecs = {
        "own": codec,
        "flipped": library_filter,
        "png": "png",
        "jpeg": "jpeg:progressive=true",
    }
    for _ in range(2):
        rows = fwcode.compare(crops["grey"], codecs, 8, out=tmp_path / "out", metrics="ssimulacra2")
    assert rows.reused == 2
    assert rows.doubts == dict.fromkeys(("own", "flipped"), "it runs code of your own")


def test_code_that_cannot_be_pickled_still_runs(own_codec, run):
    codec = own_codec("bits = next(helper.BITS)", "BITS = (2 for _ in range(99))")()
    assert [run(codec, reuse) for reuse in ("proven", "proven", "trusted")] == [
        (2, False),
        (2, False),
        (2, True),
    ]


def test_programs_are_reused_only_on_trust_and_never_after_an_edit(run, tmp_path):
    script = tmp_path / "copy.py"
    script.write_text("import sys; sys.stdout.buffer.write(sys.stdin.buffer.read())")
    words = [sys.executable, "-IS", str(script)]
    program = Program("copy", words, words)
    assert [run(program, reuse)[1] for reuse in ("proven", "proven", "trusted")] == [0, 0, 1]
    script.write_text(script.read_text() + " # edited")
    assert not run(program)[1]


def test_post_processors_and_metrics_are_part_of_a_row(run):
    def clearing(bits):
        return PostProcessed("png", postfilter=lambda image: image >> bits << bits)

    assert [run(clearing(bits)) for bits in (2, 3, 2)] == [(2, False), (3, False), (2, True)]
    metrics = [{"mine": lambda *_, score=score: score} for score in (1, 2, 1)]
    assert [run("png", metrics=each)[1] for each in metrics] == [False, False, True]
    assert not run("png", metrics=metrics[0], reuse="never")[1]


def test_a_patch_to_fwcode_in_memory_counts(run, monkeypatch):
    assert [run("webp")[1], run("webp")[1]] == [False, True]
    monkeypatch.setattr(formats, "_MONOCHROME", 0)
    assert [run("webp")[1], run("webp")[1]] == [False, True]
    monkeypatch.setattr(formats.Webp, "read", lambda self, data: np.zeros((64, 80), np.uint8))
    assert [run("webp")[1], run("webp")[1]] == [False, False]


def test_files_that_changed_after_import_vouch_for_nothing(run, tmp_path, monkeypatch):
    (source := tmp_path / "edited.py").touch()
    os.utime(source, (time.time() - 1, time.time() - 1))
    with monkeypatch.context() as patch:
        patch.setattr(environment, "_package_files", lambda: [source])
        assert environment.package_was_edited()
        run("png")
    assert [run("png")[1], run("png")[1]] == [False, True]


SCRIPT = """
import dataclasses, sys, fwcode
from fwcode.compare.output import files
files.render = lambda *arguments: {}
NAMES = ["a", "b", "c"]

@dataclasses.dataclass(frozen=True)
class Mine(type(fwcode.get_codec("jpeg"))):
    def read(self, data):
        return super().read(data) // len(NAMES)

image = fwcode.sample_image("camera")[:32, :32]
print(fwcode.compare(image, [Mine(), "png"], 4, out=".", reuse="trusted").reused)
"""


def test_a_new_process_reuses_the_rows_of_an_unchanged_script(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    assert [subprocess.check_output(command, cwd=tmp_path).strip() for _ in "12"] == [b"0", b"2"]
