"""Decides whether a row in the output folder is the measurement that we are about to make."""

import hashlib
import warnings
from dataclasses import dataclass, field
from typing import Any

from fwcode.compare.environment import (
    PATCHED,
    UNREADABLE,
    file_digest,
    module_state,
    package_was_edited,
)
from fwcode.compare.folder import Folder
from fwcode.compare.rows import FAILED, UNSCORED, Row
from fwcode.core.errors import FwcodeError

PROVEN, TRUSTED, NEVER = POLICIES = ("proven", "trusted", "never")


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
        if known is None or known["is_void"]:
            return None
        if any(self._state(name) != state for name, state in known["modules"].items()):
            return None
        if known["doubt"] and self.policy != TRUSTED:
            self.doubts[label] = known["doubt"]
            return None
        return known if kept_stem is None or self._has_files(known, kept_stem) else None

    def remember(self, key: str, result: Row, doubt: str) -> None:
        """Every result is stored, since the report takes its crop from here."""
        if self.folder and result["status"] != FAILED:
            is_patched = PATCHED in result["modules"].values()
            is_void = result["status"] == UNSCORED or is_patched or package_was_edited()
            self.folder.remember(key, result | {"doubt": doubt, "is_void": is_void})

    def check_modules(self, result: Row) -> None:
        """Only a warning, since another processor may round a table differently."""
        for name, theirs in result.get("modules", {}).items():
            if self._state(name) not in (theirs, UNREADABLE):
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

    def _state(self, module: str) -> str:
        if module not in self.states:
            self.states[module] = module_state(module)
        return self.states[module]
