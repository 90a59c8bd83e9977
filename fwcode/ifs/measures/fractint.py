"""The text of Fractint's `.ifs` files.

An entry is `name { a b c d e f p ... }`, with seven numbers for each map
(x, y) -> (ax + by + e, cx + dy + f) of probability p. A semicolon starts a comment.
As in textbooks, an entry may leave out every p, and a number may be a fraction such as 1/3.
"""

import codecs
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import AffineMap
from fwcode.ifs.measures.system import IFS

Line = tuple[int, str]  # its number, and its text without the comment
_FIELDS, _FIELDS_WITHOUT_PROBABILITY = 7, 6
_LEAST_SHARE = 0.01
_NEARLY_ONE = 0.05
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+")
_THREE_D = re.compile(r"\(\s*3d\s*\)", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class FractintEntry:
    """A named entry. It has a `system`, or else a `problem` that says why not."""

    name: str
    line: int
    system: IFS | None = None
    problem: str | None = None
    notes: tuple[str, ...] = ()
    """What had to be changed to make it an IFS."""


def parse_fractint(text: str | bytes) -> list[FractintEntry]:
    """The entries of a `.ifs` file, in order. One that cannot be used does not stop the others.

    Parameters
    ----------
    text : str or bytes
        What the file holds. Bytes may be UTF-8, UTF-16, UTF-32, cp1252 or Latin-1.

    Examples
    --------
    >>> (entry,) = parse_fractint("line { .5 0 0 .5 0 0 .5  .5 0 0 .5 .5 0 .5 }")
    >>> entry.name, len(entry.system)
    ('line', 2)
    """
    entries = [
        _entry(heading, body, is_closed)
        for heading, body, is_closed in _blocks(_decode(text))
        if heading[1].lower() != "comment"
    ]
    if not entries:
        raise FwcodeError("no entry found; one looks like `name { a b c d e f p ... }`")
    return entries


def choose_entry(entries: Sequence[FractintEntry], name: str | None = None) -> FractintEntry:
    """The entry of that name, in any case, or else the first usable one. It has a `system`."""
    if name is None:
        matches = [entry for entry in entries if entry.system] or list(entries)
    else:
        matches = [entry for entry in entries if entry.name == name]
        matches += [entry for entry in entries if entry.name.lower() == name.lower()]
    if not matches:
        names = ", ".join(entry.name for entry in entries)
        raise FwcodeError(f"there is no entry named {name!r}; choose one of {names}")
    if matches[0].problem:
        raise FwcodeError(matches[0].problem)
    return matches[0]


def format_fractint(
    systems: Mapping[str, IFS], *, comment: str = "", digits: int | None = None
) -> str:
    """The text of a `.ifs` file that holds these systems by name; exact, or to `digits`.

    Parameters
    ----------
    systems : mapping of str to IFS
        Systems of the plane.
    comment : str
        Goes at the top.
    digits : int, optional
        Decimal places to round to.

    Examples
    --------
    >>> print(format_fractint({"dot": IFS([AffineMap(0.5, [1, 2])])}))
    dot {
      0.5 0 0 0.5 1 2 1
    }
    """
    lines = [f"; {line}" for line in comment.splitlines()]
    for name, system in systems.items():
        if not re.fullmatch(r"[^\s;{}()]+", name) or not name.isprintable():
            raise FwcodeError(f"{name!r} cannot name an entry; leave out spaces and ;{{}}()")
        if name.lower() == "comment":
            raise FwcodeError("an entry named comment would be read as one; choose another name")
        if system.dimension != 2:
            raise FwcodeError(f"{name} has dimension {system.dimension}; .ifs entries have 2")
        table = np.column_stack(
            [system.matrices.reshape(-1, 4), system.displacements, system.probabilities]
        )
        table = table if digits is None else table.round(digits)
        cells = [[np.format_float_positional(v + 0.0, trim="-") for v in row] for row in table]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = ["  " + " ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        lines += [f"{name} {{", *rows, "}"]
    return "\n".join(lines) + "\n"


def _decode(text: str | bytes) -> str:
    if isinstance(text, str):
        return text
    if not isinstance(text, bytes | bytearray):
        raise FwcodeError(f"expected the text or bytes of a .ifs file, not {type(text).__name__}")
    marked = (encoding for mark, encoding in _MARKS if text.startswith(mark))
    unmarked = "utf-16-le" if text[1:2] == b"\0" else "utf-16-be" if text[:1] == b"\0" else "utf-8"
    try:
        return text.decode(next(marked, unmarked))
    except UnicodeDecodeError:  # only names and comments can differ between code pages
        text = text.removeprefix(codecs.BOM_UTF8)
    try:
        return text.decode("cp1252")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _blocks(text: str) -> Iterator[tuple[Line, list[Line], bool]]:
    """Each entry's heading, the lines between its braces, and whether it was closed."""
    text = text.replace("\ufeff", "").replace("\x1a", "")  # DOS ended files with Ctrl-Z
    heading: Line | None = None
    before: Line | None = None
    body: list[Line] = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        for words, brace in re.findall(r"([^{}]*)([{}]|$)", line.partition(";")[0]):
            words = words.strip()
            if brace == "{":
                if heading:
                    yield heading, body, False
                heading, before, body = (number, words) if words else before, None, []
                if heading is None:
                    heading = number, ""
            elif heading:
                body.append((number, words))
                if brace:
                    yield heading, body, True
                    heading = None
            elif brace or (words and all(map(_NUMBER.fullmatch, words.split()))):
                found = "a closing brace" if brace else "numbers"
                raise FwcodeError(f"line {number} has {found} outside any `name {{ ... }}` entry")
            elif words:
                before = number, words
    if heading:
        yield heading, body, False


def _entry(heading: Line, body: list[Line], is_closed: bool) -> FractintEntry:
    line, title = heading
    name = "".join(filter(str.isprintable, title.partition("(")[0].strip())) or f"line{line}"
    try:
        if _THREE_D.search(title):
            raise FwcodeError(f"line {line}: it is three-dimensional, and only 2-D ones are read")
        if not is_closed:
            raise FwcodeError(f"line {line}: its brace is never closed; add a }}")
        if plain := _rows_without_probabilities(body):
            note = f"line {line}: it has no probabilities, so they follow the maps' areas"
            return FractintEntry(name, line, IFS(map(_map_of, plain), _areas(plain)), notes=(note,))
        rows = list(_rows(body, _FIELDS))
        weights = [max(row[-1], 0.0) for _, row in rows]
        if not any(weights):
            raise FwcodeError(f"line {line}: it has no map with a probability above 0")
    except FwcodeError as error:
        return FractintEntry(name, line, problem=f"entry {name}, {error}")
    notes = [f"line {at}: a negative probability counts as 0" for at, row in rows if row[-1] < 0]
    if abs(sum(weights) - 1) > _NEARLY_ONE:
        notes.append(f"line {line}: the probabilities sum to {sum(weights):.4g}; scaled to 1")
    maps = (_map_of(row) for _, row in rows)
    return FractintEntry(name, line, IFS(maps, weights), notes=tuple(notes))


def _map_of(row: list[float]) -> AffineMap:
    return AffineMap([row[0:2], row[2:4]], row[4:6])


def _areas(rows: list[list[float]]) -> list[float]:
    """Weights that spread mass evenly. A flat map, such as a fern's stem, still gets some."""
    areas = [abs(a * d - b * c) for a, b, c, d, _, _ in rows]
    return [max(area, _LEAST_SHARE * sum(areas)) or 1.0 for area in areas]


def _rows_without_probabilities(body: list[Line]) -> list[list[float]]:
    """The maps, if they can be read as six numbers each and not as seven."""
    with suppress(FwcodeError):
        list(_rows(body, _FIELDS))
        return []
    with suppress(FwcodeError):
        return [row for _, row in _rows(body, _FIELDS_WITHOUT_PROBABILITY)]
    return []


def _rows(body: list[Line], fields: int) -> Iterator[tuple[int, list[float]]]:
    """Each map's line and numbers. A map may wrap, but only a whole one may share its line."""
    row: list[float] = []
    start = 0
    for number, text in body:
        values = list(_numbers(number, text))
        if row and len(row) + len(values) > fields:
            break
        start, row = start if row else number, row + values
        if len(row) % fields == 0:
            yield from ((start, row[at : at + fields]) for at in range(0, len(row), fields))
            row = []
    if row:
        raise FwcodeError(
            f"line {start}: a map has 7 numbers (a b c d e f p), not {len(row)}; "
            "p may be left out only from every map"
        )


def _numbers(line: int, text: str) -> Iterator[float]:
    for word in text.replace("\N{MINUS SIGN}", "-").split():
        if _DECIMAL_COMMA.fullmatch(word):
            raise FwcodeError(f"line {line}: {word[:20]!r} has a decimal comma; write a point")
        for field in filter(None, word.split(",")):
            if not math.isfinite(value := _value_of(field)):
                raise FwcodeError(f"line {line}: {field[:20]!r} is not a number")
            yield value


def _value_of(field: str) -> float:
    """Of a decimal or a fraction; NaN for anything else."""
    above, below = field.split("/", 1) if "/" in field else (field, "1")
    if not (_NUMBER.fullmatch(above) and _NUMBER.fullmatch(below) and float(below)):
        return math.nan
    return float(above) / float(below)
