"""fwcode in other people's processes: threads, workers, read-only installs, little memory."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import fwcode
from fwcode.core import container
from fwcode.core.binary import varint

SPECS = ["fw", "fw:model=adaptive", "bitplane", "lifsm", "fw-collage"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and memory limits")


def python(script, folder, **environment):
    kept = {name: value for name, value in (os.environ | environment).items() if value is not None}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=kept, capture_output=True, text=True)


@pytest.mark.parametrize("kind", ["threads", pytest.param("fork", marks=linux_only), "spawn"])
def test_threads_and_workers_give_the_same_files(kind, camera):
    encode = partial(fwcode.encode, camera[:256, 128:384], bpp=0.4)
    expected = [encode(spec) for spec in SPECS]  # also starts the threads that a fork loses
    context = None if kind == "threads" else multiprocessing.get_context(kind)
    with ProcessPoolExecutor(2, context) if context else ThreadPoolExecutor(5) as pool:
        assert list(pool.map(encode, SPECS * 2, timeout=900)) == expected * 2
        for decoded, data in zip(
            pool.map(fwcode.decode, expected, timeout=900), expected, strict=True
        ):
            np.testing.assert_array_equal(decoded, fwcode.decode(data))


@pytest.mark.parametrize("has_temporary_folder", [True, False])
def test_an_install_that_cannot_be_written_to_with_no_home(tmp_path, has_temporary_folder):
    # Files stand where folders would be made, which stops root as well.
    package = shutil.copytree(
        Path(fwcode.__file__).parent, tmp_path / "fwcode", ignore=lambda *_: ["__pycache__"]
    )
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    (temporary := tmp_path / "temporary").mkdir()
    before = set(package.rglob("*"))
    script = f"""
import tempfile, numpy, fwcode
tempfile.tempdir = {str(temporary if has_temporary_folder else blocked)!r}
from fwcode.images.colour import PlaneMapping
image = numpy.uint8([[[129]]])
print(fwcode.__file__, PlaneMapping.fit(image).to_planes(image))
"""
    unset = dict.fromkeys(["FWCODE_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"])
    run = python(script, tmp_path, HOME=str(blocked / "home"), **unset)
    assert run.stdout == f"{package / '__init__.py'} [[[1.]]]\n", run.stderr
    assert set(package.rglob("*")) == before
    assert bool(list(temporary.rglob("*.kernel"))) == has_temporary_folder


@linux_only
def test_a_huge_header_or_zoom_is_refused_before_allocating(tmp_path, camera):
    for number, name in enumerate(container.CODEC_IDS[1:], 1):
        shape = b"\x00" + varint(1 << 40) if name == "fw-signal" else b"\x10" + varint(60_000) * 2
        (tmp_path / f"{name}.huge").write_bytes(
            container.seal(bytes([number, 1]) + shape + bytes(40))
        )
        if fwcode.get_codec(name).can_zoom:
            (tmp_path / f"{name}.small").write_bytes(fwcode.encode(camera[:32, :32], name))
    script = """
import pathlib, resource, fwcode
[fwcode.get_codec(name) for name in fwcode.codec_names()]
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
for path in pathlib.Path().iterdir():
    try:
        fwcode.decode(path.read_bytes(), zoom=1024 if path.suffix == ".small" else 1)
    except fwcode.FwcodeError as error:
        print("over the limit" in str(error) or "zoom" in str(error))
"""
    run = python(script, tmp_path)
    assert run.stdout.split() == ["True"] * len(list(tmp_path.iterdir())), run.stderr
