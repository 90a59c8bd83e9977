"""From rows to answers: BD-rates for each image, their means, mean curves and speeds."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from fwcode.compare.deltas import bd_psnr, bd_rate
from fwcode.compare.entrants import choose_anchor
from fwcode.compare.measure import FAILED, OK, Row

METRICS = {"psnr": "PSNR", "luma_psnr": "Luma PSNR", "ssim": "SSIM", "ms_ssim": "MS-SSIM"}
"""Those that have a BD-rate."""
BD_COLUMNS = (
    "image",
    "codec",
    "anchor",
    "metric",
    "bd_rate",
    "bd_db",
    "overlap",
    "reason",
    "warning",
)
_SIMILARITIES = ("ssim", "ms_ssim")
Curve = list[tuple[float, float]]


def bd_table(rows: Iterable[Row], anchor: str | None = None) -> list[Row]:
    """Bjøntegaard deltas against `anchor` for each image, codec and metric in `rows`.

    "bd_rate" is in percent; "bd_db" is BD-PSNR, or its like for SSIM in dB. Where "bd_rate" is
    None, "reason" says why.
    """
    return Summary(list(rows), anchor).deltas


def on_plot_scale(metric: str, value: float) -> float:
    """Similarities crowd under 1, so they are drawn and integrated as -10 log10(1 - s)."""
    if metric not in _SIMILARITIES:
        return value
    return -10 * math.log10(1 - value) if value < 1 else math.inf


@dataclass(frozen=True)
class MeanDelta:
    """A codec's deltas in one metric, averaged over the images that have them."""

    bd_rate: float | None
    bd_db: float | None
    overlap: float | None
    images: int
    remarks: dict[str, int]
    """Each reason and warning, and the number of images that it holds for."""


class Summary:
    def __init__(self, rows: list[Row], anchor: str | None) -> None:
        self.rows = rows
        self.codecs = list(dict.fromkeys(row["codec"] for row in rows))
        self.anchor = choose_anchor(self.codecs, anchor) if rows else ""
        self.measured: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for row in rows:
            if _is_number(row["bpp"]):
                self.measured[row["image"], row["codec"]].append(row)
        self.images = list(dict.fromkeys(row["image"] for row in rows if row["status"] != FAILED))
        """Those on which some codec worked."""

    def curve(self, image: str, codec: str, metric: str) -> Curve:
        rows = (row for row in self.measured[image, codec] if _is_number(row[metric]))
        return sorted((row["bpp"], on_plot_scale(metric, row[metric])) for row in rows)

    @cached_property
    def deltas(self) -> list[Row]:
        tested = [codec for codec in self.codecs if codec != self.anchor]
        return [
            self._delta(i, c, metric) for i in self.images for c in tested for metric in METRICS
        ]

    def _delta(self, image: str, codec: str, metric: str) -> Row:
        curves = self.curve(image, self.anchor, metric), self.curve(image, codec, metric)
        rate, quality = bd_rate(*curves), bd_psnr(*curves)
        reason = rate.reason
        if self.measured[image, self.anchor] and not curves[0]:
            reason = f"the image is too small for {METRICS[metric]}"
        figures = rate.value, quality.value, rate.overlap, reason, rate.warning
        return dict(zip(BD_COLUMNS, (image, codec, self.anchor, metric, *figures), strict=True))

    def mean_delta(self, codec: str, metric: str) -> MeanDelta:
        deltas = [d for d in self.deltas if (d["codec"], d["metric"]) == (codec, metric)]
        usable = [delta for delta in deltas if delta["bd_rate"] is not None]
        remarks = Counter(r for d in deltas for r in (d["reason"], *d["warning"].split("; ")) if r)
        rate, quality, overlap = (
            _mean([delta[column] for delta in usable]) for column in ("bd_rate", "bd_db", "overlap")
        )
        return MeanDelta(rate, quality, overlap, len(usable), dict(remarks))

    def shared_images(self, metric: str) -> list[str]:
        """The images that every working codec has a finite score for, so that means compare."""

        def is_scored(image: str, codec: str) -> bool:
            return any(math.isfinite(score) for _, score in self.curve(image, codec, metric))

        working = [c for c in self.codecs if any(is_scored(image, c) for image in self.images)]
        return [i for i in self.images if working and all(is_scored(i, c) for c in working)]

    def mean_curves(self, metric: str) -> dict[str, Curve]:
        """Mean rate and quality at each target that the codec has a file for on every image."""
        images, curves = self.shared_images(metric), {}
        for codec in self.codecs:
            by_target = defaultdict(list)
            for row in (row for image in images for row in self.measured[image, codec]):
                if _is_number(row[metric]):
                    by_target[row["target_bpp"]].append(row)
            curves[codec] = sorted(
                (
                    fmean(r["bpp"] for r in rows),
                    fmean(on_plot_scale(metric, r[metric]) for r in rows),
                )
                for rows in by_target.values()
                if len(rows) == len(images)
            )
        return curves

    def speed(self, codec: str, step: str) -> float | None:
        """Megapixels a second over all the codec's files; `step` is "encode" or "decode"."""
        rows = [row for image in self.images for row in self.measured[image, codec]]
        seconds = sum(row[f"{step}_seconds"] for row in rows)
        return (
            sum(row["width"] * row["height"] for row in rows) / 1e6 / seconds if seconds else None
        )

    def marked(self) -> list[Row]:
        """Rows that are not plainly ok, failures first, with equal ones gathered."""
        groups: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
        for row in self.rows:
            if row["status"] != OK:
                groups[row["status"], row["image"], row["note"]].append(row)
        return [
            {
                "status": status,
                "image": image,
                "note": note,
                "codecs": list(dict.fromkeys(row["codec"] for row in rows)),
                "targets": sorted({row["target_bpp"] for row in rows} - {None}),
            }
            for (status, image, note), rows in sorted(
                groups.items(), key=lambda g: g[0][0] != FAILED
            )
        ]


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)  # pandas turns None into NaN


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
