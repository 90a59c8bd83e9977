"""A comparison in a notebook: its main tables, and its mean curves."""

from html import escape

from fwcode.compare.output import plots, tables
from fwcode.compare.output.report import svg_uri
from fwcode.compare.rows import FAILED, Row
from fwcode.compare.summary import Summary
from fwcode.core import display


def notebook_html(rows: list[Row], anchor: str | None) -> str:
    summary, parts = Summary(rows, anchor), []
    if failed := [row for row in rows if row["status"] == FAILED]:
        first = escape(failed[0]["note"])
        parts.append(f"<p><b>{len(failed)} of {len(rows)} measurements failed</b>: {first}</p>")
    for table in tables.main_tables(summary):
        parts.append(display.table(table.caption, table.header, table.rows))
        parts += [f"<p><small>{escape(note)}</small></p>" for note in table.notes]
    if summary.has_rates and summary.plotted_metrics:
        metric = summary.main_metric
        with plots.plot_style():
            figure = plots.curves_figure(summary, summary.mean_curves(metric), metric)
            parts.append(f'<img src="{svg_uri(plots.save(figure, "svg"))}" alt="Mean curves">')
    return "".join(parts)
