"""After `fwcode compile` no run compiles, even from a moved, read-only cache on another CPU."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fwcode
from fwcode.core.jit import INTERPRETED, processors

pytestmark = [pytest.mark.slow, pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")]
GOLDEN = Path(__file__).with_name("golden")
USE = """
import hashlib, pathlib, sys, tempfile, warnings
import numpy as np
from numba.core import event
import fwcode
from fwcode.core import container

if sys.argv[2] == "read-only":  # file modes do not stop root
    def refuse(*arguments, **named):
        raise PermissionError(30, "Read-only file system")
    tempfile.TemporaryFile = pathlib.Path.write_bytes = refuse
    warnings.simplefilter("error", RuntimeWarning)

photo, digest = fwcode.sample_image("chelsea")[:200, :260], hashlib.sha256()
with event.install_recorder("numba:compile") as compilations:
    for path in sorted(pathlib.Path(sys.argv[1]).glob("*.fwc")):
        if container.unpack(data := path.read_bytes()).header.codec == "fw":
            digest.update(fwcode.decode(data).tobytes())
    for image in (photo, photo[::2, :, 1].T, photo[:40, :40] / 9, np.uint16(photo[:40]) * 200):
        for target in ({"bpp": 1}, {"psnr": 35}, {"lossless": True}, {"max_error": 2}):
            fwcode.decode(fwcode.encode(image, **target))
print(digest.hexdigest(), [seen.data["dispatcher"] for _, seen in compilations.buffer][:3])
"""


def python(*arguments, **settings):
    command = [sys.executable, *map(str, arguments)]
    run = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_a_portable_cache_serves_every_run_of_a_codec(tmp_path):
    """It is made for the plainest level, and used by this machine's own processor too."""
    level, built, moved = next(iter(processors.LEVELS)), tmp_path / "built", tmp_path / "moved"
    said = python("-m", "fwcode", "compile", "fw", "--cpu", level, FWCODE_CACHE_DIR=str(built))
    assert f"kernels for {level} are in {built}" in said
    assert all(path.stat().st_mode & 0o004 for path in [built, *built.rglob("*.kernel")])
    built.rename(moved)
    for path in [moved, *moved.rglob("*")]:
        path.chmod(path.stat().st_mode & 0o555)
    elsewhere = tmp_path / "install"
    shutil.copytree(Path(fwcode.__file__).parent, elsewhere / "fwcode", copy_function=shutil.copy)
    shutil.copytree(GOLDEN.parents[1] / "data", elsewhere / "data")

    files = sorted(moved.rglob("*"))
    expected = python("-c", USE, GOLDEN, "as usual").split()[0]
    settings = {"FWCODE_CACHE_DIR": str(moved), "PYTHONPATH": str(elsewhere)}
    plain_machine = processors.settings_for(level) | {"OPENBLAS_CORETYPE": "Nehalem"}
    for machine in ({}, plain_machine):
        said = python("-P", "-c", USE, GOLDEN, "read-only", **settings, **machine)
        assert said == f"{expected} []\n"
    assert sorted(moved.rglob("*")) == files
