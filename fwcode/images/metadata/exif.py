"""Reads the few EXIF tags that matter to the pixels, and keeps EXIF and XMP true of them.

Values are changed in place, because maker notes break when they move.
"""

import re
from collections.abc import Mapping
from typing import Any

from fwcode.core.errors import warn
from fwcode.images.metadata.directories import (
    EXIF_DIRECTORY,
    INTEROPERABILITY_DIRECTORY,
    LONG,
    RATIONAL,
    SHORT,
    Directories,
    Tags,
    TiffTag,
    offset_in,
    pack_directory,
)
from fwcode.images.metadata.resolution import RESOLUTION_UNITS, Resolution, resolution_of

ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
TURNS = range(2, 9)
"""The orientations that change an image. Viewers ignore other values, and so do we."""
WIDTHS, HEIGHTS = (256, 40962), (257, 40963)
MARK = b"Exif\0\0"
"""What JPEG puts before EXIF, and some programs do in other formats too."""
_COLOUR_SPACE, _INTEROPERABILITY_INDEX = 40961, 1
_SRGB, _ADOBE_RGB = 1, 2
_HEADER = b"II*\0\x08\0\0\0"
_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation\s*(?:=\s*[\"']|>)\s*)([2-8])")
_MAKER_NOTE = 37500
_MOVABLE_MAKER_NOTES = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"Apple iOS")
"""These count their offsets from their own start. Most others count from that of the EXIF."""


def bare(exif: bytes | None) -> bytes | None:
    """EXIF from its TIFF header on."""
    while exif and exif.startswith(MARK):
        exif = exif[len(MARK) :]
    return exif or None


def tags_of(exif: bytes | None) -> dict[int, Any]:
    directories = Directories(exif or b"")
    return directories.tags(directories.first)


def from_tags(tags: Tags) -> bytes | None:
    return _HEADER + pack_directory(tags, len(_HEADER)) if tags else None


def warn_of_moved_maker_note(tags: Tags) -> None:
    """For tags that go into a TIFF file or come out of one, and so change their places."""
    note = tags.get(EXIF_DIRECTORY, {}).get(_MAKER_NOTE)
    if note and any(note.data) and not note.data.startswith(_MOVABLE_MAKER_NOTES):
        warn("the maker note in its EXIF is moved, which may break the offsets inside it")


def orientation_in(exif: bytes | None, xmp: bytes | None) -> int | None:
    """The orientation that EXIF states, or else XMP."""
    in_xmp = _XMP_ORIENTATION.search(xmp or b"")
    return number_in(tags_of(exif), ORIENTATION, in_xmp and int(in_xmp[2]))


def of_resolution(resolution: Resolution) -> bytes | None:
    """EXIF that states only this."""
    return from_tags(
        {
            X_RESOLUTION: TiffTag.of(RATIONAL, resolution.x),
            Y_RESOLUTION: TiffTag.of(RATIONAL, resolution.y),
            RESOLUTION_UNIT: TiffTag.of(SHORT, 1 + RESOLUTION_UNITS.index(resolution.unit)),
        }
    )


def number_in(tags: Tags, code: int, default: Any = None) -> Any:
    return next(iter(tags[code].numbers), default) if code in tags else default


def resolution_in(tags: Tags) -> Resolution | None:
    unit = dict(enumerate(RESOLUTION_UNITS, 1)).get(number_in(tags, RESOLUTION_UNIT, 2))
    return resolution_of(number_in(tags, X_RESOLUTION), number_in(tags, Y_RESOLUTION), unit)


def declares_adobe_rgb(tags: Tags) -> bool:
    """As cameras do, with no profile: the optional colour space of the DCF standard."""
    photo = tags.get(EXIF_DIRECTORY, {})
    index = photo.get(INTEROPERABILITY_DIRECTORY, {}).get(_INTEROPERABILITY_INDEX)
    space = number_in(photo, _COLOUR_SPACE)
    return space == _ADOBE_RGB or (space != _SRGB and index is not None and index.text == "R03")


def with_values(exif: bytes, values: Mapping[int, float]) -> bytes:
    """EXIF in which those of these tags that it has are changed."""
    directories, out = Directories(exif), bytearray(exif)
    entries = list(directories.entries(directories.first))
    if pointer := next((tag for code, tag, _ in entries if code == EXIF_DIRECTORY), None):
        entries += directories.entries(offset_in(pointer))
    for code, tag, at in entries:
        if code in values and tag.kind in (SHORT, LONG, RATIONAL) and tag.length == 1:
            value = min(values[code], 0xFFFF) if tag.kind == SHORT else values[code]
            out[at : at + len(tag.data)] = TiffTag.of(tag.kind, value).in_order(directories.order)
    return bytes(out)


def only_orientation(exif: bytes | None) -> bytes | None:
    """EXIF that says only how to turn the pixels; None if they stand upright already."""
    tags = tags_of(exif)
    return (
        from_tags({ORIENTATION: tags[ORIENTATION]})
        if number_in(tags, ORIENTATION) in TURNS
        else None
    )


def without_thumbnail(exif: bytes) -> bytes:
    """EXIF that no longer leads to its second directory."""
    directories = Directories(exif)
    at = directories.link_position(directories.first)
    is_there = directories.first and at + 4 <= len(exif)
    return exif[:at] + bytes(4) + exif[at + 4 :] if is_there else exif


def upright_xmp(xmp: bytes) -> bytes:
    return _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
