"""fwcode compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from fwcode.cli.common import progress_bar, say
from fwcode.core import progress
from fwcode.core.errors import FwcodeError

_DEFAULT_FOLDER = "comparison"
_MOST_FAILURES_SHOWN = 10


def command(
    images: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[IMAGES]...",
            help="Files, folders or patterns, or a .toml experiment file. By default, the samples.",
        ),
    ] = None,
    codec: Annotated[
        list[str] | None,
        typer.Option(
            "--codec",
            "-c",
            metavar="SPEC",
            help="A codec, as name:key=value; repeat for each. "
            "By default fw, jpeg, jpeg2000, webp, avif and jxl.",
        ),
    ] = None,
    bpp: Annotated[
        list[float] | None,
        typer.Option(
            metavar="X",
            help="A ceiling on bits per pixel; repeat for each. By default 0.125, 0.25, 0.5, 1, 2.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="DIR", help=f"The folder to write. By default {_DEFAULT_FOLDER}."
        ),
    ] = None,
    anchor: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC", help="What BD-rates refer to. By default jpeg2000, or else the first."
        ),
    ] = None,
    frame: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The frame or page of each file to read, from 0."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, metavar="N", help="Worker processes. By default 1."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    force: Annotated[
        bool,
        typer.Option("--force", "-f", help="Replace outputs that were edited, or are not ours."),
    ] = False,
) -> None:
    """Compare codecs on images, and write a report.

    Run it again with the same folder to resume or extend a comparison. Options override an
    experiment file.
    """
    from fwcode.compare.api import run
    from fwcode.compare.measure import FAILED, UNREACHABLE
    from fwcode.compare.output.tables import overall_table
    from fwcode.compare.summary import Summary

    given = {"bpp": bpp, "out": out, "anchor": anchor, "frame": frame}
    given |= {"jobs": jobs, "scheduler": scheduler}
    arguments: dict[str, Any] = {"out": Path(_DEFAULT_FOLDER)}
    arguments |= _inputs(images or [], codec or [])
    arguments |= {key: value for key, value in given.items() if value not in (None, [])}
    with progress_bar():
        rows = run(**arguments, force=force, progress=_show_progress)

    summary = Summary(rows, arguments.get("anchor"))
    if summary.images:
        print(overall_table(summary).as_text(), end="\n\n")
    if unreachable := sum(row["status"] == UNREACHABLE for row in rows):
        print(f"Rates that a codec cannot reach: {unreachable} of {len(rows)}.")
    print(f"Wrote {arguments['out'] / 'report.html'}, with tables and plots beside it.")
    failures = [entry for entry in summary.marked() if entry["status"] == FAILED]
    for entry in failures[:_MOST_FAILURES_SHOWN]:
        say(f"{entry['image']} with {', '.join(entry['codecs'])}: {entry['note']}")
    if len(failures) > _MOST_FAILURES_SHOWN:
        say(f"{len(failures) - _MOST_FAILURES_SHOWN} more failures are in results.csv")
    if failures:
        raise typer.Exit(1)


def _inputs(names: list[str], specs: list[str]) -> dict[str, Any]:
    """The experiment file's arguments, if one is among the names, with ours in their place."""
    from fwcode.compare.experiment import load_experiment

    files = [name for name in names if name.lower().endswith(".toml")]
    if len(files) > 1:
        raise FwcodeError(f"give one experiment file, not {len(files)}")
    arguments, programs = load_experiment(files[0]) if files else ({}, {})
    if images := [name for name in names if name not in files]:
        arguments["images"] = images
    if specs:
        arguments["codecs"] = [programs.get(spec, spec) for spec in specs]
        if arguments.get("anchor") not in specs:
            arguments.pop("anchor", None)
    return arguments


def _show_progress(done: int, total: int) -> None:
    stage = f"measuring {done}/{total}" if done < total else "writing the report"
    progress.report(stage, done / total)
