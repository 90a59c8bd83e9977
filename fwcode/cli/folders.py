"""Finds the inputs in folders, counts what it passes over, and names their outputs."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fwcode.core.errors import FwcodeError

_MOST_KINDS_NAMED = 12


@dataclass
class Survey:
    """What is in the inputs of one command."""

    places: dict[Path, Path] = field(default_factory=dict)
    """Each file to convert, and its place in the output folder."""
    passed_over: Counter[str] = field(default_factory=Counter)
    """By kind. A kind has {} where its plural takes an s."""
    unlisted: list[OSError] = field(default_factory=list)

    def summary(self) -> str:
        """What was passed over, as a phrase; empty if nothing was."""
        kinds = self.passed_over.most_common()
        if rest := sum(count for _, count in kinds[_MOST_KINDS_NAMED:]):
            kinds[_MOST_KINDS_NAMED:] = [("other file{}", rest)]
        phrases = [f"{count:,} {kind.replace('{}', 's' * (count > 1))}" for kind, count in kinds]
        return "passed over " + ", ".join(phrases) if phrases else ""


def survey_of(inputs: list[Path], output: Path, accepts: Callable[[Path], bool]) -> Survey:
    """Files that are named are always taken. The output folder itself is never searched."""
    survey, output_identity = Survey(), identity(output)
    for given in inputs:
        if not given.is_dir():
            survey.places[given] = Path(given.name)
            continue
        top = Path(given.resolve().name if len(inputs) > 1 else "")
        for parent, folders, names in os.walk(given, onerror=survey.unlisted.append):
            entries = [Path(parent, name) for name in (*sorted(names), *sorted(folders))]
            folders.clear()
            for path in (path for path in entries if identity(path) != output_identity):
                if kind := _reason_to_pass_over(path, accepts):
                    survey.passed_over[kind] += 1
                elif os.path.isdir(path):
                    folders.append(path.name)
                else:
                    survey.places[path] = top / path.relative_to(given)
    return survey


def _reason_to_pass_over(path: Path, accepts: Callable[[Path], bool]) -> str | None:
    if os.path.isdir(path):
        if path.name.startswith("."):
            return "hidden folder{}"
        return "linked folder{}" if path.is_symlink() else None
    if path.name.startswith("."):
        return "hidden file{}"
    if os.path.exists(path) and not path.is_file():
        return "special file{} (a pipe or a device)"
    return None if accepts(path) else _kind_of(path)


def _kind_of(path: Path) -> str:
    from fwcode.images.files import read_bytes
    from fwcode.images.formats.reading import ARRAY_LIBRARIES, HEAD_BYTES, array_format_of

    try:
        name = array_format_of(read_bytes(path, HEAD_BYTES))
    except FwcodeError:
        return "unreadable file{}"
    if name:
        return f"{name} file{{}} (read into an array with {ARRAY_LIBRARIES[name]})"
    return f"{path.suffix.lower()} file{{}}" if path.suffix else "file{} with no extension"


def distinct_stems(places: list[Path]) -> list[str]:
    """Drop each extension, unless files would then share a name on some file system."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    bare = [os.path.splitext(place)[0] for place in places]
    counts, taken, stems = Counter(map(key, bare)), set(), []
    for place, stem in zip(places, bare, strict=True):
        first = stem = stem if counts[key(stem)] == 1 else str(place)
        number = 1
        while key(stem) in taken:
            number += 1
            stem = f"{first}-{number}"
        taken.add(key(stem))
        stems.append(stem)
    return stems


def identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path
    return status.st_dev, status.st_ino
