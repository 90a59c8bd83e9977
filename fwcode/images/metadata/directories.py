"""TIFF's directories of tags, which are also the form of EXIF.

Values stay the bytes that they were. Libraries that parse them change text that is not ASCII,
and tifffile cannot write EXIF's directories.
"""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE = 1, 2, 3, 4, 5, 7, 12
UTF8 = 129  # a type of EXIF 3.0, which TIFF lacks
EXIF_DIRECTORY, GPS_DIRECTORY, INTEROPERABILITY_DIRECTORY = 34665, 34853, 40965
_CHILDREN = {
    None: (EXIF_DIRECTORY, GPS_DIRECTORY),
    EXIF_DIRECTORY: (INTEROPERABILITY_DIRECTORY,),
}
_NUMBER_TYPES = dict(enumerate(("u1", "u1", "u2", "u4", "u4", "i1", "u1", "i2", "i4", "i4"), 1))
_NUMBER_TYPES |= {11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", UTF8: "u1"}
RATIONALS = (RATIONAL, 10)
_BIG_TIFF = 43
_USER_COMMENT, _UTF16_MARK = 37510, b"UNICODE\0"
_ENTRY_BYTES = 12
_MOST_SHARED_BYTES = 1 << 24
_LARGEST = 2**32 - 1


class TiffTag(NamedTuple):
    """A TIFF tag's value: the number of its type, and its bytes in little-endian order."""

    kind: int
    data: bytes

    @classmethod
    def of(cls, kind: int, values: Any) -> Self:
        """From numbers, or for ASCII from a string."""
        if kind == ASCII:
            return cls(kind, values.encode() + b"\0")
        if kind == RATIONAL:
            values = [as_ratio(value) for value in np.ravel(values)]
        return cls(kind, np.asarray(values, "<" + _NUMBER_TYPES[kind]).tobytes())

    @property
    def is_valid(self) -> bool:
        return self.kind in _NUMBER_TYPES and len(self.data) % _size_of(self.kind) == 0

    @property
    def length(self) -> int:
        return len(self.data) // _size_of(self.kind)

    @property
    def stored_numbers(self) -> list[Any]:
        """With two for each rational."""
        return np.frombuffer(self.data, "<" + _NUMBER_TYPES[self.kind]).tolist()

    @property
    def numbers(self) -> list[Any]:
        values = self.stored_numbers
        if self.kind in RATIONALS:
            return [a / b if b else 0.0 for a, b in zip(values[::2], values[1::2], strict=True)]
        return values

    @property
    def text(self) -> str:
        return self.data.rstrip(b"\0").decode(errors="replace")

    def in_order(self, order: str) -> bytes:
        """The bytes for a file of order "<" or ">"; that also turns such a file's into ours."""
        numbers = np.frombuffer(self.data, _NUMBER_TYPES[self.kind])
        return self.data if order == "<" else numbers.byteswap().tobytes()


Tags = Mapping[int, Any]
"""Each value is a `TiffTag`, or the `Tags` of a directory below."""


def as_ratio(value: float) -> tuple[int, int]:
    """The nearest that TIFF can store."""
    value = min(float(value), _LARGEST)
    return Fraction(value).limit_denominator(int(_LARGEST / max(value, 1))).as_integer_ratio()


def _size_of(kind: int) -> int:
    return int(_NUMBER_TYPES[kind][1]) * (2 if kind in RATIONALS else 1)


class DirectoryEntry(NamedTuple):
    code: int
    tag: TiffTag
    position: int  # of its value in the file


@dataclass(frozen=True)
class Directories:
    """Reads the directories in the bytes of a TIFF file or of EXIF. Damaged entries are skipped."""

    data: bytes

    @property
    def order(self) -> str:
        return ">" if self.data[:2] == b"MM" else "<"

    @property
    def first(self) -> int:
        """Where the first directory starts; 0 if this is not TIFF."""
        is_tiff = self.data[:2] in (b"II", b"MM")
        return self._number(self._offset_bytes, self._offset_bytes) if is_tiff else 0

    def entries(self, start: int) -> Iterator[DirectoryEntry]:
        wide, room = self._offset_bytes, len(self.data)
        for at in self._entry_positions(start):
            code, kind = self._number(at, 2), self._number(at + 2, 2)
            if kind not in _NUMBER_TYPES:
                continue
            size, position = self._number(at + 4, wide) * _size_of(kind), at + 4 + wide
            if size > wide:
                position = self._number(position, wide)
            if position + size <= len(self.data) and size <= room:
                room -= size  # or entries that overlap could fill the memory
                stored = TiffTag(kind, self.data[position : position + size])
                yield DirectoryEntry(code, TiffTag(kind, stored.in_order(self.order)), position)

    def tags(self, start: int, parent: int | None = None) -> dict[int, Any]:
        """A directory, and EXIF's below it. Of two tags with one code, the first counts."""
        tags: dict[int, Any] = {}
        for code, tag, _ in self.entries(start):
            tags.setdefault(code, tag)
        for code in tags.keys() & _CHILDREN.get(parent, ()):
            tags[code] = self.tags(offset_in(tags[code]), code)
        if parent == EXIF_DIRECTORY and self.order == ">" and _USER_COMMENT in tags:
            tags[_USER_COMMENT] = _little_endian_comment(tags[_USER_COMMENT])
        return tags

    def skipped(self, start: int, parent: int | None = None) -> list[int]:
        """The codes of the entries that `tags` cannot read: damaged, or of an unknown type."""
        tags = {code: tag for code, tag, _ in self.entries(start)}
        positions = (at for at in self._entry_positions(start) if at < len(self.data))
        codes = sorted({self._number(at, 2) for at in positions} - tags.keys())
        for code in tags.keys() & _CHILDREN.get(parent, ()):
            codes += self.skipped(offset_in(tags[code]), code)
        return codes

    def check_chain(self) -> None:
        """Refuse pages that run in a circle, or whose tags take far more bytes than the file.

        tifffile might follow the first for ever, and keeps a copy of a value for each page.
        """
        start, room, seen = self.first, len(self.data) + _MOST_SHARED_BYTES, set()
        while 0 < start < len(self.data) and self.link_position(start) <= len(self.data):
            if start in seen:
                raise ValueError("its list of pages runs in a circle")
            seen.add(start)
            sizes = (len(entry.tag.data) for entry in self.entries(start))
            room -= self.link_position(start) - start
            room -= sum(size for size in sizes if size > self._offset_bytes)  # else it is in place
            if room < 0:
                raise ValueError(f"its pages share over {_MOST_SHARED_BYTES >> 20} MiB of tags")
            start = self._number(self.link_position(start), self._offset_bytes)

    def link_position(self, start: int) -> int:
        """Where a directory says where the next one is."""
        return self._entry_positions(start).stop

    @property
    def _offset_bytes(self) -> int:
        return 8 if self._number(2, 2) == _BIG_TIFF else 4

    def _entry_positions(self, start: int) -> range:
        count_bytes, step = (8, 20) if self._offset_bytes == 8 else (2, _ENTRY_BYTES)
        count = min(self._number(start, count_bytes), len(self.data) // step) if start else 0
        return range(start + count_bytes, start + count_bytes + count * step, step)

    def _number(self, at: int, size: int) -> int:
        return int.from_bytes(self.data[at : at + size], "big" if self.order == ">" else "little")


def _little_endian_comment(tag: TiffTag) -> TiffTag:
    """EXIF's comment has the type of plain bytes, yet its UTF-16 is in the file's byte order."""
    words = tag.data.removeprefix(_UTF16_MARK)
    if words == tag.data or len(words) % 2:
        return tag
    return TiffTag(tag.kind, _UTF16_MARK + TiffTag(SHORT, words).in_order(">"))


def offset_in(tag: TiffTag) -> int:
    """Where a pointer leads; 0 if it is none."""
    first = next(iter(tag.numbers), 0)
    return first if isinstance(first, int) and first > 0 else 0


def pack_directory(tags: Tags, start: int) -> bytes:
    """A little-endian directory and its values, to be put at the even offset `start`."""
    entries, values = b"", b""
    values_start = start + 2 + _ENTRY_BYTES * len(tags) + 4
    for code, tag in sorted(tags.items()):
        at = values_start + len(values)
        if not isinstance(tag, TiffTag):
            entries += struct.pack("<HHII", code, LONG, 1, at)
            values += pack_directory(tag, at)
        elif len(tag.data) > 4:
            entries += struct.pack("<HHII", code, tag.kind, tag.length, at)
            values += tag.data + bytes(len(tag.data) % 2)
        else:
            entries += struct.pack("<HHI4s", code, tag.kind, tag.length, tag.data)
    return struct.pack("<H", len(tags)) + entries + bytes(4) + values
