"""Inputs and outputs that are files, or `-` for standard input and output."""

import sys
from collections.abc import Iterable
from pathlib import Path

from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError

STANDARD = Path("-")
"""Told by identity, since Path makes `./-`, which is a file, equal to it."""


def path_of(word: str) -> Path:
    return STANDARD if word == "-" else Path(word)


def read(source: Path) -> bytes:
    from fwcode.images.files import read_bytes

    if source is not STANDARD:
        return read_bytes(source)
    if sys.stdin is None or sys.stdin.isatty():
        raise FwcodeError("- means standard input, but nothing is piped into it")
    return sys.stdin.buffer.read()


def check_standard_output() -> None:
    if sys.stdout is None or sys.stdout.isatty():
        raise FwcodeError("- means standard output, which is a terminal; pipe or redirect it")


def write(output: Path, data: bytes, *sources: Path) -> None:
    """A file is no more readable than the files that it was made from."""
    if output is STANDARD:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        write_atomically(output, data, files_among(sources))


def files_among(paths: Iterable[Path]) -> list[Path]:
    """Without standard input and pipes, whose permissions say nothing of their content."""
    return [path for path in paths if path is not STANDARD and path.is_file()]


def report(line: str, output: Path) -> None:
    """Say what was written, where that does not mix with it."""
    print(line, file=sys.stderr if output is STANDARD else sys.stdout)
