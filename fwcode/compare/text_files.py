"""Turns the bytes of a text file into lines that end alike, however an editor saved it."""

import codecs
import os
import re
from collections.abc import Callable
from typing import TypeVar

from fwcode.compare.rows import printable
from fwcode.core.errors import FwcodeError
from fwcode.images.files import read_bytes

Parsed = TypeVar("Parsed")
LARGEST_FILE = 1 << 26
_MARKS = (  # UTF-32's marks begin with UTF-16's
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# How other code pages and UTF-8 look when read as cp1252: runs of letters, or pairs with a symbol.
_NOT_WESTERN = re.compile("\ufffd|[^\0-\x7f]{3}|[\xa1-\xff][\xa1-\xba]|[\xc2\xc3][^\0-\x7f]")
_DOS_END_OF_FILE = "\x1a"


def parse_file(path: str | os.PathLike[str], parse: Callable[[bytes], Parsed]) -> Parsed:
    """Read a file, and name it in any refusal."""
    data = read_bytes(path, LARGEST_FILE + 1)
    try:
        return parse(data)
    except FwcodeError as error:
        raise FwcodeError(f"{os.fspath(path)}: {printable(error)}") from error


def decode_text(data: bytes) -> str:
    """UTF-8, or what a byte-order mark says, or else Windows' Western code page."""
    if len(data) > LARGEST_FILE:
        raise FwcodeError(f"it is too large: over {LARGEST_FILE >> 20} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        if encoding or _NOT_WESTERN.search(text):
            line = data.count(b"\n", 0, error.start) + 1
            raise FwcodeError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise FwcodeError("it is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
