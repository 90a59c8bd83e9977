"""Feeds tasks to an executor, and sees that one which kills its worker fails only its own row."""

from collections.abc import Callable, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

from fwcode.compare.measure import MeasuringTask, measure
from fwcode.compare.rows import Row, failure
from fwcode.compare.workers import Processes, WorkerDiedError, isolated
from fwcode.core.errors import FwcodeError

_QUEUED_BYTES = 1 << 28  # of pixels sent ahead, for an executor that is wider than we know
_QUEUED_TASKS = 512


@dataclass(frozen=True)
class Job:
    """A task, and who takes the result of each of its decodings."""

    task: MeasuringTask
    receivers: list[Callable[[Row], None]]

    def deliver(self, results: Iterable[Row]) -> None:
        for receive, result in zip(self.receivers, results, strict=True):
            receive(result)

    def split(self) -> list["Job"]:
        pairs = zip(self.task.decodings, self.receivers, strict=True)
        return [Job(replace(self.task, decodings=(one,)), [receive]) for one, receive in pairs]


def dispatch(jobs: Iterable[Job], executor: Executor | None, width: int) -> None:
    """Run them all, here if there is no executor. `width` is how many it can run at once."""
    if executor is None:
        for job in jobs:
            job.deliver(measure(job.task))
        return
    with ExitStack() as cleanup:
        _Queue(executor, width, cleanup).run(jobs)


@dataclass
class _Queue:
    executor: Executor
    width: int
    cleanup: ExitStack
    pending: dict[Future[list[Row]], tuple[Job, bool]] = field(default_factory=dict)
    """Each job, and whether a death would be its own doing."""
    suspects: list[Job] = field(default_factory=list)

    def run(self, jobs: Iterable[Job]) -> None:
        try:
            for job in jobs:
                self._submit(job, is_alone=False)
                self._collect(None if self._is_full() else 0)
            self._drain()
            # A worker takes its other tasks down with it, so each row gets a trial of its own.
            while self.suspects:
                self._submit(self.suspects.pop(0), is_alone=True)
                self._drain()
        finally:
            for future in self.pending:
                future.cancel()

    def _submit(self, job: Job, is_alone: bool) -> None:
        is_cluster = type(self.executor).__module__.startswith("distributed.")
        call: tuple[Any, ...] = (isolated, measure) if is_cluster else (measure,)
        try:
            self.pending[self.executor.submit(*call, job.task)] = job, is_alone
        except Exception as error:  # the executor is broken or shut down
            self._handle(job, is_alone, error)

    def _is_full(self) -> bool:
        queued = sum(job.task.image.nbytes for job, _ in self.pending.values())
        is_large = queued > _QUEUED_BYTES or len(self.pending) > _QUEUED_TASKS
        return is_large and len(self.pending) >= 2 * self.width

    def _drain(self) -> None:
        while self.pending:
            self._collect(None)

    def _collect(self, seconds: float | None) -> None:
        for future in wait(self.pending, seconds, FIRST_COMPLETED).done:
            job, is_alone = self.pending.pop(future)
            try:
                results = future.result()
            except (CancelledError, Exception) as error:
                self._handle(job, is_alone, error)
            else:
                job.deliver(results)

    def _handle(self, job: Job, is_alone: bool, error: BaseException) -> None:
        if isinstance(error, BrokenExecutor):
            self._replace_pool()
            self._submit(job, is_alone)
            return
        is_lost_by_dask = type(error).__name__ == "KilledWorker"
        is_shared_death = isinstance(error, WorkerDiedError) and len(job.receivers) > 1
        if is_shared_death or (is_lost_by_dask and not is_alone):
            self.suspects += job.split()
            return
        if is_lost_by_dask:
            error = FwcodeError("it killed each worker that ran it")
        elif isinstance(error, CancelledError):
            error = FwcodeError("the task was cancelled, as when the scheduler is lost")
        job.deliver([failure(error)] * len(job.receivers))

    def _replace_pool(self) -> None:
        """The standard process pool never recovers from a death, so ours takes over."""
        if not isinstance(self.executor, Processes):
            self.executor = Processes(getattr(self.executor, "_max_workers", self.width))
            self.cleanup.callback(self.executor.stop)
