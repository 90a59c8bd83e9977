"""Sizes, errors and speeds of the codecs at each limit on the error: a bound, or a PSNR."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from fwcode.compare.rows import EXACT_INSTEAD, RELATIVE_COLUMN, Row, is_mean, is_number
from fwcode.compare.summary import speed_of
from fwcode.compare.targets import RowTarget


@dataclass(frozen=True)
class Standing:
    """How one codec does at one target."""

    codec: str
    max_error: float | None
    range_error: float | None
    psnr: float | None
    relative_error: float | None
    bpp: float | None
    """The mean over the images that every working codec has a file for, like the next two."""
    largest_error: float | None
    """The largest of those; in the target's own terms, as `largest_error` gives them."""
    range_psnr: float | None
    size_change: float | None
    """In percent, against the anchor: the mean over the images that both have a file for."""
    images: int
    encode_speed: float | None
    decode_speed: float | None
    is_exact_instead: bool
    """Whether exact files stand in, from a codec that takes no such target."""


def standings(rows: list[Row], anchor: str) -> dict[RowTarget, list[Standing]]:
    """For each target, the codecs from the smallest files to the largest."""
    files: dict[RowTarget, dict[str, dict[str, Row]]] = defaultdict(dict)
    for row in rows:
        if (target := RowTarget.of_row(row)).limits_error and not is_mean(row):
            by_image = files[target].setdefault(row["codec"], {})
            if row["bpp"] is not None:  # of several settings that meet the target, the smallest
                earlier = by_image.get(row["image"], row)
                by_image[row["image"]] = min(row, earlier, key=lambda each: each["bpp"])
    in_order = sorted(files, key=lambda target: [(each is None, each) for each in target[1:]])
    return {target: _ranking(target, files[target], anchor) for target in in_order}


def largest_error(row: Row, target: RowTarget) -> float | None:
    """In the target's own terms: absolute or relative as its bound is, else over the range."""
    if target.relative_error:
        return row.get(RELATIVE_COLUMN)
    error, span = row.get("max_error"), row.get("range")
    if error is None or target.max_error is not None or error == 0:
        return error
    return error / span if span else None


def _ranking(target: RowTarget, files: dict[str, dict[str, Row]], anchor: str) -> list[Standing]:
    working = [set(by_image) for by_image in files.values() if by_image]
    shared, anchors = set.intersection(*working) if working else set(), files.get(anchor, {})

    def standing(codec: str, by_image: dict[str, Row]) -> Standing:
        rows = by_image.values()
        common = [row for image, row in by_image.items() if image in shared]
        ratios = [by_image[i]["bpp"] / anchors[i]["bpp"] for i in by_image if i in anchors]
        errors = [error for row in common if (error := largest_error(row, target)) is not None]
        scores = [row["range_psnr"] for row in common if is_number(row.get("range_psnr"))]
        inexact = [score for score in scores if score < float("inf")]
        return Standing(
            codec=codec,
            max_error=target.max_error,
            range_error=target.range_error,
            psnr=target.psnr,
            relative_error=target.relative_error,
            bpp=fmean(row["bpp"] for row in common) if common else None,
            largest_error=max(errors, default=None),
            range_psnr=fmean(inexact or scores) if scores else None,
            size_change=100 * (fmean(ratios) - 1) if ratios else None,
            images=len(ratios),
            encode_speed=speed_of(rows, "encode"),
            decode_speed=speed_of(rows, "decode"),
            is_exact_instead=any(row["note"] == EXACT_INSTEAD for row in rows),
        )

    ranked = [standing(codec, by_image) for codec, by_image in files.items()]
    # One that lacks some images comes later, since it may lack the hard ones.
    return sorted(ranked, key=lambda s: (-s.images, s.size_change or 0, s.bpp or 0))
