"""What the commands share: options, checks on outputs, messages and the progress bar."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from fwcode.cli import streams
from fwcode.core import progress
from fwcode.core.errors import FwcodeError, FwcodeWarning, printable, warnings_about

Force = Annotated[bool, typer.Option("--force", "-f", help="Replace an output that exists.")]
Frame = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="The frame or page of the input to read, from 0."),
]
LocalCodec = Annotated[
    str | None,
    typer.Option("--codec", metavar="FILE.py", help="Your own codec, that wrote the input."),
]
FAILURES = (FwcodeError, MemoryError, OSError)
"""What the user can put right, and so gets one line for. Anything else is a bug."""

_QUIET_SECONDS = 0.3  # work that ends sooner shows no bar, and does not wait for Rich to load


def say(message: str) -> None:
    """One line on standard error."""
    print("fwcode:", printable(" ".join(message.splitlines())), file=sys.stderr)


def load_local_codec(name: str | None) -> None:
    """Run the file of a user's codec, so that what it wrote can be read."""
    if name is not None:
        from fwcode.codecs.registry import load_codec

        load_codec(name)


def describe_failure(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller image, or free some memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file that a refusal or a warning is about."""
    try:
        with warnings_about(path):
            yield
    except FwcodeError as error:
        raise FwcodeError(f"{path}: {error}") from error


def check_output(path: Path, force: bool, *inputs: Path) -> None:
    """Refuse, before any work, an output that is an input, is taken, or has no folder."""
    if path is streams.STANDARD:
        return streams.check_standard_output()
    inputs = tuple(source for source in inputs if source is not streams.STANDARD)
    if path.is_dir():
        raise FwcodeError(f"{path} is a folder; name a file to write")
    if not path.exists():
        if not path.parent.is_dir():
            raise FwcodeError(f"cannot write {path}: there is no folder {path.parent}")
    elif any(source.exists() and os.path.samefile(path, source) for source in inputs):
        raise FwcodeError(f"{path} is also an input, and is never replaced; name another output")
    elif not path.is_file():
        raise FwcodeError(f"{path} is a device or a pipe; name a file to write")
    elif not force:
        raise FwcodeError(f"{path} exists; use --force to replace it")


@contextmanager
def progress_bar(title: str = "", total: int = 1) -> Iterator[Callable[[], None]]:
    """Show on a terminal what `core.progress` reports.

    For `total` items there is a second bar: call the yielded function after each item.
    """
    if not sys.stderr.isatty():
        yield lambda: None
        return
    with ExitStack() as stack:
        bars = _Bars(title, total, stack)
        with progress.watch(bars.report):
            yield bars.advance


class _Bars:
    def __init__(self, title: str, total: int, stack: ExitStack) -> None:
        self.title, self.total, self.stack = title, total, stack
        self.done = 0
        self.due = time.monotonic() + _QUIET_SECONDS
        self.display: Any = None

    def advance(self) -> None:
        self.done += 1
        self.report("", 0.0)

    def report(self, stage: str, fraction: float) -> None:
        if self.display is None:
            if time.monotonic() < self.due:
                return
            self._open()
        items, stages = self.display.task_ids
        count = f"{self.title} {min(self.done + 1, self.total)} of {self.total}"
        self.display.update(items, description=count, completed=self.done)
        self.display.update(stages, description=stage, completed=fraction, visible=bool(stage))

    def _open(self) -> None:
        from rich import progress as rich
        from rich.console import Console

        self.display = rich.Progress(
            rich.TextColumn("{task.description}", markup=False),
            rich.BarColumn(),
            rich.TaskProgressColumn(),
            rich.TimeElapsedColumn(),  # a rate search repeats its stages, so no end is in sight
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self.display.add_task(self.title, total=self.total, visible=self.total > 1)
        self.display.add_task("", total=1.001, visible=False)  # Rich stops its clock at the total
        self.stack.enter_context(self.display)


class _CompileNotice(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            self.said = True
            say("compiling for this machine; later runs use the cache and start at once")


@contextmanager
def notices() -> Iterator[None]:
    """Say once that Numba is compiling, and show each warning as one line."""
    logger, handler = logging.getLogger("fwcode.compile"), _CompileNotice()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            warnings.simplefilter("always", FwcodeWarning, append=True)
            warnings.filterwarnings("ignore", module=r"PIL\.")  # on metadata, and its own limits
            yield
    finally:
        logger.removeHandler(handler)
