"""Times codecs on equal terms: the same threads, and no compilation or loading."""

import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from fwcode.core.jit import on_compiler_use
from fwcode.core.threads import thread_count

Result = TypeVar("Result")
_THREADS = "FWCODE_THREADS"
_MOST_RUNS = 3
_ENOUGH_SECONDS = 0.1
_warm: set[Hashable] = set()


class _Compilations:
    """Counts both compiling and loading from the cache."""

    count = 0

    def note(self) -> None:
        self.count += 1


_compilations = _Compilations()
on_compiler_use(_compilations.note)


def timed(work: Callable[[], Result], kind: Hashable) -> tuple[Result, float]:
    """The result of `work`, and its best wall time over up to three runs.

    It runs again if it was quick, if it compiled, or if it is the process's first of this kind.
    """
    times: list[float] = []
    for _ in range(_MOST_RUNS):
        before, start = _compilations.count, time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        was_warm = kind in _warm and _compilations.count == before
        _warm.add(kind)
        if was_warm and sum(times) >= _ENOUGH_SECONDS:
            break
    return result, min(times)


def threads_per_codec() -> int:
    """One, as the reference codecs use, unless FWCODE_THREADS says otherwise."""
    return thread_count() if os.environ.get(_THREADS) else 1


class _ThreadLimit:
    """The limits are the whole process's, so the first thread sets them and the last restores."""

    def __init__(self) -> None:
        self.lock, self.users, self.undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self, threads: int) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.undo.enter_context(_process_limited_to(threads))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.undo.close()


@contextmanager
def _process_limited_to(threads: int) -> Iterator[None]:
    ours, os.environ[_THREADS] = os.environ.get(_THREADS), str(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        if ours is None:
            del os.environ[_THREADS]
        else:
            os.environ[_THREADS] = ours


thread_limit = _ThreadLimit()
