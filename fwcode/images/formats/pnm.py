"""The Netpbm family: PBM, PGM and PPM, raw or plain, and PAM and PFM."""

import codecs
import math
import re
from typing import NamedTuple

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.images.depth import full_scale, nearest_levels
from fwcode.images.formats.picture import Picture, Pixels, choose_frame, text_of
from fwcode.images.metadata.description import COMMENT, INKS, NO_METADATA, Metadata

_GAP = rb"(?:\s|#[^\r\n]*+)"
_MAGIC = re.compile(rb"\s*+P([1-7fF])(?=[\s#])")
_FIELD = re.compile(_GAP + rb"*+([^\s#]*)")
_HEADER_END = re.compile(rb"(?:#[^\r\n]*+)?\s?")
_REST_OF_LINE = re.compile(rb"[ \t]*+(?:#[^\r\n]*+)?\r?\n")
_IMAGE_END = re.compile(rb"\s*+(?:\Z|P[1-7fF])")
_PLAIN_RASTER = re.compile(rb"(?:[^#P]++|#[^\r\n]*+)*+")
_COMMENT = re.compile(rb"#[^\r\n]*+")
_BLANKS = b" \t\n\v\f\r"
_PLAIN, _BITMAPS, _FLOATS, _COLOUR = b"123", b"14", b"fF", b"36F"
_TUPLE_TYPES = ("GRAYSCALE", "GRAYSCALE_ALPHA", "RGB", "RGB_ALPHA")
_TEXT_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"P\0", "utf-16-le"),
    (b"\0P", "utf-16-be"),
)


class _PnmHeader(NamedTuple):
    kind: bytes  # the character after the P
    shape: tuple[int, int, int]
    white: int
    dtype: str  # of a raw raster
    start: int
    is_cmyk: bool
    comment: str

    @property
    def raw_size(self) -> int:
        height, width, _ = self.shape
        if self.kind == b"4":
            return height * -(-width // 8)
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


def is_pnm(head: bytes) -> bool:
    return bool(_MAGIC.match(_as_ascii(head)))


def read(data: bytes, frame: int | None) -> Picture:
    data, images, end = _as_ascii(data), [], 0
    while _MAGIC.match(data, end):  # a file may hold several images, one after another
        header = _read_header(data, end)
        check_size(header.shape)
        start, end = _raster_span(data, header)
        images.append((header, start, end))
    header, start, end = images[choose_frame(len(images), frame)]
    if header.kind in _PLAIN:
        samples = _plain_samples(data[start:end], header)
    elif header.kind == b"4":
        rows = np.frombuffer(data, np.uint8, end - start, start).reshape(header.shape[0], -1)
        samples = np.unpackbits(rows, axis=1, count=header.shape[1])
    else:
        samples = np.frombuffer(data, header.dtype, math.prod(header.shape), start)
    samples = samples.reshape(header.shape)
    if header.kind in _FLOATS:
        return Picture(samples[::-1])
    if (largest := samples.max()) > header.white:
        raise FwcodeError(f"it has a sample of {largest}, above its maxval of {header.white}")
    pixels = full_scale(1 - samples if header.kind in _BITMAPS else samples, header.white)
    metadata = Metadata(
        maxval=header.white,
        bands=(*INKS, *["alpha"] * (pixels.shape[2] - len(INKS))) if header.is_cmyk else None,
        text={COMMENT: header.comment} if header.comment else {},
    )
    return Picture(pixels, metadata=metadata)


def _as_ascii(data: bytes) -> bytes:
    """Undo what a Windows editor or shell does to a plain file."""
    for mark, encoding in _TEXT_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace").encode("ascii", "replace")
    return data


def _read_header(data: bytes, at: int) -> _PnmHeader:
    def word() -> bytes:
        nonlocal at
        field = _FIELD.match(data, at)
        assert field is not None
        at = field.end()
        if not field[1]:
            raise FwcodeError("it is cut short in its header")
        return field[1]

    begins, kind, dtype = at, word()[1:], ""
    if kind == b"7":
        fields = {}
        while (key := word()) != b"ENDHDR":
            fields[key] = word()
    else:
        fields = {b"WIDTH": word(), b"HEIGHT": word(), b"DEPTH": b"3" if kind in _COLOUR else b"1"}
        fields[b"MAXVAL"] = b"1" if kind in _BITMAPS + _FLOATS else word()
        if kind in _FLOATS:
            dtype = "<f4" if float(word()) < 0 else ">f4"
    height, width, depth, white = (
        _positive(fields.get(key, b""), key) for key in (b"HEIGHT", b"WIDTH", b"DEPTH", b"MAXVAL")
    )
    if white > 65535:
        raise FwcodeError(f"its maxval is {white}, but PNM allows at most 65535")
    ending = _HEADER_END.match(data, at)
    assert ending is not None
    is_cmyk = fields.get(b"TUPLTYPE", b"").startswith(b"CMYK") and depth >= 4
    dtype = dtype or (">u2" if white > 255 else "u1")
    lines = (line[1:].strip() for line in _COMMENT.findall(data, begins, ending.end()))
    comment = text_of(b"\n".join(filter(None, lines)))
    return _PnmHeader(kind, (height, width, depth), white, dtype, ending.end(), is_cmyk, comment)


def _positive(word: bytes, name: bytes) -> int:
    if not (word.isdigit() and len(word) < 20 and int(word)):
        raise FwcodeError(
            f"its {name.decode().lower()} should be a positive whole number, not {_shown(word)}"
        )
    return int(word)


def _shown(word: bytes) -> str:
    return repr(word[:20].decode(errors="replace"))


def _raster_span(data: bytes, header: _PnmHeader) -> tuple[int, int]:
    start = header.start
    if header.kind in _PLAIN:
        text = _PLAIN_RASTER.match(data, start)
        assert text is not None
        return start, text.end()
    spare = len(data) - start - header.raw_size
    if spare < 0:
        raise FwcodeError(f"it is cut short by {-spare} bytes")
    # One blank should end the header, but some programs write CR LF or a comment there.
    rest_of_line = _REST_OF_LINE.match(data, start - 1)
    if spare and rest_of_line and start < rest_of_line.end() <= start + spare:
        start = rest_of_line.end()
        if not _IMAGE_END.match(data, start + header.raw_size):
            raise FwcodeError("it is longer than its header says; was it copied as text?")
    return start, start + header.raw_size


def _plain_samples(text: bytes, header: _PnmHeader) -> Pixels:
    text = _COMMENT.sub(b"", text).rstrip(_BLANKS + b"\x1a")  # DOS ends text with Ctrl-Z
    if text.translate(None, b"0123456789" + _BLANKS):
        stray = next(word for word in text.split() if not word.isdigit())
        raise FwcodeError(f"its samples should be whole numbers from 0 up, not {_shown(stray)}")
    if header.kind in _BITMAPS:  # its digits need no blanks between them
        samples = np.frombuffer(text.translate(None, _BLANKS), np.uint8) - ord("0")
    else:
        samples = np.fromstring(text, np.uint64, sep=" ")
    if samples.size != (expected := math.prod(header.shape)):
        raise FwcodeError(f"it has {samples.size} samples, but its header promises {expected}")
    return samples


def write_pnm(pixels: Pixels, metadata: Metadata = NO_METADATA) -> bytes:
    """PGM or PPM, as the channels ask."""
    height, width, channels = pixels.shape
    maxval, raster = _raster(pixels, metadata.maxval)
    header = f"{_opening(5 if channels == 1 else 6, metadata)}{width} {height}\n{maxval}\n"
    return header.encode() + raster


def write_ppm(pixels: Pixels, metadata: Metadata) -> bytes:
    return write_pnm(np.broadcast_to(pixels, (*pixels.shape[:2], 3)), metadata)


def write_pbm(pixels: Pixels, metadata: Metadata) -> bytes:
    if ((pixels != 0) & (pixels != 255)).any():
        raise FwcodeError("PBM holds only black and white, not grey; use .pgm or .png")
    height, width, _ = pixels.shape
    header = f"{_opening(4, metadata)}{width} {height}\n"
    return header.encode() + np.packbits(pixels == 0, axis=1).tobytes()


def write_pam(pixels: Pixels, metadata: Metadata) -> bytes:
    height, width, channels = pixels.shape
    maxval, raster = _raster(pixels, metadata.maxval)
    header = (
        f"{_opening(7, metadata)}WIDTH {width}\nHEIGHT {height}\nDEPTH {channels}\n"
        f"MAXVAL {maxval}\nTUPLTYPE {_TUPLE_TYPES[channels - 1]}\nENDHDR\n"
    )
    return header.encode() + raster


def write_pfm(pixels: Pixels, _: Metadata) -> bytes:
    height, width, channels = pixels.shape
    header = f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n-1.0\n"
    return header.encode() + pixels[::-1].astype("<f4").tobytes()


def _opening(kind: int, metadata: Metadata) -> str:
    lines = metadata.text.get(COMMENT, "").splitlines()
    return f"P{kind}\n" + "".join(f"# {line}\n" for line in lines)


def _raster(pixels: Pixels, maxval: int | None) -> tuple[int, bytes]:
    levels = nearest_levels(pixels, maxval) if maxval else pixels
    raster = levels.astype(pixels.dtype.newbyteorder(">"), copy=False).tobytes()
    return maxval or np.iinfo(pixels.dtype).max, raster
