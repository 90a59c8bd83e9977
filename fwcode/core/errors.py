"""The errors that fwcode raises when it refuses something, and its warning of what it left out."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_subject: ContextVar[str] = ContextVar("subject", default="")


class FwcodeError(ValueError):
    """A refusal. The message is one line that names the cause and, where it can, the fix.

    Examples
    --------
    >>> import fwcode
    >>> try:
    ...     fwcode.decode(b"a letter")
    ... except fwcode.FwcodeError as error:
    ...     print(error)
    this is not a .fwc file
    """


class DamagedFileError(FwcodeError):
    """Bytes that no encoder wrote."""

    def __str__(self) -> str:
        return f"the file is damaged: {super().__str__()}"


class TargetError(FwcodeError):
    """A rate or quality that the codec cannot reach on this image."""

    def __init__(self, message: str, smallest_size: int | None = None) -> None:
        super().__init__(message)
        self.smallest_size = smallest_size
        """For a rate, the bytes of the smallest possible file."""


class FwcodeWarning(UserWarning):
    """The work was done, but something was left out or is unlikely to be what was meant."""


def warn(message: str) -> None:
    """Issue a `FwcodeWarning`, as from the nearest caller outside fwcode."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "fwcode":
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(_subject.get() + message), FwcodeWarning, stacklevel=level)


@contextmanager
def warnings_about(name: object) -> Iterator[None]:
    """Start each warning with the name of the file that it is about."""
    token = _subject.set(f"{name}: ")
    try:
        yield
    finally:
        _subject.reset(token)


def printable(text: str) -> str:
    """Text from a file, with all that could steer a terminal written as escapes."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def listed(names: Iterable[str]) -> str:
    """Names as a phrase: a, b and c."""
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last
