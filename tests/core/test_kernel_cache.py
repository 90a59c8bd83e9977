"""Whatever happens to the cache, or to Numba's undocumented names, costs at most a compilation."""

import logging
import os
import subprocess
import sys
import time

import numba
import numpy as np
import pytest

from fwcode.core.jit import INTERPRETED, compiled, folders

pytestmark = pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
MODULE = "fwcode.images.colour"


def halve(value):
    return value / 2


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Makes `halve` a kernel anew, as another process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(compiled, "cache_folder", lambda module: tmp_path)
    return lambda: compiled.entry(halve, allocates=False)


def is_cached(kernel):
    assert kernel(5) == 2.5
    return bool(kernel.stats.cache_hits)


def flip_a_bit(data):
    return data[: len(data) // 4] + bytes([data[len(data) // 4] ^ 4]) + data[len(data) // 4 + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "flipped": flip_a_bit,
}


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_costs_one_compilation(new_kernel, tmp_path, suffix, damage):
    assert not is_cached(new_kernel())
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [is_cached(new_kernel()) for _ in range(2)] == [False, True]


def test_an_index_that_names_another_signatures_code_is_not_believed(new_kernel, tmp_path):
    kernel = new_kernel()
    assert (kernel(5), kernel(0.5)) == (2.5, 0.25)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())  # as if the last save had stopped half way
    assert new_kernel()(0.5) == 0.25


def test_a_cache_that_cannot_be_written_only_costs_time(new_kernel, monkeypatch):
    def refuse(*paths):
        raise PermissionError(13, "in use by another process")

    assert not is_cached(new_kernel())
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert new_kernel()(0.5) == 0.25
    assert is_cached(new_kernel())


def test_without_the_caches_inner_names_numbas_own_is_used(new_kernel, tmp_path, monkeypatch):
    assert not is_cached(new_kernel())
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"")
    monkeypatch.delattr("numba.core.serialize.dumps")
    assert [is_cached(new_kernel()) for _ in range(2)] == [False, True]


def test_without_the_quick_way_to_load_the_usual_one_is_taken(new_kernel, monkeypatch):
    assert not is_cached(new_kernel())
    monkeypatch.delattr("numba.core.runtime.rtsys")
    assert is_cached(new_kernel())


def test_without_undocumented_options_or_events_kernels_still_compile(new_kernel, monkeypatch):
    monkeypatch.setattr(compiled, "_is_option", lambda name: False)
    helper = compiled.helper(halve, inlined=True)
    assert new_kernel()(5) == numba.njit(lambda value: helper(value))(5) == 2.5
    monkeypatch.delattr("numba.core.event.register")
    compiled.listen("numba:compile", logging.info)


def test_this_numba_has_every_shortcut(new_kernel):
    """If not, all works, but more slowly: the shortcut needs another spelling."""
    names = "no_cpython_wrapper", "no_cfunc_wrapper", "_nrt", "forceinline"
    assert all(map(compiled._is_option, names))
    kernel = new_kernel()
    assert "get_call_template" in vars(kernel)
    kernel(5)
    assert kernel._cache._load_without_compiler(kernel.signatures[0], kernel.targetctx)


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("FWCODE_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name in ("_cache_root", "cache_folder"):
        monkeypatch.setattr(folders, name, getattr(folders, name).__wrapped__)
    return tmp_path / "chosen"


@pytest.mark.parametrize("library", [numba, np])
def test_another_version_has_another_folder(root, monkeypatch, library):
    before = folders.cache_folder(MODULE)
    monkeypatch.setattr(library, "__version__", "99.0")
    assert before.parent == root and folders.cache_folder(MODULE) != before


@pytest.mark.parametrize("changed", ["simd", "simd.intrinsics", "jit.compiled"])
def test_a_change_to_an_included_source_has_another_folder(root, monkeypatch, changed):
    before, read = folders.cache_folder("fwcode.entropy.trellis"), folders._source
    comments = {f"fwcode.core.{changed}": b"# new"}
    monkeypatch.setattr(folders, "_source", lambda name: read(name) + comments.get(name, b""))
    assert folders.cache_folder("fwcode.entropy.trellis") != before


def test_a_new_folder_prunes_stale_ones_and_nothing_else(root):
    days_idle = {f"{MODULE}-{day:016x}": day for day in (1, 2, 3, 4, 5)}
    days_idle |= {f"fwcode.other-{day:016x}": day for day in (29, 31)} | {"someone-elses": 99}
    root.mkdir(0o700)
    for name, days in days_idle.items():
        (root / name / "inner").mkdir(parents=True)
        os.utime(root / name, (time.time() - days * 24 * 3600,) * 2)
    assert folders.cache_folder(MODULE).is_dir()
    assert [days for name, days in days_idle.items() if (root / name).exists()] == [1, 2, 3, 29, 99]


@posix_only
def test_a_world_writable_folder_is_refused(root, tmp_path):
    folders.cache_folder(MODULE).chmod(0o777)
    assert folders.cache_folder(MODULE) is None
    root.chmod(0o1777)
    with pytest.warns(RuntimeWarning, match=r"FWCODE_CACHE_DIR=.* \(it is world-writable\)"):
        assert folders.cache_folder(MODULE).parent == tmp_path / "home" / "fwcode"


def test_the_command_says_when_it_cannot_use_the_chosen_folder(root, tmp_path):
    root.touch()
    command = [sys.executable, "-m", "fwcode", "codecs"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"FWCODE_CACHE_DIR={root} cannot be used (it is not a folder)" in run.stderr
    assert str(tmp_path / "home" / "fwcode") in run.stderr and run.stderr.count("\n") == 1
