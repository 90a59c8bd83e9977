"""The container's tagged fields, as specified in docs/formats.md."""

import zlib
from collections.abc import Mapping
from enum import IntEnum

from fwcode.core.binary import Reader, inflate, varint
from fwcode.core.errors import DamagedFileError, FwcodeError

Fields = Mapping[int, bytes]
MOST_FIELDS = 255
MOST_FIELD_BYTES = 1 << 27
"""Of all the fields of a file together, inflated."""


class Tag(IntEnum):
    """Stored in files: add, never renumber. A reader may skip an even tag, but not an odd one."""

    EXCEPTIONS = 1
    STACK = 3
    MASK = 5
    VOLUME = 7
    GRID = 9
    QUICK_MASK = 11
    CICP = 2
    GAMMA = 4
    CHROMATICITIES = 6
    SRGB_INTENT = 8
    RESOLUTION = 10
    MAXVAL = 12
    BANDS = 14
    NODATA = 16
    AXES = 18
    EXIF = 20
    XMP = 22
    IPTC = 24
    TEXT = 26
    TIFF_TAGS = 28
    PNG_CHUNKS = 30
    HIDDEN_REPLACED = 32
    WAV_FORMAT = 34
    WAV_CHUNKS = 36
    PAGE_SIZES = 38
    LEVEL_ALPHA = 40
    PALETTE = 42


_LABELS: dict[int, str] = {
    Tag.EXCEPTIONS: "exact nodata and outliers",
    Tag.STACK: "stack layout",
    Tag.MASK: "mask",
    Tag.VOLUME: "volume layout",
    Tag.GRID: "fixed grid",
    Tag.QUICK_MASK: "note of a quick mask",
    Tag.CICP: "CICP colour space",
    Tag.GAMMA: "gamma",
    Tag.CHROMATICITIES: "chromaticities",
    Tag.SRGB_INTENT: "sRGB intent",
    Tag.RESOLUTION: "resolution",
    Tag.MAXVAL: "bit depth",
    Tag.BANDS: "band meanings",
    Tag.NODATA: "nodata",
    Tag.PAGE_SIZES: "page sizes",
    Tag.PALETTE: "palette",
    Tag.AXES: "axes",
    Tag.EXIF: "EXIF",
    Tag.XMP: "XMP",
    Tag.IPTC: "IPTC",
    Tag.TEXT: "text",
    Tag.TIFF_TAGS: "GeoTIFF and other TIFF tags",
    Tag.PNG_CHUNKS: "PNG chunks",
    Tag.HIDDEN_REPLACED: "note of replaced hidden colour",
    Tag.LEVEL_ALPHA: "note of level alpha",
    Tag.WAV_FORMAT: "valid bits and subformat",
    Tag.WAV_CHUNKS: "WAV tags",
}


def label_of(tag: int) -> str:
    """What messages call a field."""
    return _LABELS.get(tag, f"field {tag}")


def is_required(tag: int) -> bool:
    """Whether the samples would come out wrong without this field."""
    return tag % 2 == 1


def pack_fields(fields: Fields) -> bytes:
    """No bytes at all for no fields."""
    if not fields:
        return b""
    if len(fields) > MOST_FIELDS or sum(map(len, fields.values())) > MOST_FIELD_BYTES:
        raise FwcodeError(f"the metadata is over {MOST_FIELD_BYTES >> 20} MiB; strip it")
    return bytes([len(fields)]) + b"".join(pack_field(tag, fields[tag]) for tag in sorted(fields))


def pack_field(tag: int, value: bytes) -> bytes:
    deflated = zlib.compress(value, 9)
    stored = min(value, deflated, key=len)
    return varint(tag) + varint(2 * len(stored) + (stored is deflated)) + stored


def read_fields(reader: Reader) -> dict[int, bytes]:
    fields: dict[int, bytes] = {}
    room = MOST_FIELD_BYTES
    for _ in range(reader.byte()):
        tag = reader.varint()
        if tag <= max(fields, default=0):
            raise DamagedFileError("its fields are out of order")
        length, is_deflated = divmod(reader.varint(), 2)
        stored = reader.take(length)
        fields[tag] = inflate(stored, room) if is_deflated else stored
        if (room := room - len(fields[tag])) < 0:
            raise DamagedFileError("its fields are too large")
    return fields
