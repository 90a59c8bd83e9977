"""Where compiled kernels are kept: outside the install, in a folder for each state of a module."""

import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

MOST_IDLE_SECONDS = 30 * 24 * 3600
MOST_FOLDERS_PER_MODULE = 4
"""More than one, because environments with other versions may share the cache."""

_PACKAGE_PARENT = Path(__file__).parents[3]
# Imports at the top level, and the indented `import *` that brings in a module's intrinsics.
_IMPORT = re.compile(
    rb"^(?: +(?=from \S+ import \*))?from (fwcode[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)
_FOLDER_NAME = re.compile(r"(fwcode[\w.]*)-[0-9a-f]{16}")
_USER = os.getuid() if hasattr(os, "getuid") else None


@cache
def cache_folder(module: str) -> Path | None:
    """The folder for a module's kernels; None if there is no safe place for one."""
    root = _cache_root()
    if root is None or not _source(module):
        return None
    folder = root / f"{module}-{_fingerprint(module)}"
    try:
        is_new = not folder.exists()
        _claim(folder)
        os.utime(folder)  # marks it as in use
    except OSError:
        return None
    if is_new:
        with suppress(OSError):  # another process may be pruning too
            _prune(root, module)
    return folder


def _fingerprint(module: str) -> str:
    """Of all that decides a module's machine code. Numba checks only the module's own source."""
    found, pending = set(), [module, "fwcode.core.jit.compiled"]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _imports(name)
    digest = hashlib.sha256(b"".join(map(_source, sorted(found))))
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version_info[:2]
    digest.update(repr((versions, getattr(numba.config, "BOUNDSCHECK", None))).encode())
    return digest.hexdigest()[:16]


@cache
def _source(module: str) -> bytes:
    stem = _PACKAGE_PARENT.joinpath(*module.split("."))
    paths = stem / "__init__.py", stem.with_suffix(".py")
    return next((path.read_bytes() for path in paths if path.is_file()), b"")


@cache
def _imports(module: str) -> list[str]:
    names = []
    for home, members in _IMPORT.findall(_source(module)):
        names += [home, *(home + b"." + member for member in re.findall(rb"\w+", members))]
    return [name.decode() for name in names if _source(name.decode())]


def _prune(root: Path, module: str) -> None:
    """Remove our folders that have long been idle, and all but the latest few of `module`."""
    ours = [path for path in root.iterdir() if _FOLDER_NAME.fullmatch(path.name)]
    last_used = {path: path.stat().st_mtime for path in ours}
    idle = [path for path in ours if time.time() - last_used[path] > MOST_IDLE_SECONDS]
    siblings = [path for path in ours if path.name.startswith(f"{module}-")]
    siblings.sort(key=last_used.__getitem__, reverse=True)
    for path in idle + siblings[MOST_FOLDERS_PER_MODULE:]:
        shutil.rmtree(path, ignore_errors=True)


@cache
def _cache_root() -> Path | None:
    """The first candidate that can be used. If that is not the one asked for, says so."""
    root, refusals = None, []
    for variable, folder in _candidates():
        try:
            _claim(folder)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            if variable:
                refusals.append(f"{variable}={folder} cannot be used ({error.strerror or error})")
        else:
            root = folder
            break
    instead = f"kept in {root} instead" if root else "not kept"
    for refusal in refusals:
        warnings.warn(f"{refusal}; compiled code is {instead}", RuntimeWarning, stacklevel=1)
    return root


def _candidates() -> Iterator[tuple[str | None, Path]]:
    """Folders in order of preference, each with the variable that asked for it, if one did."""
    for variable in ("FWCODE_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            yield variable, Path(chosen).absolute()
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield None, home / "fwcode"
    with suppress(OSError):
        yield None, Path(tempfile.gettempdir(), f"fwcode-cache-{_USER}")


def _claim(folder: Path) -> None:
    """Make the folder if need be. Cached code is run, so nobody else may be able to plant any."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError("it is not a folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if _USER is None:  # Windows has no such owners and modes
        return
    if {folder.lstat().st_uid, folder.stat().st_uid} != {_USER}:
        raise PermissionError("it belongs to another user")
    if folder.stat().st_mode & stat.S_IWOTH:
        raise PermissionError("it is world-writable")
