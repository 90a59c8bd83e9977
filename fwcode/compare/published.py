"""Other people's results, matched to the images and columns of a comparison."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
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


def find_published(
    published: Any, images: list[str], codecs: list[str], metrics: list[str]
) -> list[Row]:
    """The rows that concern these images, under our names for them and labels that are free."""
    found: list[Row] = []
    taken = list(codecs)
    for source in sources_of(published):
        is_file = isinstance(source, str | os.PathLike)
        origin = printable(os.path.basename(source)) if is_file else "the given rows"
        curves = list(_usable_curves(load_rows(source), images, metrics, origin))
        for codec, rows in curves:
            label = codec if codec not in taken else f"{codec} (published)"
            taken.append(label := distinct([*taken, label])[-1])
            mark = {"codec": label, "status": PUBLISHED, "note": f"from {origin}"}
            found += [row | mark for row in rows]
    return found


def _usable_curves(
    rows: list[Row], images: list[str], metrics: list[str], origin: str
) -> Iterator[tuple[str, list[Row]]]:
    """Each codec's rows. Means are kept only if nothing shows them to be of other images."""
    rows = [row for row in rows if row["bpp"] is not None]
    _check_scores(rows, metrics, origin)
    theirs = {row["image"] for row in rows} - {MEAN}
    ours = _matches(theirs, images, origin)
    is_same_set = not theirs or len(theirs) == len(set(ours.values())) == len(images)
    usable: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row["image"] in ours or (row["image"] == MEAN and is_same_set):
            usable[row["codec"]].append(row | {"image": ours.get(row["image"], MEAN)})
    if not usable:
        raise FwcodeError(
            f"{origin} has none of our images: it has {min(theirs)}, but ours are like {images[0]}"
        )
    if dropped := [c for c in dict.fromkeys(row["codec"] for row in rows) if c not in usable]:
        warnings.warn(
            f"left out {', '.join(dropped)}: {origin} has no results of theirs for these images, "
            f"and its means are over {len(theirs)} images, not over just these {len(images)}",
            stacklevel=2,
        )
    yield from usable.items()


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
