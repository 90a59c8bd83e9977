"""Sums up all that decides a kernel's machine code, so that cached code never goes stale.

That is its bytecode, and in turn each constant, table and function that it names. An edit to
anything else, even in the same file, leaves the cached code in use.
"""

import hashlib
import platform
import sys
from collections.abc import Iterator
from enum import EnumType
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

_CODE_GENERATORS = "shortcuts.py", "references.py"
_NUMBA_SETTINGS = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"


class KernelFingerprint:
    """That of one kernel, and what was met on the way to it."""

    def __init__(self, kernel: Any) -> None:
        self.callees: list[Any] = []
        """The other kernels that it calls, itself or through its helpers."""
        self.size = 0
        """The bytes of bytecode in it and its helpers, which foretell how long it compiles."""
        self._kernel, self._seen = kernel, set[int]()
        facts = _toolchain(), *self._facts(kernel, ())
        self.digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def _facts(self, value: Any, attributes: tuple[str, ...]) -> Iterator[Any]:
        """What a kernel can learn from a value, if it uses no other `attributes` of it."""
        if is_jitted(value):
            yield from self._of_compiled(value)
        elif isinstance(value, FunctionType):  # it writes an intrinsic
            yield _file_digest(value.__code__.co_filename)
            yield from self._of_function(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if value.__name__.partition(".")[0] not in ("numpy", "numba", "llvmlite", "math"):
                yield from self._of_names(vars(value), attributes)
        elif isinstance(value, np.ndarray):
            yield value.dtype.str, value.shape, value.strides, _digest(value.tobytes())
        elif isinstance(value, tuple | list):
            yield getattr(value, "_fields", len(value))
            for item in value:
                yield from self._facts(item, attributes)
        elif isinstance(value, type):
            members: list[Any] = list(value) if isinstance(value, EnumType) else []
            yield value.__module__, value.__qualname__, getattr(value, "_fields", ()), members
        elif isinstance(value, int | float | complex | str | bytes | range | np.generic | np.dtype):
            yield type(value).__name__, value
        elif type(value).__module__.startswith("numba") and hasattr(value, "__wrapped__"):
            yield from self._facts(value.__wrapped__, attributes)  # an intrinsic
        else:  # nothing that a kernel can use
            yield type(value).__name__

    def _of_compiled(self, function: Any) -> Iterator[Any]:
        yield function.py_func.__module__, function.py_func.__qualname__
        if function is not self._kernel and isinstance(function, type(self._kernel)):
            yield function.cache.fingerprint.digest
            self.callees += [] if function in self.callees else [function]
        elif id(function.py_func) not in self._seen:
            self.size += len(function.py_func.__code__.co_code)
            yield sorted(function.targetoptions.items())
            yield [name for name, kind in function.py_func.__annotations__.items() if kind is int]
            yield from self._of_function(function.py_func)

    def _of_function(self, function: Any) -> Iterator[Any]:
        if id(function) in self._seen:
            return
        self._seen.add(id(function))
        names: tuple[str, ...] = ()
        for code in _with_nested(function.__code__):
            constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
            yield code.co_code, code.co_argcount, code.co_varnames, code.co_names, constants
            names += code.co_names
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self._facts([function.__defaults__, *enclosed], names)
        yield from self._of_names(function.__globals__, names)

    def _of_names(self, namespace: dict[str, Any], names: tuple[str, ...]) -> Iterator[Any]:
        for name in names:
            if name in namespace:
                yield name
                others = tuple(other for other in names if other != name)  # modules form cycles
                yield from self._facts(namespace[name], others)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


@cache
def _toolchain() -> tuple[Any, ...]:
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version_info[:2]
    settings = [repr(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS]
    generators = [_file_digest(str(Path(__file__).with_name(name))) for name in _CODE_GENERATORS]
    return versions, sys.platform, platform.machine(), settings, generators


@cache
def _file_digest(path: str) -> str:
    """An install with no sources has only its version to go by."""
    try:
        return _digest(Path(path).read_bytes())
    except OSError:
        return str(sys.modules["fwcode"].__version__)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
