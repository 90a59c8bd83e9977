"""Writes a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from fwcode.core.errors import FwcodeError


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace `path` by `data`; on any failure or interrupt, an older file stays as it was."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".fwcode-{secrets.token_hex(6)}.tmp")
    try:
        try:
            with open(scratch, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise FwcodeError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
