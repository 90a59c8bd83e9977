"""From rows to answers: BD-rates for each image, their means, and speeds."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

from fwcode.compare.curves import Curve, Curves
from fwcode.compare.deltas import bd_psnr, bd_rate
from fwcode.compare.metrics import BUILT_IN, SHORTEST_SIDES
from fwcode.compare.row_files import load_rows
from fwcode.compare.rows import (
    FAILED,
    MEAN,
    OK,
    PUBLISHED,
    UNSCORED,
    Row,
    has_no_picture,
    is_number,
)
from fwcode.core.errors import FwcodeError

BD_COLUMNS = (
    *("image", "codec", "anchor", "metric"),
    *("bd_rate", "bd_db", "overlap", "reason", "warning"),
)
UNLIKE_MEANS = (
    "a published mean at equal quantisers is set against a mean at equal rates, which flatters "
    "the latter, often by several points of BD-rate, and it holds only if the images are the same"
)
_LIKE_MEANS = "published means are compared, not image by image"
_RATE_ANCHORS = ("jpeg2000", "sz3")
_BOUND_ANCHORS = ("jpegls", *_RATE_ANCHORS)


def bd_table(
    rows: Any, anchor: str | None = None, *, better: Mapping[str, str | None] | None = None
) -> list[Row]:
    """Bjøntegaard deltas against `anchor` for each image, codec and metric in `rows`.

    Parameters
    ----------
    rows : list of dict, data frame or path
        A comparison's rows or its results.csv; or plain rows of codec, image, bpp and scores.
    anchor : str, optional
        By default jpeg2000, or without it the first codec.
    better : dict, optional
        "higher" or "lower" for columns of your own. By default, the way they go as files grow.

    Returns
    -------
    list of dict
        "bd_rate" is in percent, and negative is better. "bd_db" is BD-PSNR, or its like in another
        metric, and positive is better. Where "bd_rate" is None, "reason" says why.

    Examples
    --------
    >>> rows = [
    ...     {"codec": codec, "image": "cat", "bpp": size * 2**step, "psnr": 30 + 3 * step}
    ...     for codec, size in (("old", 0.25), ("new", 0.2))
    ...     for step in range(4)
    ... ]
    >>> [(row["codec"], round(row["bd_rate"])) for row in bd_table(rows)]
    [('new', -20)]
    """
    return Summary(load_rows(rows), anchor, check_directions(better)).deltas


def check_directions(better: Any) -> Mapping[str, str | None]:
    better = {} if better is None else better
    if not isinstance(better, Mapping) or any(
        way not in ("higher", "lower", None) for way in better.values()
    ):
        raise FwcodeError(f"better gives 'higher' or 'lower' for each column, not {better!r}")
    return better


def choose_anchor(labels: list[str], anchor: str | None, has_rates: bool = True) -> str:
    if anchor is None:
        usual = _RATE_ANCHORS if has_rates else _BOUND_ANCHORS
        return next((label for label in usual if label in labels), labels[0])
    if not (label := find_label(labels, anchor)):
        raise FwcodeError(f"the anchor {anchor!r} is not one of the codecs: {', '.join(labels)}")
    return label


def find_label(labels: list[str], name: str) -> str | None:
    """The label itself, or else the only one that differs from it just in case and spaces."""
    alike = {each for each in labels if _loosely(each) == _loosely(name)}
    return name if name in labels else alike.pop() if len(alike) == 1 else None


def _loosely(name: str) -> str:
    return "".join(str(name).casefold().split())


@dataclass(frozen=True)
class MeanDelta:
    """A codec's deltas in one metric, averaged over the images that have them."""

    bd_rate: float | None
    bd_db: float | None
    overlap: float | None
    images: int
    remarks: dict[str, int]
    """Each reason and warning, and the number of images that it holds for."""


class Summary(Curves):
    def __init__(
        self, rows: list[Row], anchor: str | None, metrics: Mapping[str, str | None] | None = None
    ) -> None:
        super().__init__(rows, metrics)
        ours = [codec for codec in self.codecs if codec not in self.published]
        eligible = ours if ours and anchor is None else self.codecs
        self.anchor = choose_anchor(eligible, anchor, self.has_rates) if rows else ""
        self.tested = [codec for codec in self.codecs if codec != self.anchor]
        self.main_metric = next(iter(self.metrics), "psnr")
        """The one that codecs are ranked by."""

    def is_compared_by_means(self, codec: str) -> bool:
        return self.has_only_means(codec) or self.has_only_means(self.anchor)

    @cached_property
    def deltas(self) -> list[Row]:
        by_means = [codec for codec in self.tested if self.is_compared_by_means(codec)]
        pairs = [(i, c) for i in self.images for c in self.tested if c not in by_means]
        each = [self._delta(*pair, metric) for pair in pairs for metric in self.metrics]
        means = [self._delta_of_means(c, metric) for c in by_means for metric in self.metrics]
        return [row for row in each + means if self._is_on_offer(row["codec"], row["metric"])]

    def _is_on_offer(self, codec: str, metric: str) -> bool:
        """Published results seldom have every metric, and that needs no remark."""
        both = (codec, self.anchor)
        return all((c, metric) in self._published_scores for c in both if c in self.published)

    @cached_property
    def _published_scores(self) -> set[tuple[str, str]]:
        rows = (row for row in self.rows if row["status"] == PUBLISHED)
        return {(row["codec"], column) for row in rows for column in row if is_number(row[column])}

    def _delta(self, image: str, codec: str, metric: str) -> Row:
        curves = [self.curve(image, each, metric) for each in (self.anchor, codec)]
        row = self._compared(image, codec, metric, curves)
        if not any(curves) and self.points[image, self.anchor] and self.points[image, codec]:
            row["reason"] = self._why_unscored(image, metric)
        return row

    def _why_unscored(self, image: str, metric: str) -> str:
        title = self.scale(metric).title
        was_tried = all(row["status"] != UNSCORED for row in self.points[image, self.anchor])
        if (
            any(has_no_picture(row) for row in self.points[image, self.anchor])
            and metric in BUILT_IN
        ):
            return f"a volume or an array with NaN has no {title}"
        if was_tried and metric in SHORTEST_SIDES:
            return f"the image is too small for {title}"
        return f"there is no score by {title}"

    def _delta_of_means(self, codec: str, metric: str) -> Row:
        """Published means where a codec has them; otherwise ours, with a warning."""
        both, images = (self.anchor, codec), self.shared_images(metric)
        given = [self.curve(None, each, metric) for each in both]
        curves = [c or self.mean_curve(images, e, metric) for c, e in zip(given, both, strict=True)]
        row = self._compared(MEAN, codec, metric, curves)
        if not all(given) and len(images) < len(self.images):
            reason = "some images have no score, so a published mean is not theirs"
            return row | dict.fromkeys(("bd_rate", "bd_db", "overlap")) | {"reason": reason}
        caution = _LIKE_MEANS if all(given) else UNLIKE_MEANS
        return row | {"warning": "; ".join(filter(None, [caution, row["warning"]]))}

    def _compared(self, image: str, codec: str, metric: str, curves: list[Curve]) -> Row:
        quality_of = self.scale(metric).quality
        rising = [[(rate, quality_of(score)) for rate, score in curve] for curve in curves]
        rate, quality = bd_rate(*rising), bd_psnr(*rising)
        figures = rate.value, quality.value, rate.overlap, rate.reason, rate.warning
        return dict(zip(BD_COLUMNS, (image, codec, self.anchor, metric, *figures), strict=True))

    def mean_delta(self, codec: str, metric: str) -> MeanDelta:
        deltas = [d for d in self.deltas if (d["codec"], d["metric"]) == (codec, metric)]
        usable = [delta for delta in deltas if delta["bd_rate"] is not None]
        remarks = Counter(r for d in deltas for r in (d["reason"], *d["warning"].split("; ")) if r)
        rate, quality, overlap = (
            _mean([delta[column] for delta in usable]) for column in ("bd_rate", "bd_db", "overlap")
        )
        return MeanDelta(rate, quality, overlap, len(usable), dict(remarks))

    def size_change(self, codec: str) -> float | None:
        """The mean BD-rate by the main metric."""
        return 0.0 if codec == self.anchor else self.mean_delta(codec, self.main_metric).bd_rate

    def speed(self, codec: str, step: str) -> float | None:
        return speed_of((row for i in self.images for row in self.points[i, codec]), step)

    def marked(self) -> list[Row]:
        """Rows that are not plainly ok, failures first, with equal ones gathered."""
        groups: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
        for row in self.rows:
            if row["status"] not in (OK, PUBLISHED):
                groups[row["status"], row["image"], row["note"]].append(row)
        return [
            {
                "status": status,
                "image": image,
                "note": note,
                "codecs": list(dict.fromkeys(row["codec"] for row in rows)),
                "targets": sorted({row.get("target_bpp") or 0 for row in rows} - {0}),
            }
            for (status, image, note), rows in sorted(
                groups.items(), key=lambda g: g[0][0] != FAILED
            )
        ]


def speed_of(rows: Iterable[Row], step: str) -> float | None:
    """Megapixels a second over the rows that we timed; `step` is "encode" or "decode"."""
    column = f"{step}_seconds"
    ours = (row for row in rows if row["status"] != PUBLISHED)
    timed = [row for row in ours if all(map(row.get, (column, "width", "height")))]
    seconds = sum(row[column] for row in timed)
    pixels = sum(row["width"] * row["height"] * (row.get("frames") or 1) for row in timed)
    return pixels / 1e6 / seconds if seconds else None


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
