"""Whatever happens to the cache, or to Numba's undocumented names, costs at most a compilation."""

import os
import re
import sys
import time
from types import ModuleType

import numba
import numpy as np
import pytest

from fwcode.core.jit import INTERPRETED, compiled, fingerprint, folders, processors, shortcuts

pytestmark = pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
FOLDER = "fwcode.images.colour._separate-" + 16 * "0"
SOURCE = """
import numpy as np
from fwcode.core.jit import inline, lean_kernel

DIVISOR, TABLE, UNUSED = 2, np.array([0, 1]), 7

@inline
def divided(value):
    return value / DIVISOR + TABLE[0]

@lean_kernel
def halve(value):
    return divided(value)

@lean_kernel
def quarter(value):
    return halve(value) / 2
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("FWCODE_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name in ("roots", "_writable_root"):
        monkeypatch.setattr(folders, name, getattr(folders, name).__wrapped__)
    return tmp_path / "chosen"


@pytest.fixture
def new_module(root, monkeypatch):
    """Imports `SOURCE` anew, as another process would, with one piece of it replaced."""

    def imported(old="", new=""):
        module = ModuleType("made_up")
        monkeypatch.setitem(sys.modules, "made_up", module)
        exec(SOURCE.replace(old, new), vars(module))
        return module

    return imported


def is_cached(kernel, result=2.5):
    assert kernel(5) == result
    return bool(kernel.stats.cache_hits)


def flip_a_bit(data):
    return data[: len(data) // 4] + bytes([data[len(data) // 4] ^ 4]) + data[len(data) // 4 + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "flipped": flip_a_bit,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_costs_one_compilation(new_module, root, damage):
    assert not is_cached(new_module().halve)
    [path] = root.rglob("*.kernel")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [is_cached(new_module().halve) for _ in range(2)] == [False, True]


def test_each_signature_has_its_own_code(new_module):
    for hits in (0, 2):
        halve = new_module().halve
        assert (halve(5), halve(0.5), len(halve.stats.cache_hits)) == (2.5, 0.25, hits)


def test_a_cached_kernel_finds_a_callee_that_was_compiled_again(new_module, root):
    assert not is_cached(new_module().quarter, 1.25)
    [path] = root.glob("made_up.halve-*/*.kernel")
    path.unlink()
    module = new_module()
    assert is_cached(module.quarter, 1.25) and not is_cached(module.halve)


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [("= 2, np", "= 4, np", 0.625), ("[0, 1]", "[1, 1]", 1.75), ("/ DIVISOR", "* DIVISOR", 5)],
)
def test_a_change_to_anything_that_it_uses_compiles_a_kernel_again(new_module, old, new, result):
    assert not is_cached(new_module().quarter, 1.25)
    assert not is_cached(new_module(old, new).quarter, result)


def test_a_change_to_anything_else_does_not(new_module):
    assert not is_cached(new_module().quarter, 1.25)
    assert is_cached(new_module(", 7\n", ", 8\n\n# A comment\nimport os\n").quarter, 1.25)


@pytest.mark.parametrize("library", [numba, np])
def test_another_version_has_another_fingerprint(new_module, monkeypatch, library):
    monkeypatch.setattr(fingerprint, "_toolchain", fingerprint._toolchain.__wrapped__)
    before = new_module().halve.cache.fingerprint.digest
    monkeypatch.setattr(library, "__version__", "99.0")
    assert new_module().halve.cache.fingerprint.digest != before


def test_the_intrinsics_and_their_tables_are_in_the_fingerprint(monkeypatch):
    from fwcode.codecs.fw.fast.lossy import quantiser
    from fwcode.core.simd import add_compare_select

    def digest():
        return fingerprint.KernelFingerprint(quantiser._search).digest

    digests = {digest()}
    for branch in (0, 1):
        step = add_compare_select([list(range(8))] * 2, [[branch] * 7 + [3]] * 2)
        monkeypatch.setattr(quantiser, "_extend_paths", step)
        digests.add(digest())
    monkeypatch.setattr(fingerprint, "_file_digest", lambda path: "edited")
    assert len(digests | {digest()}) == 4


def test_a_cache_that_cannot_be_written_only_costs_time(new_module, monkeypatch):
    def refuse(*paths):
        raise PermissionError(13, "in use by another process")

    assert not is_cached(new_module().halve)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert new_module().halve(0.5) == 0.25
    assert is_cached(new_module().halve)


def test_without_the_names_that_the_cache_needs_kernels_still_run(new_module, monkeypatch):
    assert not is_cached(new_module().halve)
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    assert not is_cached(new_module().halve)


def test_without_shortcuts_options_or_events_kernels_still_compile(new_module, monkeypatch):
    monkeypatch.setattr(compiled, "_is_option", lambda name: name in ("nopython", "nogil"))
    monkeypatch.setattr(shortcuts, "are_available", lambda: False)
    assert [is_cached(new_module().quarter, 1.25) for _ in range(2)] == [False, True]
    monkeypatch.delattr("numba.core.event.register")
    compiled.listen("numba:compile", print)


def test_this_numba_has_every_shortcut(new_module):
    """If not, all works, but more slowly: the shortcut needs another spelling."""
    names = "no_cpython_wrapper", "no_cfunc_wrapper", "_nrt", "forceinline"
    assert all(map(compiled._is_option, names)) and shortcuts.are_available()
    module = new_module()
    assert module.quarter(5) == 1.25
    [helper] = module.divided.overloads.values()
    assert helper.library.is_helper
    assert re.search("^declare .*halve", module.quarter.inspect_llvm((numba.int64,)), re.MULTILINE)


def test_a_users_own_function_can_call_kernels_and_is_compiled_as_usual(new_module):
    module = new_module()
    halve, divided = module.halve, module.divided
    own = numba.njit(lambda value: halve(value) + divided(value))
    assert own(5) == 5
    assert not isinstance(own.overloads[own.signatures[0]].library, shortcuts._Library)


def test_a_helper_can_print(new_module, capsys):
    assert new_module("    return value /", "    print(value)\n    return value /").halve(5) == 2.5
    assert capsys.readouterr().out == "5\n"


def test_a_level_needs_its_own_features_and_those_below(monkeypatch):
    monkeypatch.setattr(processors, "LEVELS", {"plain": "", "better": "a b", "best": "c"})
    assert processors.levels_with({"a", "c"}) == ["plain"]
    assert processors.levels_with({"a", "b", "d"}) == ["plain", "better"]


def test_a_new_folder_prunes_stale_ones_and_nothing_else(root, monkeypatch):
    monkeypatch.setattr(folders, "MOST_FOLDERS_PER_KERNEL", 4)
    days_idle = {f"{FOLDER[:-16]}{day:016x}": day for day in (1, 2, 3, 4, 5)}
    days_idle |= {f"fwcode.other-{day:016x}": day for day in (29, 31)} | {"someone-elses": 99}
    root.mkdir(0o700)
    for name, days in days_idle.items():
        (root / name / "inner").mkdir(parents=True)
        os.utime(root / name, (time.time() - days * 24 * 3600,) * 2)
    assert folders.to_write(FOLDER).is_dir()
    assert [days for name, days in days_idle.items() if (root / name).exists()] == [1, 2, 3, 29, 99]


@posix_only
def test_a_world_writable_folder_is_refused(root, tmp_path):
    folders.to_write(FOLDER).chmod(0o777)
    assert folders.to_write(FOLDER) is None and not list(folders.to_read(FOLDER))
    root.chmod(0o1777)
    with pytest.warns(RuntimeWarning, match=r"FWCODE_CACHE_DIR=.* \(it is world-writable\)"):
        assert folders.to_write(FOLDER).parent == tmp_path / "home" / "fwcode"


@pytest.mark.skipif(os.name != "posix" or os.getuid(), reason="only root can give a folder away")
def test_a_folder_of_another_user_is_refused(root):
    os.chown(folders.to_write(FOLDER), 54321, -1)
    assert not list(folders.to_read(FOLDER))


def test_a_warning_says_when_the_chosen_folder_cannot_be_used(new_module, root, tmp_path):
    root.touch()
    with pytest.warns(RuntimeWarning) as warned:
        assert not is_cached(new_module().halve)
    said = str(warned[0].message)
    assert f"FWCODE_CACHE_DIR={root} cannot be used (it is not a folder)" in said
    assert str(tmp_path / "home" / "fwcode") in said
