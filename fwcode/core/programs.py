"""Runs other people's programs: without a shell, with a time limit, and leaving none behind."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from fwcode.core.errors import FwcodeError

USUAL_TIMEOUT, SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 300.0, 0.001, 1e6  # seconds
_PLACEHOLDER = re.compile(r"\{([A-Za-z]\w*)\}")
_LOG_TAIL = 300  # bytes


def check_command(words: Any, what: str, placeholders: Sequence[str]) -> tuple[str, ...]:
    """A list of arguments in which only these names stand in braces."""
    is_list = isinstance(words, list | tuple) and words
    if not (is_list and all(isinstance(word, str) and "\0" not in word for word in words)):
        first, second, *_ = placeholders
        raise FwcodeError(
            f"{what} must be a list of quoted arguments, such as "
            f'["program", "{{{first}}}", "{{{second}}}"]'
        )
    for found in _PLACEHOLDER.findall(" ".join(words)):
        if found not in placeholders:
            allowed = ", ".join(f"{{{name}}}" for name in placeholders)
            raise FwcodeError(f"{what} has {{{found}}}; it may have {allowed}")
    return tuple(words)


def fill_command(words: Sequence[str], values: Mapping[str, object]) -> list[str]:
    return [_PLACEHOLDER.sub(lambda found: str(values[found[1]]), word) for word in words]


def files_named(words: Sequence[str], folder: str | None) -> list[Path]:
    """The executable and the scripts that a command names on this machine."""
    names = (shutil.which(words[0]) or "", *words)
    return [path for name in names if os.path.isfile(path := Path(folder or "", name))]


def run_program(
    command: Sequence[str],
    timeout: float,
    folder: str | None = None,
    stdin: IO[bytes] | int = subprocess.DEVNULL,
    stdout: IO[bytes] | int = subprocess.DEVNULL,
) -> None:
    """Run in `folder`, if this machine has it. A failure quotes the last line of its errors."""
    cwd = folder if folder and os.path.isdir(folder) else None
    with tempfile.TemporaryFile() as log:
        try:
            process = subprocess.Popen(
                command, cwd=cwd, stdin=stdin, stdout=stdout, stderr=log, start_new_session=True
            )
        except OSError as error:
            raise FwcodeError(f"cannot run {command[0]}: {error.strerror}") from error
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise FwcodeError(
                f"{command[0]} was stopped after {timeout:g} s; raise its timeout"
            ) from None
        finally:
            _stop(process)
        if status:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_TAIL, 0))
            said = log.read().decode(errors="replace").strip().splitlines()[-1:]
            raise FwcodeError(": ".join([f"{command[0]} ended with status {status}", *said]))


def output_of(command: Sequence[str], timeout: float, folder: str | None = None) -> str:
    """What `run_program` prints."""
    with tempfile.TemporaryFile() as printed:
        run_program(command, timeout, folder, stdout=printed)
        printed.seek(0)
        return printed.read().decode(errors="replace")


def _stop(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        if hasattr(os, "killpg"):  # its children too
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
