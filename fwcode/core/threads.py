"""Spreads GIL-free kernels over the cores. Results never depend on the number of threads."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from fwcode.core.errors import FwcodeError

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREAD_NAME = "fwcode-worker"


def thread_count() -> int:
    """FWCODE_THREADS, or else the number of cores that this process may use."""
    if text := os.environ.get("FWCODE_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise FwcodeError(f"FWCODE_THREADS must be a whole number from 1 up, not {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`[work(item) for item in items]`, on a shared pool."""
    items = list(items)
    nested = threading.current_thread().name.startswith(_THREAD_NAME)
    if len(items) < 2 or nested or thread_count() == 1:
        return [work(item) for item in items]
    return list(_pool(thread_count(), os.getpid()).map(work, items))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a fork inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, _THREAD_NAME)
