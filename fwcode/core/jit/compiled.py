"""Hands kernels to Numba."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher

from fwcode.core.jit import folders, shortcuts
from fwcode.core.jit.cache import KernelCache
from fwcode.core.jit.references import Referenced
from fwcode.core.jit.signatures import described

KERNELS: dict[str, "Kernel"] = {}
"""Those of all modules imported so far, by name."""


class Helper(CPUDispatcher):
    """A function for kernels alone to call. It becomes a part of each of them."""

    def get_call_template(self, kinds: Any, named: Any) -> Any:
        """Numba would compile it again for each constant, and for a bool in place of an int."""
        wanted = [self.py_func.__annotations__.get(name) for name in self._parameters]
        plain = [types.unliteral(kind) for kind in kinds]
        for index, kind in enumerate(plain[: len(wanted)]):
            if kind == types.boolean and wanted[index] is int:
                plain[index] = types.int64
        return super().get_call_template(tuple(plain), named)

    @property
    def _parameters(self) -> tuple[str, ...]:
        code = self.py_func.__code__
        return code.co_varnames[: code.co_argcount]  # type: ignore[no-any-return]


class Kernel(Helper):
    """A function with machine code of its own, which Python and other kernels call."""

    @property
    def name(self) -> str:
        return f"{self.py_func.__module__}.{self.py_func.__qualname__}"

    @property
    def allocates(self) -> bool:
        return bool(self.targetoptions.get("_nrt", True))

    @cached_property
    def cache(self) -> KernelCache:
        return KernelCache(self)

    def typeof_pyval(self, value: Any) -> Any:
        """Numba asks at each call, for every argument that it does not know at a glance."""
        return value._table.kind if isinstance(value, Referenced) else super().typeof_pyval(value)

    def compile(self, signature: Any) -> Any:
        """Numba calls this for arguments of new types. It loads the code, or else makes it."""
        is_for_a_caller = global_compiler_lock.is_locked()
        with global_compiler_lock:
            if not self.is_compiled(signature):
                logging.getLogger("fwcode.compile").info("compiling %s", self.name)
                if not is_for_a_caller and folders.roots().writable:
                    self._compile_with_the_rest_of_its_job(signature)
            return self.compile_alone(signature)

    def is_compiled(self, signature: Any) -> bool:
        return signature in self.overloads or self.cache.holds(signature)

    def _compile_with_the_rest_of_its_job(self, signature: Any) -> None:
        from fwcode.core.jit import catalogue, side_by_side

        used = [name for name, kernel in KERNELS.copy().items() if kernel.overloads]
        if others := catalogue.likely_after(self.name, used):
            own = catalogue.Compilation(self.name, described(signature))
            side_by_side.compile_all([own, *others])

    def compile_alone(self, signature: Any) -> Any:
        """If another process is compiling the same, wait for its result."""
        self._cache = self.cache
        with (
            global_compiler_lock,
            self.cache.claim(signature),
            shortcuts.taken(self.targetctx, allocates=self.allocates),
        ):
            return super().compile(signature)


def entry(function: Callable[..., Any], *, allocates: bool) -> Kernel:
    """A kernel that Python can call."""
    kernel = Kernel(function, {}, _options(nogil=True, _nrt=allocates), shortcuts.Pipeline)
    KERNELS[kernel.name] = kernel
    return kernel


def helper(function: Callable[..., Any], *, inlined: bool) -> Helper:
    """A function for kernels alone to call."""
    options = _options(no_cpython_wrapper=True, _nrt=False, forceinline=inlined)
    return Helper(function, {}, options, shortcuts.Pipeline)


def _options(**options: Any) -> dict[str, Any]:
    """Numba does not document some of them. Those only save time, so they may be missing."""
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return {name: value for name, value in options.items() if _is_option(name)}


@cache
def _is_option(name: str) -> bool:
    return hasattr(CPUTargetOptions, name)


def listen(kind: str, callback: Callable[[Any], None]) -> None:
    """Call back at the start of each of Numba's events of this kind, if it has such events."""

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            callback(started)

        def on_end(self, ended: Any) -> None:
            return None

    with suppress(AttributeError, ValueError):
        event.register(kind, Listener())
