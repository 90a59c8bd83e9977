"""Rate-distortion curves and size against speed. A codec looks the same in every plot."""

import io
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fwcode.compare.summary import Curve, Summary

AXIS_LABELS = {
    "psnr": "PSNR (dB)",
    "luma_psnr": "Luma PSNR (dB)",
    "ssim": "SSIM (dB)",
    "ms_ssim": "MS-SSIM (dB)",
    "mae": "Mean absolute error",
}
# Colours that stay apart for colour-blind readers (Okabe and Ito), and markers for print.
_COLOURS = ("#d55e00", "#7a7a7a", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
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


def curves_figure(curves: dict[str, Curve], metric: str) -> Figure:
    finite = {codec: [p for p in curve if math.isfinite(p[1])] for codec, curve in curves.items()}
    return _figure(finite, "Bits per pixel", AXIS_LABELS[metric], base=2)


def speed_figure(summary: Summary, step: str) -> Figure:
    points: dict[str, Curve] = {}
    for codec in summary.codecs:
        size = 0.0 if codec == summary.anchor else summary.mean_delta(codec, "psnr").bd_rate
        speed = summary.speed(codec, step)
        points[codec] = [] if size is None or speed is None else [(speed, size)]
    label = f"{step.capitalize()} speed (megapixels a second)"
    figure = _figure(points, label, "BD-rate by PSNR (%)", base=10, markersize=9, linestyle="")
    if any(points.values()):
        figure.axes[0].axhline(0, color="#8a8f98", linewidth=0.8, zorder=1)
        figure.axes[0].margins(0.12)
    return figure


def save(figure: Figure, kind: str) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format=kind, dpi=200, metadata={"Date": None} if kind == "svg" else None)
    figure.set_layout_engine("none")  # the layout is settled, and a second format need not redo it
    return out.getvalue()


def _figure(series: dict[str, Curve], across: str, up: str, base: int, **style: Any) -> Figure:
    labels = [_shortened(codec) for codec, points in series.items() if points]
    columns = max(min(_LEGEND_CHARACTERS // (max(map(len, labels), default=0) + 6), 4), 1)
    lines = math.ceil(len(labels) / columns)
    figure = Figure((_WIDTH, _HEIGHT + _LEGEND_LINE * lines), layout="constrained")
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    for index, points in enumerate(series.values()):
        if points:
            look: dict[str, Any] = {
                "color": _COLOURS[index % len(_COLOURS)],
                "marker": _MARKERS[index % len(_MARKERS)],
            }
            look |= {"markersize": 4, "linewidth": 1.4, "zorder": 3 - index / len(series), **style}
            axes.plot(*zip(*points, strict=True), **look)
    if labels:
        _logarithmic(axes, base)
        columns = math.ceil(len(labels) / lines)
        figure.legend(axes.lines, labels, loc="outside lower center", ncols=columns)
    else:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "Nothing to plot", ha="center", transform=axes.transAxes)
    return figure


def _logarithmic(axes: Axes, base: int) -> None:
    axes.set_xscale("log", base=base)
    low, high = axes.get_xlim()
    if high / low < 4:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    elif base == 10 and high / low < 200:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _shortened(label: str) -> str:
    half = (_LEGEND_CHARACTERS - 8) // 2
    return label if len(label) <= 2 * half + 1 else f"{label[:half]}…{label[-half:]}"
