"""The boxes of the ISO base media format, which AVIF, HEIF, JPEG XL and JPEG 2000 are made of."""

import struct
from collections.abc import Iterable, Iterator

Box = tuple[bytes, bytes]  # its name and content
FULL_BOX = 4
"""The bytes of version and flags that some boxes start with."""


def boxes_in(data: bytes) -> Iterator[Box]:
    at = 0
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        start = at + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + size if size else len(data)
        if end < start:
            return
        yield name, data[start:end]
        at = end


def content_of(data: bytes, name: bytes) -> bytes:
    """That of the first box of this name; empty if there is none."""
    return next((content for found, content in boxes_in(data) if found == name), b"")


def pack_boxes(boxes: Iterable[Box]) -> bytes:
    return b"".join(
        struct.pack(">I4s", 8 + len(content), name) + content for name, content in boxes
    )


def exif_in_box(content: bytes) -> bytes | None:
    """EXIF from behind the offset that HEIF and JPEG XL put before it."""
    return content[4 + int.from_bytes(content[:4]) :] or None
