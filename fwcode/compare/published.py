"""Other people's results, matched to the images and columns of a comparison."""

import hashlib
import os
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from fwcode.compare.row_files import load_rows
from fwcode.compare.rows import MEAN, PUBLISHED, Row, is_number, printable
from fwcode.compare.sources import ImageSource, distinct, stem_of
from fwcode.core.errors import FwcodeError

SHIPPED = {
    "cool-chic": "Orange's results for Cool-chic 5.0",
    "hevc": "the Cool-chic project's results for HEVC (HM)",
}
"""Results on the Kodak images that come with fwcode, and their credits."""
_KODAK = Path(__file__).with_name("kodak")
_KODAK_SIZES = ((768, 512, 3), (512, 768, 3))
_WHERE_KODAK_IS = "the Kodak images, unchanged, which are at r0k.us/graphics/kodak"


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
    sources: list[Any],
    images: list[ImageSource],
    codecs: list[str],
    metrics: list[str],
    earlier: Sequence[Row] = (),
) -> Published:
    """In a redrawn report, `images` have no content, and `earlier` has their rows."""
    found, names = Published(), [image.name for image in images]
    kodak = cache(lambda: _kodak_names(images))
    for source in sources:
        rows, origin, is_shipped = _load(source)
        _check_scores(rows, metrics, origin)
        theirs = {row["image"] for row in rows} - {MEAN}
        known = [name for name in theirs if stem_of(name) in _kodak_digests().values()]
        by_content = {name: kodak()[stem_of(name)] for name in known if stem_of(name) in kodak()}
        # A name proves less than the pixels do: a grey or cropped kodim01 is another image.
        named = _shaped_like_kodak(earlier) if is_shipped else names
        unmatched = [name for name in named if name not in by_content.values()]
        ours = by_content | _matches(theirs - set(by_content), unmatched, origin)
        usable = _rows_by_codec(rows, ours, not theirs or len(theirs) == len(ours) == len(names))
        for codec, curve in usable.items():
            taken = [*codecs, *found.codecs]
            label = distinct([*taken, f"{codec} (published)" if codec in codecs else codec])[-1]
            mark = {"codec": label, "status": PUBLISHED, "note": f"from {origin}"}
            found.rows += [row | mark for row in curve]
        if dropped := [c for c in dict.fromkeys(row["codec"] for row in rows) if c not in usable]:
            others = (
                _WHERE_KODAK_IS if is_shipped else f"a set of {len(theirs)} such as {min(theirs)}"
            )
            found.omissions.append(
                f"left out {', '.join(dropped)} from {origin}: their results are not for just "
                f"these images, but for {others}"
            )
            warnings.warn(found.omissions[-1], stacklevel=3)
    return found


def _load(source: Any) -> tuple[list[Row], str, bool]:
    """The rows that have a rate, where they are from, and whether they come with fwcode."""
    is_file = isinstance(source, str | os.PathLike)
    origin = printable(os.path.basename(source)) if is_file else "the given rows"
    if is_shipped := is_file and str(source).lower() in SHIPPED and not os.path.isfile(source):
        source, origin = _KODAK / f"{str(source).lower()}.csv", SHIPPED[str(source).lower()]
    elif is_file and not os.path.exists(source) and not Path(source).suffix:
        raise FwcodeError(f"{source} is no file; the results that we ship are {', '.join(SHIPPED)}")
    return [row for row in load_rows(source) if row["bpp"] is not None], origin, is_shipped


def _kodak_names(images: list[ImageSource]) -> dict[str, str]:
    """Our name for each Kodak image that is among ours, by its pixels."""
    ours: dict[str, str] = {}
    for image in images:
        with suppress(FwcodeError):
            digest = hashlib.sha256(image.load().tobytes()).hexdigest()
            if digest in _kodak_digests():
                ours.setdefault(_kodak_digests()[digest], image.name)
    return ours


def _shaped_like_kodak(rows: Sequence[Row]) -> list[str]:
    """The images of these rows, but for those that the rows show to be grey or of another size."""
    sizes = {
        row["image"]: (row.get("width"), row.get("height"), row.get("channels"))
        for row in rows
        if row["status"] != PUBLISHED and row["bpp"]
    }
    return [image for image, size in sizes.items() if size in _KODAK_SIZES or not any(size)]


@cache
def _kodak_digests() -> dict[str, str]:
    return dict(line.split() for line in (_KODAK / "pixels.sha256").read_text().splitlines())


def _rows_by_codec(
    rows: list[Row], ours: dict[str, str], is_same_set: bool
) -> dict[str, list[Row]]:
    """Means are kept only if nothing shows them to be over other images."""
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
        by_stem[stem_of(image)].append(image)
    alike = {name: [name] if name in images else by_stem[stem_of(name)] for name in sorted(theirs)}
    matched: dict[str, str] = {}
    for name, candidates in alike.items():
        rivals = [other for other in matched if matched[other] in candidates]
        if len(candidates) > 1 or rivals:
            clash = f"{name} and {rivals[0]} both match" if rivals else f"{name} matches each of"
            raise FwcodeError(f"{origin}: {clash} {', '.join(candidates)}; write our names in full")
        matched |= {name: candidates[0]} if candidates else {}
    return matched
