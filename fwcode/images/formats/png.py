"""PNG's chunks of metadata, and the writing of PNG files."""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fwcode.core.binary import inflate
from fwcode.core.errors import FwcodeError
from fwcode.images.depth import bits_of, nearest_levels
from fwcode.images.formats.jpeg import lost_resources
from fwcode.images.formats.picture import LARGEST_NOTE, Pixels, as_stored, text_of, warn_left_out
from fwcode.images.metadata import colour_space, exif
from fwcode.images.metadata.description import FRACTION_UNIT, Cicp, Metadata
from fwcode.images.metadata.palette import Palette, colours_of
from fwcode.images.metadata.resolution import fits_per_metre, per_metre, resolution_of

Chunk = tuple[bytes, bytes]
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END, _END_BYTES = 33, 12
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
XMP_KEYWORD = "XML:com.adobe.xmp"
_RAW_PROFILES = {"exif": "exif", "APP1": "exif", "xmp": "xmp", "iptc": "iptc"}
"""ImageMagick and ExifTool store these as text, in hexadecimal."""
_RAW_PROFILE = "Raw profile type "
_IPTC_RESOURCE = re.compile(b"8BIM\4\4\0\0(....)", re.DOTALL)  # in Photoshop's wrapping
_CARRIED = (b"mDCV", b"cLLI", b"sCAL", b"pCAL", b"sTER", b"sBIT")
"""Besides these, the unknown chunks that call themselves safe to copy."""
_NOT_CARRIED = (*_TEXT_CHUNKS, b"pHYs", b"eXIf")  # safe to copy, but they have a place of their own
_LARGEST_NUMBER = 2**31 - 1
_BYTES_OF_A_LINE = 36
_LONGEST_KEYWORD = 79
_SHORTEST_DEFLATED_TEXT = 1024
_MOST_INFLATION = 1032  # of Deflate
_GREY, _INDEXED = 0, 3  # colour types
_TIFF_STARTS = (b"II*\0", b"MM\0*")
KEYWORDS_OF_PILLOW = frozenset(
    {"bbox", "interlace", "default_image", "duration", "disposal", "blend", "loop", "transparency"}
)
"""Pillow keeps text among the notes by which it decodes, so these must come after the pixels."""


def _chunks_in(data: bytes) -> Iterator[tuple[bytes, slice]]:
    """The name of each ancillary chunk, and where it is, from its length to its checksum."""
    at, name = len(_SIGNATURE), b""
    while at + 12 <= len(data) and name != b"IEND":
        length, name = struct.unpack_from(">I4s", data, at)
        if name[:1].islower() and name.isalpha():
            yield name, slice(at, at + length + 12)
        at += length + 12


def for_decoders(data: bytes) -> bytes:
    """The file without its text, which Pillow would take for notes of its own, such as `bbox`.

    Profiles after the first go too, since each would be inflated.
    """
    kept, start, has_profile = [], 0, False
    for name, place in _chunks_in(data):
        if name in _TEXT_CHUNKS or (name == b"iCCP" and has_profile):
            if zlib.crc32(data[place][4:-4]).to_bytes(4) != data[place][-4:]:
                raise ValueError(f"the checksum of its {name.decode()} chunk is wrong")
            kept.append(data[start : place.start])
            start = place.stop
        has_profile |= name == b"iCCP"
    return b"".join([*kept, data[start:]])


def describe(data: bytes, metadata: Metadata) -> Metadata:
    """`metadata` with all that the file's chunks say."""
    parts: dict[str, Any] = {"resolution": None}
    lines: dict[str, list[str]] = {}
    carried, left_out, room = [], [], LARGEST_NOTE
    for name, place in _chunks_in(data):
        content = data[place][8:-4]
        try:
            if name in _TEXT_CHUNKS:
                keyword, words = _text_in(name, content, room)
                lines.setdefault(keyword, []).append(words)
                room = max(room - len(words), 0)
            elif name in _CARRIED or (name[3:].islower() and name not in _NOT_CARRIED):
                carried.append((name, content))
            elif name == b"caBX":
                left_out.append("content credentials")
            else:
                part = _part_in(name, content)
                Metadata(**part)  # refuses a value out of range
                parts |= part
        except (struct.error, ValueError, IndexError):
            left_out.append(f"damaged {name.decode()} chunk")
            if name in _TEXT_CHUNKS:  # a failed attempt takes time too
                room = max(room - _MOST_INFLATION * len(content), 0)
    text = {keyword: "\n".join(words) for keyword, words in lines.items()}
    parts |= _take_notes(text, has_exif=bool(parts.get("exif")), left_out=left_out)
    warn_left_out(left_out)
    if "srgb_intent" in parts:  # the other two only stand in for it
        parts |= {"gamma": None, "chromaticities": None}
    if len(depths := set(dict(carried).get(b"sBIT", b""))) == 1:
        parts["maxval"] = min(2 ** depths.pop() - 1 or 1, metadata.maxval or 255)
    return replace(metadata, **parts, text=text, png_chunks=tuple(carried))


def _part_in(name: bytes, content: bytes) -> dict[str, Any]:
    if name == b"cICP":
        primaries, transfer, _, is_full = content
        return {"cicp": Cicp(primaries, transfer, bool(is_full))}
    if name == b"sRGB":
        return {"srgb_intent": content[0]}
    if name == b"gAMA":
        return {"gamma": int.from_bytes(content) / FRACTION_UNIT}
    if name == b"cHRM":
        return {"chromaticities": tuple(n / FRACTION_UNIT for n in struct.unpack(">8I", content))}
    if name == b"pHYs":
        x, y, in_metres = struct.unpack(">IIB", content)
        return {"resolution": per_metre(x, y) if in_metres else resolution_of(x, y, None)}
    if name == b"eXIf":
        return {"exif": exif.bare(content)}
    return {}


def _text_in(name: bytes, content: bytes, room: int) -> tuple[str, str]:
    keyword, words = content.split(b"\0", 1)
    if name == b"iTXt":
        is_deflated, words = words[0], words[2:].split(b"\0", 2)[2]
        return keyword.decode("latin-1"), text_of(inflate(words, room) if is_deflated else words)
    words = inflate(words[1:], room) if name == b"zTXt" else words
    return keyword.decode("latin-1"), words.decode("latin-1")


def _take_notes(
    text: dict[str, str], *, has_exif: bool, left_out: list[str]
) -> dict[str, bytes | None]:
    """Remove from the text the EXIF, XMP and IPTC that are stored as such, and give them."""
    notes: dict[str, bytes | None] = {}
    for kind, part in _RAW_PROFILES.items():
        with suppress(KeyError, ValueError, IndexError):
            digits = text[_RAW_PROFILE + kind].split("\n", 3)[3]  # after a name and a length
            note = exif.bare(bytes.fromhex(digits)) or b""
            if part != "exif" or note.startswith(_TIFF_STARTS):  # APP1 may hold other things
                notes.setdefault(part, note or None)
                del text[_RAW_PROFILE + kind]
    note = exif.bare(text.get("exif", "").encode("latin-1", "replace")) or b""
    if note.startswith(_TIFF_STARTS):  # as older programs stored it
        notes.setdefault("exif", note)
        del text["exif"]
    if has_exif:  # the chunk made for it counts
        notes.pop("exif", None)
    if (iptc := notes.get("iptc")) and (resource := _IPTC_RESOURCE.search(iptc)):
        left_out += lost_resources(iptc)
        notes["iptc"] = iptc[resource.end() :][: int.from_bytes(resource[1])] or None
    if XMP_KEYWORD in text:
        notes["xmp"] = text.pop(XMP_KEYWORD).encode() or None
    return notes


def holds_resolution(metadata: Metadata) -> bool:
    resolution = metadata.resolution
    return resolution is None or not resolution.unit or fits_per_metre(resolution)


def write(pixels: Pixels, metadata: Metadata) -> bytes:
    import imagecodecs

    bits = bits_of(metadata.maxval)
    # Significant bits are stated for each channel, and a palette's for three.
    channels = 3 if metadata.palette else pixels.shape[2]
    others = [
        (name, content)
        for name, content in metadata.png_chunks
        if name != b"sBIT" or (len(content) == channels and not bits)
    ]
    if channels == 1 and bits in (1, 2, 4):
        data = _of_few_bits(nearest_levels(pixels[..., 0], 2**bits - 1), bits, _GREY, [])
    else:
        if metadata.palette:
            data = _indexed(metadata.palette)
        else:
            data = bytes(imagecodecs.png_encode(as_stored(pixels), level=4))
        others += [(b"sBIT", bytes([bits] * channels))] if bits else []
    early = [*_colour_chunks(metadata, channels < 3), *others, *_note_chunks(metadata)]
    late: list[Chunk] = []
    for keyword, words in metadata.text.items():
        (late if keyword in KEYWORDS_OF_PILLOW else early).append(_text_chunk(keyword, words))
    header, raster, end = data[:_HEADER_END], data[_HEADER_END:-_END_BYTES], data[-_END_BYTES:]
    return header + _packed(early) + raster + _packed(late) + end


def _indexed(palette: Palette) -> bytes:
    assert palette.indices is not None
    (colours,) = colours_of(palette)
    tables = [(b"PLTE", colours[:, :3].tobytes())]
    if colours.shape[1] == 4:
        tables.append((b"tRNS", colours[:, 3].tobytes()))
    bits = next(bits for bits in (1, 2, 4, 8) if len(colours) <= 2**bits)
    return _of_few_bits(palette.indices.reshape(palette.indices.shape[-2:]), bits, _INDEXED, tables)


def _of_few_bits(levels: Pixels, bits: int, colour_type: int, tables: list[Chunk]) -> bytes:
    height, width = levels.shape
    rows = levels
    if bits < 8:
        digits = np.unpackbits(np.left_shift(levels[..., None], 8 - bits), axis=2, count=bits)
        rows = np.packbits(digits.reshape(height, -1), axis=1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0))).tobytes()
    header = struct.pack(">IIBB3x", width, height, bits, colour_type)
    chunks = [(b"IHDR", header), *tables, (b"IDAT", zlib.compress(unfiltered)), (b"IEND", b"")]
    return _SIGNATURE + _packed(chunks)


def _colour_chunks(metadata: Metadata, is_grey: bool) -> Iterator[Chunk]:
    profile = metadata.icc_profile
    if cicp := metadata.cicp:
        yield b"cICP", bytes([cicp.primaries, cicp.transfer, 0, cicp.full_range])
    if cicp or metadata.chromaticities == colour_space.ADOBE_RGB:
        equivalent, is_whole = colour_space.as_profile(metadata, grey=is_grey)
        profile = equivalent if is_whole else profile  # many programs read only a profile
    if profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)
    elif metadata.srgb_intent is not None:
        yield b"sRGB", bytes([metadata.srgb_intent])
    for name, values in ((b"gAMA", metadata.gamma), (b"cHRM", metadata.chromaticities)):
        if values:
            yield name, np.rint(np.ravel(values) * FRACTION_UNIT).astype(">u4").tobytes()


def _note_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if resolution := metadata.resolution:
        sides = np.array(resolution.per("cm"))
        scale = 100 if resolution.unit else 1 if (sides % 1 == 0).all() else 1e4 / sides.min()
        x, y = np.clip(np.rint(sides * scale), 1, _LARGEST_NUMBER).astype(int)
        yield b"pHYs", struct.pack(">IIB", x, y, bool(resolution.unit))
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", XMP_KEYWORD.encode() + bytes(5) + metadata.xmp
    if iptc := metadata.iptc:
        digits = iptc.hex("\n", -_BYTES_OF_A_LINE)
        yield _text_chunk(f"{_RAW_PROFILE}iptc", f"\niptc\n{len(iptc):8}\n{digits}\n")


def _text_chunk(keyword: str, words: str) -> Chunk:
    if not 0 < len(keyword) <= _LONGEST_KEYWORD or max(keyword) > "\xff" or "\0" in keyword:
        raise FwcodeError(f"PNG cannot hold the keyword {keyword!r}; use 1 to 79 Latin letters")
    start = keyword.encode("latin-1") + b"\0"
    if max(words, default="") > "\xff":
        return b"iTXt", start + bytes(4) + words.encode()
    if len(words) >= _SHORTEST_DEFLATED_TEXT:
        return b"zTXt", start + b"\0" + zlib.compress(words.encode("latin-1"))
    return b"tEXt", start + words.encode("latin-1")


def _packed(chunks: list[Chunk]) -> bytes:
    return b"".join(
        struct.pack(">I4s", len(content), name) + content + zlib.crc32(name + content).to_bytes(4)
        for name, content in chunks
    )
