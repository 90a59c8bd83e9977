import importlib
import sys

import pytest

# In a module of its own, because worker processes have to import it.
TOY_CODECS = '''
import os
from dataclasses import dataclass
from pathlib import Path

import fwcode

calls = []


@dataclass(frozen=True)
class Toy(fwcode.Codec):
    """JPEG 2000, with a vice."""

    name = "toy"
    vice: str = ""
    marker: str = ""

    def encode(self, image, *, bpp=None, psnr=None, lossless=False, icc_profile=None):
        calls.append((image.shape, bpp, os.environ.get("FWCODE_THREADS")))
        if self.vice == "raises":
            raise ZeroDivisionError("no\\nluck")
        if self.vice == "crashes" and bpp == 2 and not Path(self.marker).is_file():
            if self.marker:
                Path(self.marker).touch()
                os.kill(os.getppid(), 9)  # the Dask worker that started this process
            os._exit(9)
        if self.vice == "tampers":
            image[...] = 0
        return fwcode.encode(image, "jpeg2000", bpp=2 * bpp if self.vice == "overshoots" else bpp)

    def decode(self, data, *, zoom=1, enhance=False, partial=False):
        image = fwcode.get_codec("jpeg2000").decode(data)
        return image[1:] if self.vice == "shrinks" else image
'''


# Clears the low bits of each sample. A test says how many, in a line of its own.
OWN_CODEC = """
from __future__ import annotations
from dataclasses import dataclass
from typing import Literal
import numpy as np
import fwcode
{imports}

@dataclass(frozen=True)
class Own(fwcode.Codec):
    name = "own"
    weights: str | None = None
    mode: Literal["plain"] = "plain"

    def encode(self, image, *, bpp=None, psnr=None, lossless=False, icc_profile=None):
        {line}
        return bytes(image.shape[:2]) + (image >> bits << bits).tobytes()

    def decode(self, data, *, zoom=1, enhance=False, partial=False):
        return np.frombuffer(data[2:], np.uint8).reshape(*data[:2], -1).squeeze()
"""


@pytest.fixture
def own_codec(tmp_path_factory, monkeypatch):
    """Writes the modules `own` and `helper`, and imports them as a new process would."""
    folder = tmp_path_factory.mktemp("own")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        sys.modules.pop("own", None), sys.modules.pop("helper", None)

    def load(line, helper=""):
        forget()
        imports = "" if "import helper" in line else "import helper"
        (folder / "own.py").write_text(OWN_CODEC.format(imports=imports, line=line))
        (folder / "helper.py").write_text(helper)
        importlib.invalidate_caches()
        return importlib.import_module("own").Own

    yield load
    forget()


@pytest.fixture
def toys(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("toys")
    (folder / "toy_codecs.py").write_text(TOY_CODECS)
    monkeypatch.syspath_prepend(folder)
    yield importlib.import_module("toy_codecs")
    del sys.modules["toy_codecs"]


@pytest.fixture(scope="session")
def crops(camera, coffee):
    return {"grey": camera[100:164, 200:280], "colour": coffee[100:164, 200:264]}


@pytest.fixture(scope="session")
def untimed():
    """Rows without the columns that differ from run to run."""
    return lambda rows: [row | {"encode_seconds": 0, "decode_seconds": 0} for row in rows]


@pytest.fixture
def no_report(monkeypatch):
    """Plots take seconds, and tests of the cache do not look at them."""
    from fwcode.compare.output import files

    def render(runner, *choices):
        return {"results.csv": repr([cell.row for cell in runner.cells]).encode()}

    monkeypatch.setattr(files, "render", render)
