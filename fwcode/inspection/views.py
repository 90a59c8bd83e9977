"""An inspection as pictures and tables, which the page and the figure both show."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwcode.compare.output.formatting import Table
from fwcode.core.display import Shown, on_screen, screen_ends
from fwcode.images.layout import Layout
from fwcode.inspection.findings import CELL, Bits, Blocks, Counts, plane_name
from fwcode.inspection.result import Inspection

SHOWN_LEVELS = 6
KIND_COLOURS = ("#56b4e9", "#e69f00", "#cc79a7")  # apart for colour-blind readers (Okabe and Ito)
_BRIGHTEST = 99.5  # the percentile at the end of a scale of heat


class Heat(NamedTuple):
    """Values to be shown on a scale from 0 to `full`."""

    values: NDArray[Any]
    full: float
    unit: str

    @classmethod
    def of(cls, values: NDArray[Any], unit: str) -> "Heat":
        return cls(values, float(np.percentile(values, _BRIGHTEST) or values.max() or 1), unit)


def is_signal(inspection: Inspection) -> bool:
    return inspection.facts["codec"] == "fw-signal" or inspection.picture.ndim < 2


def shown(inspection: Inspection, image: NDArray[Any]) -> Shown:
    """All pictures of one inspection share their black and their white."""
    return on_screen(_one_image(image), screen_ends(_one_image(inspection.picture)[..., :3]))


def _one_image(array: NDArray[Any]) -> NDArray[Any]:
    """(H, W, C). An interval decodes to two images, of which this is the upper bound."""
    return Layout.of(array.shape, None if array.ndim > 2 else "YX").as_frames(array)[-1]


def error_heat(inspection: Inspection) -> Heat | None:
    if (error := inspection.error) is None:
        return None
    return Heat.of(np.abs(_one_image(error)).mean(axis=2), "mean absolute error")


def bit_heat(bits: Bits, cells: Counts) -> Heat:
    heights, widths = (np.diff([*range(0, side, CELL), side]) for side in bits.shape)
    return Heat.of(cells / np.outer(heights, widths), "bits per pixel")


def structure_name(inspection: Inspection, blocks: Blocks) -> str:
    if not any(each.plane for each in inspection.structure):
        return blocks.name
    return f"{plane_name(blocks.plane, len(inspection.trees))}: {blocks.name}"


def summary(inspection: Inspection) -> str:
    facts, psnr = inspection.facts, inspection.psnr
    rate = "bits per sample" if is_signal(inspection) else "bpp"
    parts = [facts["codec"], f"{facts['dtype']} of shape {facts['shape']}"]
    parts += [f"{facts['size']:,} bytes", f"{facts['bpp']:.4f} {rate}"]
    if inspection.frame is not None:
        parts.append(f"frame {inspection.frame} shown")
    if psnr is not None:
        parts.append(quality(psnr))
    return ", ".join(parts)


def quality(psnr: float) -> str:
    return f"{psnr:.2f} dB" if psnr < np.inf else "exact"


def tables(inspection: Inspection) -> Iterator[Table]:
    size = inspection.facts["size"]
    if inspection.bits and inspection.bits.total:
        yield _level_table(inspection.bits, size)
    parts = inspection.facts["bytes"].items()
    rows = [[part, f"{count:,}", f"{count / size:.1%}"] for part, count in parts]
    yield Table("The parts of the file.", ["Part", "Bytes", "Share"], rows)


def parts_of(bits: Bits) -> list[str]:
    """Those of the finest level first, which are the largest."""
    levels = sorted(bits.by_level.values(), key=len, reverse=True)
    return list(dict.fromkeys(part for parts in levels for part in parts))


def _level_table(bits: Bits, file_size: int) -> Table:
    names = parts_of(bits)
    totals = {name: sum(parts.get(name, 0) for parts in bits.by_level.values()) for name in names}
    rows = [
        [
            level,
            *(f"{parts[name]:,.0f}" if name in parts else "" for name in names),
            f"{sum(parts.values()):,.0f}",
            f"{sum(parts.values()) / (8 * file_size):.1%}",
        ]
        for level, parts in (bits.by_level | {"total": totals}).items()
    ]
    return Table(
        "Bits by level.", ["Level", *names, "all", "of the file"], rows, [bits.granularity]
    )
