"""The structure of a JPEG file: where its image ends, and what else it carries."""

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fwcode.core.errors import FwcodeError, listed, warn
from fwcode.core.limits import check_size
from fwcode.images.formats.picture import Pixels, text_of, warn_left_out
from fwcode.images.metadata import exif
from fwcode.images.metadata.description import COMMENT, Metadata
from fwcode.images.metadata.resolution import RESOLUTION_UNITS, Resolution, is_nearly_whole

FORMATS = ("JPEG", "MPO")
"""Pillow's names for it."""
IPTC_RESOURCE = 0x0404
LARGEST_NOTE = 65_500
"""EXIF, XMP, IPTC and a comment must each fit one segment."""
_START, _END = b"\xff\xd8\xff", b"\xff\xd9"
_SCAN, _END_CODE, _FIRST_RESTART, _APP0, _APP13 = 0xDA, 0xD9, 0xD0, 0xE0, 0xED
_COMMENT = 0xFE
_LARGEST_DENSITY = 0xFFFF
_RESOURCE = re.compile(rb"8BIM(..)", re.DOTALL)
_RESOURCE_NAMES = dict.fromkeys(range(2000, 3000), "clipping paths")
_RESOURCE_NAMES |= {1025: "clipping paths", 1034: "copyright flag", 1035: "copyright URL"}
"""Those of Photoshop's resources that would be missed. The others are previews and settings."""
_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE_FRAMES = (0xC2, 0xCA)
_LAST_COEFFICIENT = 63
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xd9-\xfe])")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_VIDEO = re.compile(rb"\0\0\0.ftyp", re.DOTALL)
_PHOTOSHOP = b"Photoshop 3.0\0"
_KNOWN_SEGMENTS = (
    *(b"JFIF", b"JFXX", b"AVI1", b"Exif", b"ICC_PROFILE", b"MPF", b"AMPF", b"Adobe", b"Ducky"),
    *(_PHOTOSHOP, b"http://ns.adobe.com/xap/", b"urn:iso:std:iso:ts:21496"),
)
_SEGMENT_NAMES = {
    b"http://ns.adobe.com/xmp/extension/": "extended XMP",
    b"JP": "content credentials",
    b"FLIR": "thermal data",
}
_GAIN_MAP = re.compile(rb"hdr-gain-map|hdrgainmap|iso:ts:21496", re.IGNORECASE)
_DEPTH_MAP = re.compile(rb"depth|disparity|matte", re.IGNORECASE)
_PART_DECLARATIONS = re.compile(
    rb"\s(?:hdrgm:Version|G?Camera:(?:MotionPhoto|MicroVideo)\w*|xmpNote:HasExtendedXMP)"
    rb"=(?:\"[^\"]*+\"|'[^']*+')|<Container:Directory>(?:[^<]|<(?!/?Container:Directory))*+"
    rb"</Container:Directory>"
)
_FILLERS = (b"\0" * 64, b"\x55\xaa\xfe" * 21)
_SHORTEST_TRAILER = 32  # fewer bytes are padding


class _Segment(NamedTuple):
    code: int
    start: int  # of its content
    content: bytes


def _segments(data: bytes, at: int = 0) -> Iterator[_Segment]:
    """Those of the image that starts at `at`, as far as its end marker."""
    while marker := _MARKER.search(data, at):
        if (code := marker[1][0]) == _END_CODE:
            yield _Segment(code, marker.end(), b"")
            return
        start = marker.end() + 2
        at = marker.end() + int.from_bytes(data[marker.end() : start])
        yield _Segment(code, start, data[start:at])


def _frame_of(data: bytes, at: int = 0) -> _Segment | None:
    return next((s for s in _segments(data, at) if s.code in _FRAMES and len(s.content) > 5), None)


def precision_of(data: bytes) -> int:
    return frame.content[0] if (frame := _frame_of(data)) else 8


def shape_of(data: bytes) -> tuple[int, int, int] | None:
    return struct.unpack_from(">HHB", frame.content, 1) if (frame := _frame_of(data)) else None


def comments_in(data: bytes) -> list[bytes]:
    return [segment.content for segment in _segments(data) if segment.code == _COMMENT]


def with_comments(metadata: Metadata, comments: Iterable[bytes]) -> Metadata:
    """The metadata with all of a file's comments, a line each. Pillow keeps only the last."""
    lines = [text_of(words) for comment in comments if (words := comment.rstrip(b"\0"))]
    return (
        replace(metadata, text={**metadata.text, COMMENT: "\n".join(lines)}) if lines else metadata
    )


def lost_resources(block: bytes) -> list[str]:
    """What would be missed of a block of Photoshop's resources, of which only IPTC is kept."""
    names, at = [], 0
    while found := _RESOURCE.search(block, at):
        name_bytes = int.from_bytes(block[found.end() : found.end() + 1]) // 2 * 2 + 2
        start = found.end() + name_bytes + 4
        at = start + int.from_bytes(block[start - 4 : start])
        if (number := int.from_bytes(found[1])) in _RESOURCE_NAMES and any(block[start:at]):
            names.append(_RESOURCE_NAMES[number])
    return names


def declared_as_8_bit(data: bytes) -> bytes:
    """A JPEG file whose size and metadata Pillow will read, whatever its precision."""
    if (frame := _frame_of(data)) is None or frame.content[0] == 8:
        return data
    return data[: frame.start] + b"\x08" + data[frame.start + 1 :]


def checked(data: bytes, frame: int | None) -> bytes:
    """The file, with its end marker put back if only that is missing. Warns of its other parts."""
    first_scan = next((s.start for s in _segments(data) if s.code == _SCAN), len(data))
    video = _VIDEO.search(data, first_scan)
    still = data[: video.start()] if video else data
    segments = list(_segments(still))
    parts = [_name_of(s) for s in segments if _is_unknown(s)] + ["motion video"] * bool(video)
    blocks = (s.content.removeprefix(_PHOTOSHOP) for s in segments if s.code == _APP13)
    parts += lost_resources(b"".join(blocks))
    if segments and segments[-1].code == _END_CODE:
        parts += _parts_after(still, segments[-1].start) if frame is None else []
        warn_left_out(parts)
        return data
    if not _is_whole(still, segments):
        raise FwcodeError("it is cut short")
    lost = f"; its {listed(parts)} cannot be kept" if parts else ""
    warn(f"it lacks its end marker, but all of its pixels are there{lost}")
    return still + _END


def _is_unknown(segment: _Segment) -> bool:
    is_application = _APP0 <= segment.code < _APP0 + 16 and any(segment.content)
    return is_application and not segment.content.startswith(_KNOWN_SEGMENTS)


def _name_of(segment: _Segment) -> str:
    names = (name for start, name in _SEGMENT_NAMES.items() if segment.content.startswith(start))
    return next(names, f"APP{segment.code - _APP0} segment")


def _parts_after(data: bytes, end: int) -> list[str]:
    """What follows the first image. A smaller image that says nothing of itself is a preview."""
    parts, main, unknown = [], _frame_of(data), 0
    while (start := data.find(_START, end)) >= 0 and (frame := _frame_of(data, start)):
        segments = list(_segments(data, start))
        notes = b"".join(segment.content for segment in segments if segment.code >= _APP0)
        if _GAIN_MAP.search(notes):
            parts.append("HDR gain map")
        elif main and frame.content[1:5] == main.content[1:5]:
            parts.append("second view (an MPO frame, for --frame 1)")
        elif _DEPTH_MAP.search(notes):
            parts.append("depth map")
        unknown += len(data[end:start].strip(b"\0\xff"))
        end = segments[-1].start
    unknown += len(data[end:].strip(b"\0\xff"))
    return parts + [f"trailer of {unknown:,} bytes"] * (unknown >= _SHORTEST_TRAILER)


def _is_whole(data: bytes, segments: list[_Segment]) -> bool:
    """Whether every scan is there, and the pixels do not depend on what might follow the last."""
    import imagecodecs

    scans = [segment for segment in segments if segment.code == _SCAN]
    if not scans or (frame := _frame_of(data)) is None or not _has_all_scans(frame, scans):
        return False
    check_size(struct.unpack_from(">HH", frame.content, 1))
    restarts = len(_RESTART.findall(data, scans[-1].start))
    restart = bytes([0xFF, _FIRST_RESTART + restarts % 8])
    with suppress(imagecodecs.Jpeg8Error):
        endings = (filler + restart + filler + _END for filler in _FILLERS)
        one, other = (imagecodecs.jpeg8_decode(data + ending) for ending in endings)
        return np.array_equal(one, other)
    return False


def _has_all_scans(frame: _Segment, scans: list[_Segment]) -> bool:
    """Whether each channel has its last bit of every coefficient."""
    wanted = {(c, k) for c in frame.content[6::3] for k in range(_LAST_COEFFICIENT + 1)}
    for scan in (scan.content for scan in scans if len(scan.content) > 5):
        is_progressive = frame.code in _PROGRESSIVE_FRAMES
        first, last, bit = scan[-3:] if is_progressive else (0, _LAST_COEFFICIENT, 0)
        if bit & 0x0F == 0:
            wanted -= {(c, k) for c in scan[1:-3:2] for k in range(first, last + 1)}
    return not wanted


def without_parts(xmp: bytes | None) -> bytes | None:
    """XMP that no longer promises a gain map, a video or an extension."""
    return xmp and _PART_DECLARATIONS.sub(b"", xmp)


def holds_resolution(metadata: Metadata) -> bool:
    """Whether JFIF can state it, or else EXIF that is made for the purpose."""
    return not metadata.exif or _density_of(metadata.resolution) is not None


def _density_of(resolution: Resolution | None) -> tuple[int, int, int] | None:
    """JFIF's unit and its two whole numbers of 16 bits, if they can state this resolution."""
    if resolution is None:
        return None
    if resolution.unit is None:
        ratio = Fraction(min(resolution[:2]) / max(resolution[:2]))
        unit, scale = None, ratio.limit_denominator(_LARGEST_DENSITY).denominator
        x, y = (side * scale / max(resolution[:2]) for side in resolution[:2])
    else:
        is_metric = all(abs(side - round(side)) < 1e-6 for side in resolution.per("cm"))
        is_metric &= any(side % 1 for side in resolution.per("inch"))
        x, y = resolution.per(unit := "cm" if is_metric else "inch")
    if is_nearly_whole(x, _LARGEST_DENSITY) and is_nearly_whole(y, _LARGEST_DENSITY):
        return RESOLUTION_UNITS.index(unit), round(x), round(y)
    return None


def write(pixels: Pixels, metadata: Metadata) -> bytes:
    """Pillow writes the file, and its resolution and IPTC are added here."""
    from fwcode.images.formats import common_formats

    density = _density_of(metadata.resolution)
    if metadata.resolution and density is None:
        metadata = replace(metadata, exif=exif.of_resolution(metadata.resolution))
    data = common_formats.write_as("JPEG", pixels, metadata, quality=95, subsampling=0)
    jfif = next(_segments(data))
    content = jfif.content
    if density:
        content = content[:7] + struct.pack(">BHH", *density) + content[12:]
    if iptc := metadata.iptc:
        resource = struct.pack(">4sH2xI", b"8BIM", IPTC_RESOURCE, len(iptc))
        block = _PHOTOSHOP + resource + iptc + bytes(len(iptc) % 2)
        content += struct.pack(">BBH", 0xFF, _APP13, len(block) + 2) + block
    return data[: jfif.start] + content + data[jfif.start + len(jfif.content) :]
