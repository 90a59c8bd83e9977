"""Runs `encode` or `decode` on one file, or on many files and folders into a folder."""

import gc
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from fwcode.cli import streams
from fwcode.cli.common import FAILURES, check_output, describe_failure, progress_bar, say
from fwcode.core.atomic import shared_mode
from fwcode.core.errors import FwcodeError

Claim = Callable[[str], Path]
"""Gives the checked output path. In a folder it ends in the extension passed."""
SkipExisting = Annotated[
    bool, typer.Option("--skip-existing", help="Leave outputs that exist, and do the rest.")
]
PreserveTimes = Annotated[
    bool, typer.Option("--preserve-times", help="Give each output the times of its input.")
]


class FilesCommand(TyperCommand):
    """A command that takes INPUT... OUTPUT."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values = self.make_parser(ctx).parse_args(args=list(args))[0]
        files = [word for word in (values.get("inputs"), values.get("output")) if word]
        if len(files) == 1 and isinstance(files[0], str) and not values.get("help"):
            ctx.fail("Missing argument 'OUTPUT'")  # the parser takes a lone file for the output
        return super().parse_args(ctx, args)


@dataclass(frozen=True)
class Task:
    verb: str
    wanted: str  # what to call the files that `accepts` picks from a folder
    accepts: Callable[[Path], bool]
    convert: Callable[[Path, Claim], str]  # writes an output, and returns a line about it
    second_output: Path | None = None  # that `convert` writes too


@dataclass(frozen=True)
class Flags:
    """The options that say how outputs are treated."""

    force: bool
    skip_existing: bool
    preserve_times: bool

    def __post_init__(self) -> None:
        if self.force and self.skip_existing:
            raise typer.BadParameter("give only one of --force and --skip-existing")


class _AlreadyThere(Exception):
    """Ends the work on a file whose output is to be skipped."""


def is_batch(inputs: list[str], output: str) -> bool:
    names_folder = output.endswith(("/", os.sep)) or (output != "-" and os.path.isdir(output))
    return names_folder or len(inputs) > 1 or (inputs[0] != "-" and os.path.isdir(inputs[0]))


def run(task: Task, inputs: list[str], output: str, flags: Flags) -> None:
    sources, target = [streams.path_of(word) for word in inputs], streams.path_of(output)
    if is_batch(inputs, output):
        if "-" in (*inputs, output):
            raise typer.BadParameter("- stands for one file, and goes with one file, not a folder")
        _run_many(task, sources, target, flags)
        return
    with progress_bar(task.verb):
        line = _convert(task, sources[0], lambda _: (target, sources), flags)
    streams.report(line or f"{sources[0]}: skipped, since {target} exists", target)


def _convert(
    task: Task, source: Path, place: Callable[[str], tuple[Path, list[Path]]], flags: Flags
) -> str | None:
    """One file's line of the report; None if it is skipped.

    For an extension, `place` gives the output, and the inputs that it must not replace.
    """
    outputs = [task.second_output] if task.second_output else []

    def claim(suffix: str) -> Path:
        output, inputs = place(suffix)
        check_output(output, flags.force or flags.skip_existing, *inputs)
        if output is not streams.STANDARD:
            if flags.skip_existing and output.exists():
                raise _AlreadyThere
            outputs.append(output)
        return output

    keeps_times = flags.preserve_times and source is not streams.STANDARD
    status = source.stat() if keeps_times else None  # before reading changes the time of access
    try:
        line = task.convert(source, claim)
    except _AlreadyThere:
        return None
    if status:
        for output in outputs:
            os.utime(output, ns=(status.st_atime_ns, status.st_mtime_ns))
    return line


def _run_many(task: Task, inputs: list[Path], folder: Path, flags: Flags) -> None:
    from fwcode.cli import folders

    if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in (".fwc", ".png")):
        raise FwcodeError(f"these inputs need a folder as their output, not the file {folder}")
    survey = folders.survey_of(inputs, folder, task.accepts)
    places, passed_over = survey.places, survey.summary()
    for error in survey.unlisted:
        say(describe_failure(error))
    if not places:
        nothing = f"there are no {task.wanted} in {', '.join(map(str, inputs))}"
        raise FwcodeError(f"{nothing}; {passed_over}" if passed_over else nothing)
    sources = {folders.identity(source): source for source in places}
    mirrors_folder = len(inputs) == 1 and inputs[0].is_dir()
    failed = skipped = 0

    def place_for(source: Path, stem: str) -> Callable[[str], tuple[Path, list[Path]]]:
        def place(suffix: str) -> tuple[Path, list[Path]]:
            output = folder / (stem + suffix)
            _make_folders(output, source, len(places[source].parts) - 1 + mirrors_folder)
            same = sources.get(folders.identity(output))
            return output, [same] if same else []

        return place

    with progress_bar(task.verb, len(places)) as advance:
        for source, stem in zip(places, folders.distinct_stems(list(places.values())), strict=True):
            try:
                line = _convert(task, source, place_for(source, stem), flags)
            except FAILURES as error:
                failed += 1
                cause = describe_failure(error)
                say(cause if isinstance(error, FwcodeError) else f"{source}: {cause}")
            else:
                if line is None:
                    skipped += 1
                else:
                    print(line, flush=True)
            gc.collect(0)  # the command collects rarely, and a cycle can hold a whole image
            advance()
    if passed_over:
        say(passed_over)
    if skipped:
        say(f"skipped {skipped} of {len(places)} files, whose outputs exist")
    if failed and len(places) > 1:
        say(f"{failed} of {len(places)} files failed")
    if failed or survey.unlisted:
        raise typer.Exit(1)


def _make_folders(output: Path, source: Path, mirrored: int) -> None:
    """Make the folders above an output. The nearest `mirrored` are as private as the source's."""
    pairs = zip(output.absolute().parents[:mirrored], source.absolute().parents, strict=False)
    for made, original in reversed(list(pairs)):
        made.mkdir(shared_mode([original]), parents=True, exist_ok=True)
    output.parent.mkdir(parents=True, exist_ok=True)
