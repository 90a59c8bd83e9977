"""Compiles many kernels at once, in several processes.

All go through the same list, and each takes the next kernel that no other has claimed. So
unrelated processes that need the same kernels share the work too. The assistants are new
interpreters that run nothing but this module, and so need nothing of the caller's script.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from fwcode.core import progress
from fwcode.core.jit import folders
from fwcode.core.jit.cache import LONGEST_WAIT, locked
from fwcode.core.jit.catalogue import Compilation
from fwcode.core.threads import thread_count

_MOST_ASSISTANTS = 7  # each takes about 300 MB
_BYTECODE_PER_ASSISTANT = 5000  # compiles in about the time that a new process takes to get ready
_PAUSE = 0.05  # seconds between looks at what the others have done


def compile_all(tasks: list[Compilation]) -> dict[Compilation, Exception]:
    """Put the code of these tasks in the cache. Gives those that failed, with their errors."""
    failures: dict[Compilation, Exception] = {}
    if pending := _unfinished(tasks, failures):
        pending = _longest_chains_first(pending)
        with _assistants(pending):
            _work_through(pending, failures)
    return failures


def _unfinished(
    tasks: list[Compilation], failures: dict[Compilation, Exception]
) -> list[Compilation]:
    unfinished = []
    for task in tasks:
        try:
            if task not in failures and not task.is_done():
                unfinished.append(task)
        except (ImportError, AttributeError, KeyError) as error:  # the catalogue is out of date
            failures[task] = error
    return unfinished


def _size(task: Compilation) -> int:
    return int(task.kernel.cache.fingerprint.size)


def _calls(caller: Compilation, callee: Compilation) -> bool:
    return callee.kernel in caller.kernel.cache.fingerprint.callees


def _longest_chains_first(tasks: list[Compilation]) -> list[Compilation]:
    """A kernel must wait for those that it calls, so these go first, and small ones fill gaps."""

    def chain(task: Compilation) -> int:
        return _size(task) + max(
            (chain(other) for other in tasks if _calls(other, task)), default=0
        )

    return sorted(tasks, key=chain, reverse=True)


def _work_through(tasks: list[Compilation], failures: dict[Compilation, Exception]) -> None:
    total, last_change = sum(map(_size, tasks)), time.monotonic()
    while tasks and time.monotonic() - last_change < LONGEST_WAIT:
        progress.report("compiling", 1 - sum(map(_size, tasks)) / total)
        ready = (task for task in tasks if not any(_calls(task, other) for other in tasks))
        if not any(_attempt(task, failures) for task in ready):
            time.sleep(_PAUSE)
        if (left := _unfinished(tasks, failures)) != tasks:
            tasks, last_change = left, time.monotonic()


def _attempt(task: Compilation, failures: dict[Compilation, Exception]) -> bool:
    """False if another process is at it."""
    with task.kernel.cache.claim(task.signature, wait=False) as is_ours:
        if is_ours:
            try:
                task.kernel.compile_alone(task.signature)
            except Exception as error:  # a call that needs this kernel will meet it again
                failures[task] = error
        return bool(is_ours)


@contextmanager
def _assistants(tasks: list[Compilation]) -> Iterator[None]:
    """Of all the processes that share a cache, only one at a time has any."""
    worthwhile = sum(map(_size, tasks)) // _BYTECODE_PER_ASSISTANT
    count = min(thread_count() - 1, len(tasks) - 1, worthwhile, _MOST_ASSISTANTS)
    root = folders.roots().writable
    with ExitStack() as stack:
        is_wanted = count > 0 and _can_start_python()
        if is_wanted and root and stack.enter_context(locked(root / "assistants.lock", 0)):
            with suppress(OSError):  # then this process does it all
                for _ in range(count):
                    stack.callback(_stop, _start(tasks))
        yield


def _can_start_python() -> bool:
    """In an application that embeds Python, `sys.executable` may be that application."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def _start(tasks: list[Compilation]) -> subprocess.Popen[bytes]:
    with tempfile.TemporaryFile("w+") as orders:
        json.dump([(task.name, task.description) for task in tasks], orders)
        orders.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=environment_with({"OPENBLAS_NUM_THREADS": "1"}),
            stdin=orders,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )


def environment_with(settings: dict[str, str]) -> dict[str, str]:
    """For a new interpreter that imports what this one does, and has the same cache."""
    shared = {"PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path)}
    return os.environ | shared | settings


def _stop(assistant: subprocess.Popen[Any]) -> None:
    """Files appear in the cache whole or not at all, and a claim ends with its process."""
    assistant.kill()
    assistant.wait()


if __name__ == "__main__":
    # Numba would import SciPy only to see whether it has BLAS, which no kernel uses.
    sys.modules["scipy.linalg.cython_blas"] = None  # type: ignore[assignment]
    _work_through([Compilation(*order) for order in json.load(sys.stdin)], {})
