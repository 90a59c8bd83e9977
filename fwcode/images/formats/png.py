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
from fwcode.images.formats.picture import LARGEST_NOTE, Pixels, as_stored, text_of, warn_left_out
from fwcode.images.metadata import colour_space, exif
from fwcode.images.metadata.description import FRACTION_UNIT, Cicp, Metadata
from fwcode.images.metadata.resolution import per_metre, resolution_of

Chunk = tuple[bytes, bytes]
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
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


def _chunks_in(data: bytes) -> Iterator[Chunk]:
    at, name = len(_SIGNATURE), b""
    while at + 12 <= len(data) and name != b"IEND":
        length, name = struct.unpack_from(">I4s", data, at)
        if name[:1].islower() and name.isalpha():
            yield name, data[at + 8 : at + 8 + length]
        at += length + 12


def describe(data: bytes, metadata: Metadata) -> Metadata:
    """`metadata` with all that the file's chunks say."""
    parts: dict[str, Any] = {"resolution": None}
    text: dict[str, str] = {}
    carried, left_out, room = [], [], LARGEST_NOTE
    for name, content in _chunks_in(data):
        try:
            if name in _TEXT_CHUNKS:
                keyword, words = _text_in(name, content, room)
                text[keyword] = f"{text[keyword]}\n{words}" if keyword in text else words
                room = max(room - len(words), 0)
            elif name in _CARRIED or (name[3:].islower() and name not in _NOT_CARRIED):
                carried.append((name, content))
            elif name == b"caBX":
                left_out.append("content credentials")
            else:
                Metadata(**(part := _part_in(name, content)))  # refuses a value out of range
                parts |= part
        except (struct.error, ValueError, IndexError):
            left_out.append(f"damaged {name.decode()} chunk")
    warn_left_out(left_out)
    if "srgb_intent" in parts:  # the other two only stand in for it
        parts |= {"gamma": None, "chromaticities": None}
    if len(depths := set(dict(carried).get(b"sBIT", b""))) == 1:
        parts["maxval"] = min(2 ** depths.pop() - 1 or 1, metadata.maxval or 255)
    parts |= _take_notes(text)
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


def _take_notes(text: dict[str, str]) -> dict[str, bytes | None]:
    """Remove from the text the EXIF, XMP and IPTC that are stored as such, and give them."""
    notes: dict[str, bytes | None] = {}
    for kind, part in _RAW_PROFILES.items():
        with suppress(KeyError, ValueError, IndexError):
            digits = text[_RAW_PROFILE + kind].split("\n", 3)[3]  # after a name and a length
            notes[part] = exif.bare(bytes.fromhex(digits))
            del text[_RAW_PROFILE + kind]
    if (iptc := notes.get("iptc")) and (resource := _IPTC_RESOURCE.search(iptc)):
        notes["iptc"] = iptc[resource.end() :][: int.from_bytes(resource[1])] or None
    if XMP_KEYWORD in text:
        notes["xmp"] = text.pop(XMP_KEYWORD).encode() or None
    return notes


def write(pixels: Pixels, metadata: Metadata) -> bytes:
    import imagecodecs

    channels, bits = pixels.shape[2], bits_of(metadata.maxval)
    # Significant bits are stated for each channel, and a palette's for three.
    others = [
        (name, content)
        for name, content in metadata.png_chunks
        if name != b"sBIT" or (len(content) == channels and not bits)
    ]
    if channels == 1 and bits in (1, 2, 4):
        data = _of_few_bits(nearest_levels(pixels[..., 0], 2**bits - 1), bits)
    else:
        data = bytes(imagecodecs.png_encode(as_stored(pixels), level=4))
        others += [(b"sBIT", bytes([bits] * channels))] if bits else []
    chunks = [*_colour_chunks(metadata, channels < 3), *others, *_note_chunks(metadata)]
    return data[:_HEADER_END] + _packed(chunks) + data[_HEADER_END:]


def _of_few_bits(levels: Pixels, bits: int) -> bytes:
    height, width = levels.shape
    digits = np.unpackbits(np.left_shift(levels[..., None], 8 - bits), axis=2, count=bits)
    rows = np.packbits(digits.reshape(height, -1), axis=1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0))).tobytes()
    header = struct.pack(">IIB4x", width, height, bits)
    chunks = [(b"IHDR", header), (b"IDAT", zlib.compress(unfiltered)), (b"IEND", b"")]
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
    for keyword, words in metadata.text.items():
        yield _text_chunk(keyword, words)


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
