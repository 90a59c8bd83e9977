"""Watches a measurement for what no fingerprint can foresee.

That is the files that the user's code opens, the programs that it starts, and changes that were
made to fwcode in memory. A row keeps them as its dependencies, and is reused only while they hold.
"""

import hashlib
import importlib
import inspect
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from fwcode.compare.provenance.fingerprint import fingerprint
from fwcode.compare.provenance.installed import UNREADABLE, file_digest, is_installed_file

FILE, MODULE = "file", "module"
_CODING_PACKAGES = tuple(
    f"fwcode.{name}." for name in ("codecs", "entropy", "fractal", "ifs", "images", "wavelets")
)
_BEYOND_SIGHT = {
    **dict.fromkeys(("subprocess.Popen", "os.system", "os.posix_spawn"), "it runs a program"),
    "socket.connect": "it uses the network",
}
_HOUSEKEEPERS = ("importlib._bootstrap", "_frozen_importlib", "numba", "llvmlite")
_MEASURING_MODULE = "fwcode.compare.measure"
_SYSTEM_FOLDERS = ("/dev/", "/proc/", "/sys/")
_REMEMBERED_RUNS = 8
_watching = threading.local()


@dataclass
class Trace:
    """What the user's code did during one task."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    doubt: str = ""

    @contextmanager
    def watching(self, is_own_code: bool) -> Iterator[None]:
        """Record this thread's doings, unless it is only running fwcode."""
        if is_own_code:
            _listen()
        outer, _watching.trace = getattr(_watching, "trace", None), self if is_own_code else None
        try:
            yield
        finally:
            _watching.trace = outer

    def dependencies(self, run: str) -> dict[str, str]:
        """With the files of the run's earlier tasks here, since code may read a file only once."""
        files = _files_read_in(run)
        for path in self.read - self.written:
            digest = file_digest(path)
            if files.setdefault(f"{FILE} {path}", digest) != digest:
                self.doubt = f"{path} changed while it was in use"
        modules = (name for name in sys.modules.copy() if name.startswith(_CODING_PACKAGES))
        return files | {f"{MODULE} {name}": _module_state(name) for name in modules}


def current_state(dependency: str) -> str:
    """What a dependency's digest would be, here and now."""
    kind, _, name = dependency.partition(" ")
    if kind == FILE:
        return file_digest(name)
    return _module_state(name) if name.startswith(_CODING_PACKAGES) else UNREADABLE


@lru_cache(_REMEMBERED_RUNS)
def _files_read_in(run: str) -> dict[str, str]:
    return {}


@cache
def _listen() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    is_file = event in ("open", "ctypes.dlopen")
    if not (is_file or event in _BEYOND_SIGHT):
        return
    trace = getattr(_watching, "trace", None)
    if trace is None or _is_housekeeping():
        return
    if not is_file:
        trace.doubt = _BEYOND_SIGHT[event]
    elif isinstance(arguments[0], str | bytes | os.PathLike):
        path = os.fsdecode(arguments[0])
        if not (path.startswith(_SYSTEM_FOLDERS) or "\0" in path or is_installed_file(path)):
            is_written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            (trace.written if is_written else trace.read).add(path)


def _is_housekeeping() -> bool:
    """Whether the measurement is importing or compiling."""
    frame = inspect.currentframe()
    while frame and (module := str(frame.f_globals.get("__name__"))) != _MEASURING_MODULE:
        if module.startswith(_HOUSEKEEPERS):
            return True
        frame = frame.f_back
    return False


def _module_state(name: str) -> str:
    """A digest of the constants of one of our modules, and of any function patched into it."""
    try:
        members = vars(importlib.import_module(name)).copy()
    except ImportError:
        return UNREADABLE
    for owner in list(members.values()):
        if isinstance(owner, type) and owner.__module__ == name:
            members |= {f"{owner.__name__}.{key}": value for key, value in vars(owner).items()}
    state = [(key, fact) for key in sorted(members) if (fact := _fact(key, members[key]))]
    return hashlib.sha256(repr(state).encode()).hexdigest()[:16]


def _fact(name: str, value: Any) -> str | None:
    if inspect.isfunction(value):
        is_patch = not name.endswith("__") and not is_installed_file(value.__code__.co_filename)
        return fingerprint(value).digest if is_patch else None
    if not (name.isupper() or ("." in name and not name.endswith("_"))):
        return None
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    is_constant = isinstance(value, int | float | tuple | np.number) or is_dataclass(value)
    text = repr(value) if is_constant else ""
    return None if " at 0x" in text else text
