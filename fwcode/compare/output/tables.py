"""The summary as tables: BD-rates overall and by image, gains, and sizes at each bound."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean
from typing import Any

from fwcode.compare.deltas import quality_at
from fwcode.compare.output.formatting import Table
from fwcode.compare.rows import gain_column, is_number
from fwcode.compare.standings import Standing, largest_error, standings
from fwcode.compare.summary import Summary
from fwcode.compare.targets import LOSSLESS, RowTarget, as_list
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import RATE_TOLERANCE

MISSING = "n/a"
_STEPS = ("encode", "decode")
_OTHER_COLUMNS = ("bd_db", "overlap", "bpp", "size", "max_error", "psnr", "images", *_STEPS)
_SPEEDS = "Speeds are in megapixels a second."
_OFF_THE_CURVE = (
    "* The curve does not reach this rate; this is the PSNR of the file that aimed at it."
)

Remarks = dict[str, dict[str, dict[str, int]]]  # remark -> codec -> metric -> images


def main_tables(summary: Summary, columns: list[str] | None = None) -> list[Table]:
    """Those that answer the comparison's question, with all their columns or with these."""
    overall = [overall_table(summary)] if summary.has_rates else []
    tables = overall + gain_tables(summary) + limit_tables(summary)
    return [_with_columns(table, columns or []) for table in tables]


def paper_columns(summary: Summary) -> list[str]:
    """Those that the LaTeX tables have unless others are chosen. They fit across a page."""
    return list(
        dict.fromkeys(["bpp", "size", "max_error", *(summary.metrics or ["psnr"]), "bd_db"])
    )


def find_columns(columns: Any, metrics: Iterable[str]) -> list[str] | None:
    """From names, or texts of names with commas between them."""
    if columns is None:
        return None
    known, chosen = list(dict.fromkeys([*metrics, *_OTHER_COLUMNS])), []
    for name in (name.strip() for text in as_list(columns) for name in str(text).split(",")):
        plain = (
            name if name in known else name.lower().replace("-", "_").replace("bd_psnr", "bd_db")
        )
        if plain not in known:
            raise FwcodeError(f"the tables have no column {name!r}; choose from {', '.join(known)}")
        chosen.append(plain)
    return list(dict.fromkeys(chosen))


def _with_columns(table: Table, columns: list[str]) -> Table:
    """A table that has none of them stays whole."""
    if not (keys := [key for key in columns if key in table.keys]):
        return table
    places = [0, *(1 + table.keys.index(key) for key in keys)]
    header, *rows = ([line[at] for at in places] for line in (table.header, *table.rows))
    has_speeds = any(step in keys for step in _STEPS)
    caption = table.caption if has_speeds else table.caption.removesuffix(_SPEEDS).rstrip()
    return replace(table, caption=caption, header=header, rows=rows, keys=keys)


def overall_table(summary: Summary) -> Table:
    """The best codec first. A star marks a figure that has a reason or a warning."""
    remarks: Remarks = defaultdict(lambda: defaultdict(dict))
    rows, main_scale = [], summary.scale(summary.main_metric)
    for codec in ranked(summary):
        means = {metric: summary.mean_delta(codec, metric) for metric in summary.metrics}
        main = summary.mean_delta(codec, summary.main_metric)
        figures = [_percent(mean.bd_rate) + "*" * bool(mean.remarks) for mean in means.values()]
        figures += [
            MISSING if main.bd_db is None else f"{main.bd_db:+z.2f} {main_scale.unit}".rstrip(),
            MISSING if main.overlap is None else f"{main.overlap:.0%}",
            "mean"
            if summary.is_compared_by_means(codec)
            else f"{main.images}/{len(summary.images)}",
        ]
        if codec == summary.anchor:
            figures = ["anchor"] + [""] * (len(figures) - 1)
        speeds = (_speed(summary.speed(codec, step)) for step in _STEPS)
        rows.append([_marked(summary, codec), *figures, *speeds])
        for metric, mean in means.items():
            for remark, images in mean.remarks.items():
                remarks[remark][codec][metric] = images
    titles = [scale.title for scale in summary.metrics.values()]
    return Table(
        f"BD-rate against {summary.anchor} by each metric, as a mean over images: negative means "
        f"smaller files at equal quality. {_SPEEDS}",
        ["Codec", *titles, f"BD-{main_scale.title}", "Overlap", "Images", "Encode", "Decode"],
        rows,
        _published_notes(summary) + [_note(summary, *remark) for remark in remarks.items()],
        keys=[*summary.metrics, "bd_db", "overlap", "images", *_STEPS],
    )


def image_tables(summary: Summary) -> list[Table]:
    """BD-rates on each image, if any two codecs can be compared so."""
    tested = [c for c in ranked(summary) if c != summary.anchor]
    cells = {
        (d["image"], d["codec"]): _percent(d["bd_rate"]) + "*" * bool(d["reason"] or d["warning"])
        for d in summary.deltas
        if d["metric"] == summary.main_metric and not summary.is_compared_by_means(d["codec"])
    }
    tested = [codec for codec in tested if any((i, codec) in cells for i in summary.images)]
    is_marked = any(cell.endswith("*") for cell in cells.values())
    footnotes = ["* bd_rates.csv gives the reason or the warning."] if is_marked else []
    table = Table(
        f"BD-rate by {summary.scale(summary.main_metric).title} against {summary.anchor} "
        "on each image.",
        ["Image", *(_marked(summary, codec) for codec in tested)],
        [[image, *(cells[image, codec] for codec in tested)] for image in summary.images],
        _published_notes(summary) + footnotes,
    )
    return [table] if tested else []


def rate_tables(summary: Summary) -> list[Table]:
    """The table of every paper on image coding: PSNR by image, codec and rate."""
    rates = sorted({row.get("target_bpp") or 0 for row in summary.rows} - {0})
    if not (rates and "psnr" in summary.metrics):
        return []
    scores = {
        (image, codec): [_psnr_at(summary, image, codec, rate) for rate in rates]
        for image in summary.images
        for codec in ranked(summary)
        if summary.points[image, codec]
    }
    rows = [
        [image, _marked(summary, codec), *(_decibels(psnr) + star for psnr, star in line)]
        for (image, codec), line in scores.items()
    ]
    for codec in ranked(summary) if len(summary.images) > 1 else []:
        if all((image, codec) in scores for image in summary.images):
            columns = zip(*(scores[image, codec] for image in summary.images), strict=True)
            rows.append(["Mean", _marked(summary, codec), *map(_mean_psnr, columns)])
    is_marked = any(cell.endswith("*") for row in rows for cell in row[2:])
    table = Table(
        "PSNR in dB at each rate in bits per pixel. Where a codec has no file within "
        f"{RATE_TOLERANCE:.0%} of the rate, it is read off the codec's curve.",
        ["Image", "Codec", *(f"{rate:g}" for rate in rates)],
        rows,
        _published_notes(summary) + ([_OFF_THE_CURVE] if is_marked else []),
        names=2,
    )
    return [table] if rows else []


def _psnr_at(summary: Summary, image: str, codec: str, rate: float) -> tuple[float | None, str]:
    """The PSNR, and a star if it is that of a file at another rate."""
    own = [row for row in summary.points[image, codec] if row.get("target_bpp") == rate]
    own = [row for row in own if is_number(row.get("psnr"))]
    if own and abs(own[0]["bpp"] / rate - 1) <= RATE_TOLERANCE:
        return own[0]["psnr"], ""
    curve = [point for point in summary.curve(image, codec, "psnr") if math.isfinite(point[1])]
    if curve and curve[0][0] <= rate <= curve[-1][0]:
        is_one_point = curve[0][0] == curve[-1][0]
        return curve[0][1] if is_one_point else float(quality_at(curve, [rate])[0]), ""
    return (own[0]["psnr"], "*") if own else (None, "")


def _mean_psnr(column: Iterable[tuple[float | None, str]]) -> str:
    scores, stars = zip(*column, strict=True)
    is_whole = all(score is not None and math.isfinite(score) for score in scores)
    return _decibels(fmean(scores)) + max(stars) if is_whole else MISSING


def gain_tables(summary: Summary) -> list[Table]:
    """What each post-processor gains by each metric at each target rate, if there is any."""
    gains: dict[tuple[str, str], dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    points = [row for rows in summary.points.values() for row in rows]
    for metric in summary.metrics:
        for row in (row for row in points if is_number(row.get(gain_column(metric)))):
            gains[metric, row["codec"]][row.get("target_bpp") or 0].append(row[gain_column(metric)])
    rates = sorted({rate for by_rate in gains.values() for rate in by_rate})

    def cell(metric: str, values: list[float]) -> str:
        digits = 3 if metric.endswith("psnr") else 5 if metric.endswith("ssim") else 4
        mark = "*" if len(values) < len(summary.images) else ""
        return f"{fmean(values):+z.{digits}f}{mark}" if values else MISSING

    def title(metric: str) -> str:
        return (
            summary.scale(metric).title
            + " (lower is better)" * summary.scale(metric).is_lower_better
        )

    rows = [
        [title(metric), codec, *(cell(metric, by_rate[rate]) for rate in rates)]
        for (metric, codec), by_rate in gains.items()
    ]
    is_marked = any(text.endswith("*") for row in rows for text in row[2:])
    table = Table(
        "Gain over the plain decoding of the same file, as a mean over images; for PSNR in dB.",
        ["Metric", "Post-processor", *(f"{rate:g} bpp" if rate else "Fixed" for rate in rates)],
        rows,
        ["* Some images have no score at this rate."] if is_marked else [],
        names=2,
    )
    return [table] if rows else []


def limit_tables(summary: Summary) -> list[Table]:
    """One for each bound on the error, and each PSNR."""
    ranks = standings(summary.rows, summary.anchor)
    return [_limit_table(summary, target, ranking) for target, ranking in ranks.items()]


def _limit_table(summary: Summary, target: RowTarget, ranking: list[Standing]) -> Table:
    rows = [
        [
            _marked(summary, each.codec),
            MISSING if each.bpp is None else f"{each.bpp:.3f}" + "*" * each.is_exact_instead,
            "anchor" if each.codec == summary.anchor else _percent(each.size_change),
            *_errors(target, each.largest_error, each.range_psnr),
            f"{each.images}/{len(summary.images)}",
            *map(_speed, (each.encode_speed, each.decode_speed)),
        ]
        for each in ranking
    ]
    notes = _published_notes(summary)
    if any(each.is_exact_instead for each in ranking):
        notes.append("* It takes no bound, so its files are exact.")
    if any(0 < each.images < len(summary.images) for each in ranking):
        notes.append("Rates and errors are over the images that every codec has a file for.")
    return Table(
        f"Files {condition_of(target)}: the mean rate, and the mean change in size against "
        f"{summary.anchor}. {_errors_caption(target)}{_SPEEDS}",
        ["Codec", "Bits per pixel", "Size", *_error_titles(target), "Images", "Encode", "Decode"],
        rows,
        notes,
        keys=["bpp", "size", *["max_error", "psnr"] * (target != LOSSLESS), "images", *_STEPS],
    )


def file_tables(summary: Summary) -> list[Table]:
    """For each limit on the error, the size and the real errors of every file."""
    rows: dict[RowTarget, list[list[str]]] = defaultdict(list)
    for row in summary.rows:
        if (target := RowTarget.of_row(row)).limits_error and row["bpp"] is not None:
            errors = _errors(target, largest_error(row, target), row.get("range_psnr"))
            codec = _marked(summary, row["codec"])
            rows[target].append([row["image"], codec, f"{row['bpp']:.3f}", *errors])
    return [
        Table(
            f"Each file {condition_of(target)}. {_errors_caption(target)}".rstrip(),
            ["Image", "Codec", "Bits per pixel", *_error_titles(target)],
            rows[target],
            names=2,
        )
        for target in rows
        if len(summary.images) > 1
    ]


def condition_of(target: RowTarget) -> str:
    """What a limit on the error says of a file, as in "files without loss"."""
    if target.psnr:
        return f"with a PSNR of at least {target.psnr:g} dB"
    if target.relative_error:
        return f"with no sample off by more than {target.relative_error:g} of itself"
    if target.range_error:
        return f"with no sample off by more than {target.range_error:g} of the range"
    if target.max_error:
        return f"with no sample off by more than {target.max_error:g}"
    return "without loss"


def _error_titles(target: RowTarget) -> list[str]:
    return [] if target == LOSSLESS else ["Largest error", "PSNR"]


def _errors(target: RowTarget, largest: float | None, psnr: float | None) -> list[str]:
    if target == LOSSLESS:
        return []
    return [MISSING if largest is None else f"{largest:.4g}", _decibels(psnr)]


def _errors_caption(target: RowTarget) -> str:
    if target == LOSSLESS:
        return ""
    if target.relative_error:
        return "The largest error is a share of its sample, and PSNR is in dB against the range. "
    if target.max_error:
        return "The errors are measured, and PSNR is in dB against the range. "
    return (
        "The errors are measured: the largest as a share of the range, and PSNR in dB against it. "
    )


def _decibels(psnr: float | None) -> str:
    return MISSING if psnr is None else "exact" if psnr == math.inf else f"{psnr:.2f}"


def ranked(summary: Summary) -> list[str]:
    def rank(codec: str) -> tuple[bool, float]:
        rate = summary.size_change(codec)
        return rate is None, rate or 0.0

    return sorted(summary.codecs, key=rank)


def _marked(summary: Summary, codec: str) -> str:
    return codec + " †" * (codec in summary.published)


def _published_notes(summary: Summary) -> list[str]:
    origins = " and ".join(filter(None, dict.fromkeys(summary.published.values())))
    return [f"† Published, not measured here{': ' * bool(origins)}{origins}."] * bool(
        summary.published
    )


def _note(summary: Summary, remark: str, codecs: dict[str, dict[str, int]]) -> str:
    def where(codec: str) -> str:
        counts = codecs[codec]
        titles = "/".join(summary.scale(metric).title for metric in counts)
        metrics = f" by {titles}" if len(counts) < len(summary.metrics) else ""
        if summary.is_compared_by_means(codec):
            return codec + metrics
        fewest, most = min(counts.values()), max(counts.values())
        images = f"{fewest} to {most}" if fewest < most else most
        return f"{codec}{metrics} ({images} of {len(summary.images)} images)"

    return f"* {remark[0].upper()}{remark[1:]}. Affected: {', '.join(map(where, codecs))}."


def _percent(value: float | None) -> str:
    return MISSING if value is None else f"{value:+z.1f}%"


def _speed(value: float | None) -> str:
    if value is None:
        return MISSING
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")
