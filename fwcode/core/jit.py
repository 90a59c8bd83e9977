"""Numba compilation with a cache that never goes stale and never needs a writable install."""

import hashlib
import logging
import os
import re
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from fwcode.core.jit_cache import with_quick_cache

Kernel = Callable[..., Any]
_PACKAGE_PARENT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (fwcode[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_INNER = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "_nrt": False,
}
_decorating = threading.Lock()


def kernel(function: Kernel) -> Kernel:
    """Compile on first call; cached on disk, without the GIL, in strict IEEE arithmetic."""
    return _for_any_constant(_compile(function))


def lean_kernel(function: Kernel) -> Kernel:
    """A `kernel` that creates and returns no arrays, and so is spared reference counting."""
    return _for_any_constant(_compile(function, _nrt=False))


def inline(function: Kernel) -> Kernel:
    """A small helper of kernels that creates and returns no arrays; not callable from Python."""
    return _for_any_constant(numba.njit(forceinline=True, **_INNER)(function))


def subroutine(function: Kernel) -> Kernel:
    """As `inline`, for a larger helper. Having no entry from Python, it compiles sooner."""
    return _for_any_constant(numba.njit(**_INNER)(function))


def _for_any_constant(dispatcher: Any) -> Any:
    """Numba would compile a function again for each constant that a kernel passes to it."""
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: specialise(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return dispatcher


def _compile(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    folder = _cache_folder(function.__module__)
    if folder is None:
        return numba.njit(**options)(function)
    with _decorating:  # Numba reads the folder from its settings, once, here
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return with_quick_cache(numba.njit(cache=True, **options)(function))
        finally:
            numba.config.CACHE_DIR = users_folder


@cache
def _cache_folder(module: str) -> Path | None:
    """Named after every source that can be compiled into the module; Numba checks only one."""
    root = _cache_root()
    if root is None or not _source(module):
        return None
    found, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _imports(name)
    digest = hashlib.sha256(b"".join(map(_source, sorted(found))))
    digest.update(str(numba.config.BOUNDSCHECK).encode())
    return root / f"{module}-{digest.hexdigest()[:16]}"


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE_PARENT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def _imports(module: str) -> list[str]:
    names = []
    for home, members in _IMPORT.findall(_source(module)):
        names += [home, *(home + b"." + member for member in re.findall(rb"\w+", members))]
    return [name.decode() for name in names if _source(name.decode())]


@cache
def _cache_root() -> Path | None:
    """The first folder that we can write to. Cached code is run, so it must be our own."""
    user = os.getuid() if hasattr(os, "getuid") else None
    chosen = os.environ.get("FWCODE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = (
        lambda: Path(chosen).absolute() if chosen else Path(),
        lambda: Path(home, "fwcode"),
        lambda: Path(tempfile.gettempdir(), f"fwcode-cache-{user}"),
    )
    for candidate in candidates:
        try:
            if (folder := candidate()).is_absolute():
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                if user in (None, folder.lstat().st_uid):
                    return folder
        except OSError:
            continue
    return None


class _CompileNotice(event.Listener):
    """Logs each real compilation, so that the command can say why it is slow."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("fwcode"):
            logging.getLogger("fwcode.compile").info("compiling %s", function.__qualname__)

    def on_end(self, ended: Any) -> None:
        return None


event.register("numba:compile", _CompileNotice())
