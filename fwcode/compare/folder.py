"""The output folder: finished measurements, and the files that are made from them."""

import hashlib
import json
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from fwcode.compare.rows import Row
from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError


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
