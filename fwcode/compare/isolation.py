"""Runs a cluster worker's tasks in a child process, so that a crash does not cost the worker.

Dask would send such a task to one worker after another, and blame its neighbours too.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fwcode.compare.workers import WorkerDiedError

# Not `multiprocessing`, which refuses to start children in a daemon, as Dask's workers are.
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; import fwcode.compare.isolation as i; i.serve()"
_own = threading.local()


def isolated(work: Callable[[Any], Any], argument: Any) -> Any:
    """`work(argument)` in this thread's child, which stays for the next task."""
    if not hasattr(_own, "child") or _own.child.poll() is not None:
        command = [sys.executable, "-c", _SERVE, *sys.path]
        _own.child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    child, message = _own.child, pickle.dumps((work, argument))
    try:
        child.stdin.write(message)
        child.stdin.flush()
        return pickle.load(child.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        child.communicate()
        raise WorkerDiedError(f"the worker process died with status {child.returncode}") from None


def serve() -> None:
    """Answer tasks until the parent has gone. What they print goes to standard error."""
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            work, argument = pickle.load(tasks)
            pickle.dump(work(argument), answers)
            answers.flush()
