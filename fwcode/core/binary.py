"""Byte-level fields of headers: variable-length integers and a reader that checks its bounds."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from fwcode.core.errors import DamagedFileError, FwcodeError

_LONGEST_VARINT = 9
MOST_PAIRS = 1 << 16


def varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; a set top bit means that more follow."""
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


def sized(block: bytes) -> bytes:
    """A block behind its length, for `Reader.sized`."""
    return varint(len(block)) + block


class Reader:
    """Reads fields in order, and raises `DamagedFileError` at the end of the data."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def take(self, count: int) -> bytes:
        if count > len(self.data) - self.position:
            raise DamagedFileError("it ends in the middle of a field")
        self.position += count
        return self.data[self.position - count : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = 0
        for index in range(_LONGEST_VARINT):
            byte = self.byte()
            value |= (byte & 0x7F) << 7 * index
            if byte < 0x80:
                return value
        raise DamagedFileError("a number in it is too long")

    def sized(self) -> bytes:
        return self.take(self.varint())

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    @property
    def at_end(self) -> bool:
        return self.position == len(self.data)

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.position)


def pack_pairs(pairs: Iterable[tuple[bytes, bytes]]) -> bytes:
    """Names and their values, each sized."""
    packed = [sized(name) + sized(value) for name, value in pairs]
    if len(packed) >= MOST_PAIRS:
        raise FwcodeError(f"the metadata has a list of {len(packed):,} entries; strip it")
    return b"".join(packed)


def read_pairs(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    reader = Reader(data)
    for _ in range(MOST_PAIRS):
        if reader.at_end:
            return
        yield reader.sized(), reader.sized()
    raise DamagedFileError("a list in it is too long")


def inflate(block: bytes, most: int) -> bytes:
    """Undo `zlib.compress`, refusing more than `most` bytes."""
    stream = zlib.decompressobj()
    try:
        out = stream.decompress(block, most + 1)
    except zlib.error:
        raise DamagedFileError("a compressed block in it is not valid") from None
    if len(out) > most or not stream.eof:
        raise DamagedFileError("a compressed block in it has the wrong length")
    return out
