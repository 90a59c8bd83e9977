"""Where measurements run: here, in worker processes, or on a Dask cluster."""

import multiprocessing
import numbers
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from fwcode.core.errors import FwcodeError

_CONNECT_SECONDS = 10
_GRACE_SECONDS = 1
# Not `multiprocessing`, which refuses to start children in a daemon, as Dask's workers are.
_SERVE = (
    "import sys; sys.path[:] = sys.argv[1:]; import fwcode.compare.workers as w; w.serve_parent()"
)
_own = threading.local()


def check_jobs(jobs: Any) -> None:
    if isinstance(jobs, bool) or not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise FwcodeError(f"jobs must be a whole number from 1 up, not {jobs!r}")


@contextmanager
def open_workers(
    jobs: int, executor: Executor | None, scheduler: str | None
) -> Iterator[tuple[Executor | None, int]]:
    """An executor, or None to work in this thread, and how many tasks it is known to run."""
    check_jobs(jobs)
    if executor is not None and scheduler is not None:
        raise FwcodeError("give either an executor or a scheduler, not both")
    if scheduler is not None:
        with _dask_client(scheduler) as client, warnings.catch_warnings():
            # Scattered pixels would die with their worker; in the graph, they are sent again.
            warnings.filterwarnings("ignore", "Sending large graph")
            if not (threads := sum(client.nthreads().values())):
                warnings.warn(f"the scheduler at {scheduler} has no workers yet", stacklevel=1)
            yield client.get_executor(pure=False), max(jobs, threads)
    elif executor is not None:
        if not isinstance(executor, Executor):
            raise FwcodeError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}"
            )
        yield executor, jobs
    elif jobs == 1:
        yield None, 1
    else:
        pool = Processes(jobs)
        try:
            yield pool, jobs
        finally:
            pool.stop()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise FwcodeError(
            "a scheduler needs Dask; install fwcode with its [cluster] extra"
        ) from None
    if not (isinstance(address, str) and address):
        raise FwcodeError(f"a scheduler's address is like tcp://host:8786, not {address!r}")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = " ".join(str(error).split()) or "it did not answer"
        raise FwcodeError(f"cannot reach the Dask scheduler at {address}: {cause}") from error


class WorkerDiedError(FwcodeError):
    """One of our own processes died, of the task that it was running."""


class Processes(Executor):
    """A process pool in which a crash costs one task. In the standard one it costs them all."""

    def __init__(self, jobs: int) -> None:
        self.threads, self.own = ThreadPoolExecutor(jobs), threading.local()
        self.processes: list[Any] = []
        self.lock, self.stopped = threading.Lock(), False

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self.threads.submit(self._call, work, args, kwargs)

    def _call(self, *message: Any) -> Any:
        if not (hasattr(self.own, "process") and self.own.process.is_alive()):
            self._start()
        try:
            self.own.connection.send(message)
            return self.own.connection.recv()
        except (EOFError, OSError):
            self.own.process.join()
            status = self.own.process.exitcode
            hint = "; a script must start jobs under `if __name__ == '__main__':`" * (status == 1)
            raise WorkerDiedError(f"the worker process died with status {status}{hint}") from None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy other threads' locks
        with self.lock:
            if self.stopped:
                raise FwcodeError("the comparison was stopped")
            self.own.connection, theirs = context.Pipe()
            self.own.process = context.Process(target=_serve, args=(theirs,), daemon=True)
            self.own.process.start()
            self.processes.append(self.own.process)
            theirs.close()

    def stop(self) -> None:
        with self.lock:
            self.stopped = True
        self.threads.shutdown(wait=False, cancel_futures=True)
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            process.join(_GRACE_SECONDS)
            process.kill()
        self.threads.shutdown()


def _serve(connection: Connection) -> None:
    # Ctrl-C is the parent's to handle. Its SIGTERM unwinds, which ends any external program.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            work, args, kwargs = connection.recv()
            connection.send(work(*args, **kwargs))


def isolated(work: Callable[[Any], Any], argument: Any) -> Any:
    """`work(argument)` in this thread's child, which stays for the next task.

    On a cluster, a crash then does not cost the worker. Dask would send such a task to one worker
    after another, and blame its neighbours too.
    """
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


def serve_parent() -> None:
    """Answer tasks until the parent has gone. What they print goes to standard error."""
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            work, argument = pickle.load(tasks)
            pickle.dump(work(argument), answers)
            answers.flush()
