"""Other people's results, matched to the images and columns of a comparison."""

import os
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

from fwcode.compare.row_files import load_rows
from fwcode.compare.rows import MEAN, PUBLISHED, Row, is_number, printable
from fwcode.compare.sources import distinct
from fwcode.core.errors import FwcodeError
from fwcode.images.files import IMAGE_SUFFIXES


def sources_of(published: Any) -> list[Any]:
    """Paths, data frames and lists of rows, from one of them or a list of them."""
    if published is None:
        return []
    if isinstance(published, str) or hasattr(published, "to_dict"):
        return [published]
    items = list(published) if isinstance(published, Iterable) else [published]
    return [items] if items and all(isinstance(item, Mapping) for item in items) else items


@dataclass
class Published:
    """The rows that concern our images, under our names for them and labels that are free."""

    rows: list[Row] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)
    """Which codecs were left out, and why."""

    @property
    def codecs(self) -> list[str]:
        return list(dict.fromkeys(row["codec"] for row in self.rows))

    def in_columns(self, columns: Collection[str]) -> list[Row]:
        return [{column: row.get(column) for column in columns} for row in self.rows]


def find_published(
    sources: list[Any], images: list[str], codecs: list[str], metrics: list[str]
) -> Published:
    found = Published()
    for source in sources:
        is_file = isinstance(source, str | os.PathLike)
        origin = printable(os.path.basename(source)) if is_file else "the given rows"
        rows = [row for row in load_rows(source) if row["bpp"] is not None]
        _check_scores(rows, metrics, origin)
        usable = _rows_by_codec(rows, images, origin)
        for codec, curve in usable.items():
            taken = [*codecs, *found.codecs]
            label = distinct([*taken, f"{codec} (published)" if codec in codecs else codec])[-1]
            mark = {"codec": label, "status": PUBLISHED, "note": f"from {origin}"}
            found.rows += [row | mark for row in curve]
        if dropped := [c for c in dict.fromkeys(row["codec"] for row in rows) if c not in usable]:
            theirs = {row["image"] for row in rows} - {MEAN}
            found.omissions.append(
                f"left out {', '.join(dropped)} from {origin}: their results are not for just "
                f"these images, but for a set of {len(theirs)} such as {min(theirs)}"
            )
            warnings.warn(found.omissions[-1], stacklevel=3)
    return found


def _rows_by_codec(rows: list[Row], images: list[str], origin: str) -> dict[str, list[Row]]:
    """Means are kept only if nothing shows them to be over other images."""
    theirs = {row["image"] for row in rows} - {MEAN}
    ours = _matches(theirs, images, origin)
    is_same_set = not theirs or len(theirs) == len(ours) == len(images)
    usable: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row["image"] in ours or (row["image"] == MEAN and is_same_set):
            usable[row["codec"]].append(row | {"image": ours.get(row["image"], MEAN)})
    return usable


def _check_scores(rows: list[Row], metrics: list[str], origin: str) -> None:
    scores = [(row, name) for row in rows for name in metrics if row.get(name) is not None]
    for row, name in scores:
        if not is_number(row[name]):
            raise FwcodeError(f"{origin}: {name} must be a number, not {row[name]!r}")
    if not scores:
        raise FwcodeError(
            f"{origin} has no score that this comparison measures ({', '.join(metrics)}); "
            "rename its column, or add the metric"
        )


def _matches(theirs: set[str], images: list[str], origin: str) -> dict[str, str]:
    """Our name for each of theirs: the same, or the same but for folders, extension and case."""
    by_stem = defaultdict(list)
    for image in images:
        by_stem[_stem(image)].append(image)
    alike = {name: [name] if name in images else by_stem[_stem(name)] for name in sorted(theirs)}
    matched: dict[str, str] = {}
    for name, candidates in alike.items():
        rivals = [other for other in matched if matched[other] in candidates]
        if len(candidates) > 1 or rivals:
            clash = f"{name} and {rivals[0]} both match" if rivals else f"{name} matches each of"
            raise FwcodeError(f"{origin}: {clash} {', '.join(candidates)}; write our names in full")
        matched |= {name: candidates[0]} if candidates else {}
    return matched


def _stem(name: str) -> str:
    path = PurePosixPath(name.replace("\\", "/").casefold())
    return path.stem if path.suffix in IMAGE_SUFFIXES else path.name
