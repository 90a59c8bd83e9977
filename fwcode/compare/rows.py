"""The rows of a comparison: their columns and statuses, and how plain ones are completed."""

import math
import numbers
import re
import traceback
import unicodedata
from typing import Any

from fwcode.compare.environment import is_library
from fwcode.core.errors import FwcodeError

Row = dict[str, Any]
COLUMNS = (
    *("image", "codec", "target_bpp", "status", "bytes", "bpp"),
    *("psnr", "luma_psnr", "ssim", "ms_ssim", "mae", "encode_seconds", "decode_seconds"),
    *("setting", "width", "height", "channels", "note"),
)
BOUND_COLUMNS = ("target_error", "max_error", "range", "range_psnr")
RELATIVE_COLUMN = "largest_relative_error"
ARRAY_COLUMNS = (
    *("target_range_error", "target_psnr", "target_relative_error"),
    *(RELATIVE_COLUMN, "frames"),
)
GAIN_COLUMN = "psnr_gain"
FILE_COLUMNS = ("coded_file", "decoded_file")
KNOWN_COLUMNS = (*COLUMNS, *BOUND_COLUMNS, *ARRAY_COLUMNS, GAIN_COLUMN, *FILE_COLUMNS)
TEXT_COLUMNS = ("image", "codec", "status", "note", *FILE_COLUMNS)
COUNT_COLUMNS = ("bytes", "width", "height", "channels", "frames")
OK, OFF_TARGET, UNREACHABLE, FAILED = "ok", "off_target", "unreachable", "failed"
UNSCORED, PUBLISHED = "unscored", "published"
STATUSES = (OK, OFF_TARGET, UNREACHABLE, FAILED, UNSCORED, PUBLISHED)
EXACT_INSTEAD = "its exact file, since it takes no bound"
MEAN = "mean"
"""In place of an image: the row is someone's mean over a whole set."""
FORMULA_STARTS = ("=", "+", "-", "@")

_MOST_CAUSES = 8
_BLANKS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "nan", "none", "null"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


class Results(list[Row]):
    """A list of rows that also says where they came from."""

    reused: int = 0
    """How many were taken from the output folder, and not measured again."""
    doubts: dict[str, str]
    """For each codec with rows there that could not be proved current, the reason."""
    anchor: str | None = None
    """The codec that sizes refer to."""

    def _repr_html_(self) -> str | None:
        """For a notebook."""
        from fwcode.compare.output.notebook import notebook_html

        return notebook_html(self, self.anchor) if self else None


def printable(text: object) -> str:
    """Control characters and undecodable bytes as escapes, so that every format can hold them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not math.isnan(value)  # pandas turns None into NaN


def has_no_picture(row: Row) -> bool:
    """Whether we measured it on a volume or with NaN, where only PSNR and errors have a meaning."""
    return is_number(row.get("decode_seconds")) and row.get("luma_psnr", 0) is None


def is_mean(row: Row) -> bool:
    return row["status"] == PUBLISHED and row["image"] == MEAN


def failure(error: BaseException) -> Row:
    kind = [] if isinstance(error, FwcodeError) else [type(error).__name__]
    cause = ": ".join(filter(None, [*kind, " ".join(str(error).split())]))
    return {"status": FAILED, "note": printable(cause + _place_in_own_code(error))}


def _place_in_own_code(error: BaseException | None) -> str:
    """The innermost line of the user's that led to an error or to its cause, if there is one."""
    place = ""
    for _ in range(_MOST_CAUSES):
        if error is None:
            break
        for frame, line in traceback.walk_tb(error.__traceback__):
            if not is_library(frame.f_globals.get("__name__")):
                place = f" ({frame.f_code.co_filename}, line {line})"
        error = error.__cause__
    return place


def gain_column(metric: str) -> str:
    """It holds a post-processor's score less that of the plain decoding of the same file."""
    return f"{metric}_gain"


def complete_row(record: Row) -> Row:
    """It needs only a codec, a bpp and a score; text will do."""
    row = {column: _value(column, value) for column, value in record.items()}
    if not row.get("codec"):
        raise FwcodeError("it names no codec")
    if row.setdefault("bpp", None) is not None and not 0 < row["bpp"] < math.inf:
        raise FwcodeError(f"bpp must be a positive number, not {row['bpp']}")
    for column in ("ssim", "ms_ssim"):
        if abs(row.get(column) or 0) > 1 + 1e-6:
            raise FwcodeError(
                f"{column} is at most 1, not {row[column]}; name a column of decibels {column}_db"
            )
    if not row.setdefault("image", MEAN):
        raise FwcodeError(f"it names no image; write {MEAN!r} for a mean over a set")
    if row.get("status") in (None, "", PUBLISHED) and row["image"].lower() in (
        MEAN,
        "average",
        "avg",
    ):
        row |= {"image": MEAN, "status": PUBLISHED}
    row |= {"status": row.get("status") or OK, "note": row.get("note") or ""}
    if row["status"] not in STATUSES:
        raise FwcodeError(f"status is one of {', '.join(STATUSES)}, not {row['status']!r}")
    if row["bpp"] is None and row["status"] not in (FAILED, UNREACHABLE):
        raise FwcodeError("its bpp is missing")
    return row


def columns_of(rows: list[Row]) -> list[str]:
    """The usual columns, then any others in the order that they appear."""
    return list(dict.fromkeys([*COLUMNS, *(column for row in rows for column in row)]))


def as_number(text: str) -> float | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in _BLANKS
    return value is None or (isinstance(value, float) and math.isnan(value))


def _value(column: str, value: Any) -> Any:
    if is_blank(value) and not (column in TEXT_COLUMNS and isinstance(value, str)):
        return None
    if column in TEXT_COLUMNS:
        text = printable(value)
        if column in ("codec", "image"):
            text = unicodedata.normalize("NFC", text)  # macOS stores accents apart
        is_guarded = text.startswith("'") and text[1:].lstrip().startswith(FORMULA_STARTS)
        return text[1:] if is_guarded else text
    number = as_number(value) if isinstance(value, str) else value
    if not isinstance(number, numbers.Real) or isinstance(number, bool):
        if column in KNOWN_COLUMNS:
            raise FwcodeError(f"{column} must be a number, not {value!r}")
        return value
    try:
        return int(float(number)) if column in COUNT_COLUMNS else float(number)
    except (OverflowError, ValueError):
        raise FwcodeError(f"{column} is out of range") from None
