"""Rate-distortion curves and size against speed. A codec looks the same in every plot."""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fwcode.compare.curves import Curve
from fwcode.compare.standings import Standing, standings
from fwcode.compare.summary import Summary
from fwcode.compare.targets import RowTarget

SPEEDS = {"encode_speed": "encode", "decode_speed": "decode"}
GAIN = "psnr_gain"  # these are named after columns, which no metric may be
LIMITS = {
    "max_error": ("target_error", "Bound on the error of a sample"),
    "range_error": ("target_range_error", "Bound on the error, as a share of the range"),
    "relative_error": ("target_relative_error", "Bound on the error, as a share of each sample"),
    "psnr": ("target_psnr", "PSNR asked for (dB)"),
}
_RATE = "Bits per pixel"
_MEANS_CAUTION = (
    "Published means (dotted) are at equal quantisers. The other curves\n"
    "are means at equal rates, which makes them look better."
)
# Colours that stay apart for colour-blind readers (Okabe and Ito), and markers for print.
_COLOURS = ("#d55e00", "#7a7a7a", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_CAUTION_COLOUR = "#a33b12"
_MARKERS = "os^DvPX"
_WIDTH, _HEIGHT, _LEGEND_LINE = 4.8, 3.4, 0.2  # inches
_LEGEND_CHARACTERS = 56
_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "fwcode",
    "font.size": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#8a8f98",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_styling = threading.Lock()


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw and save inside this, so that the user's own Matplotlib settings play no part."""
    with _styling, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def file_stem(metric: str) -> str:
    return re.sub(r"[^\w.+ -]", "_", metric)


def figures(summary: Summary) -> dict[str, Figure]:
    """Every plot that the rows give a meaning to, by the name of its file."""
    drawn = {
        file_stem(metric): curves_figure(summary, summary.mean_curves(metric), metric)
        for metric in summary.plotted_metrics
    }
    if any((gains := summary.gain_curves()).values()):
        drawn[GAIN] = _with_zero_line(_figure(summary, gains, _RATE, "Gain in PSNR (dB)", base=2))
    ranks = standings(summary.rows, summary.anchor)
    for kind, (name, _) in LIMITS.items():
        if sum(getattr(target, kind) is not None for target in ranks) > 1:
            drawn[name] = _limits_figure(summary, ranks, kind)
    return drawn | {name: _speed_figure(summary, step, ranks) for name, step in SPEEDS.items()}


def curves_figure(summary: Summary, curves: dict[str, Curve], metric: str) -> Figure:
    figure = _figure(summary, curves, _RATE, summary.scale(metric).axis_label, base=2)
    drawn = [summary.has_only_means(codec) for codec, curve in curves.items() if curve]
    if any(drawn) and not all(drawn):
        figure.axes[0].set_title(_MEANS_CAUTION, fontsize=8, color=_CAUTION_COLOUR)
    return figure


def _limits_figure(summary: Summary, ranks: dict[RowTarget, list[Standing]], kind: str) -> Figure:
    """The rate against the targets of one kind, which is a field of `RowTarget`."""
    curves: dict[str, Curve] = {codec: [] for codec in summary.codecs}
    for each in (each for ranking in ranks.values() for each in ranking):
        if getattr(each, kind) is not None and each.bpp is not None:
            curves[each.codec].append((getattr(each, kind), each.bpp))
    is_share = kind in ("range_error", "relative_error")
    figure = _figure(summary, curves, LIMITS[kind][1], _RATE, 10 if is_share else None)
    if kind == "max_error":
        is_whole = max(target.max_error or 0 for target in ranks) >= 1
        figure.axes[0].xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=is_whole))
    return figure


def _speed_figure(summary: Summary, step: str, ranks: dict[RowTarget, list[Standing]]) -> Figure:
    """By BD-rate; or where there are no rates, by size at the first target."""
    places = {c: (summary.speed(c, step), summary.size_change(c)) for c in summary.codecs}
    up = f"BD-rate by {summary.scale(summary.main_metric).title} (%)"
    if not summary.has_rates:
        target = next(iter(ranks))
        places = {s.codec: (getattr(s, f"{step}_speed"), s.size_change) for s in ranks[target]}
        up = f"Size against the anchor (%), {target}"
    points: dict[str, Curve] = {
        codec: [(speed, size)]
        for codec, (speed, size) in places.items()
        if speed is not None and size is not None
    }
    across = f"{step.capitalize()} speed (megapixels a second)"
    figure = _figure(summary, points, across, up, base=10, markersize=9, linestyle="")
    figure.axes[0].margins(0.12)
    return _with_zero_line(figure)


def _with_zero_line(figure: Figure) -> Figure:
    if figure.axes[0].lines:
        figure.axes[0].axhline(0, color="#8a8f98", linewidth=0.8, zorder=1)
    return figure


def save(figure: Figure, kind: str) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format=kind, dpi=200, metadata={"Date": None} if kind == "svg" else None)
    figure.set_layout_engine("none")  # the layout is settled, and a second format need not redo it
    return out.getvalue()


def _figure(
    summary: Summary, series: dict[str, Curve], across: str, up: str, base: int | None, **style: Any
) -> Figure:
    """`base` is that of a logarithmic horizontal axis."""
    series = {c: [p for p in series.get(c, []) if math.isfinite(p[1])] for c in summary.codecs}
    labels = [_label(summary, codec) for codec, points in series.items() if points]
    columns = max(min(_LEGEND_CHARACTERS // (max(map(len, labels), default=0) + 6), 4), 1)
    lines = math.ceil(len(labels) / columns)
    figure = Figure((_WIDTH, _HEIGHT + _LEGEND_LINE * lines), layout="constrained")
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    for codec, points in series.items():
        if points:
            axes.plot(*zip(*points, strict=True), **(_look(summary, codec) | style))
    if not labels:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "Nothing to plot", ha="center", transform=axes.transAxes)
        return figure
    if base:
        _logarithmic(axes, base)
    columns = math.ceil(len(labels) / lines)
    figure.legend(axes.lines, labels, loc="outside lower center", ncols=columns)
    return figure


def _look(summary: Summary, codec: str) -> dict[str, Any]:
    """Published curves are dashed, with hollow markers; dotted if they are means over a set."""
    index = summary.codecs.index(codec)
    look: dict[str, Any] = {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "linewidth": 1.4,
        "zorder": 3 - index / len(summary.codecs),
    }
    if codec in summary.published:
        look |= {"linestyle": ":" if summary.has_only_means(codec) else "--", "fillstyle": "none"}
    return look


def _label(summary: Summary, codec: str) -> str:
    is_unmarked = codec in summary.published and not codec.endswith("(published)")
    return _shortened(codec) + (" (published)" if is_unmarked else "")


def _logarithmic(axes: Axes, base: int) -> None:
    axes.set_xscale("log", base=base)
    low, high = axes.get_xlim()
    if high / low < 4:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    elif base == 10 and high / low < 200:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    elif base == 2 and high / low > 64:
        axes.xaxis.set_major_locator(ticker.LogLocator(base=4))
    axes.xaxis.set_major_formatter(lambda value, _: f"{float(f'{value:.3g}'):g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _shortened(label: str) -> str:
    half = (_LEGEND_CHARACTERS - 8) // 2
    return label if len(label) <= 2 * half + 1 else f"{label[:half]}…{label[-half:]}"
