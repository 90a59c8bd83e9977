"""Works out what the columns of someone else's table mean."""

import re
import unicodedata
import warnings
from collections import Counter, defaultdict

from fwcode.compare.rows import KNOWN_COLUMNS, TEXT_COLUMNS, Row, as_number, is_blank
from fwcode.core.errors import FwcodeError

IN_DECIBELS = {"ssim_db": "ssim", "ms_ssim_db": "ms_ssim"}
UNDERSTOOD = {"codec", "image", "bpp", "psnr", "luma_psnr", "ssim", "ms_ssim", "mae", "max_error"}
UNDERSTOOD |= {"ssimulacra2", "butteraugli", *IN_DECIBELS, *TEXT_COLUMNS}
_SYNONYMS = {
    **dict.fromkeys(("psnr_rgb", "psnr_db", "rgb_psnr", "psnr_rgb_db"), "psnr"),
    **dict.fromkeys(("psnr_y", "y_psnr", "luma_psnr_db", "psnr_y_db", "y_psnr_db"), "luma_psnr"),
    **dict.fromkeys(("ms_ssim_rgb", "msssim"), "ms_ssim"),
    **dict.fromkeys(("ms_ssim_db_rgb", "msssim_db"), "ms_ssim_db"),
    **dict.fromkeys(("rate_bpp", "bitrate_bpp", "bits_per_pixel", "bits_pixel"), "bpp"),
}
# The likeliest first, for a table that has several.
_OTHER_NAMES = {
    "codec": ("method", "model", "algorithm", "encoder", "coder", "compressor", "scheme"),
    "image": ("img", "seq", "sequence", "picture", "file", "input", "source_image"),
}


def column_name(title: str) -> str:
    """Ours for the usual spellings, such as `MS-SSIM (dB)`; any other is the user's own."""
    plain = _SYNONYMS.get(_plain(title), _plain(title))
    return plain if plain in UNDERSTOOD else title.strip()


def identify(records: list[Row]) -> list[Row]:
    """The records with their codec and image columns under those names, however they were called.

    Any other text that varies within one codec's curve on one image must mean something: it splits
    the codec if it can, and otherwise gets a refusal or a warning.
    """
    for role in _OTHER_NAMES:
        if (title := _column_for(role, records)) is not None:
            records = [{role if k == title else k: v for k, v in each.items()} for each in records]
    for title in _titles(records):
        if title not in KNOWN_COLUMNS and _holds_text(records, title):
            records = _accounting_for(title, records)
    if "status" not in _titles(records):  # our own rows are not typed by hand
        _warn_of_namesakes(records)
    return records


def _warn_of_namesakes(records: list[Row]) -> None:
    first: dict[str, str] = {}
    for codec in dict.fromkeys(_text(record, "codec") for record in records):
        key = unicodedata.normalize("NFKC", codec).casefold().rstrip(". ")
        if unicodedata.normalize("NFD", first.setdefault(key, codec)) != unicodedata.normalize(
            "NFD", codec
        ):
            warnings.warn(f"{first[key]!r} and {codec!r} are taken for two codecs", stacklevel=1)


def _column_for(role: str, records: list[Row]) -> str | None:
    titles = _titles(records)
    if role in titles:
        return None
    for name in (role, *_OTHER_NAMES[role]):
        for title in titles:
            is_named = re.fullmatch(rf"{name}(s|_?(name|id|path|file))?", _plain(title))
            # Images may be numbered, but a numbered model is one setting of a codec.
            if is_named and (role == "image" or _holds_text(records, title)):
                return title
    return None


def _accounting_for(title: str, records: list[Row]) -> list[Row]:
    curves: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for record in records:
        curves[_curve_of(record)][_text(record, title)] += 1
    mixed = {curve: counts for curve, counts in curves.items() if len(counts) > 1}
    if not mixed:
        return records
    examples = ", ".join(repr(text[:30]) for text in list(next(iter(mixed.values())))[:2])
    if missing := [role for role in _OTHER_NAMES if role not in _titles(records)]:
        raise FwcodeError(
            f"its column {title!r} varies ({examples}), and there is no {' or '.join(missing)} "
            f"column; call it {' or '.join(missing)} if it is that, or else remove it"
        )
    split = {codec for (codec, _), counts in mixed.items() if max(counts.values()) > 1}
    if any(codec not in split for codec, _ in mixed):
        warnings.warn(
            f"the column {title!r} ({examples}) is taken to name the points of a curve; "
            "if it tells codecs apart, put it in the codec column",
            stacklevel=1,
        )
    return [
        record | {"codec": f"{record['codec']} ({_text(record, title)})"}
        if _curve_of(record)[0] in split and _text(record, title)
        else record
        for record in records
    ]


def _curve_of(record: Row) -> tuple[str, str]:
    return _text(record, "codec"), _text(record, "image")


def _text(record: Row, title: str) -> str:
    return "" if is_blank(value := record.get(title)) else str(value)


def _holds_text(records: list[Row], title: str) -> bool:
    texts = (each[title] for each in records if isinstance(each.get(title), str))
    return any(not is_blank(text) and as_number(text) is None for text in texts)


def _titles(records: list[Row]) -> list[str]:
    return list(dict.fromkeys(title for record in records for title in record))


def _plain(title: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", title.lower()))
