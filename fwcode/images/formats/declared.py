"""The size that a coded image declares, for a check before a library sets out to decode it."""

import struct

from fwcode.images.formats import jpeg
from fwcode.images.formats.deep import JPEG2000_START

_PNG_CHANNELS = {2: 3, 4: 2, 6: 4}  # by colour type


def declared_shape(data: bytes) -> tuple[int, int, int] | None:
    """The height, width and channels of a stream of a kind that TIFF can have inside it."""
    if data.startswith(b"\xff\xd8"):
        return jpeg.shape_of(data)
    if data.startswith((JPEG2000_START, b"\0\0\0\x0cjP  ")):
        sizes = struct.unpack_from(">4I16xH", data, data.index(JPEG2000_START) + 8)
        right, bottom, left, top, channels = sizes
        return bottom - top, right - left, channels
    if data.startswith(b"\x89PNG"):
        width, height, colour_type = struct.unpack_from(">IIxB", data, 16)
        return height, width, _PNG_CHANNELS.get(colour_type, 1)
    if data.startswith(b"RIFF"):
        return _of_webp(data)
    if data.startswith(b"Lerc2 "):
        version = int.from_bytes(data[6:10], "little")
        height, width, channels = struct.unpack_from("<3I", data, 14 if version >= 3 else 10)
        return height, width, channels if version >= 4 else 1
    if data.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        from fwcode.images.formats import libjxl

        return libjxl.basic_info(data).shape if libjxl.library() else None
    return None


def _of_webp(data: bytes) -> tuple[int, int, int]:
    """The first chunk states it: in 24 bits a side if the file is extended, or else in 14."""
    if data[12:16] == b"VP8X":
        width, height = (1 + int.from_bytes(data[at : at + 3], "little") for at in (24, 27))
    elif data[12:16] == b"VP8L":
        sides = int.from_bytes(data[21:25], "little")
        width, height = 1 + sides % 2**14, 1 + (sides >> 14) % 2**14
    else:
        width, height = (side % 2**14 for side in struct.unpack_from("<HH", data, 26))
    return height, width, 4
