"""Everything that a comparison writes, by file name."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from fwcode.compare.entrants import Entrant
from fwcode.compare.environment import all_versions
from fwcode.compare.output import plots
from fwcode.compare.output.latex import latex_file
from fwcode.compare.output.report import render_report, viewer_crops
from fwcode.compare.output.tables import (
    file_tables,
    image_tables,
    main_tables,
    paper_columns,
    rate_tables,
)
from fwcode.compare.rows import FORMULA_STARTS, Row, columns_of
from fwcode.compare.runner import Runner
from fwcode.compare.scales import USUAL_METRICS
from fwcode.compare.standings import standings
from fwcode.compare.summary import BD_COLUMNS, Summary

_TEXTS = ("results.csv", "bd_rates.csv", "results.json", "tables.md", "tables.tex", "report.html")
_PLOT_KINDS = ("svg", "png")
_RESULTS_FORMAT = 1


def names(metrics: Iterable[str] = ()) -> list[str]:
    """The files of a comparison at rates, with these metrics besides the usual ones."""
    drawn = dict.fromkeys([*USUAL_METRICS, "mae", *map(plots.file_stem, metrics), *plots.SPEEDS])
    return [*_TEXTS, *(f"plots/{plot}.{kind}" for plot in drawn for kind in _PLOT_KINDS)]


NAMES = tuple(names())


def render(runner: Runner, anchor: str, columns: list[str] | None) -> dict[str, bytes]:
    """The files of a comparison that has just run."""
    directions = {name: metric.better for name, metric in runner.metrics.items()}
    summary = Summary(runner.rows, anchor, directions)
    method = {
        "versions": all_versions(),
        "processors": sorted({cell.processor for cell in runner.cells if cell.processor}),
        "threads": runner.threads,
        "measured": runner.done - runner.reused,
        "reused": runner.reused,
        "codecs": _descriptions(runner.entrants),
        "omissions": runner.published.omissions,
    }
    return _files(summary, method, runner.rates, viewer_crops(runner, summary), columns)


def _descriptions(entrants: list[Entrant]) -> dict[str, Any]:
    """By label. An option that differs along a swept curve lists its values."""
    described = {}
    for label in dict.fromkeys(entrant.label for entrant in entrants):
        first, *others = alike = [entrant for entrant in entrants if entrant.label == label]
        options = first.options
        for key in [key for key in options if any(e.options[key] != options[key] for e in others)]:
            options[key] = [entrant.options[key] for entrant in alike]
        described[label] = {"name": first.codec.name, "options": options}
    return described


def redraw(summary: Summary, omissions: list[str], columns: list[str] | None) -> dict[str, bytes]:
    """The files of rows alone, which do not tell how they were measured."""
    rates = sorted({row.get("target_bpp") or 0 for row in summary.rows} - {0})
    return _files(summary, {"omissions": omissions}, rates, [], columns)


def _files(
    summary: Summary,
    method: dict[str, Any],
    rates: list[float],
    crops: list[Row],
    columns: list[str] | None,
) -> dict[str, bytes]:
    facts = {"format": _RESULTS_FORMAT, **method, "bpp": rates, **_findings(summary)}
    with plots.plot_style():
        pictures = {
            f"plots/{name}.{kind}": plots.save(figure, kind)
            for name, figure in plots.figures(summary).items()
            for kind in _PLOT_KINDS
        }
    details = rate_tables(summary) + image_tables(summary) + file_tables(summary)
    tables = main_tables(summary, columns) + details
    texts = {
        "results.csv": as_csv(columns_of(summary.rows), summary.rows),
        "bd_rates.csv": as_csv(BD_COLUMNS, summary.deltas),
        "results.json": json.dumps(strict(facts), indent=1, default=repr) + "\n",
        "tables.md": "\n".join(table.as_markdown() for table in tables),
        "tables.tex": latex_file(main_tables(summary, columns or paper_columns(summary)) + details),
        "report.html": render_report(summary, facts, pictures, crops),
    }
    return {name: text.encode(errors="backslashreplace") for name, text in texts.items()} | pictures


def as_csv(columns: Sequence[str], rows: list[Row]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    out = io.StringIO()
    # Text is quoted, since some spreadsheets also split at a semicolon.
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(column)) for column in columns] for row in rows)
    return out.getvalue()


def strict(value: Any) -> Any:
    """JSON has no infinity, so the PSNR of an exact file becomes null."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _findings(summary: Summary) -> dict[str, Any]:
    means = [
        {"codec": codec, "metric": metric} | dataclasses.asdict(summary.mean_delta(codec, metric))
        for codec in summary.tested
        for metric in summary.metrics
    ]
    rankings = standings(summary.rows, summary.anchor).values()
    scales = summary.metrics.values()
    return {
        "anchor": summary.anchor,
        "better": {scale.name: "lower" if scale.is_lower_better else "higher" for scale in scales},
        "summary": means,
        "bounds": [dataclasses.asdict(each) for ranking in rankings for each in ranking],
        "bd_rates": summary.deltas,
        "rows": summary.rows,
    }
