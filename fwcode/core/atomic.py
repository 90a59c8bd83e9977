"""Writes a file whole or not at all."""

import os
import secrets
import stat
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path

from fwcode.core.errors import FwcodeError

FilePath = str | os.PathLike[str]
_OF_OWNER, _OF_GROUP, _OF_OTHERS = stat.S_IRWXU, stat.S_IRWXG, stat.S_IRWXO
_NEW_FILE = 0o666  # before the umask


def write_atomically(path: FilePath, data: bytes, sources: Collection[FilePath] = ()) -> None:
    """Replace `path` by `data`; on any failure or interrupt, an older file stays as it was.

    It is open to nobody who cannot read all of the `sources`, not even while it is written.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".fwcode-{secrets.token_hex(6)}.tmp")
    create = partial(os.open, mode=_NEW_FILE & shared_mode(sources))
    try:
        try:
            with open(scratch, "xb", opener=create) as file:
                set_mode(scratch, target, sources)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise FwcodeError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def set_mode(new: Path, replaced: Path, sources: Collection[FilePath]) -> None:
    """Give a new file the permissions of any that it replaces, less those that its sources lack."""
    status = new.stat()
    usual = replaced.stat().st_mode if replaced.is_file() else status.st_mode
    if (mode := usual & shared_mode(sources, status.st_gid)) != stat.S_IMODE(status.st_mode):
        new.chmod(mode)


def shared_mode(sources: Collection[FilePath], group: int | None = None) -> int:
    """All permissions of an owner, and those of a group and of others that every source gives.

    To a source of another group, the members of `group` are only others.
    """
    mode = _OF_OWNER | _OF_GROUP | _OF_OTHERS
    for source in sources:
        with suppress(FileNotFoundError):
            status = os.stat(source)
            mode &= _OF_OWNER | status.st_mode
            if group not in (None, status.st_gid):
                mode &= ~_OF_GROUP | (status.st_mode & _OF_OTHERS) << 3
    return mode
