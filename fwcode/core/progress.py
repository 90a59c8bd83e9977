"""Lets long work report how far it is, without every call passing a callback along."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


@contextmanager
def watch(listener: Listener) -> Iterator[None]:
    """Call `listener(stage, fraction)` for work on this thread. A stage may run more than once."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, fraction: float) -> None:
    if listener := _listener.get():
        listener(stage, fraction)
