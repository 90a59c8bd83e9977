import subprocess
import sys

import pytest

import fwcode
from fwcode.codecs.registry import parse_spec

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
