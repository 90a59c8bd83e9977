"""Reads rows: from CSV as people save it, from our results.json, and from CompressAI's JSON."""

import csv
import io
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fwcode.compare.headings import IN_DECIBELS, UNDERSTOOD, column_name, identify
from fwcode.compare.rows import (
    COUNT_COLUMNS,
    MEAN,
    TEXT_COLUMNS,
    Row,
    as_number,
    complete_row,
)
from fwcode.compare.text_files import decode_text, parse_file
from fwcode.core.errors import FwcodeError

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_UNIT = re.compile(r"[(\[]?(|-+|db|bpp|bits?\W*(per)?\W*p(i?x|ixel|el))[)\]]?", re.IGNORECASE)
_TRAINED_FOR = re.compile(r"(?<![a-z])(mse|ms-ssim)(?![a-z])", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[-+\N{MINUS SIGN}]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)


def read_rows(path: str | os.PathLike[str]) -> list[Row]:
    """The rows of a comparison's results.csv or results.json, or of a file of published results.

    Parameters
    ----------
    path : str or path
        CSV needs the columns codec, image, bpp and a score. Without a codec column the file's name
        is used, and without an image column the rows are means over a set, as in CompressAI's JSON.

    Returns
    -------
    list of dict
        Rows for `bd_table`, `write_report`, or `published=`.
    """
    return parse_file(path, lambda data: parse_rows(data, Path(path).stem))


def load_rows(rows: Any) -> list[Row]:
    """From a file, a list of dicts or a data frame."""
    if isinstance(rows, str | os.PathLike):
        return read_rows(rows)
    records = rows.to_dict("records") if hasattr(rows, "to_dict") else rows
    if not isinstance(records, Iterable) or isinstance(records, Mapping):
        raise FwcodeError(f"rows are a list of dicts, not a {type(rows).__name__}")
    placed = {}
    for number, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise FwcodeError(f"row {number}: a row is a dict, not a {type(record).__name__}")
        placed[f"row {number}"] = {str(title): value for title, value in record.items()}
    return _completed(placed, {})


def parse_rows(data: bytes, name: str = "unnamed") -> list[Row]:
    """`name` is that of the file, and of its codec if it gives none."""
    text = decode_text(data)
    is_json = text.lstrip().startswith(("{", "["))
    records = dict(_json_records(text, name)) if is_json else _csv_records(text)
    if not records:
        raise FwcodeError("it has no rows")
    return _completed(records, {"codec": name})


def _completed(records: dict[str, Row], defaults: Row) -> list[Row]:
    """`records` are by their place, for messages."""
    rows = []
    for place, record in zip(records, identify(list(records.values())), strict=True):
        try:
            rows.append(_from_decibels(complete_row(defaults | record)))
        except FwcodeError as error:
            raise FwcodeError(f"{place}: {error}") from None
    return rows


def _from_decibels(row: Row) -> Row:
    for column, similarity in IN_DECIBELS.items():
        if (value := row.pop(column, None)) is not None:
            if not (isinstance(value, float) and value >= 0):
                raise FwcodeError(f"{column} must be a number from 0 up, not {value!r}")
            row[similarity] = 1 - 10 ** (-value / 10)
    return row


def _csv_records(text: str) -> dict[str, Row]:
    lines = text.split("\n")
    start, delimiter = _find_header(lines)
    reader = csv.reader(
        io.StringIO("\n".join(lines[start:])), delimiter=delimiter, skipinitialspace=True
    )
    try:
        numbered = [(start + reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise FwcodeError(f"line {start + reader.line_num}: {error}") from None
    header = [column_name(title) for title in numbered[0][1]]
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise FwcodeError(f"line {start + 1} has two columns for {twice[0]}")
    records = {}
    for line, cells in numbered[1:]:
        cells = [cell.strip() for cell in cells]
        is_comment = bool(cells) and cells[0].startswith("#") and len(cells) != len(header)
        if any(cells) and not is_comment and list(map(column_name, cells)) != header:
            records[f"line {line}"] = _record(header, cells, line)
    records = _without_units(records)
    _accept_decimal_commas(records)
    return records


def _without_units(records: dict[str, Row]) -> dict[str, Row]:
    """Drop a first row of units, and heed it where it gives SSIM in decibels."""
    place, units = next(iter(records.items()), ("", {}))
    has_digits = any(re.search(r"\d", units[c]) for c in units if c not in TEXT_COLUMNS)
    if has_digits or not units or not _UNIT.fullmatch(units["bpp"]):
        return records
    renamed = {c: f"{c}_db" for c in IN_DECIBELS.values() if "db" in units.get(c, "").lower()}
    return {
        at: {renamed.get(column, column): cell for column, cell in record.items()}
        for at, record in records.items()
        if at != place
    }


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The first line with a bpp column, and what separates its cells. Titles may stand above."""
    for at, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            if delimiter in line and "bpp" in map(column_name, line.split(delimiter)):
                return at, delimiter
    raise FwcodeError("it has no header such as codec,image,bpp,psnr")


def _record(header: list[str], cells: list[str], line: int) -> Row:
    width = max(at for at, name in enumerate(header, 1) if name)
    if len(cells) < width or any(cells[len(header) :]):
        raise FwcodeError(f"line {line} has {len(cells)} cells, but the header has {width}")
    return {name: cell for name, cell in zip(header, cells, strict=False) if name}


def _accept_decimal_commas(records: dict[str, Row]) -> None:
    """Only in a file that has no decimal point, since 1,234 could also be a thousand."""
    cells = [
        (place, record, column)
        for place, record in records.items()
        for column in record
        if column not in TEXT_COLUMNS + COUNT_COLUMNS
    ]
    has_points = any(
        "." in r[column] and as_number(r[column]) is not None for _, r, column in cells
    )
    for place, record, column in cells:
        if _WITH_COMMA.fullmatch(text := record[column]):
            if has_points:
                raise FwcodeError(
                    f"{place}: {column} is {text}, but other numbers have a decimal point; "
                    "write them all in one way, without thousands separators"
                )
            record[column] = text.replace(",", ".")


def _json_records(text: str, name: str) -> Iterator[tuple[str, Row]]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FwcodeError(f"it is not valid JSON: {error}") from None
    records = document
    if isinstance(document, dict):
        is_compressai = isinstance(document.get("results"), dict)
        records = _compressai_records(document, name) if is_compressai else document.get("rows")
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise FwcodeError('it has neither CompressAI\'s "results" nor a list of "rows"')
    for number, record in enumerate(records, 1):
        if record.get("mae") == 0:  # JSON has no infinity
            record |= {"psnr": math.inf, "luma_psnr": math.inf}
        yield f"point {number}", record


def _compressai_records(document: dict[str, Any], file_name: str) -> list[Row]:
    """Its results are a list for each column, with a mean over the set at each quality."""
    columns = {column_name(title): values for title, values in document["results"].items()}
    columns = {name: values for name, values in columns.items() if name in UNDERSTOOD}
    lists = [values if isinstance(values, list) else [values] for values in columns.values()]
    if "bpp" not in columns or len(set(map(len, lists))) > 1:
        raise FwcodeError('its "results" must have "bpp" and scores, as lists of one length')
    named = {"codec": _compressai_name(document, file_name)}
    points = zip(*lists, strict=True)
    return [named | {"image": MEAN} | dict(zip(columns, point, strict=True)) for point in points]


def _compressai_name(document: dict[str, Any], file_name: str) -> str:
    """It has one name for a model, whichever metric it was trained for; so we add the metric."""
    name, meta = str(document.get("name") or file_name).strip(), document.get("meta")
    stated = meta.get("opt_metric", "") if isinstance(meta, dict) else ""
    metric = _TRAINED_FOR.search(f"{stated} {file_name}")
    return f"{name} ({metric[0].upper()})" if metric and not _TRAINED_FOR.search(name) else name
