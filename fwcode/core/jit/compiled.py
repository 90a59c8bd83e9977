"""Hands kernels to Numba. Its undocumented features only save time, so each may be missing."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from fwcode.core.jit.cache import protect_cache
from fwcode.core.jit.folders import cache_folder

_decorating = threading.Lock()


def entry(function: Callable[..., Any], *, allocates: bool) -> Any:
    """A kernel that Python can call."""
    options = {"nogil": True, "error_model": "numpy"} | _if_known(no_cfunc_wrapper=True)
    if not allocates:
        options |= _if_known(_nrt=False)
    folder = cache_folder(function.__module__)
    cached = _cached(function, options, folder) if folder else None
    return _for_any_constant(cached or numba.njit(**options)(function))


def helper(function: Callable[..., Any], *, inlined: bool) -> Any:
    """A function for kernels alone to call. It is cached as a part of each of them."""
    options = _if_known(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
    if inlined:
        options |= _if_known(forceinline=True)
    return _for_any_constant(numba.njit(error_model="numpy", **options)(function))


def _cached(function: Callable[..., Any], options: dict[str, Any], folder: Path) -> Any:
    """None if Numba will not cache in `folder`: anywhere else, the code could go stale."""
    with _decorating, suppress(AttributeError, OSError, RuntimeError):
        # Numba reads the folder from its settings, once, here.
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        if Path(dispatcher.stats.cache_path).is_relative_to(folder):
            protect_cache(dispatcher, folder)
            return dispatcher
    return None


def _if_known(**options: bool) -> dict[str, Any]:
    return {name: value for name, value in options.items() if _is_option(name)}


@cache
def _is_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


def _for_any_constant(dispatcher: Any) -> Any:
    """Numba would compile a function again for each constant that a kernel passes to it."""
    with suppress(AttributeError):
        specialise, unliteral = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda kinds, *others, **named: specialise(
            tuple(map(unliteral, kinds)), *others, **named
        )
    return dispatcher


def listen(kind: str, callback: Callable[[Any], None]) -> None:
    """Call back at the start of each of Numba's events of this kind, if it has such events."""
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, started: Any) -> None:
                callback(started)

            def on_end(self, ended: Any) -> None:
                return None

        event.register(kind, Listener())


def _log_compilation(started: Any) -> None:
    """Lets the command say why it is slow."""
    with suppress(AttributeError, KeyError, TypeError):
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("fwcode"):
            logging.getLogger("fwcode.compile").info("compiling %s", function.__qualname__)


listen("numba:compile", _log_compilation)
