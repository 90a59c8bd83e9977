"""With NUMBA_DISABLE_JIT=1, and even with no Numba at all, files decode to the same pixels."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fwcode
from fwcode.core import container
from fwcode.entropy.range_coder import code_bit

ROOT = Path(__file__).parents[1]
TINY, MODEST, SMALL = 300, 3000, 7500  # samples; a learned model takes milliseconds for each
DECODE = """
import sys
sys.modules["numba"] = sys.modules["llvmlite"] = None  # so importing them fails
import fwcode
fwcode.decode(sys.stdin.buffer.read()).dump(sys.argv[1])  # a pickle, which keeps a mask
"""


def run_interpreted(*arguments, data=b""):
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, input=data, env=environment, capture_output=True, cwd=ROOT)
    assert (run.returncode, run.stderr.decode()) == (0, "")
    return run.stdout.decode()


def assert_decodes_the_same(data, folder):
    run_interpreted("-c", DECODE, folder / "decoded", data=data)
    decoded, expected = np.load(folder / "decoded", allow_pickle=True), fwcode.decode(data)
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    assert decoded.tobytes() == expected.tobytes()


def golden_files():
    """The small ones, and the smallest of each codec. All but a few are marked as slow."""
    paths = list(ROOT.glob("tests/golden/*.fwc"))
    samples = {path: np.load(path.with_suffix(".npz"))["decoded"].size for path in paths}
    codecs_seen = set()
    for path in sorted(paths, key=lambda path: (samples[path], path.stat().st_size, path)):
        codec = container.unpack(path.read_bytes())[0].codec
        is_first = codec not in codecs_seen
        codecs_seen.add(codec)
        if is_first or samples[path] <= SMALL:
            is_quick = samples[path] <= (MODEST if is_first else TINY)
            yield pytest.param(path, id=path.stem, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize("path", list(golden_files()))
def test_a_golden_file(path, tmp_path):
    assert_decodes_the_same(path.read_bytes(), tmp_path)


@pytest.mark.parametrize("target", [{"psnr": 36}, {"lossless": True}], ids=str)
def test_a_new_file_of_the_default_codec(coffee, target, tmp_path):
    assert_decodes_the_same(fwcode.encode(coffee[230:242, 330:346], **target), tmp_path)


def test_every_module_imports():
    script = """
import importlib, pkgutil, re, fwcode
for module in pkgutil.walk_packages(fwcode.__path__, "fwcode."):
    if not re.search(r"intrinsics|__main__|[.]fitting[.]", module.name):  # fitting needs PyTorch
        importlib.import_module(module.name)
print(fwcode.core.jit.INTERPRETED)
"""
    assert run_interpreted("-c", script) == "True\n"


def test_a_debugger_stops_in_a_kernel_and_sees_its_variables():
    script = """
import pdb
from fwcode.entropy.range_coder import code_raw, new_encoder
pdb.run("code_raw(new_encoder(8), 1, 1)")
"""
    lines, first = inspect.getsourcelines(code_bit.py_func)
    place = f"{inspect.getfile(code_bit.py_func)}:{first + len(lines) - 1}"
    commands = f"break {place}\ncontinue\np 'chance is', chance\nquit\n"
    said = run_interpreted("-c", script, data=commands.encode())
    assert f"-> {lines[-1].strip()}" in said and "('chance is', 32768)" in said
