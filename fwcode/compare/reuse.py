"""Decides whether a row in the output folder is the measurement that we are about to make."""

import hashlib
import warnings
from dataclasses import dataclass, field
from typing import Any

from fwcode.compare.folder import Folder
from fwcode.compare.provenance.installed import UNREADABLE, file_digest, package_was_edited
from fwcode.compare.provenance.trace import FILE, current_state
from fwcode.compare.rows import FAILED, UNSCORED, Row
from fwcode.core.errors import FwcodeError

PROVEN, TRUSTED, NEVER = POLICIES = ("proven", "trusted", "never")
EDITED = "fwcode's files changed after it was imported"


def check_policy(reuse: Any) -> None:
    if not (isinstance(reuse, str) and reuse in POLICIES):
        raise FwcodeError(f"reuse must be one of {', '.join(POLICIES)}, not {reuse!r}")


def key_of(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:40]


@dataclass
class Memory:
    """The finished measurements of a folder, each under a digest of all that went into it."""

    folder: Folder | None
    policy: str
    doubts: dict[str, str] = field(default_factory=dict)
    """For each codec whose rows were found but not reused, the reason."""
    states: dict[str, str] = field(default_factory=dict)

    def recall(self, key: str, label: str, kept_stem: str | None) -> Row | None:
        """A result that still holds; with `kept_stem`, only if its files are there as well."""
        known = self.folder.recall(key) if self.folder and self.policy != NEVER else None
        if known is None or known["status"] == UNSCORED or known["doubt"] == EDITED:
            return None
        if any(self._state(name) != digest for name, digest in known["dependencies"].items()):
            return None
        if known["doubt"] and self.policy != TRUSTED:
            self.doubts[label] = known["doubt"]
            return None
        return known if kept_stem is None or self._has_files(known, kept_stem) else None

    def remember(self, key: str, result: Row, doubt: str) -> None:
        if self.folder and result["status"] != FAILED:  # a failure is tried again next time
            doubt = EDITED if package_was_edited() else doubt or result["doubt"]
            self.folder.remember(key, result | {"doubt": doubt})

    def check_dependencies(self, result: Row) -> None:
        """Refuse a new result from a file that has other contents here; warn of other constants."""
        for dependency, theirs in result.get("dependencies", {}).items():
            ours, (kind, _, name) = self._state(dependency), dependency.partition(" ")
            if theirs == ours or UNREADABLE in (theirs, ours):
                continue
            if kind == FILE:
                raise FwcodeError(f"it read {name}, which has other contents here")
            # Only a warning, since another processor may round a table differently.
            warnings.warn(
                f"{name} is not the same here as where it was measured; "
                "changes to fwcode in memory do not reach workers",
                stacklevel=1,
            )

    def _has_files(self, known: Row, stem: str) -> bool:
        assert self.folder is not None
        if "bpp" in known and "files" not in known:
            return False
        files = known.get("files", {}).values()
        return all(file_digest(self.folder.path / (stem + end)) == sha for end, sha in files)

    def _state(self, dependency: str) -> str:
        if dependency not in self.states:
            self.states[dependency] = current_state(dependency)
        return self.states[dependency]
