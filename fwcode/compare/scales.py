"""How each metric's scores are shown, and which way is better."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from fwcode.compare.rows import (
    GAIN_COLUMN,
    KNOWN_COLUMNS,
    Row,
    gain_column,
    has_no_picture,
    is_number,
)


@dataclass(frozen=True)
class Scale:
    name: str
    title: str
    is_lower_better: bool = False
    unit: str = ""

    @property
    def axis_label(self) -> str:
        unit = f" ({self.unit})" if self.unit else ""
        return self.title + unit + ", lower is better" * self.is_lower_better

    def plotted(self, score: float) -> float:
        """Similarities crowd under 1, so they are drawn and integrated as -10 log10(1 - s)."""
        if self.name not in ("ssim", "ms_ssim"):
            return score
        return -10 * math.log10(1 - score) if score < 1 else math.inf

    def quality(self, plotted: float) -> float:
        """What Bjøntegaard deltas integrate: it rises with the rate, and errors are in dB."""
        if self.name in ("mae", "max_error", "butteraugli"):
            return -20 * math.log10(plotted) if plotted > 0 else math.inf
        return -plotted if self.is_lower_better else plotted


SCALES = {
    scale.name: scale
    for scale in (
        Scale("psnr", "PSNR", unit="dB"),
        Scale("luma_psnr", "Luma PSNR", unit="dB"),
        Scale("ssim", "SSIM", unit="dB"),
        Scale("ms_ssim", "MS-SSIM", unit="dB"),
        Scale("mae", "Mean absolute error", is_lower_better=True),
        Scale("max_error", "Largest error", is_lower_better=True),
        Scale("ssimulacra2", "SSIMULACRA2"),
        Scale("butteraugli", "Butteraugli", is_lower_better=True),
    )
}
USUAL_METRICS = ("psnr", "luma_psnr", "ssim", "ms_ssim")
"""Those that have a BD-rate unasked."""


def find_scales(rows: list[Row], asked: Mapping[str, str | None]) -> dict[str, Scale]:
    """For the usual metrics in the rows, those asked for, and any other column of numbers.

    `asked` gives "higher", "lower" or None for each.
    """
    columns = dict.fromkeys(column for row in rows for column in row)
    known = {*KNOWN_COLUMNS, *(map(gain_column, columns) if GAIN_COLUMN in columns else ())}
    others = [c for c in columns if c not in known and _holds_numbers(rows, c)]
    measured = [row for row in rows if row["bpp"] is not None]
    usual = ("psnr",) if measured and all(map(has_no_picture, measured)) else USUAL_METRICS
    names = [*(name for name in usual if name in columns), *asked, *others]
    if not names and "mae" in columns:
        names = ["mae"]
    return {name: SCALES.get(name) or _own_scale(name, asked.get(name), rows) for name in names}


def _holds_numbers(rows: list[Row], column: str) -> bool:
    values = [row[column] for row in rows if row.get(column) is not None]
    return bool(values) and all(isinstance(value, float) for value in values)


def _own_scale(name: str, better: str | None, rows: list[Row]) -> Scale:
    return Scale(name, name, better == "lower" if better else _falls_with_rate(name, rows))


def _falls_with_rate(name: str, rows: list[Row]) -> bool:
    curves = defaultdict(list)
    for row in rows:
        if is_number(row["bpp"]) and is_number(row.get(name)):
            curves[row["image"], row["codec"]].append((row["bpp"], row[name]))
    steps = [step for curve in curves.values() for step in pairwise(sorted(curve))]
    return sum((after < before) - (after > before) for (_, before), (_, after) in steps) > 0
