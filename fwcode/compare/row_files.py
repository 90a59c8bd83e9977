"""Reads rows: from CSV as people save it, from our results.json, and from CompressAI's JSON."""

import csv
import io
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fwcode.compare.rows import (
    COUNT_COLUMNS,
    MEAN,
    TEXT_COLUMNS,
    Row,
    as_number,
    complete_row,
    complete_rows,
)
from fwcode.compare.text_files import decode_text, parse_file
from fwcode.core.errors import FwcodeError

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_SYNONYMS = {
    **dict.fromkeys(("psnr_rgb", "psnr_db", "rgb_psnr"), "psnr"),
    **dict.fromkeys(("psnr_y", "y_psnr", "luma_psnr_db"), "luma_psnr"),
    **dict.fromkeys(("ms_ssim_rgb", "msssim"), "ms_ssim"),
    "ms_ssim_db_rgb": "ms_ssim_db",
    **dict.fromkeys(("rate_bpp", "bits_per_pixel"), "bpp"),
}
_IN_DECIBELS = {"ssim_db": "ssim", "ms_ssim_db": "ms_ssim"}
_KNOWN = {"codec", "image", "bpp", "psnr", "luma_psnr", "ssim", "ms_ssim", "mae", "max_error"}
_KNOWN |= {"ssimulacra2", "butteraugli", *_IN_DECIBELS, *TEXT_COLUMNS}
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
    return read_rows(rows) if isinstance(rows, str | os.PathLike) else complete_rows(rows)


def parse_rows(data: bytes, default_codec: str = "unnamed") -> list[Row]:
    text = decode_text(data)
    is_json = text.lstrip().startswith(("{", "["))
    rows = []
    for place, record in _json_records(text) if is_json else _csv_records(text):
        try:
            rows.append(_from_decibels(complete_row({"codec": default_codec} | record)))
        except FwcodeError as error:
            raise FwcodeError(f"{place}: {error}") from None
    if not rows:
        raise FwcodeError("it has no rows")
    return rows


def _column_name(title: str) -> str:
    """Ours for the usual spellings, such as `MS-SSIM (dB)`; any other is the user's own."""
    plain = "_".join(re.findall(r"[^\W_]+", title.lower()))
    plain = _SYNONYMS.get(plain, plain)
    return plain if plain in _KNOWN else title.strip()


def _from_decibels(row: Row) -> Row:
    for column, similarity in _IN_DECIBELS.items():
        if (value := row.pop(column, None)) is not None:
            if not (isinstance(value, float) and value >= 0):
                raise FwcodeError(f"{column} must be a number from 0 up, not {value!r}")
            row[similarity] = 1 - 10 ** (-value / 10)
    return row


def _csv_records(text: str) -> Iterator[tuple[str, Row]]:
    lines = text.split("\n")
    start, delimiter = _find_header(lines)
    reader = csv.reader(
        io.StringIO("\n".join(lines[start:])), delimiter=delimiter, skipinitialspace=True
    )
    try:
        numbered = [(start + reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise FwcodeError(f"line {start + reader.line_num}: {error}") from None
    header = [_column_name(title) for title in numbered[0][1]]
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise FwcodeError(f"line {start + 1} has two columns for {twice[0]}")
    records = {}
    for line, cells in numbered[1:]:
        cells = [cell.strip() for cell in cells]
        is_comment = bool(cells) and cells[0].startswith("#") and len(cells) != len(header)
        if any(cells) and not is_comment and list(map(_column_name, cells)) != header:
            records[f"line {line}"] = _record(header, cells, line)
    _accept_decimal_commas(records)
    yield from records.items()


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The first line with a bpp column, and what separates its cells. Titles may stand above."""
    for at, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            if delimiter in line and "bpp" in map(_column_name, line.split(delimiter)):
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


def _json_records(text: str) -> Iterator[tuple[str, Row]]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FwcodeError(f"it is not valid JSON: {error}") from None
    records = document
    if isinstance(document, dict):
        is_compressai = isinstance(document.get("results"), dict)
        records = _compressai_records(document) if is_compressai else document.get("rows")
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise FwcodeError('it has neither CompressAI\'s "results" nor a list of "rows"')
    for number, record in enumerate(records, 1):
        if record.get("mae") == 0:  # JSON has no infinity
            record |= {"psnr": math.inf, "luma_psnr": math.inf}
        yield f"point {number}", record


def _compressai_records(document: dict[str, Any]) -> list[Row]:
    """Its results are a list for each column, with a mean over the set at each quality."""
    columns = {_column_name(title): values for title, values in document["results"].items()}
    columns = {name: values for name, values in columns.items() if name in _KNOWN}
    lists = [values if isinstance(values, list) else [values] for values in columns.values()]
    if "bpp" not in columns or len(set(map(len, lists))) > 1:
        raise FwcodeError('its "results" must have "bpp" and scores, as lists of one length')
    named = {"codec": document["name"]} if document.get("name") else {}
    points = zip(*lists, strict=True)
    return [named | {"image": MEAN} | dict(zip(columns, point, strict=True)) for point in points]
