"""Runs every codec at every rate on every image, skipping what is already measured."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from dataclasses import dataclass, field

import numpy as np

from fwcode.compare.crops import Window
from fwcode.compare.entrants import Entrant
from fwcode.compare.environment import deciding_versions
from fwcode.compare.folder import Folder
from fwcode.compare.measure import COLUMNS, FAILED, Row, Task, failure, measure
from fwcode.compare.sources import Source
from fwcode.compare.timing import threads_per_codec
from fwcode.core.errors import FwcodeError

_QUEUED_BYTES = 1 << 28  # of pixels sent ahead, for an executor that is wider than we know
_QUEUED_TASKS = 512


@dataclass
class Cell:
    """A row in the making, and its name in the cache."""

    row: Row
    key: str = ""
    processor: str | None = None


@dataclass
class Runner:
    sources: list[Source]
    entrants: list[Entrant]
    rates: list[float]
    folder: Folder | None
    progress: Callable[[int, int], object] | None
    threads: int = field(default_factory=threads_per_codec)
    cells: list[Cell] = field(default_factory=list)
    done: int = 0

    def run(self, executor: Executor | None, width: int) -> None:
        """Fill `cells`, in the same order wherever and whenever their tasks finish."""
        self._report()
        if executor is None:
            for cell, task in self._unmeasured():
                self._finish(cell, measure(task))
            return
        pending: dict[Future[Row], tuple[Cell, int]] = {}

        def is_full() -> bool:
            queued = sum(size for _, size in pending.values())
            is_large = queued > _QUEUED_BYTES or len(pending) > _QUEUED_TASKS
            return is_large and len(pending) >= 2 * width

        def collect(seconds: float | None) -> None:
            for future in wait(pending, seconds, FIRST_COMPLETED).done:
                self._finish(pending.pop(future)[0], _result_of(future))

        try:
            for cell, task in self._unmeasured():
                try:
                    pending[executor.submit(measure, task)] = cell, task.image.nbytes
                except Exception as error:  # the executor is broken or shut down
                    self._finish(cell, failure(error))
                collect(None if is_full() else 0)
            while pending:
                collect(None)
        finally:
            for future in pending:
                future.cancel()

    def _unmeasured(self) -> Iterator[tuple[Cell, Task]]:
        for source in self.sources:
            try:
                image = source.load()
            except (FwcodeError, MemoryError) as error:
                for cell, _ in self._add_cells(source):
                    self._fill(cell, failure(error))
                continue
            height, width, channels = np.atleast_3d(image).shape
            content = hashlib.sha256(np.ascontiguousarray(image).data).hexdigest()
            window, versions = Window.fit(image) if self.folder else None, deciding_versions()
            for cell, entrant in self._add_cells(source):
                cell.row |= {"width": width, "height": height, "channels": channels}
                bpp = cell.row["target_bpp"]
                picture = content, image.shape, image.dtype.name, window
                facts = picture, entrant.identity, bpp, self.threads, versions
                cell.key = hashlib.sha256(repr(facts).encode()).hexdigest()[:40]
                if self.folder and (known := self.folder.recall(cell.key)):
                    self._fill(cell, known)
                else:
                    yield cell, Task(image, entrant.codec, bpp, window, self.threads, versions)

    def _add_cells(self, source: Source) -> Iterator[tuple[Cell, Entrant]]:
        for entrant in self.entrants:
            for bpp in entrant.targets(self.rates):
                names = {"image": source.name, "codec": entrant.label, "target_bpp": bpp}
                self.cells.append(Cell(dict.fromkeys(COLUMNS) | names))
                yield self.cells[-1], entrant

    def _finish(self, cell: Cell, result: Row) -> None:
        if self.folder and result["status"] != FAILED:  # a failure is tried again next time
            self.folder.remember(cell.key, result)
        self._fill(cell, result)

    def _fill(self, cell: Cell, result: Row) -> None:
        cell.row |= {column: result[column] for column in COLUMNS if column in result}
        cell.processor = result.get("processor")
        self.done += 1
        self._report()

    def _report(self) -> None:
        if self.progress:
            each = sum(len(entrant.targets(self.rates)) for entrant in self.entrants)
            self.progress(self.done, each * len(self.sources))


def _result_of(future: Future[Row]) -> Row:
    try:
        return future.result()
    except CancelledError:
        return failure(FwcodeError("the task was cancelled, as when the scheduler is lost"))
    except Exception as error:
        return failure(error)
