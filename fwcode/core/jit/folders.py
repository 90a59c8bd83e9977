"""Where compiled kernels are kept: outside the install, in a folder for each state of a kernel."""

import os
import re
import shutil
import stat
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

MOST_IDLE_SECONDS = 30 * 24 * 3600
MOST_FOLDERS_PER_KERNEL = 8
"""More than one, because environments with other versions may share the cache."""

_FOLDER_NAME = re.compile(r"(fwcode[\w.]*)-[0-9a-f]{16}")
_USER = os.getuid() if hasattr(os, "getuid") else None
_ROOT_USER = 0
_PRIVATE, _SHARED = 0o700, 0o755


class Roots(NamedTuple):
    """The caches that this process uses."""

    readable: list[Path]  # in order of preference; all but the last may be read-only
    writable: Path | None
    refusals: list[str]  # why a folder that the user chose is not the writable one


def to_read(name: str) -> Iterator[Path]:
    """The folders of this name that exist, and can be trusted."""
    for root in roots().readable:
        with suppress(OSError):
            _check_trust(root / name)
            with suppress(OSError):
                os.utime(root / name)  # marks it as in use
            yield root / name


def to_write(name: str) -> Path | None:
    """The folder for new code, made if need be; None if there is no safe place for it."""
    if (root := _writable_root()) is None:
        return None
    folder = root / name
    try:
        is_new = not folder.exists()
        folder.mkdir(_SHARED, parents=True, exist_ok=True)
        _check_trust(folder)
    except OSError:
        return None
    if is_new:
        with suppress(OSError):  # another process may be pruning too
            _prune(root, name.rpartition("-")[0])
    return folder


@cache
def _writable_root() -> Path | None:
    """Warns if it is not the one that the user chose. A full cache may well be read-only."""
    _, root, refusals = roots()
    instead = f"kept in {root} instead" if root else "not kept"
    for refusal in refusals:
        warnings.warn(f"{refusal}; compiled code is {instead}", RuntimeWarning, stacklevel=1)
    return root


@cache
def roots() -> Roots:
    """The candidates that can be trusted, up to the first that can be written to."""
    readable, refusals = [], []
    for variable, folder in _candidates():
        try:
            if folder.exists() and not folder.is_dir():
                raise NotADirectoryError("it is not a folder")
            folder.mkdir(_SHARED if variable else _PRIVATE, parents=True, exist_ok=True)
            _check_trust(folder)
            readable.append(folder)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            if variable:
                refusals.append(f"{variable}={folder} cannot be used ({error.strerror or error})")
        else:
            return Roots(readable, folder, refusals)
    return Roots(readable, None, refusals)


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


def _check_trust(folder: Path) -> None:
    """Cached code is run, so only those who could change fwcode itself may be able to plant any."""
    status = folder.stat()
    if _USER is None:  # Windows has no such owners and modes
        return
    trusted = {_USER, _ROOT_USER, os.stat(__file__).st_uid}
    if not trusted.issuperset({folder.lstat().st_uid, status.st_uid}):
        raise PermissionError("it belongs to another user")
    if status.st_mode & stat.S_IWOTH:
        raise PermissionError("it is world-writable")


def _prune(root: Path, kernel: str) -> None:
    """Remove our folders that have long been idle, and all but the latest few of `kernel`."""
    ours = [path for path in root.iterdir() if _FOLDER_NAME.fullmatch(path.name)]
    last_used = {path: path.stat().st_mtime for path in ours}
    idle = [path for path in ours if time.time() - last_used[path] > MOST_IDLE_SECONDS]
    siblings = [path for path in ours if path.name.startswith(f"{kernel}-")]
    siblings.sort(key=last_used.__getitem__, reverse=True)
    for path in idle + siblings[MOST_FOLDERS_PER_KERNEL:]:
        shutil.rmtree(path, ignore_errors=True)
