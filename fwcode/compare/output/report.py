"""report.html: one file that needs no network and no other file."""

import base64
from typing import Any, TypeVar

import jinja2
import matplotlib

from fwcode.compare.crops import CropWindow
from fwcode.compare.output import plots, tables
from fwcode.compare.output.formatting import BREAKS_AFTER
from fwcode.compare.rows import FAILED, PUBLISHED, Row
from fwcode.compare.runner import Cell, Runner
from fwcode.compare.standings import standings
from fwcode.compare.summary import UNLIKE_MEANS, Summary
from fwcode.core.errors import FwcodeError

Item = TypeVar("Item")
_MOST_CURVES = 48
_CROP_BYTES = 8_000_000
_MOST_MARKED = 200
_FULL_ERROR = 32  # in 8-bit levels: the bright end of the error maps


def template_environment(*packages: str) -> jinja2.Environment:
    """Finds the report's templates, and those of these packages."""
    loaders = [jinja2.PackageLoader(package) for package in (*packages, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["parts"] = BREAKS_AFTER.split
    return environment


def render_report(
    summary: Summary, facts: dict[str, Any], pictures: dict[str, bytes], crops: list[Row]
) -> str:
    environment = template_environment()
    ours = [codec for codec in tables.ranked(summary) if codec not in summary.published]
    tested, marked = [codec for codec in ours if codec != summary.anchor], summary.marked()
    heat = matplotlib.colormaps["inferno"].resampled(256)(range(256), bytes=True)[:, :3].tolist()
    return environment.get_template("report.html").render(
        summary=summary,
        facts=facts,
        verdicts=[(codec, summary.mean_delta(codec, summary.main_metric)) for codec in tested],
        winners=[
            (tables.condition_of(target), ranking[0])
            for target, ranking in standings(summary.rows, summary.anchor).items()
            if len(ranking) > 1 and ranking[0].size_change is not None
        ],
        main_title=summary.scale(summary.main_metric).title,
        overall=tables.overall_table(summary),
        by_rate=tables.rate_tables(summary),
        by_image=tables.image_tables(summary),
        gains=tables.gain_tables(summary),
        bounds=tables.limit_tables(summary),
        by_file=tables.file_tables(summary),
        limit_plots=[name for name, _ in plots.LIMITS.values()],
        only_means=list(filter(summary.has_only_means, summary.codecs)),
        unlike_means=UNLIKE_MEANS,
        file_stem=plots.file_stem,
        plots={
            name.removeprefix("plots/").removesuffix(".svg"): svg_uri(data)
            for name, data in pictures.items()
            if name.endswith(".svg")
        },
        curves=_image_curves(summary),
        viewer={
            "images": crops,
            "codecs": ours,
            "anchor": summary.anchor,
            "rates": facts["bpp"],
            "heat": heat,
            "fullError": _FULL_ERROR,
        },
        marked=marked[:_MOST_MARKED],
        unlisted=max(len(marked) - _MOST_MARKED, 0),
        measurements=sum(row["status"] != PUBLISHED for row in summary.rows),
        failures=sum(row["status"] == FAILED for row in summary.rows),
    )


def _image_curves(summary: Summary) -> dict[str, str]:
    def plot(image: str) -> str:
        curves = {codec: summary.curve(image, codec, metric) for codec in summary.codecs}
        return svg_uri(plots.save(plots.curves_figure(summary, curves, metric), "svg"))

    metric, images = summary.main_metric, summary.images if summary.has_rates else []
    with plots.plot_style():
        return {image: plot(image) for image in _spread(images, _MOST_CURVES)}


def viewer_crops(runner: Runner, summary: Summary) -> list[Row]:
    """The crops of as many images as keep the report small enough to send."""
    cells: dict[str, list[Cell]] = {image: [] for image in summary.images}
    for cell in runner.cells:
        if not cell.target.limits_error:
            cells.get(cell.row["image"], []).append(cell)
    sources = [s for s in runner.sources if any(c.row["bpp"] for c in cells.get(s.name, []))]
    if not sources:
        return []
    largest = max(len(str(_versions(runner, cells[s.name]))) for s in _spread(sources, 5))
    shown = []
    for source in _spread(sources, max(_CROP_BYTES // largest, 1)):
        try:
            image = source.load()
        except FwcodeError:
            continue  # it has gone since it was measured
        original = CropWindow.fit(image).data_uri(image)
        versions = _versions(runner, cells[source.name])
        shown.append({"name": source.name, "original": original, "versions": versions})
    return shown


def _versions(runner: Runner, cells: list[Cell]) -> list[Row]:
    assert runner.folder is not None
    versions = []
    for cell in cells:
        row, crop, caption = cell.row, None, cell.row["note"]
        if row["bpp"]:
            crop = (runner.folder.recall(cell.key) or {}).get("crop")
            quality = f"{row['psnr']:.2f} dB" if row["mae"] else "exact"
            caption = f"{row['bpp']:.3f} bpp, {quality}"
        versions.append(
            {"codec": row["codec"], "target": row["target_bpp"], "bpp": row["bpp"]}
            | {"crop": crop, "caption": caption}
        )
    return versions


def _spread(items: list[Item], most: int) -> list[Item]:
    count = min(most, len(items))
    return [items[index * len(items) // count] for index in range(count)]


def svg_uri(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
