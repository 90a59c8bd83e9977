"""Sizes and speeds of the codecs at each bound on the error. Lossless is the bound 0."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from fwcode.compare.rows import EXACT_INSTEAD, Row, is_mean
from fwcode.compare.summary import speed_of


@dataclass(frozen=True)
class Standing:
    """How one codec does at one bound."""

    codec: str
    max_error: float
    bpp: float | None
    """The mean over the images that every working codec has a file for."""
    size_change: float | None
    """In percent, against the anchor: the mean over the images that both have a file for."""
    images: int
    encode_speed: float | None
    decode_speed: float | None
    is_exact_instead: bool
    """Whether exact files stand in, from a codec that takes no bound."""


def standings(rows: list[Row], anchor: str) -> dict[float, list[Standing]]:
    """For each bound, the codecs from the smallest files to the largest."""
    files: dict[float, dict[str, dict[str, Row]]] = defaultdict(dict)
    for row in rows:
        if row.get("target_error") is not None and not is_mean(row):
            by_image = files[row["target_error"]].setdefault(row["codec"], {})
            if row["bpp"] is not None:
                by_image[row["image"]] = row
    return {bound: _ranking(bound, files[bound], anchor) for bound in sorted(files)}


def _ranking(bound: float, files: dict[str, dict[str, Row]], anchor: str) -> list[Standing]:
    working = [set(by_image) for by_image in files.values() if by_image]
    shared, anchors = set.intersection(*working) if working else set(), files.get(anchor, {})

    def standing(codec: str, by_image: dict[str, Row]) -> Standing:
        rows = by_image.values()
        ratios = [by_image[i]["bpp"] / anchors[i]["bpp"] for i in by_image if i in anchors]
        return Standing(
            codec=codec,
            max_error=bound,
            bpp=fmean(by_image[image]["bpp"] for image in shared) if shared and rows else None,
            size_change=100 * (fmean(ratios) - 1) if ratios else None,
            images=len(ratios),
            encode_speed=speed_of(rows, "encode"),
            decode_speed=speed_of(rows, "decode"),
            is_exact_instead=any(row["note"] == EXACT_INSTEAD for row in rows),
        )

    ranked = [standing(codec, by_image) for codec, by_image in files.items()]
    return sorted(ranked, key=lambda s: (s.size_change is None, s.size_change or 0, s.bpp or 0))
