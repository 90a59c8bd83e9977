"""fwcode compare"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fwcode.cli.common import progress_bar, say
from fwcode.core import progress
from fwcode.core.errors import FwcodeError

if TYPE_CHECKING:
    from fwcode.compare.summary import Summary

_DEFAULT_FOLDER = Path("comparison")
_ROW_FILES = (".csv", ".tsv", ".json")
_MOST_FAILURES_SHOWN = 10


def command(
    images: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[IMAGES]...",
            help="Files, folders or patterns; a .toml experiment file; or a results.csv to "
            "redraw. By default, the samples.",
        ),
    ] = None,
    codec: Annotated[
        list[str] | None,
        typer.Option(
            "--codec",
            "-c",
            metavar="SPEC",
            help="A codec, as name:key=value or FILE.py; repeat for each. Label=SPEC names it, and "
            "key=a,b sweeps. Add :enhance=METHOD or "
            ":postfilter=FILE.py:function for a post-processor. "
            "By default fw, jpeg, jpeg2000, webp, avif and jxl; for scientific arrays "
            "fw, fw:effort=fast, sz3, sperr, zfp and lerc.",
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
            metavar="SPEC", help="What sizes refer to. By default jpeg2000 or jpegls, or the first."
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
    lossless: Annotated[
        bool, typer.Option("--lossless", help="Compare the sizes of exact files.")
    ] = False,
    max_error: Annotated[
        list[float] | None,
        typer.Option(metavar="E", help="A bound on the error of every sample; repeat for each."),
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Another score: ssimulacra2, butteraugli, mae, max_error, FILE.py:function, or "
            "'NAME=program {original} {decoded}'; repeat for each. End it with :lower or :higher "
            "to say which is better.",
        ),
    ] = None,
    published: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Other people's results: CSV of codec, image, bpp and a score, or CompressAI's "
            "JSON; for the Kodak images also cool-chic or hevc. Repeat for each.",
        ),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep the coded and decoded files, in DIR/files.")
    ] = False,
    reuse: Annotated[
        str | None,
        typer.Option(
            metavar="WHICH",
            help="The rows in DIR to reuse: proven (the default), trusted (also those of "
            "your own code and of programs), or never.",
        ),
    ] = None,
    range_error: Annotated[
        list[float] | None,
        typer.Option(
            metavar="SHARE",
            help="A bound on the error as a share of each array's range, such as 1e-3; repeat "
            "for each.",
        ),
    ] = None,
    relative_error: Annotated[
        list[float] | None,
        typer.Option(
            metavar="SHARE", help="A bound on the error as a share of each sample; repeat for each."
        ),
    ] = None,
    psnr: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DB", help="A floor on PSNR against each array's range; repeat for each."
        ),
    ] = None,
    decoded: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FOLDER",
            help="Score another codec's reconstructions and bitstreams, which are named after the "
            "images; repeat for each.",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="The columns of the main tables: metrics, bd_db, overlap, bpp, size, max_error, "
            "images, encode, decode.",
        ),
    ] = None,
) -> None:
    """Compare codecs on images, and write a report.

    Run it again with the same folder to resume or extend a comparison. Options override an
    experiment file.
    """
    from fwcode.compare.api import run
    from fwcode.compare.metrics import find_metrics
    from fwcode.compare.rows import PUBLISHED, UNREACHABLE
    from fwcode.compare.sources import find_sources
    from fwcode.compare.summary import Summary

    given: dict[str, Any] = {"bpp": bpp, "lossless": lossless or None, "max_error": max_error}
    given |= {"range_error": range_error, "psnr": psnr, "decoded": decoded, "columns": columns}
    given |= {"metrics": metric, "published": published, "anchor": anchor, "frame": frame}
    given |= {"out": out, "keep": keep or None, "reuse": reuse}
    given |= {"jobs": jobs, "scheduler": scheduler, "relative_error": relative_error}
    given = {key: value for key, value in given.items() if value not in (None, [])}
    if any(name.lower().endswith(_ROW_FILES) for name in images or []):
        _redraw(images or [], given | ({"codec": codec} if codec else {}), force)
        return
    arguments: dict[str, Any] = (
        {"out": _DEFAULT_FOLDER} | _inputs(images or [], codec or [], given) | given
    )
    arguments["metrics"] = find_metrics(arguments.get("metrics"))
    sources = find_sources(arguments.get("images"))
    if all(source.is_missing for source in sources):
        raise FwcodeError(f"cannot read {sources[0].content}: there is no such file or folder")
    with progress_bar():
        rows = run(**arguments, force=force, progress=_show_progress)

    directions = {name: each.better for name, each in arguments["metrics"].items()}
    ours = [row for row in rows if row["status"] != PUBLISHED]
    summary = Summary(rows, arguments.get("anchor"), directions)
    _print_tables(summary, arguments.get("columns"))
    if unreachable := sum(row["status"] == UNREACHABLE for row in ours):
        print(f"Targets that a codec cannot reach: {unreachable} of {len(ours)}.")
    print(f"Reused {rows.reused} of {len(ours)} rows.")
    for label, doubt in rows.doubts.items():
        print(f"Measured {label} again, since {doubt}; --reuse trusted would reuse its rows.")
    print(f"Wrote {arguments['out'] / 'report.html'}, with tables and plots beside it.")
    _exit_on_failures(summary)


def _inputs(names: list[str], specs: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """The experiment file's arguments, if one is among the names, with ours in their place."""
    from fwcode.compare.experiment import load_experiment, place_spec
    from fwcode.compare.specs import split_label
    from fwcode.compare.summary import find_label
    from fwcode.compare.targets import TARGET_ARGUMENTS

    files = [name for name in names if name.lower().endswith(".toml")]
    if len(files) > 1:
        raise FwcodeError(f"give one experiment file, not {len(files)}")
    arguments, programs = load_experiment(files[0]) if files else ({}, {})
    if images := [name for name in names if name not in files]:
        arguments["images"] = images
    if given.keys() & TARGET_ARGUMENTS:
        arguments = {key: value for key, value in arguments.items() if key not in TARGET_ARGUMENTS}
    if specs:
        labels = [split_label(spec)[0] or spec for spec in specs]
        if not find_label(labels, arguments.get("anchor", "")):
            arguments.pop("anchor", None)
        arguments["codecs"] = [place_spec(spec, programs) for spec in specs]
    return arguments


def _redraw(names: list[str], given: dict[str, Any], force: bool) -> None:
    from fwcode.compare.api import write_report
    from fwcode.compare.metrics import split_spec
    from fwcode.compare.summary import Summary

    if len(names) > 1:
        raise FwcodeError(
            "give one file of rows and no images, to redraw a report; "
            "results to set beside your own go after --published"
        )
    if unused := sorted(given.keys() - {"out", "anchor", "published", "metrics", "columns"}):
        flag = unused[0].replace("_", "-")
        raise FwcodeError(
            f"{names[0]} is only redrawn, and nothing is measured; leave out --{flag}"
        )
    better = {column: way for _, column, way in map(split_spec, given.pop("metrics", []))}
    arguments: dict[str, Any] = {"out": _DEFAULT_FOLDER} | given
    rows = write_report(names[0], **arguments, better=better, force=force)
    _print_tables(Summary(rows, given.get("anchor"), better), given.get("columns"))
    print(f"Wrote {arguments['out'] / 'report.html'}, with tables and plots beside it.")


def _print_tables(summary: "Summary", columns: list[str] | None) -> None:
    from fwcode.compare.output.tables import find_columns, main_tables
    from fwcode.compare.scales import USUAL_METRICS

    if any(row["bpp"] for row in summary.rows):
        for table in main_tables(
            summary, find_columns(columns, [*USUAL_METRICS, *summary.metrics])
        ):
            print(table.as_text(), end="\n\n")


def _exit_on_failures(summary: "Summary") -> None:
    from fwcode.compare.rows import FAILED, UNSCORED

    failures = [entry for entry in summary.marked() if entry["status"] in (FAILED, UNSCORED)]
    for entry in failures[:_MOST_FAILURES_SHOWN]:
        say(f"{entry['image']} with {', '.join(entry['codecs'])}: {entry['note']}")
    if len(failures) > _MOST_FAILURES_SHOWN:
        say(f"{len(failures) - _MOST_FAILURES_SHOWN} more failures are in results.csv")
    if failures:
        raise typer.Exit(1)


def _show_progress(done: int, total: int) -> None:
    stage = f"measuring {done}/{total}" if done < total else "writing the report"
    progress.report(stage, done / total)
