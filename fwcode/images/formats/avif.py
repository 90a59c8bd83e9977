"""Writes AVIF without loss. imagecodecs codes the pixels, and the metadata is added here."""

import struct

import imagecodecs
import numpy as np

from fwcode.core.errors import warn
from fwcode.images.depth import nearest_levels
from fwcode.images.formats.boxes import FULL_BOX, boxes_in, pack_boxes
from fwcode.images.formats.picture import Pixels, as_stored
from fwcode.images.metadata.colour_space import SRGB, as_profile
from fwcode.images.metadata.description import Metadata

_LOSSLESS, _SPEED = 100, 8
_PRIMARY = 1  # the item that libavif puts the colour in
# libavif's table of items: its header, then for each one its number, 0, 1, an offset and a length.
_TABLE_HEADER = b"\0\0\0\0\x44\0"
_LOCATION = struct.Struct(">HHHII")
_XMP_TYPE = b"mime\0application/rdf+xml\0"


def write(pixels: Pixels, metadata: Metadata) -> bytes:
    bits = 8
    if pixels.dtype == np.uint16:
        bits = 10 if metadata.maxval == 1023 else 12
        if metadata.maxval != 2**bits - 1:
            warn("AVIF holds 12 bits at most, so the bit depth is cut to that; .png keeps 16")
        pixels = nearest_levels(pixels, 2**bits - 1)
    cicp = metadata.cicp or SRGB
    data = imagecodecs.avif_encode(
        as_stored(pixels),
        level=_LOSSLESS,
        speed=_SPEED,
        bitspersample=bits,
        primaries=cicp.primaries,
        transfer=cicp.transfer,
    )
    profile = None if metadata.cicp else as_profile(metadata, grey=pixels.shape[2] < 3)[0]
    notes = {b"Exif\0": metadata.exif and bytes(4) + metadata.exif, _XMP_TYPE: metadata.xmp}
    return _with_metadata(
        bytes(data), profile, {kind: note for kind, note in notes.items() if note}
    )


def _with_metadata(data: bytes, profile: bytes | None, notes: dict[bytes, bytes]) -> bytes:
    """A file of libavif's with a profile, and with items of these types about its main image."""
    file = dict(boxes_in(data))
    meta = dict(boxes_in(file[b"meta"][FULL_BOX:]))
    assert meta[b"iloc"].startswith(_TABLE_HEADER) and list(file)[-1] == b"mdat"
    locations = list(_LOCATION.iter_unpack(meta[b"iloc"][len(_TABLE_HEADER) + 2 :]))
    entries, end = meta[b"iinf"][FULL_BOX + 2 :], len(data)
    for item, (kind, note) in enumerate(notes.items(), len(locations) + 1):
        locations.append((item, 0, 1, end, len(note)))
        entries += pack_boxes([(b"infe", struct.pack(">B3xH2x", 2, item) + kind)])
        describes = pack_boxes([(b"cdsc", struct.pack(">3H", item, 1, _PRIMARY))])
        meta[b"iref"] = meta.get(b"iref", bytes(FULL_BOX)) + describes
        file[b"mdat"] += note
        end += len(note)
    count = struct.pack(">H", len(locations))
    meta[b"iinf"] = bytes(FULL_BOX) + count + entries
    if profile:
        meta[b"iprp"] = _with_profile(meta[b"iprp"], profile)

    def packed(shift: int) -> bytes:
        moved = (_LOCATION.pack(*item, at + shift, size) for *item, at, size in locations)
        meta[b"iloc"] = _TABLE_HEADER + count + b"".join(moved)
        file[b"meta"] = bytes(FULL_BOX) + pack_boxes(meta.items())
        return pack_boxes(file.items())

    return packed(len(packed(0)) - end)


def _with_profile(iprp: bytes, profile: bytes) -> bytes:
    """The properties with one more, for the first item."""
    group = dict(boxes_in(iprp))
    group[b"ipco"] += pack_boxes([(b"colr", b"prof" + profile)])
    place = len(list(boxes_in(group[b"ipco"])))
    links, count_at = bytearray(group[b"ipma"]), FULL_BOX + 4 + 2
    links.insert(count_at + 1, place)
    links[count_at] += 1
    return pack_boxes((group | {b"ipma": bytes(links)}).items())
