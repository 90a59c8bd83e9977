"""The output folder: finished measurements, the files made from them, and kept files."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fwcode.codecs.peers.base import Peer
from fwcode.compare.rows import FILE_COLUMNS, Row
from fwcode.core import container
from fwcode.core.atomic import write_atomically
from fwcode.core.codec import Codec
from fwcode.core.errors import FwcodeError
from fwcode.images.formats.writing import FORMATS, best_suffix
from fwcode.images.metadata.description import NO_METADATA

_UNSAFE = re.compile(r"[^\w+=.-]+|^\.|\.$")
_LONGEST_NAME = 60  # characters, of up to four bytes each


class Folder:
    """Files that a comparison wrote can be made again from its cache, so it may replace them."""

    def __init__(self, path: str | os.PathLike[str], force: bool) -> None:
        if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
            raise FwcodeError(f"out must be the path of a folder, not {path!r}")
        self.path, self.force = Path(path), force
        self.cache = self.path / ".fwcode-cache"
        self.ledger, self.plot_list = self.cache / "written", self.cache / "plots"
        self.inputs: set[str] = set()

    def prepare(self, names: Iterable[str], inputs: Iterable[Path]) -> None:
        """Refuse to replace an input, or without `force` a file that someone else wrote."""
        paths = [self.path / name for name in names]
        self.inputs = {os.path.realpath(path) for path in inputs}
        try:
            for path in paths:
                self._check(path)
            for folder in sorted({self.cache, *(path.parent for path in paths)}):
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FwcodeError(
                f"cannot write in the folder {self.path}: {error.strerror}"
            ) from error

    def recall(self, key: str) -> Row | None:
        """A finished measurement; one that is missing or damaged is made again."""
        try:
            checksum, text = (self.cache / key).read_bytes().split(b"\n", 1)
        except (OSError, ValueError):
            return None
        return json.loads(text) if checksum == _digest(text) else None

    def remember(self, key: str, result: Row) -> None:
        text = json.dumps(result).encode()
        write_atomically(self.cache / key, _digest(text) + b"\n" + text)

    def write(self, files: dict[str, bytes]) -> None:
        for name in files:
            self._check(self.path / name)  # again, since a run can take hours
        # The ledger goes first, so that an interrupt leaves no file of ours unlisted.
        digests = set(map(_digest, files.values())) - self._written
        self._written.update(digests)
        try:
            with open(self.ledger, "ab") as ledger:
                ledger.writelines(b"\n" + digest for digest in sorted(digests))
            for name, content in files.items():
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path / name, content)
        except OSError as error:
            raise FwcodeError(f"cannot write {error.filename}: {error.strerror}") from error

    def publish(self, files: dict[str, bytes]) -> None:
        """Write a report, and remove the plots that only an earlier one had."""
        self.write(files)
        earlier = self.plot_list.read_text("utf-8").splitlines() if self.plot_list.exists() else []
        for path in (self.path / name for name in earlier if name not in files):
            if path.is_file() and _digest(path.read_bytes()) in self._written:
                path.unlink()
        plots = [name for name in files if name.startswith("plots/")]
        write_atomically(self.plot_list, "\n".join(plots).encode())

    def _check(self, path: Path) -> None:
        if os.path.realpath(path) in self.inputs:
            raise FwcodeError(f"{path} is also an input; choose another output folder")
        if not path.exists():
            return
        if not path.is_file():
            raise FwcodeError(f"{path} is in the way; move it, or choose another output folder")
        if not (self.force or _digest(path.read_bytes()) in self._written):
            raise FwcodeError(
                f"{path} exists, and is not as a comparison left it; "
                "use --force (force=True) to replace it"
            )

    @cached_property
    def _written(self) -> set[bytes]:
        return set(self.ledger.read_bytes().split()) if self.ledger.is_file() else set()


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def files_to_keep(codec: Codec, data: bytes, decoded: NDArray[Any]) -> dict[str, tuple[str, bytes]]:
    """The end of each file's name and its content, by the column that will name it."""
    suffix = best_suffix(decoded.shape, decoded.dtype)
    picture = FORMATS[suffix].render(decoded, NO_METADATA)
    files = (_suffix_of(codec, data), data), (f".decoded{suffix}", picture)
    return dict(zip(FILE_COLUMNS, files, strict=True))


def folder_names(labels: Iterable[str]) -> dict[str, str]:
    """A name for each label that any file system takes, and tells from the others."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for label in labels:
        name = stem = _UNSAFE.sub("_", label[-_LONGEST_NAME:]) or "_"
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}_{number}"
        names[label] = name
        taken.add(name.casefold())
    return names


def _suffix_of(codec: Codec, data: bytes) -> str:
    if isinstance(codec, Peer):
        return codec.file_suffix
    try:
        container.unpack(data)
    except FwcodeError:
        return ".bin"
    return ".fwc"
