"""The parts of BMP that Pillow lacks: any bit masks, RLE4, few greys in a palette, profiles."""

import struct
from typing import NamedTuple

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.core.limits import check_size
from fwcode.images.depth import full_scale
from fwcode.images.formats.picture import Picture, Pixels
from fwcode.images.metadata.description import Metadata
from fwcode.images.metadata.palette import Palette
from fwcode.images.metadata.resolution import per_metre

_FILE_HEADER, _INFO_HEADER, _WITH_ALPHA_MASK, _V5_HEADER = 14, 40, 56, 124
_UNCOMPRESSED, _NIBBLE_RUNS, _BIT_FIELDS, _ALPHA_BIT_FIELDS = 0, 2, 3, 6
_RESOLUTION_AT = 38
_END_OF_ROW, _END_OF_RASTER, _MOVE = range(3)
_USUAL_MASKS = ((0xF800, 0x7E0, 0x1F), (0x7C00, 0x3E0, 0x1F), ())


class _BmpHeader(NamedTuple):
    raster_start: int
    size: int
    width: int
    height: int  # negative if the top row comes first
    bits: int
    compression: int
    colours: int


def _header(data: bytes) -> _BmpHeader:
    return _BmpHeader(*struct.unpack("<10xIIii2xHI12xI", data[:50].ljust(50, b"\0")))


def _masks(data: bytes, header: _BmpHeader) -> tuple[int, ...]:
    has_alpha = header.size >= _WITH_ALPHA_MASK or header.compression == _ALPHA_BIT_FIELDS
    masks = struct.unpack_from(f"<{3 + has_alpha}I", data, _FILE_HEADER + _INFO_HEADER)
    return masks[: max((index + 1 for index, mask in enumerate(masks) if mask), default=0)]


def _palette(data: bytes, header: _BmpHeader) -> Pixels:
    count, start = min(header.colours or 256, 1 << header.bits), _FILE_HEADER + header.size
    return np.frombuffer(data, np.uint8, 4 * count, start).reshape(-1, 4)[:, 2::-1]


def is_beyond_pillow(data: bytes) -> bool:
    header = _header(data)
    if header.size < _INFO_HEADER:
        return False
    if header.compression in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and header.bits in (16, 32):
        return _masks(data, header) not in _USUAL_MASKS
    if header.compression == _NIBBLE_RUNS:  # before 13, Pillow misreads literal runs of odd length
        return header.bits == 4
    if header.compression != _UNCOMPRESSED or header.bits not in (2, 4, 8):
        return False
    # Pillow drops a palette that looks like plain grey, and then unpacks the wrong number of bits.
    return header.bits == 2 or header.colours == 2 or (header.bits == 4 and _is_ramp(data, header))


def _is_ramp(data: bytes, header: _BmpHeader) -> bool:
    palette = _palette(data, header)
    return bool((np.arange(len(palette)) == palette.T).all())


def _expand_nibble_runs(raster: bytes, height: int, width: int) -> Pixels:
    """The palette indices of RLE4, in the order of its rows. Skipped pixels have index 0."""
    packed, indices = np.frombuffer(raster, np.uint8), np.zeros((height, width), np.uint8)
    nibbles = np.column_stack([packed >> 4, packed & 15]).ravel()
    at = row = column = 0
    while row < height and (row, column) != (height - 1, width):
        count, code = raster[at : at + 2].ljust(2, b"\0")
        literal_bytes = 0 if count or code <= _MOVE else (code + 3) // 4 * 2
        start, at = at + 2, at + 2 + literal_bytes + 2 * ((count, code) == (0, _MOVE))
        if at > len(raster):
            raise FwcodeError("it is cut short in the middle of its runs")
        if count or literal_bytes:
            run = np.resize([code >> 4, code & 15], count) if count else nibbles[2 * start :][:code]
            indices[row, column : column + len(run)] = run[: max(width - column, 0)]
            column += len(run)
        elif code == _END_OF_ROW:
            row, column = row + 1, 0
        elif code == _MOVE:
            row, column = row + raster[start + 1], column + raster[start]
        elif code == _END_OF_RASTER:
            break
    return indices


def read(data: bytes) -> Picture:
    header = _header(data)
    samples = _samples(data, header)
    palette = Palette(_palette(data, header), samples) if samples.ndim == 2 else None
    resolution = per_metre(*struct.unpack_from("<ii", data, _RESOLUTION_AT))
    metadata = Metadata(read_profile(data), resolution=resolution, palette=palette)
    return Picture(palette.pixels() if palette else samples, metadata=metadata)


def _samples(data: bytes, header: _BmpHeader) -> Pixels:
    """Indices of shape (H, W), or colours."""
    height, width, bits = abs(header.height), header.width, header.bits
    check_size((height, width))
    if header.compression == _NIBBLE_RUNS:
        indices = _expand_nibble_runs(data[header.raster_start :], height, width)
        return indices[:: 1 if header.height < 0 else -1]
    stride = (width * bits + 31) // 32 * 4
    if (missing := header.raster_start + height * stride - len(data)) > 0:
        raise FwcodeError(f"it is cut short by {missing} bytes")
    rows = np.frombuffer(data, np.uint8, height * stride, header.raster_start)
    rows = rows.reshape(height, stride)[:: 1 if header.height < 0 else -1]
    if header.compression == _UNCOMPRESSED:
        indices = rows[..., None] >> np.arange(8 - bits, -1, -bits, dtype=np.uint8) & 2**bits - 1
        return indices.reshape(height, -1)[:, :width]
    words, masks = rows.view(f"<u{bits // 8}")[:, :width], _masks(data, header)
    lowest_bits = [mask & -mask or 1 for mask in masks]
    whites = [mask // lowest or 1 for mask, lowest in zip(masks, lowest_bits, strict=True)]
    top = 255 if max(whites) <= 255 else 65535
    channels = [
        np.rint((words & mask) / lowest * (top / white))
        for mask, lowest, white in zip(masks, lowest_bits, whites, strict=True)
    ]
    return full_scale(np.dstack(channels), top)


def read_profile(data: bytes) -> bytes | None:
    if _header(data).size != _V5_HEADER or data[70:74] != b"DEBM":
        return None
    start, size = struct.unpack_from("<II", data, 126)
    return data[_FILE_HEADER + start :][:size] or None
