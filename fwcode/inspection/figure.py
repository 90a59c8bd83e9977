"""An inspection as Matplotlib figures, and in a notebook."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from fwcode.compare.output import plots
from fwcode.compare.output.report import svg_uri
from fwcode.core import display
from fwcode.inspection import views
from fwcode.inspection.findings import CELL, Bits, Blocks
from fwcode.inspection.result import Inspection
from fwcode.wavelets.pictures import subband_picture

_PANEL, _PANELS_ACROSS = 4.2, 3  # inches
_MOST_LINES = 60  # from children to their parents; more would hide the picture
_MOST_POINTS = 4000  # of a signal
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def overview(inspection: Inspection) -> Figure:
    if views.is_signal(inspection):
        return signal_figure(inspection)
    picture, bits = views.shown(inspection, inspection.picture), inspection.bits
    height, width = picture.shape[:2]
    panels: dict[str, Callable[[Axes], None]] = {"decoded": partial(_draw_picture, picture)}
    if inspection.trees:
        subbands = subband_picture(inspection.trees[0], views.SHOWN_LEVELS)
        panels["subbands"] = partial(_draw_picture, subbands)
    if inspection.structure:
        blocks = inspection.structure[0]
        panels[views.structure_name(inspection, blocks)] = partial(_draw_blocks, picture, blocks)
    if bits:
        panels["bits"] = partial(_draw_heat, views.bit_heat(bits, bits.map), CELL)
    if error := views.error_heat(inspection):
        panels["error"] = partial(_draw_heat, error, 1)
    if bits and bits.total:
        panels["bits by level"] = partial(_draw_levels, bits)

    across = min(len(panels), _PANELS_ACROSS) if len(panels) != 4 else 2
    down, shape = -(-len(panels) // across), np.clip(height / width, 0.6, 1.5)
    figure = Figure((_PANEL * across, (_PANEL * shape + 0.4) * down), layout="constrained")
    for number, (title, draw) in enumerate(panels.items(), 1):
        draw(figure.add_subplot(down, across, number, title=title))
    return figure


def level_figure(bits: Bits) -> Figure:
    figure = Figure((6.4, 1.4 + 0.24 * len(bits.by_level)), layout="constrained")
    _draw_levels(bits, figure.add_subplot())
    return figure


def signal_figure(inspection: Inspection) -> Figure:
    """A long signal is drawn as the least and the greatest sample of each stretch."""
    signals = {"decoded": inspection.picture, "error": inspection.error}
    figure = Figure((9, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="sample")
    for name, signal in signals.items():
        if signal is not None:
            first = np.asarray(signal, float).reshape(len(signal), -1)[:, 0]
            starts = np.arange(0, len(first), -(-len(first) // _MOST_POINTS))
            ends = [reduce.reduceat(first, starts) for reduce in (np.minimum, np.maximum)]
            axes.plot(starts.repeat(2), np.ravel(ends, "F"), linewidth=0.7, label=name)
    axes.legend()
    return figure


def _draw_picture(picture: display.Shown, axes: Axes) -> None:
    height, width = picture.shape[:2]
    axes.imshow(picture, "gray", vmin=0, vmax=255, extent=(0, width, height, 0))
    axes.set_axis_off()


def _draw_heat(heat: views.Heat, side: int, axes: Axes) -> None:
    height, width = np.multiply(heat.values.shape, side)
    image = axes.imshow(
        heat.values, "inferno", vmin=0, vmax=heat.full, extent=(0, width, height, 0)
    )
    axes.set_axis_off()
    bar = axes.inset_axes((0.05, -0.06, 0.9, 0.04))
    axes.figure.colorbar(image, cax=bar, location="bottom", label=heat.unit)


def _draw_blocks(picture: display.Shown, blocks: Blocks, axes: Axes) -> None:
    _draw_picture(picture, axes)
    children, colours = blocks.children, np.array(views.KIND_COLOURS)
    sides = children[:, 2:] if blocks.cuts is None else blocks.cuts[:, ::-1]
    outlines = children[:, None, 1::-1] + _CORNERS * sides[:, None]
    style: dict[str, Any] = {
        "edgecolors": "white",
        "linewidths": 0.2,
        "alpha": 0.45,
        "rasterized": True,
    }
    axes.add_collection(PolyCollection(outlines, facecolors=colours[blocks.kinds], **style), False)
    if blocks.has_parent.sum() <= _MOST_LINES:
        pairs = np.stack([children, blocks.parents], axis=1)[blocks.has_parent]
        centres = pairs[..., 1::-1] + pairs[..., 2:] / 2
        axes.add_collection(LineCollection(list(centres), colors="white", linewidths=0.8), False)
    kinds = np.unique(blocks.kinds)
    handles = [Patch(color=colours[k], label=blocks.legend[k].partition(":")[0]) for k in kinds]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(kinds))


def _draw_levels(bits: Bits, axes: Axes) -> None:
    starts = np.zeros(len(bits.by_level))
    for part in views.parts_of(bits):
        lengths = np.array([parts.get(part, 0) for parts in bits.by_level.values()])
        axes.barh(list(bits.by_level), lengths, left=starts, label=part)
        starts += lengths
    axes.set(xlabel="bits", xlim=(0, 1.04 * starts.max()))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.invert_yaxis()
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def as_svg(draw: Callable[[], Figure]) -> str:
    """A data URI, in the style of a comparison's plots."""
    with plots.plot_style():
        return svg_uri(plots.save(draw(), "svg"))


def notebook_html(inspection: Inspection) -> str:
    summary, notes = escape(views.summary(inspection)), escape(" ".join(inspection.notes))
    parts = [f"<p><b>{summary}</b><br>{notes}</p>"]
    parts.append(f'<img src="{as_svg(inspection.figure)}" alt="{summary}" style="max-width:100%">')
    for table in views.tables(inspection):
        parts.append(
            display.table(" ".join([table.caption, *table.notes]), table.header, table.rows)
        )
    return "".join(parts)
