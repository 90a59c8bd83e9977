"""The page of `fwcode inspect`: one file, which shares its style with a comparison's report."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from fwcode.compare.output.report import template_environment
from fwcode.core.display import Shown, coloured, data_uri
from fwcode.images.psnr import psnr
from fwcode.inspection import figure, views
from fwcode.inspection.findings import CELL, Blocks, Stage, plane_name
from fwcode.inspection.result import Inspection
from fwcode.wavelets.pictures import subband_picture
from fwcode.wavelets.quadtree import Quadtree

_LARGEST_SIDE, _LARGEST_STAGE_SIDE = 2048, 1024  # larger pictures are reduced, to bound the page
_IN_THE_SUMMARY = ("codec", "shape", "dtype", "size", "bpp", "bytes", "icc_profile")
_ALL_BITS = "Bits: all"
Json = dict[str, Any]


def render_page(inspection: Inspection, title: str) -> str:
    bits, is_signal = inspection.bits, views.is_signal(inspection)
    template = template_environment("fwcode.inspection").get_template("inspection.html")
    return template.render(
        title=title,
        summary=views.summary(inspection),
        notes=inspection.notes,
        signal=figure.as_svg(inspection.figure) if is_signal else None,
        viewer=None if is_signal else _viewer(inspection),
        levels=figure.as_svg(partial(figure.level_figure, bits)) if bits and bits.total else None,
        tables=list(views.tables(inspection)),
        facts={
            name.replace("_", " "): f"{value:.5g}" if isinstance(value, float) else value
            for name, value in inspection.facts.items()
            if name not in _IN_THE_SUMMARY and value not in (None, {}, [])
        },
    )


def _viewer(inspection: Inspection) -> Json:
    picture = views.shown(inspection, inspection.picture)
    height, width = picture.shape[:2]
    choices = list(_views(inspection, picture))
    names = [view["name"] for view in choices]
    # The subbands start beside the picture if pointing or sliding changes them.
    has_subtrees = any(
        blocks.has_parent.any() and blocks.subbands for blocks in inspection.structure
    )
    is_lively = has_subtrees or any(stage.tree for stage in inspection.stages)
    return {
        "beside": 1 if is_lively else names.index(_ALL_BITS) if inspection.bits else len(names) - 1,
        "width": width,
        "height": height,
        "reduced": max(height, width)
        > (_LARGEST_STAGE_SIDE if inspection.stages else _LARGEST_SIDE),
        "views": choices,
        "stages": [_stage(inspection, stage) for stage in inspection.stages],
        "structure": [_blocks(inspection, blocks) for blocks in inspection.structure],
        "bands": _bands(inspection.trees[0]) if inspection.trees else [],
        "corner": inspection.corner,
        "kindColours": views.KIND_COLOURS,
        "heat": data_uri(coloured(np.arange(256)[None], 255)),
        "scalingColours": coloured(np.arange(64), 63, "RdBu_r").tolist(),
    }


def _views(inspection: Inspection, picture: Shown) -> Iterator[Json]:
    """`extent` is the width and height that a view spans, in pixels or in coefficients."""

    def view(name: str, shown: Shown, side: int = 1, **more: Any) -> Json:
        extent = [side * length for length in shown.shape[1::-1]]
        source = data_uri(shown, _LARGEST_SIDE)
        return {"name": name, "source": source, "extent": extent, "side": side} | more

    def heat_view(name: str, heat: views.Heat, side: int) -> Json:
        scale = f"{heat.full:.3g} {heat.unit}"
        return view(name, coloured(heat.values, heat.full), side, scale=scale)

    yield view("Decoded", picture, staged="picture")
    for plane, tree in enumerate(inspection.trees):
        planes = len(inspection.trees)
        name = f"Subbands: {plane_name(plane, planes)}" if planes > 1 else "Subbands"
        shown = subband_picture(tree, views.SHOWN_LEVELS)
        yield view(name, shown, isTree=True, staged=None if plane else "subbands")
    if inspection.original is not None:
        yield view("Original", views.shown(inspection, inspection.original))
    if error := views.error_heat(inspection):
        yield heat_view("Error", error, 1)
    if bits := inspection.bits:
        yield heat_view(_ALL_BITS, views.bit_heat(bits, bits.map), CELL)
        for level, cells in bits.maps.items() if len(bits.maps) > 1 else ():
            yield heat_view(f"Bits: {level}", views.bit_heat(bits, cells), CELL)


def _stage(inspection: Inspection, stage: Stage) -> Json:
    """The last has no pictures: it is what the views show anyway."""
    caption, shown = [stage.label], {}
    if stage.size is not None:
        rate = inspection.facts["bpp"] * stage.size / inspection.facts["size"]
        caption.append(f"{stage.size:,} bytes, {rate:.4f} bpp")
    if inspection.original is not None:
        caption.append(views.quality(psnr(inspection.original, stage.picture)))
    if stage is not inspection.stages[-1]:
        shown["picture"] = views.shown(inspection, stage.picture)
        if stage.tree is not None:
            shown["subbands"] = subband_picture(stage.tree, views.SHOWN_LEVELS, inspection.trees[0])
    sources = {name: data_uri(each, _LARGEST_STAGE_SIDE) for name, each in shown.items()}
    return {"caption": " · ".join(caption)} | sources


def _blocks(inspection: Inspection, blocks: Blocks) -> Json:
    def listed(array: np.ndarray | None) -> list[Any] | None:
        return None if array is None else array.tolist()

    return {
        "name": views.structure_name(inspection, blocks),
        # The subbands of one structure are pointed at together.
        "group": f"{blocks.plane} {blocks.name.partition(',')[0]}",
        "legend": blocks.legend,
        "kinds": listed(blocks.kinds),
        "children": listed(blocks.children),
        "parents": listed(blocks.parents if blocks.has_parent.any() else None),
        "scalings": [
            (name, listed(s.astype(float).round(4))) for name, s in blocks.scalings.items()
        ],
        "cuts": listed(blocks.cuts),
        "isometries": listed(blocks.isometries),
        "subbands": blocks.subbands,
        "depths": listed(blocks.depths),
    }


def _bands(tree: Quadtree) -> list[list[list[int]]]:
    """From the finest level shown: the top, left, height and width of each subband."""
    bands = []
    for level in reversed(range(max(tree.levels - views.SHOWN_LEVELS, 0), tree.levels)):
        rows, columns = tree.low_shape(level)
        corners = (rows, 0), (0, columns), (rows, columns)
        bands.append(
            [[*at, *band.shape] for at, band in zip(corners, tree.bands(level), strict=True)]
        )
    return bands
