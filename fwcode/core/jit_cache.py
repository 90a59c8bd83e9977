"""Loads cached kernels without waking Numba's compiler."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _QuickCache(FunctionCache):
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would first import all that it can compile, and SciPy's BLAS. That takes longer
        # than `import numba`, and machine code needs only the runtime. A compilation still does it.
        rtsys.initialize(target_context)
        return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full cache disk should cost time, not the result
            super().save_overload(signature, compiled)


def with_quick_cache(dispatcher: Any) -> Any:
    """The same kernel; unchanged if this version of Numba keeps its cache in another way."""
    cache = getattr(dispatcher, "_cache", None)
    if type(cache) is FunctionCache and hasattr(cache, "_load_overload"):
        cache.__class__ = _QuickCache
    return dispatcher
