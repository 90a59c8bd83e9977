"""The structure of a JPEG file: where its image ends, and what else it carries."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fwcode.core.errors import FwcodeError, listed, warn
from fwcode.core.limits import check_size
from fwcode.images.formats.picture import warn_left_out
from fwcode.images.metadata.description import Metadata

FORMATS = ("JPEG", "MPO")
"""Pillow's names for it."""
IPTC_RESOURCE = 0x0404
LARGEST_NOTE = 65_500
"""EXIF, XMP, IPTC and a comment must each fit one segment."""
_START, _END = b"\xff\xd8\xff", b"\xff\xd9"
_SCAN, _END_CODE, _FIRST_RESTART, _APP0, _APP13 = 0xDA, 0xD9, 0xD0, 0xE0, 0xED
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


def with_what_pillow_omits(data: bytes, metadata: Metadata) -> bytes:
    """A file of Pillow's, with IPTC, and with a pixel shape that has no unit."""
    jfif = next(_segments(data))
    content = jfif.content
    if (resolution := metadata.resolution) and not resolution.unit:
        ratio = Fraction(min(resolution[:2]) / max(resolution[:2])).limit_denominator(0xFFFF)
        sides = sorted(
            (ratio.numerator or 1, ratio.denominator), reverse=resolution.x > resolution.y
        )
        content = content[:7] + struct.pack(">BHH", 0, *sides) + content[12:]
    if iptc := metadata.iptc:
        resource = struct.pack(">4sH2xI", b"8BIM", IPTC_RESOURCE, len(iptc))
        block = _PHOTOSHOP + resource + iptc + bytes(len(iptc) % 2)
        content += struct.pack(">BBH", 0xFF, _APP13, len(block) + 2) + block
    return data[: jfif.start] + content + data[jfif.start + len(jfif.content) :]
