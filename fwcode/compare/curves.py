"""Rate-distortion curves from rows: for each image, and as means over the images."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from fwcode.compare.deltas import quality_at
from fwcode.compare.rows import FAILED, GAIN_COLUMN, PUBLISHED, Row, is_mean, is_number
from fwcode.compare.scales import SCALES, Scale, find_scales
from fwcode.compare.targets import RowTarget

Curve = list[tuple[float, float]]
_INTERPOLATED_POINTS = 5


class Curves:
    """Scores are as `Scale.plotted` gives them."""

    def __init__(self, rows: list[Row], metrics: Mapping[str, str | None] | None = None) -> None:
        self.rows = rows
        self.codecs = list(dict.fromkeys(row["codec"] for row in rows))
        self.published = {row["codec"]: row["note"] for row in rows if row["status"] == PUBLISHED}
        """The codecs that were not measured here, and where their results are from."""
        rated = [row for row in rows if not RowTarget.of_row(row).limits_error]
        self.has_rates = bool(rated)
        self.metrics = find_scales(rated, metrics or {}) if rated else {}
        """Those that have a BD-rate."""
        self.points: dict[tuple[str | None, str], list[Row]] = defaultdict(list)
        """By image and codec; the image is None for published means."""
        for row in (row for row in rated if row["bpp"] is not None):
            self.points[None if is_mean(row) else row["image"], row["codec"]].append(row)
        worked = (row for row in rows if row["status"] != FAILED and not is_mean(row))
        self.images = list(dict.fromkeys(row["image"] for row in worked))
        """Those on which some codec worked."""

    @property
    def plotted_metrics(self) -> dict[str, Scale]:
        has_mae = self.has_rates and any("mae" in row for row in self.rows)
        return self.metrics | ({"mae": SCALES["mae"]} if has_mae else {})

    def scale(self, metric: str) -> Scale:
        return self.metrics.get(metric) or SCALES.get(metric) or Scale(metric, metric)

    def curve(self, image: str | None, codec: str, metric: str) -> Curve:
        rows = (row for row in self.points[image, codec] if is_number(row.get(metric)))
        return sorted((row["bpp"], self.scale(metric).plotted(row[metric])) for row in rows)

    def has_only_means(self, codec: str) -> bool:
        per_image = any(self.points[image, codec] for image in self.images)
        return bool(self.points[None, codec]) and not per_image

    def shared_images(self, metric: str) -> list[str]:
        """The images that every working codec of ours has a finite score for, so means compare."""

        def is_scored(image: str, codec: str) -> bool:
            return any(math.isfinite(score) for _, score in self.curve(image, codec, metric))

        ours = [codec for codec in self.codecs if codec not in self.published] or self.codecs
        working = [c for c in ours if any(is_scored(image, c) for image in self.images)]
        return [i for i in self.images if working and all(is_scored(i, c) for c in working)]

    def mean_curves(self, metric: str) -> dict[str, Curve]:
        """At equal rates for each codec that has results by image; else its published means."""
        images = self.shared_images(metric)
        return {codec: self.mean_curve(images, codec, metric) for codec in self.codecs}

    def mean_curve(self, images: list[str], codec: str, metric: str) -> Curve:
        """Mean rate and score at each target that the codec has a file for on every image."""
        if self.has_only_means(codec):
            return self.curve(None, codec, metric)
        by_target = defaultdict(list)
        for row in (row for image in images for row in self.points[image, codec]):
            if is_number(row.get(metric)):
                by_target[row.get("target_bpp")].append(row)
        if len(by_target.get(None, ())) > len(images):
            return self._interpolated_mean(images, codec, metric)
        plotted = self.scale(metric).plotted
        return sorted(
            (fmean(row["bpp"] for row in rows), fmean(plotted(row[metric]) for row in rows))
            for rows in by_target.values()
            if len(rows) == len(images)
        )

    def _interpolated_mean(self, images: list[str], codec: str, metric: str) -> Curve:
        """Rows without targets are read off at equal rates, so as to be averaged like ours."""
        curves = [self.curve(image, codec, metric) for image in images]
        curves = [[point for point in curve if math.isfinite(point[1])] for curve in curves]
        if len(curves) == 1:
            return curves[0]
        if not all(curves):
            return []
        low, high = max(curve[0][0] for curve in curves), min(curve[-1][0] for curve in curves)
        if high <= low:
            return []
        rates = np.geomspace(low, high, _INTERPOLATED_POINTS).tolist()
        scores = np.mean([quality_at(curve, rates) for curve in curves], axis=0)
        return list(zip(rates, scores.tolist(), strict=True))

    def gain_curves(self) -> dict[str, Curve]:
        """What post-processing adds to the PSNR of the same file; empty for a plain codec."""
        images = self.shared_images(GAIN_COLUMN)
        return {codec: self.mean_curve(images, codec, GAIN_COLUMN) for codec in self.codecs}
