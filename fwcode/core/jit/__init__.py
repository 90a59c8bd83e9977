"""The decorators of hot loops. Numba compiles them; with NUMBA_DISABLE_JIT=1, Python runs them."""

import importlib
import os
from collections.abc import Callable
from typing import Any, TypeVar

Kernel = Callable[..., Any]
Fields = TypeVar("Fields", bound=type)


def _jit_is_disabled() -> bool:
    # The variable is read here too, so that files still open where Numba cannot be imported.
    setting = os.environ.get("NUMBA_DISABLE_JIT", "").strip()
    if setting.isdecimal() and int(setting):
        return True
    return bool(importlib.import_module("numba").config.DISABLE_JIT)


INTERPRETED = _jit_is_disabled()

if INTERPRETED:
    from fwcode.core.jit.interpreted import interpret
else:
    from fwcode.core.jit import compiled, references


def kernel(function: Kernel) -> Kernel:
    """Compile on first call; cached on disk, without the GIL, in strict IEEE arithmetic."""
    return interpret(function) if INTERPRETED else compiled.entry(function, allocates=True)


def lean_kernel(function: Kernel) -> Kernel:
    """A `kernel` that creates and returns no arrays, and so is spared reference counting."""
    return interpret(function) if INTERPRETED else compiled.entry(function, allocates=False)


def inline(function: Kernel) -> Kernel:
    """A small helper of kernels that creates and returns no arrays; not callable from Python."""
    return interpret(function) if INTERPRETED else compiled.helper(function, inlined=True)


def subroutine(function: Kernel) -> Kernel:
    """As `inline`, for a larger helper. Having no entry from Python, it compiles sooner."""
    return interpret(function) if INTERPRETED else compiled.helper(function, inlined=False)


def by_reference(fields: Fields) -> Fields:
    """Kernels get this named tuple as one address, and not as every part of every array in it.

    They can read its fields by name, but not unpack it, make one or return one.
    """
    return fields if INTERPRETED else references.referenced(fields)


def on_compiler_use(callback: Callable[[], None]) -> None:
    """Call back whenever Numba starts to compile a function or to load one from its cache."""
    if not INTERPRETED:
        compiled.listen("numba:compiler_lock", lambda started: callback())
