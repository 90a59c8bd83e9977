import subprocess
import sys

import numpy as np
import pytest

import fwcode
from fwcode.codecs import registry
from fwcode.codecs.registry import load_codec, parse_spec
from fwcode.core.local_code import load_function

PLUGIN = """
import dataclasses, numpy, fwcode

@dataclasses.dataclass(frozen=True)
class Mean(fwcode.PlaneCodec):
    name = "mean"
    def encode_planes(self, planes, goal):
        return planes.mean((1, 2)).tobytes()
    def decode_planes(self, payload, shape, zoom, enhance):
        return numpy.frombuffer(payload, "f4")[:, None, None] * numpy.ones(shape, "f4")
"""
USE = """
import numpy, fwcode
assert "mean" in fwcode.codec_names()
print(fwcode.decode(fwcode.encode(numpy.uint8([[10, 30]]), "mean")).tolist())
"""


def test_another_package_adds_a_codec_through_the_entry_point(tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (about := tmp_path / "plugin-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[fwcode.codecs]\nmean = plugin:Mean\n")
    run = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "[[20, 20]]\n", run.stderr


def test_specs():
    assert parse_spec("a:b=1:c=x:d=false:e=4:2:0") == (
        "a",
        {"b": 1, "c": "x", "d": False, "e": "4:2:0"},
    )
    assert parse_spec(r"C:\\my.py:Mine:f=D:/a.py:g:n=1") == (
        r"C:\\my.py:Mine",
        {"f": "D:/a.py:g", "n": 1},
    )
    assert fwcode.get_codec("fw:fractal=off", model="adaptive").options["fractal"] is False


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("fww", "the codecs are fw, fw-collage"),
        ("fw:fractl=true", "its options are model, fractal"),
        ("fw:model=big", "one of learned, adaptive"),
        ("fw:fractal=2", "true or false"),
        ("fw:adaptive", "key=value"),
    ],
)
def test_a_bad_spec_lists_what_is_valid(spec, words):
    with pytest.raises(fwcode.FwcodeError, match=words):
        fwcode.get_codec(spec)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(registry, "_registered", {})
    return tmp_path


def test_a_codec_loads_from_a_file_but_only_when_the_user_names_it(folder):
    (folder / "codecs.py").write_text(PLUGIN)
    with pytest.raises(fwcode.FwcodeError, match="unknown codec"):
        fwcode.get_codec("codecs.py")
    assert load_codec("codecs.py") == load_codec("codecs.py:Mean")
    data = load_codec("codecs.py").encode(np.uint8([[10, 30]]))
    assert fwcode.decode(data).tolist() == [[20, 20]]


def test_a_function_is_loaded_as_the_file_is_now(folder):
    for number in (1, 2):
        (folder / "mine.py").write_text(f"from os import getcwd\ndef f(): return {number}")
        assert load_function("mine.py")() == number


@pytest.mark.parametrize(
    ("source", "reference", "words"),
    [
        ("", "gone.py", "cannot read .*gone.py"),
        ("def f(:", "mine.py", "failed to load: SyntaxError"),
        ("def f(): ...\ndef g(): ...", "mine.py", "choose one, as in mine.py:f"),
        ("def f(): ...", "mine.py:g", "no function g; it has f"),
    ],
)
def test_a_bad_reference_says_what_the_file_has(folder, source, reference, words):
    (folder / "mine.py").write_text(source)
    with pytest.raises(fwcode.FwcodeError, match=words):
        load_function(reference)
