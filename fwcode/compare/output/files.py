"""Everything that a comparison writes, by file name."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Sequence
from typing import Any

from fwcode.compare.environment import all_versions
from fwcode.compare.measure import COLUMNS, Row
from fwcode.compare.output import plots
from fwcode.compare.output.report import render_report
from fwcode.compare.output.tables import image_table, overall_table
from fwcode.compare.runner import Runner
from fwcode.compare.summary import BD_COLUMNS, METRICS, Summary

_STEPS = ("encode", "decode")
_PLOTS = (*plots.AXIS_LABELS, *(f"{step}_speed" for step in _STEPS))
_PLOT_KINDS = ("svg", "png")
NAMES = (
    *("results.csv", "bd_rates.csv", "results.json", "tables.md", "tables.tex", "report.html"),
    *(f"plots/{plot}.{kind}" for plot in _PLOTS for kind in _PLOT_KINDS),
)
_RESULTS_FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")


def render(runner: Runner, anchor: str) -> dict[str, bytes]:
    summary = Summary([cell.row for cell in runner.cells], anchor)
    facts, pictures = _facts(runner, summary), _plot_files(summary)
    tables = overall_table(summary), image_table(summary)
    texts = {
        "results.csv": as_csv(COLUMNS, summary.rows),
        "bd_rates.csv": as_csv(BD_COLUMNS, summary.deltas),
        "results.json": json.dumps(strict(facts), indent=1, default=repr) + "\n",
        "tables.md": "\n".join(table.as_markdown() for table in tables),
        "tables.tex": "% Needs \\usepackage{booktabs}.\n"
        + "\n".join(table.as_latex() for table in tables),
        "report.html": render_report(runner, summary, facts, pictures),
    }
    return {name: text.encode(errors="backslashreplace") for name, text in texts.items()} | pictures


def as_csv(columns: Sequence[str], rows: list[Row]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    out = io.StringIO()
    # Text is quoted, since some spreadsheets also split at a semicolon.
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([columns, *([inert(row[column]) for column in columns] for row in rows)])
    return out.getvalue()


def strict(value: Any) -> Any:
    """JSON has no infinity, so the PSNR of an exact file becomes null."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _facts(runner: Runner, summary: Summary) -> dict[str, Any]:
    means = [
        {"codec": codec, "metric": metric} | dataclasses.asdict(summary.mean_delta(codec, metric))
        for codec in summary.codecs
        for metric in METRICS
        if codec != summary.anchor
    ]
    return {
        "format": _RESULTS_FORMAT,
        "versions": all_versions(),
        "processors": sorted({cell.processor for cell in runner.cells if cell.processor}),
        "threads": runner.threads,
        "codecs": {e.label: {"name": e.codec.name, "options": e.options} for e in runner.entrants},
        "bpp": runner.rates,
        "anchor": summary.anchor,
        "summary": means,
        "bd_rates": summary.deltas,
        "rows": summary.rows,
    }


def _plot_files(summary: Summary) -> dict[str, bytes]:
    with plots.plot_style():
        figures = [plots.curves_figure(summary.mean_curves(m), m) for m in plots.AXIS_LABELS]
        figures += [plots.speed_figure(summary, step) for step in _STEPS]
        return {
            f"plots/{name}.{kind}": plots.save(figure, kind)
            for name, figure in zip(_PLOTS, figures, strict=True)
            for kind in _PLOT_KINDS
        }
