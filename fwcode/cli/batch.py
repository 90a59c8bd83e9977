"""Runs `encode` or `decode` on one file, or on many files and folders into a folder."""

import gc
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import typer

from fwcode.cli import streams
from fwcode.cli.common import FAILURES, check_output, describe_failure, progress_bar, say
from fwcode.core.errors import FwcodeError

Claim = Callable[[str], Path]
"""Gives the checked output path. In a folder it ends in the extension passed."""


@dataclass(frozen=True)
class Task:
    verb: str
    wanted: str  # what to call the files that `accepts` picks from a folder
    accepts: Callable[[Path], bool]
    convert: Callable[[Path, Claim], str]  # writes an output, and returns a line about it


def is_batch(inputs: list[str], output: str) -> bool:
    names_folder = output.endswith(("/", os.sep)) or (output != "-" and os.path.isdir(output))
    return names_folder or len(inputs) > 1 or (inputs[0] != "-" and os.path.isdir(inputs[0]))


def run(task: Task, inputs: list[str], output: str, force: bool) -> None:
    sources, target = [streams.path_of(word) for word in inputs], streams.path_of(output)
    if is_batch(inputs, output):
        if "-" in (*inputs, output):
            raise typer.BadParameter("- stands for one file, and goes with one file, not a folder")
        _run_many(task, sources, target, force)
        return

    def claim(_: str) -> Path:
        check_output(target, force, *sources)
        return target

    with progress_bar(task.verb):
        line = task.convert(sources[0], claim)
    streams.report(line, target)


def _run_many(task: Task, inputs: list[Path], folder: Path, force: bool) -> None:
    if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in (".fwc", ".png")):
        raise FwcodeError(f"these inputs need a folder as their output, not the file {folder}")
    unlisted: list[OSError] = []
    places = dict(_find(inputs, folder, task.accepts, unlisted.append))
    for error in unlisted:
        say(describe_failure(error))
    if not places:
        raise FwcodeError(f"there are no {task.wanted} in {', '.join(map(str, inputs))}")
    sources = {_identity(source): source for source in places}
    stems, failed = _distinct_stems(list(places.values())), 0

    def claim_for(stem: str) -> Claim:
        def claim(suffix: str) -> Path:
            target = folder / (stem + suffix)
            target.parent.mkdir(parents=True, exist_ok=True)
            check_output(target, force, *filter(None, [sources.get(_identity(target))]))
            return target

        return claim

    with progress_bar(task.verb, len(places)) as advance:
        for source, stem in zip(places, stems, strict=True):
            try:
                line = task.convert(source, claim_for(stem))
            except FAILURES as error:
                failed += 1
                cause = describe_failure(error)
                say(cause if isinstance(error, FwcodeError) else f"{source}: {cause}")
            else:
                print(line, flush=True)
            gc.collect(0)  # the command collects rarely, and a cycle can hold a whole image
            advance()
    if failed and len(places) > 1:
        say(f"{failed} of {len(places)} files failed")
    if failed or unlisted:
        raise typer.Exit(1)


def _find(
    inputs: list[Path],
    output: Path,
    accepts: Callable[[Path], bool],
    on_error: Callable[[OSError], None],
) -> Iterator[tuple[Path, Path]]:
    """Each file, and its place in the output. Hidden files and the output itself are left out."""
    for given in inputs:
        if not given.is_dir():
            yield given, Path(given.name)
            continue
        top = Path(given.resolve().name if len(inputs) > 1 else "")
        for parent, folders, names in os.walk(given, onerror=on_error):
            folders[:] = [
                name
                for name in sorted(folders)
                if name[0] != "." and _identity(Path(parent, name)) != _identity(output)
            ]
            for path in (Path(parent, name) for name in sorted(names) if name[0] != "."):
                is_special = path.exists() and not path.is_file()
                if not is_special and accepts(path):
                    yield path, top / path.relative_to(given)


def _distinct_stems(places: list[Path]) -> list[str]:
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


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path
    return status.st_dev, status.st_ino
